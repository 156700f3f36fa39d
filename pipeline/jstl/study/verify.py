"""`jstl status --verify`: checking a whole cube, and mending it under its lock."""

import os
from pathlib import Path

from jstl.study.cube.damage import all_faults
from jstl.study.cube.lock import sole_driver
from jstl.study.cube.store import Cube
from jstl.study.running.jobs import refuse_if_submitted
from jstl.study.running.workers import cluster_errors
from jstl_cluster.retries import Say


@cluster_errors()
def verify(path: Path, say: Say) -> list[str]:
    """Read every finished chunk against its checksum, and list the files at fault.

    If the cube `is_writable`, those files are also removed, so that the next run computes them
    again.
    """
    cube = Cube.open(path)  # before a lock is left beside something that is no cube
    if not is_writable(path):
        return all_faults(cube, mend=False)
    refuse_if_submitted(path, say)
    with sole_driver(path, say):
        return all_faults(Cube.open(path), mend=True)


def is_writable(path: Path) -> bool:
    """Whether the cube can be mended. Its lock goes in the parent folder, so that counts too."""
    return path.is_dir() and all(
        os.access(place, os.W_OK) for place in (path, path / "done", path.parent) if place.exists()
    )
