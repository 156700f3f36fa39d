"""The cube on disk: making it, reading its layout, and finding how much of it is done."""

from __future__ import annotations

import json
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray

from jstl.errors import InputError
from jstl.model.streams import fingerprint, history_fingerprint
from jstl.study.analyses.analysis import MESSAGE
from jstl.study.config.study import Study, load_study
from jstl.study.cube.chunks import Chunk, Chunking
from jstl.study.cube.frame import PREFIXES, chunk_files, chunk_path, frame_files, write_files
from jstl.study.cube.io_retries import is_temporary, with_io_retries
from jstl.study.cube.permit import Permit
from jstl.study.cube.schema import (
    FORMAT_VERSION,
    PENDING,
    RESULTS,
    Variable,
    variables_of,
)
from jstl.study.cube.storage import CORRUPTION, ROOT, folder_of, store_of
from jstl.version import __version__
from jstl_system.files import delete, rename, when_released


def damage(path: object, error: object) -> InputError:
    """The error for a damaged cube."""
    return InputError(f"{path} is damaged ({error}): run `jstl status --verify` on it")


def read_attributes(path: Path) -> dict[str, Any]:
    """A cube's attributes, from plain JSON, or an error if `path` is no cube that we can read."""
    if not path.exists():
        raise InputError(f"there is no cube at {path}")
    try:
        attrs = json.loads((folder_of(path) / ROOT).read_bytes())["attributes"]
        version = int(attrs["format_version"])
        attrs["jstl_version"], attrs["config"]  # a KeyError here means that this is not a cube
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (OSError, KeyError, TypeError, *CORRUPTION) as error:
        if is_temporary(error):
            raise
        if path.is_file():
            raise InputError(
                f"{path} is not a jstl cube. A cube is a folder, or the .zip that `jstl export` "
                "makes of one: unpack any other archive first"
            ) from None
        raise InputError(f"{path} is not a jstl cube, or its zarr.json is damaged") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in cube format {version}, from a later version of jstl: upgrade jstl to "
            "open it"
        )
    return attrs


def write_chunk(permit: Permit, chunk: Chunk, values: Mapping[str, NDArray[Any]]) -> None:
    root = with_io_retries((permit.cube / ROOT).read_bytes)()
    permit.check()  # otherwise the root just read may have been another cube's
    files = chunk_files(root, chunk, values)
    permit.write({permit.cube / key: content for key, content in files.items()})


def made_with(study: Study) -> dict[str, Any]:
    """The attributes that record the versions and random streams of a new cube."""
    attrs = {
        "format_version": FORMAT_VERSION,
        "jstl_version": __version__,
        "numpy_version": np.__version__,
        "streams": fingerprint(),
    }
    return attrs | ({"history_streams": history_fingerprint()} if study.draws_histories else {})


class Failure(NamedTuple):
    """One message of one analysis, with the first replicate that gave it."""

    analysis: str
    message: str
    replicates: int
    scenario: int
    replicate: int


