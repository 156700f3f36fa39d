import os
from pathlib import Path

import pytest

from loopback import jobs, need_slurm, slurm
from support import wait_for

# Each process finishes one chunk, and then waits for as long as the file HOLD exists.
HOLDING = """
import os, sys, time
finished = []
def wait(event, arguments):
    if event == "os.rename" and "/done/c." in str(arguments[1]):
        while finished and os.path.exists(HOLD):
            time.sleep(0.05)
        finished.append(arguments[1])
sys.addaudithook(wait)
"""


@pytest.fixture
def hold(monkeypatch):
    """Keeps a study on a cluster from ending until the test calls `hold.unlink()`.

    A fast machine would otherwise finish the study before the test has caused its fault.
    """
    file = Path("holding/hold").absolute()
    file.parent.mkdir()
    file.touch()
    file.with_name("sitecustomize.py").write_text(f"HOLD = {str(file)!r}{HOLDING}")
    monkeypatch.setenv("PYTHONPATH", str(file.parent), prepend=os.pathsep)
    yield file
    file.unlink(missing_ok=True)


@pytest.fixture
def loopback_slurm(monkeypatch):
    """Wrappers come first on the PATH, and the test must leave nothing in the queue."""
    need_slurm()
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    yield
    try:
        wait_for(lambda: not jobs(), 30)
    finally:
        for job in jobs():
            slurm("scancel", job)
