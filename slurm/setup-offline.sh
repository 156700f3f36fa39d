#!/usr/bin/env bash
# Install jstl on a cluster that has no internet access.
#
#   slurm/setup-offline.sh fetch WHEELS          where there is internet: collect all the wheels
#   slurm/setup-offline.sh install WHEELS VENV   on the cluster: make an environment from them
#
# Run `fetch` with the same Python version and processor type as the cluster has. The login node is
# the best place, if it is online. On the cluster, load Python first (module load python/3.11).
# Set PYTHON to use an interpreter other than python3.
set -euo pipefail
python=${PYTHON:-python3}
project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

case "${1:-} $#" in
"fetch 2")
    "$python" -m pip wheel --quiet --prefer-binary --wheel-dir "$2" "$project"
    echo "Copy $2 and this script to the cluster."
    ;;
"install 3")
    if command -v virtualenv >/dev/null; then
        virtualenv --quiet --no-download --python "$python" "$3"
    else
        "$python" -m venv "$3"
    fi
    "$3/bin/python" -m pip install --quiet --no-index --find-links "$2" jstl
    printf 'Installed. Now run: source %q\n' "$3/bin/activate"
    ;;
*)
    echo "usage: $0 fetch WHEELS | install WHEELS VENV" >&2
    exit 2
    ;;
esac
