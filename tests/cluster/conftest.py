import os
from pathlib import Path

import pytest

from loopback import jobs, need_slurm, slurm
from support import wait_for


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
