"""The bytes of a cube's files: its chunks of results, and its "frame", which is everything else.

The frame holds the metadata, the coordinates and the true values, and follows from the config.

Chunks are named in one of two styles, c.3.0 or 3.0. A cube that is given a new layout takes the
other style, so that the old and new chunks can exist together until the root's zarr.json changes.
"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from jstl.study.config.study import Study
from jstl.study.cube.chunks import Chunk, Chunking
from jstl.study.cube.schema import RESULTS, VARIABLES, attributes, fixed_values, sizes, variables_of
from jstl.study.cube.storage import ROOT
from jstl_system.files import rename

PREFIXES = {"default": "c.", "v2": ""}  # the prefix of chunks' names in each style
REWRITES = "rewrites"  # an attribute of the root and the results: how many new layouts there were

Files = dict[str, bytes]  # by their paths in the cube, in the order in which to write them


def frame_files(study: Study, chunking: Chunking, attrs: Mapping[str, Any], style: str) -> Files:
    """The files of the frame. The root's zarr.json comes last, because readers trust only that."""
    store: dict[str, Any] = {}
    attrs = {**attrs, "title": study.name, "config": json.dumps(study.config)}
    group = zarr.create_group(store, attributes=attrs, zarr_format=3)
    size, fixed = sizes(study), fixed_values(study)
    version = attrs["format_version"]
    rewrites = {REWRITES: attrs[REWRITES]} if REWRITES in attrs else {}
    encoding: Any = {"name": style, "configuration": {"separator": "."}}
    for name, variable in variables_of(study, version).items():
        shape = tuple(size[dim] for dim in variable.dims)
        chunks = (*chunking, *shape[2:]) if name in RESULTS else shape
        array = group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=attributes(name, version) | (rewrites if name in RESULTS else {}),
            compressors=ZstdCodec(level=-1, checksum=True),  # twice as fast as 1, and 7% larger
            chunk_key_encoding=encoding,
        )
        if name in fixed:
            # Zarr skips chunks of pure fill value, and a missing file could not be told from one.
            array.with_config({"write_empty_chunks": True})[...] = fixed[name]
    with warnings.catch_warnings(action="ignore"):  # that consolidation is not yet in the spec
        zarr.consolidate_metadata(store)
    return {key: store[key].to_bytes() for key in sorted(store, key=lambda key: key == ROOT)}


def chunk_files(root: bytes, chunk: Chunk, values: Mapping[str, NDArray[Any]]) -> Files:
    """The files of one chunk, in an order that makes a kill at any moment safe.

    The data come first, then `status` and then `done`. These are the bytes that Zarr would write,
    but writing through Zarr's arrays costs a tenth of a run's time.
    """
    arrays = json.loads(root)["consolidated_metadata"]["metadata"]
    files = {}
    for name in sorted(
        RESULTS.keys() & arrays.keys(), key=lambda name: (name == "done", name == "status", name)
    ):
        variable, array = RESULTS[name], arrays[name]
        shape = array["chunk_grid"]["configuration"]["chunk_shape"]
        padded = np.full(shape, variable.fill, variable.in_memory)
        padded[: chunk.shape[0], : chunk.shape[1]] = values.get(name, variable.fill)
        if variable.dtype == "str":
            uncompressed = VLenUTF8().encode(padded.ravel())
        else:
            uncompressed = padded.astype(padded.dtype.newbyteorder("<"), copy=False)
        key = chunk_path(name, chunk.key, array["chunk_key_encoding"]["name"])
        files[key] = Zstd(**array["codecs"][-1]["configuration"]).encode(uncompressed)
    return files


def chunk_path(name: str, place: str, style: str) -> str:
    """Where in the cube a variable's chunk is. `place` may leave out its last zeros."""
    zeros = len(VARIABLES[name].dims) - len(place.split("."))
    return f"{name}/{PREFIXES[style]}{place}{'.0' * zeros}"


def write_files(path: Path, files: Files, *, synced: bool = False) -> None:
    """Write each file atomically. The root is always synced, since nothing could rebuild it."""
    for key, content in files.items():
        target = path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.partial")
        with partial.open("wb") as file:
            file.write(content)
            if synced or key == ROOT:
                file.flush()
                os.fsync(file.fileno())
        rename(partial, target)
