#!/usr/bin/env bash
# windows-python.sh DIR VERSION: installs a Windows Python and jstl in DIR, and writes DIR/python,
# which runs that Python under Wine. It needs micromamba, binutils and Debian's wine and wine64.
#
# Send the output of DIR/python to a pipe or a terminal. Under Wine, Python cannot start when its
# output goes straight to a file. End Wine's server with: WINEPREFIX=DIR/prefix wineserver -k
set -euo pipefail
mkdir -p "$1"
dir=$(realpath "$1") version=$2 project=$(realpath "$(dirname "$0")/..")

# Under Wine, Dask's clock never settles before Python 3.13.
micromamba create -qy -p "$dir/py" --platform win-64 --override-channels -c conda-forge "python=$version"
rm "$dir/py/DLLs/_wmi.pyd" # Wine 8 lacks a function that it calls
python3 -m venv "$dir/tools"
"$dir/tools/bin/pip" install -q uv
"$dir/tools/bin/uv" pip install -q --native-tls --python "$dir/tools/bin/python" --reinstall-package jstl \
    --python-platform windows --python-version "$version" --target "$dir/venv/Lib/site-packages" \
    "$project[export]"

# Users work in a virtual environment, whose python.exe only starts the real one. It is made by
# hand, because the venv module calls another function that Wine 8 lacks.
mkdir -p "$dir/venv/Scripts"
cp "$dir/py/Lib/venv/scripts/nt/venvlauncher.exe" "$dir/venv/Scripts/python.exe"
printf 'home = Z:%s\ninclude-system-site-packages = false\n' "${dir//\//\\}\\py" >"$dir/venv/pyvenv.cfg"

# Under Wine 8 an event loop now and then misses a wake-up from another thread, and sleeps for ever.
# That needs only asyncio.to_thread, which Zarr uses for every read. So the loops wake often.
cat >"$dir/venv/Lib/site-packages/wake_often.py" <<'END'
from asyncio import IocpProactor

select = IocpProactor.select
IocpProactor.select = lambda self, timeout=None: select(self, 0.05 if timeout is None else min(timeout, 0.05))
END
echo "import wake_often" >"$dir/venv/Lib/site-packages/wake_often.pth"

# Wheels that are built from Rust need this library, which Wine 8 lacks.
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$dir/forward.def"
ld -m i386pep --shared -e 0 "$dir/forward.def" -o "$dir/py/bcryptprimitives.dll"

# numpy needs Microsoft's C runtime, which conda supplies, and not Wine's.
settings="export WINEPREFIX=$(printf %q "$dir/prefix") WINEDEBUG=-all LC_ALL=C.UTF-8"
settings+=" WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe=;ucrtbase=n,b'"
settings+=" PYTHONDONTWRITEBYTECODE=" # compiling every import anew would take most of the time
printf '#!/usr/bin/env bash\n%s\nexec wine %q "$@"\n' "$settings" "$dir/venv/Scripts/python.exe" >"$dir/python"
chmod +x "$dir/python"
# Wine's services would inherit a pipe from the first command, and never close it.
(eval "$settings" && wine winecfg -v win10 </dev/null >/dev/null 2>&1)
