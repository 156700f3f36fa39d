"""Writing a cube's frame: its metadata, coordinates and truths."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import ZstdCodec

from jstl.study.chunks import Chunking
from jstl.study.config import Study
from jstl.study.schema import (
    RESULTS,
    attributes,
    fixed_values,
    in_format,
    sizes,
)


def write_values(array: Any, region: Any, values: Any) -> None:
    # Zarr skips chunks of pure fill value, and then a missing file could not be told from one.
    array.with_config({"write_empty_chunks": True})[region] = values


def write_frame(path: Path, study: Study, chunking: Chunking, attrs: Mapping[str, Any]) -> None:
    """Readers trust only the root's zarr.json, and it is replaced last, in one step."""
    store: dict[str, Any] = {}
    attrs = {**attrs, "title": study.name, "config": json.dumps(study.config)}
    group = zarr.create_group(store, attributes=attrs, zarr_format=3)
    size, fixed = sizes(study), fixed_values(study)
    version = attrs["format_version"]
    for name, variable in in_format(version).items():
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
            chunk_key_encoding={"name": "default", "separator": "."},
        )
        if name in fixed:
            write_values(array, ..., fixed[name])
    with warnings.catch_warnings(action="ignore"):  # that consolidation is not yet in the spec
        zarr.consolidate_metadata(store)
    for key in sorted(store, key=lambda key: key == "zarr.json"):
        target = path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.partial")
        with partial.open("wb") as file:
            file.write(store[key].to_bytes())
            if key == "zarr.json":  # the one file that nothing can rebuild after a crash
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
