"""The checks that are made before a study may write to a cube, and the estimate of its cost."""

import os
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from jstl.errors import InputError
from jstl.study.analyses.cost import seconds_for
from jstl.study.config.revision import Revision
from jstl.study.config.study import Study
from jstl.study.cube.chunks import Chunk, Chunking, bytes_per_replicate
from jstl.study.cube.damage import crash_damage, frame_is_sound
from jstl.study.cube.growth import needs_new_layout
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.provenance import check_versions
from jstl.study.cube.storage import is_archive
from jstl.study.cube.store import Cube
from jstl.study.running.analysis_checks import hints, try_analyses
from jstl.study.running.changes import Changes, to_begin, to_revise
from jstl.wording import argument
from jstl_system.files import is_clutter

MOST_FILES = 1_000_000

_LONG_SECONDS = 20  # a run that needs more core-seconds than this states its cost


class RunPlan(NamedTuple):
    cube: Cube | None  # the existing cube, if there is one
    changes: Changes
    remarks: list[str]  # for the user, before the run starts
    warnings: list[str]
    complete: bool
    damaged: set[str]  # the keys of chunks that are to be done again


@with_io_retries
def plan_run(config: Study, path: Path, redo: Collection[str] = ()) -> RunPlan:
    """Check that `config` can run into `path`, and say what the run will do. Nothing is written."""
    cube = _existing_cube(path)
    damaged = crash_damage(cube) if cube else set()
    progress = [pair for pair in cube.progress() if pair[0].key not in damaged] if cube else []
    done = sum(count for _, count in progress)
    if cube:
        is_complete = done == cube.study.total_replicates
        changes = to_revise(cube, config, redo, is_complete)
    else:
        changes = to_begin(config, redo)
    revision, study = changes.revision, changes.revision.study
    try_analyses(study, changes.sources)
    new_layout = cube is None or needs_new_layout(cube, revision)
    chunking = cube.chunking if cube and not new_layout else Chunking.suited_to(study)

    remarks, warnings = [*revision.remarks, *hints(study)], changes.warnings
    if damaged:
        remarks.append(f"{len(damaged):,} chunk(s) are damaged, and will be done again.")
    total = study.total_replicates
    if cube and (done < total or revision.to_compute or revision.redoes_failures):
        warnings = check_versions(cube) + warnings
    seconds = _seconds_left(revision, progress)
    if seconds > _LONG_SECONDS:
        remarks.append(_expected_time(study, seconds))

    files, replicate_bytes = chunking.files(study), bytes_per_replicate(study)
    if files > MOST_FILES:
        raise InputError(
            f"{path} would have {files:,} files, and the limit is {MOST_FILES:,}: "
            "use fewer replicates or scenarios, or split the study"
        )
    folder = next(parent for parent in [path, *path.parents] if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write in")
    needed, free = (
        (total if new_layout else total - done) * replicate_bytes,
        shutil.disk_usage(folder).free,
    )
    if needed > free:
        raise InputError(
            f"{path} needs up to {_size(needed)} of disk space, and only {_size(free)} is free: "
            f"make room, or choose another {argument('out')}"
        )
    cost = (
        f"{study.name}: {len(study.scenarios):,} scenarios x {study.replicates:,} replicates, "
        f"up to {_size(total * replicate_bytes + 500 * files)} in {files:,} files at {path}"
    )
    complete = cube is not None and done == total and not new_layout and frame_is_sound(cube)
    complete &= cube is not None and cube.study.grids == study.grids
    return RunPlan(cube, changes, [cost, *remarks], warnings, complete, damaged)


def _existing_cube(path: Path) -> Cube | None:
    """The cube at `path`, or None if there is nothing there or only an empty folder."""
    if not path.exists() or (path.is_dir() and all(map(is_clutter, path.iterdir()))):
        return None
    if is_archive(path):
        raise InputError(
            f"{path} is an archive, which jstl can read but not write to: unzip it into a folder "
            "first"
        )
    try:
        cube = Cube.open(path)
    except InputError as error:
        raise InputError(
            f"{error}. Nothing was changed there: choose another {argument('out')}"
        ) from None
    return cube


def _seconds_left(revision: Revision, progress: list[tuple[Chunk, int]]) -> float:
    """The core-seconds left. A finished replicate needs only the new or redone analyses."""
    study, spared = revision.study, revision.study.costs
    if progress and revision.to_compute:
        analyses = [study.analyses[name] for name in revision.to_compute]
        spared = spared - [seconds_for(scenario, analyses) for scenario in study.scenarios]
    saved = sum(count * spared[chunk.scenarios].mean() for chunk, count in progress)
    return float(study.costs.sum() * study.replicates - saved)


def _expected_time(study: Study, seconds: float) -> str:
    hours = seconds / 3600
    words = f"Expect roughly {hours:,.0f}" if hours >= 10 else f"Expect roughly {hours:.2g}"
    guesses = [
        f"a call of {a.function} takes {a.seconds:g} s"
        for a in study.analyses.values()
        if a.function
    ]
    return f"{words} core-hours{', if ' * bool(guesses)}{' and '.join(guesses)}."


def _size(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 1000 or unit == "TB":
            break
    return f"{count:,.1f} {unit}"
