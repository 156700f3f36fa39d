"""What is checked before a study may write to a cube."""

import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jstl.errors import InputError
from jstl.model.streams import fingerprint
from jstl.study.chunks import Chunking, bytes_per_replicate
from jstl.study.config import Study
from jstl.study.cube import Cube
from jstl.study.faults import despite_faults
from jstl.version import __version__
from jstl.wording import argument

MOST_FILES = 1_000_000


class Admission(NamedTuple):
    cube: Cube | None  # if it is there already
    remarks: list[str]  # for the user, before the run starts
    warnings: list[str]
    complete: bool


@despite_faults
def admit(study: Study, path: Path) -> Admission:
    """Refuse to run `study` into `path`, or say what the run will take. Nothing is written."""
    cube, done, remarks = _own_cube(study, path), 0, []
    chunking = cube.chunking if cube else Chunking.suited_to(study)
    if cube:
        if cube.study.replicates > study.replicates:
            remarks.append(f"The cube has {cube.study.replicates:,} replicates, and keeps them.")
        study = replace(study, replicates=max(study.replicates, cube.study.replicates))
        done = sum(count for _, count in cube.progress())
    total = len(study.scenarios) * study.replicates
    warnings = _check_versions(cube) if cube and done < total else []

    files, each = chunking.files(study), bytes_per_replicate(study)
    if files > MOST_FILES:
        raise InputError(
            f"{path} would have {files:,} files, and the limit is {MOST_FILES:,}: "
            "use fewer replicates or scenarios, or split the study"
        )
    folder = next(parent for parent in [path, *path.parents] if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write in")
    needed, free = (total - done) * each, shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{path} needs up to {_size(needed)} of disk space, and only {_size(free)} is free: "
            f"make room, or choose another {argument('out')}"
        )
    cost = (
        f"{study.name}: {len(study.scenarios):,} scenarios x {study.replicates:,} replicates, "
        f"up to {_size(total * each + 500 * files)} in {files:,} files at {path}"
    )
    complete = cube is not None and done == total and not cube.missing_frame()
    return Admission(cube, [cost, *remarks], warnings, complete)


def _own_cube(study: Study, path: Path) -> Cube | None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        cube = Cube.open(path)
    except InputError as error:
        raise InputError(
            f"{error}. It is left as it is: choose another {argument('out')}"
        ) from None
    if cube.study.seed != study.seed:
        differs = f"its seed is {cube.study.seed}, not {study.seed}"
    elif set(cube.study.scenarios) != set(study.scenarios):
        differs = "its scenarios differ"
    else:
        return cube
    raise InputError(
        f"{path} holds a different study ({differs}): choose another {argument('out')}"
    )


def _check_versions(cube: Cube) -> list[str]:
    began = f"jstl {cube.attrs['jstl_version']} and numpy {cube.attrs['numpy_version']}"
    now = f"jstl {__version__} and numpy {np.__version__}"
    if cube.attrs["streams"] != fingerprint():
        raise InputError(
            f"{cube.path} was begun with {began}, and {now} draw other random numbers: "
            f"go on with those versions, or start again with another {argument('out')}"
        )
    if began == now:
        return []
    return [f"the cube was begun with {began}. In a test, {now} draw the same random numbers."]


def _size(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 1000 or unit == "TB":
            break
    return f"{count:,.1f} {unit}"
