"""Install jstl in the folder .venv, and run the published study or the tests.

    python make.py study
    python make.py test [OPTIONS OF PYTEST]
    python make.py install [dev]

It needs only Python, on Linux, macOS or Windows.
"""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WORST_CASE = ("occasions=10", "survival=0.9", "capture=0.9", "retention=0.2")


def call(*command: object) -> None:
    code = subprocess.call(list(map(str, command)), cwd=ROOT)
    if code:
        sys.exit(code)


def installed(extra: str = "") -> Path:
    """The environment's Python, with jstl and that extra set of packages installed."""
    python = Path(sysconfig.get_path("scripts", "venv", {"base": str(VENV)}), "python")
    if not list(python.parent.glob("pip*")):
        call(sys.executable, "-m", "venv", VENV)
    stamp, wanted = VENV / f"installed-{extra}".rstrip("-"), (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != wanted:
        print("Installing jstl and its libraries, which may take a few minutes.", flush=True)
        # An older wheel is better than a newer library that needs a compiler.
        target = f".[{extra}]" if extra else "."
        call(python, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", target)
        for each in (stamp, VENV / "installed"):
            each.write_bytes(wanted)
    return python


def main(words: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  (this file must explain that to an older one)
        sys.exit(f"jstl needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if words == ["study"]:
        jstl = installed(), "-m", "jstl"
        call(*jstl, "run", "paper", "--out", "paper.zarr")
        call(*jstl, "summary", "paper.zarr", *(f"--where={level}" for level in WORST_CASE))
    elif words[:1] == ["test"]:
        # Three processes suit two cores, since the tests on clusters mostly wait. They take much
        # longer if their BLAS threads fight for the cores.
        os.environ.update(OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1", PYTHONUTF8="1")
        options = "-n", "3", "--dist", "loadgroup", "-m", "not slow"
        call(installed("dev"), "-m", "pytest", *options, *words[1:])
    elif words in (["install"], ["install", "dev"]):
        print(f"The jstl command is in {installed(*words[1:]).parent}")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
