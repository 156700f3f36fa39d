"""Rewriting a cube in a new layout, for a revised study or for larger chunks."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from jstl.study.config.revision import Revision
from jstl.study.cube.chunk_values import kept_values
from jstl.study.cube.chunks import Chunking
from jstl.study.cube.damage import frame_is_sound
from jstl.study.cube.frame import PREFIXES, REWRITES, chunk_files, frame_files, write_files
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.schema import VARIABLES
from jstl.study.cube.storage import ROOT
from jstl.study.cube.store import Cube, made_with
from jstl_system.files import delete

_SPARE_FILES = 1.5  # chunks are enlarged once a cube has this many times a new cube's files


def needs_new_layout(cube: Cube, revision: Revision) -> bool:
    """Whether the cube must be rewritten.

    Only more replicates and new names for levels can be given to a cube in its present layout.
    """
    old, study = cube.study, revision.study
    nulls = [
        [(name, analysis.against) for name, analysis in version.analyses.items()]
        for version in (old, study)
    ]
    if revision.to_compute or revision.redoes_failures or nulls[0] != nulls[1]:
        return True
    if len(study.scenarios) > len(old.scenarios):
        return True
    most_files = _SPARE_FILES * Chunking.suited_to(study).files(study)
    return study.replicates > old.replicates and cube.chunking.files(study) > most_files


def with_new_layout(cube: Cube, revision: Revision, attrs: Mapping[str, Any]) -> Cube:
    """Rewrite the cube in the latest format, with every result that the revision keeps.

    The old cube stays intact until its root is replaced, which takes one step.
    """
    study = revision.study
    chunking, new = Chunking.suited_to(study), made_with(study)
    attrs = {**new, **attrs, "format_version": new["format_version"]}
    attrs[REWRITES] = cube.attrs.get(REWRITES, 0) + 1
    frame = frame_files(study, chunking, attrs, _other_style(cube))
    flagged, whole = cube.written()
    cube.mark_undone((flagged | cube.keys_of("status")) - whole)  # these chunks lack a file
    try:
        for chunk in chunking.chunks(study):
            values = kept_values(cube, revision, chunk)
            if values:
                files = chunk_files(frame[ROOT], chunk, values)
                with_io_retries(write_files)(cube.path, files, synced=True)
        with_io_retries(write_files)(cube.path, frame, synced=True)
    except BaseException:  # a full quota would otherwise stay full
        with suppress(OSError):
            tidied(Cube.open(cube.path))
        raise
    return tidied(Cube.open(cube.path))


@with_io_retries
def tidied(cube: Cube) -> Cube:
    """Remove what an interrupted change left behind, and rebuild the frame if it is damaged.

    Files are deleted before any is written, in case a quota is full.
    """
    for unfinished in [*cube.path.glob("*.partial"), *cube.path.glob("[!.]*/**/*.partial")]:
        delete(unfinished)
    for name in VARIABLES:
        for file in cube.chunks_in(name, _other_style(cube)):
            delete(cube.path / name / file)
    for name in VARIABLES.keys() - cube.variables.keys():  # those of a later format
        shutil.rmtree(cube.path / name.partition("/")[0], ignore_errors=True)
    return cube if frame_is_sound(cube) else cube.reframed(cube.study, cube.attrs)


def _other_style(cube: Cube) -> str:
    (style,) = PREFIXES.keys() - {cube.style}
    return style