@dataclass(frozen=True)
class Cube:
    path: Path
    study: Study
    chunking: Chunking
    style: str  # the style of its chunks' names, which frame.py explains
    attrs: Mapping[str, Any]
    group: Any

    @property
    def variables(self) -> dict[str, Variable]:
        return variables_of(self.study, self.attrs["format_version"])

    @property
    def results(self) -> dict[str, Variable]:
        return variables_of(self.study, self.attrs["format_version"], RESULTS)

    @classmethod
    @with_io_retries
    def open(cls, path: Path) -> Cube:
        attrs = read_attributes(path)
        try:
            group: Any = zarr.open_consolidated(store_of(path), mode="r", zarr_format=3)
            study = load_study(json.loads(attrs["config"]))
            arrays = {name: group[name] for name in variables_of(study, attrs["format_version"])}
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not a complete jstl cube: {error!r}") from None
        style = arrays["done"].metadata.chunk_key_encoding.name
        return cls(path, study, Chunking(*arrays["done"].chunks), style, attrs, group)

    @classmethod
    def create(cls, path: Path, study: Study, provenance: Mapping[str, str]) -> Cube:
        """Make an empty cube. It is built elsewhere and moved, so a kill leaves no half cube."""
        draft = path.with_name(f".{path.name}.jstl-draft")
        shutil.rmtree(draft, ignore_errors=True)
        attrs = made_with(study) | dict(provenance)
        try:
            files = frame_files(study, Chunking.suited_to(study), attrs, "default")
            with_io_retries(write_files)(draft, files)
            if path.exists():  # the user's empty folder keeps its group, rights and striping
                # zarr.json goes first: from then on a run can rebuild whatever is missing.
                for part in sorted(draft.iterdir(), key=lambda part: part.name != "zarr.json"):
                    when_released(partial(shutil.move, part, path / part.name))
            else:
                with_io_retries(rename)(draft, path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return cls.open(path)

    @with_io_retries
    def reframed(self, study: Study, attrs: Mapping[str, Any]) -> Cube:
        """Rewrite everything but the results, for a study with the same scenarios and analyses."""
        write_files(self.path, frame_files(study, self.chunking, attrs, self.style))
        return Cube.open(self.path)

    @with_io_retries
    def mark_undone(self, keys: Iterable[str]) -> None:
        """Remove these chunks, beginning with `status` and `done`, which mark them finished."""
        for key in keys:
            for name in dict.fromkeys(["status", "done", *self.results]):
                delete(self.path / chunk_path(name, key, self.style))

    def progress(self, chunks: Iterable[Chunk] | None = None) -> Iterator[tuple[Chunk, int]]:
        """Each chunk, and how many of its replicates are done. A damaged flag counts as unset."""
        flags = self.group["done"]
        _, whole = self.written()
        for chunk in self.chunking.chunks(self.study) if chunks is None else chunks:
            done = read(flags, chunk.region) if chunk.key in whole else None
            yield chunk, 0 if done is None else int(done.sum())

    @with_io_retries
    def written(self) -> tuple[set[str], set[str]]:
        """The keys of the chunks that have a `done` file, and of those that have every file."""
        flagged = self.keys_of("done")  # first, because a running worker writes it last
        return flagged, flagged.intersection(*map(self.keys_of, self.results))

    def keys_of(self, name: str) -> set[str]:
        """The keys of the chunks that have a file of this variable."""
        files = self.chunks_in(name, self.style)
        return {".".join(file.removeprefix("c.").split(".")[:2]) for file in files}

    def tally(self, damaged: Iterable[str] = ()) -> dict[str, Counter[int]]:
        """For each analysis, how many of its results have each status."""
        counts = {name: Counter[int]() for name in self.study.analyses}
        whole = self.written()[1].difference(damaged)
        for chunk in (chunk for chunk in self.chunking.chunks(self.study) if chunk.key in whole):
            status = read(self.group["status"], chunk.region)
            if status is not None:
                for counter, column in zip(
                    counts.values(), np.moveaxis(status, -1, 0), strict=True
                ):
                    counter.update(column[column != PENDING].tolist())
        return counts

    @cached_property
    def folder(self) -> Any:
        return folder_of(self.path)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of the array in each result's files."""
        return {name: self.group[name].chunks for name in self.results}

    def chunks_in(self, name: str, style: str) -> list[str]:
        """The names of a variable's chunk files that are in this style."""
        files = (self.folder / name).iterdir() if (self.folder / name).exists() else ()
        pattern = re.compile(re.escape(PREFIXES[style]) + r"[\d.]+")
        return [file.name for file in files if pattern.fullmatch(file.name)]

    @with_io_retries
    def missing_frame(self) -> list[str]:
        """The variables that lack their metadata, or values that follow from the config."""
        return [
            name
            for name in self.variables
            if not (self.folder / name / ROOT).exists()
            or not (name in RESULTS or (self.folder / chunk_path(name, "0", self.style)).exists())
        ]

    def missing(self, among: Iterable[Chunk] | None = None) -> list[tuple[Chunk, int]]:
        """The `progress` of the chunks that are not finished."""
        return [(chunk, done) for chunk, done in self.progress(among) if done < chunk.size]

    def failures(self) -> list[Failure]:
        """Each distinct failure message of each analysis, with the commonest first."""
        failures: dict[tuple[str, str], Failure] = {}
        names = list(self.study.analyses)
        whole = self.written()[1] if MESSAGE in self.results else set()
        for chunk in (chunk for chunk in self.chunking.chunks(self.study) if chunk.key in whole):
            messages = read(self.group[MESSAGE], chunk.region)
            if messages is None:
                continue
            for row, column, analysis in np.argwhere(messages != "").tolist():
                kind = names[analysis], str(messages[row, column, analysis])
                place = chunk.scenarios.start + row, chunk.replicates.start + column
                first = failures.get(kind, Failure(*kind, 0, *place))
                failures[kind] = first._replace(replicates=first.replicates + 1)
        return sorted(failures.values(), key=lambda failure: -failure.replicates)

    def key(self, name: str, chunk: Chunk) -> str:
        """The path of a chunk's file in the cube."""
        return chunk_path(name, chunk.key, self.style)


@with_io_retries
def read(array: Any, region: Any = ...) -> NDArray[Any] | None:
    """Part of a Zarr array, or None if its checksum or its length is wrong."""
    try:
        values = np.asarray(array[region])
    except CORRUPTION:
        return None
    # Zarr gives text as numpy's StringDType, in which several versions of numpy corrupt long
    # strings when they are indexed or assigned (numpy's issues 27737 and 29261).
    return values.astype(object) if values.dtype.kind == "T" else values
