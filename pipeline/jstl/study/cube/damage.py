"""Finding a cube's damaged and missing files."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from numcodecs import Zstd

from jstl.study.cube.frame import chunk_path
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.schema import RESULTS, fixed_values
from jstl.study.cube.stale import of_another_layout, stale_chunks, stale_variables
from jstl.study.cube.storage import CORRUPTION, ROOT, is_archive
from jstl.study.cube.store import Cube, read


def all_faults(cube: Cube, mend: bool) -> list[str]:
    """Check every file against its checksum, and describe each fault.

    With `mend`, damaged chunks are removed, so that the next run computes them again, and a damaged
    frame is rebuilt.
    """
    of_results = _check_results(cube, mend)  # first, since a rebuilt frame would hide a stale array
    return _check_frame(cube, mend) + of_results


@with_io_retries
def crash_damage(cube: Cube, newest_bytes: int = 100_000_000) -> set[str]:
    """The keys of finished chunks with a file that is empty or stale, or fails its checksum.

    A node that crashes, or a copy that is cut short, spoils only the chunks that it had just
    written, so only the newest are read.
    """
    damaged = stale_chunks(cube, newest_bytes)
    if is_archive(cube.path):
        return damaged
    _, whole = cube.written()
    files = []
    for key in whole:
        for name in cube.results:
            file = cube.path / chunk_path(name, key, cube.style)
            with suppress(FileNotFoundError):
                state = file.stat()
                files.append((state.st_mtime_ns, state.st_size, key, file))
    bytes_read = 0
    for _, size, key, file in sorted(files, reverse=True):
        if not size or (bytes_read < newest_bytes and _fails_its_checksum(file)):
            damaged.add(key)
        bytes_read += size
    return damaged


@with_io_retries
def frame_is_sound(cube: Cube) -> bool:
    """Whether each array's metadata agree with the root's, and the coordinates can be read."""
    if cube.missing_frame():
        return False
    in_root = json.loads((cube.folder / ROOT).read_bytes())["consolidated_metadata"]["metadata"]
    for name in cube.variables:
        try:
            in_array = json.loads((cube.folder / name / ROOT).read_bytes())
        except ValueError:
            return False
        keys = "shape", "chunk_key_encoding", "attributes"
        if any(in_array.get(key) != in_root[name][key] for key in keys):
            return False
        if name not in RESULTS and _fails_its_checksum(
            cube.folder / chunk_path(name, "0", cube.style)
        ):
            return False
    return True


def _fails_its_checksum(file: Any) -> bool:
    try:
        return not Zstd().decode(file.read_bytes())
    except FileNotFoundError:  # a run has just moved it
        return False
    except CORRUPTION:
        return True


def _check_results(cube: Cube, mend: bool) -> list[str]:
    faults, outdated = [], of_another_layout(cube)
    arrays = {name: cube.group[name] for name in cube.results}
    for chunk in cube.chunking.chunks(cube.study):
        files = {name: cube.folder / cube.key(name, chunk) for name in cube.results}
        if not files["done"].exists():
            continue
        bad = [
            name
            for name, file in files.items()
            if not file.exists() or read(arrays[name], chunk.region) is None
        ]
        faults += [
            f"{cube.key(name, chunk)} is {'damaged' if files[name].exists() else 'missing'}"
            for name in bad
        ]
        stale = [] if bad else outdated or stale_variables(cube, chunk)
        faults += [f"{cube.key(name, chunk)} lacks finished results" for name in stale]
        if (bad or stale) and mend:
            cube.mark_undone([chunk.key])
    return faults


def _check_frame(cube: Cube, mend: bool) -> list[str]:
    """Check the coordinates, true values and metadata, which `mend` rebuilds from the config."""
    bad = set(cube.missing_frame())
    for name, values in fixed_values(cube.study).items():
        if name not in cube.variables:
            continue
        stored = read(cube.group[name])
        if stored is None or not (
            np.allclose(stored, values, equal_nan=True)
            if values.dtype == float
            else stored.tolist() == values.tolist()
        ):
            bad.add(name)
    if not bad and not frame_is_sound(cube):
        bad.add("the metadata of an array")
    if bad and mend:
        cube.reframed(cube.study, cube.attrs)
    ending = "was damaged or missing, and is rebuilt" if mend else "is damaged or missing"
    return [f"{name} {ending}" for name in sorted(bad)]
