"""A cube's files: its frame of metadata, coordinates and truths, and its chunks of results.

Chunks are named in one of two styles, c.3.0 or 3.0. A cube that is laid out anew takes the other
style, so that the old and the new chunks can lie side by side until the root's zarr.json changes.
"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec
from zarr.core.buffer import default_buffer_prototype

from jstl.study.chunks import Chunk, Chunking
from jstl.study.config import Study
from jstl.study.schema import RESULTS, attributes, fixed_values, sizes, variables_of

ROOT = "zarr.json"
PREFIXES = {"default": "c.", "v2": ""}  # of chunks' names, by Zarr's name for the style

Files = dict[str, bytes]  # by their paths in the cube, in the order in which to write them


def frame_files(study: Study, chunking: Chunking, attrs: Mapping[str, Any], style: str) -> Files:
    """Readers trust only the root's zarr.json, and it comes last."""
    store: dict[str, Any] = {}
    attrs = {**attrs, "title": study.name, "config": json.dumps(study.config)}
    group = zarr.create_group(store, attributes=attrs, zarr_format=3)
    size, fixed = sizes(study), fixed_values(study)
    version = attrs["format_version"]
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
            attributes=attributes(name, version),
            compressors=ZstdCodec(level=1, checksum=True),
            chunk_key_encoding=encoding,
        )
        if name in fixed:
            _write_values(array, ..., fixed[name])
    with warnings.catch_warnings(action="ignore"):  # that consolidation is not yet in the spec
        zarr.consolidate_metadata(store)
    return {key: store[key].to_bytes() for key in sorted(store, key=lambda key: key == ROOT)}


def chunk_files(root: bytes, chunk: Chunk, values: Mapping[str, NDArray[Any] | bool]) -> Files:
    """Data first and `done` last, so that a kill at any moment leaves nothing false."""
    store = {ROOT: default_buffer_prototype().buffer.from_bytes(root)}
    group: Any = zarr.open_consolidated(store, mode="r+", zarr_format=3)
    held = group.metadata.consolidated_metadata.flattened_metadata
    for name, variable in RESULTS.items():
        if name in held:
            _write_values(group[name], chunk.region, values.get(name, variable.fill))
    keys = sorted(store.keys() - {ROOT}, key=lambda key: (key.startswith("done/"), key))
    return {key: store[key].to_bytes() for key in keys}


def write_files(path: Path, files: Files, *, synced: bool = False) -> None:
    """Each appears in one step. The root is always `synced`, since nothing could rebuild it."""
    for key, content in files.items():
        target = path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.partial")
        with partial.open("wb") as file:
            file.write(content)
            if synced or key == ROOT:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)


def _write_values(array: Any, region: Any, values: Any) -> None:
    # Zarr skips chunks of pure fill value, and then a missing file could not be told from one.
    array.with_config({"write_empty_chunks": True})[region] = values
