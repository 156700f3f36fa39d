"""Finding chunks with a file that is older than the rest, as after a copy that was cut short.

Such a file passes its checksum. It shows only in that it lacks results which the chunk's `done` and
`status` promise. Both are read before the other files, because a running worker writes them last.
"""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from jstl.inference.solve.maximum import Status
from jstl.numerics.arrays import Mask
from jstl.study.cube.chunks import Chunk, bytes_per_replicate
from jstl.study.cube.frame import REWRITES
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.schema import PENDING, RESULTS
from jstl.study.cube.storage import CORRUPTION, ROOT
from jstl.study.cube.store import Cube

GLANCE_BYTES = 50_000_000  # what a quick command may read

# A model's fit with the status ok has a value in each of these. With no N it may have no SE, since
# its rates may all be fixed.
_OF_EVERY_MODEL = ("estimate", "loglik")
_OF_JOLLY_SEBER = ("se", "lower", "upper", "abundance", "abundance_se", "entry")
_OF_A_FUNCTION = ("estimate", "abundance", "own_estimate", "p_value")  # it has one of them


@with_io_retries
def stale_chunks(cube: Cube, newest_bytes: int) -> set[str]:
    """The keys of the chunks that have a stale file.

    `status` is checked in every chunk, and the other variables in the newest `newest_bytes`.
    """
    _, whole = cube.written()
    chunks = [chunk for chunk in cube.chunking.chunks(cube.study) if chunk.key in whole]
    if of_another_layout(cube):
        return whole
    room = newest_bytes // bytes_per_replicate(cube.study)
    if cube.study.total_replicates > room:
        chunks.sort(key=lambda chunk: _time_written(cube, chunk), reverse=True)
    stale = set()
    for chunk in chunks:
        if stale_variables(cube, chunk, all_of_them=room > 0):
            stale.add(chunk.key)
        room -= chunk.size
    return stale


def of_another_layout(cube: Cube) -> list[str]:
    """The variables whose files are from two rewritings ago, and so have the names of today's."""
    stale = []
    for name in cube.results:
        with suppress(FileNotFoundError, KeyError, TypeError, *CORRUPTION):
            array = json.loads((cube.folder / name / ROOT).read_bytes())
            rewrites = array["attributes"].get(REWRITES), cube.group[name].attrs.get(REWRITES)
            if array["chunk_key_encoding"]["name"] == cube.style and len(set(rewrites)) > 1:
                stale.append(name)
    return stale


def stale_variables(cube: Cube, chunk: Chunk, all_of_them: bool = True) -> list[str]:
    """The chunk's variables that lack results. Unreadable files are left to the other checks."""
    with suppress(FileNotFoundError, *CORRUPTION):
        done, status = _values(cube, chunk, "done"), _values(cube, chunk, "status")
        if (status[done] == PENDING).any():
            return ["status"]
        is_ok = status == Status.ok
        if cube.attrs["format_version"] < 3:  # a status then counted only in a done replicate
            is_ok &= done[..., None]
        return _lacking(cube, chunk, is_ok) if all_of_them else []
    return []


def _lacking(cube: Cube, chunk: Chunk, is_ok: Mask) -> list[str]:
    def has_value(name: str) -> Mask:
        values = _values(cube, chunk, name)
        known = values != PENDING if name == "observed" else ~np.isnan(values)
        return known.reshape(*values.shape[:3], -1).any(axis=-1)

    analyses = cube.study.analyses.values()
    is_model = np.array([not analysis.function for analysis in analyses])
    has_sizes = is_model & [not (analysis.model.cjs or analysis.correct) for analysis in analyses]
    promised = {
        "observed": is_ok,
        **dict.fromkeys(_OF_EVERY_MODEL, is_ok & is_model),
        **dict.fromkeys(_OF_JOLLY_SEBER, is_ok & has_sizes),
    }
    lacking = [name for name, fits in promised.items() if not has_value(name)[fits].all()]
    if np.isnan(_values(cube, chunk, "recycled_fraction")[is_ok[..., 0]]).all(axis=-1).any():
        lacking.append("recycled_fraction")
    if not is_model.all():
        given = np.any([has_value(name) for name in _OF_A_FUNCTION if name in cube.results], axis=0)
        if not given[is_ok & ~is_model].all() and "estimate" not in lacking:
            lacking.append("estimate")
    return lacking


def _values(cube: Cube, chunk: Chunk, name: str) -> NDArray[Any]:
    """A chunk's numbers. Reading them through Zarr would take several times as long."""
    content = Zstd().decode((cube.folder / cube.key(name, chunk)).read_bytes())
    values = np.frombuffer(content, np.dtype(RESULTS[name].dtype).newbyteorder("<"))
    rows, columns = chunk.shape
    return values.reshape(cube.shapes[name])[:rows, :columns]


def _time_written(cube: Cube, chunk: Chunk) -> int:
    try:
        return (cube.path / cube.key("done", chunk)).stat().st_mtime_ns
    except (FileNotFoundError, NotADirectoryError):  # a run has moved it, or this is an archive
        return 0
