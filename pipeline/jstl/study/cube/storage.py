"""Where a cube's files are: in a folder, or for reading only, in one .zip."""

import json
import zipfile
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore, ZipStore

from jstl.errors import InputError

ROOT = "zarr.json"

# What a failed checksum raises: Zarr's own, or the archive's.
CORRUPTION = (RuntimeError, ValueError, zipfile.BadZipFile)


def is_archive(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def folder_of(path: Path) -> Any:
    """The cube's folder, or an object that reads its .zip as if that were a folder."""
    return zipfile.Path(path) if is_archive(path) else path


def store_of(path: Path) -> Any:
    """A read-only Zarr store. A plain path would be cut at # or ?, as if it were a URL."""
    return ZipStore(path, mode="r") if is_archive(path) else LocalStore(path, read_only=True)


def watched_store_of(path: Path) -> Any:
    """A store for a Dataset that is read lazily, perhaps long after it was opened."""
    return store_of(path) if is_archive(path) else _WatchedStore(path, read_only=True)


class _WatchedStore(LocalStore):
    """A store that raises once the cube's layout changes.

    Zarr would otherwise read the chunks that have moved as if they were not done.
    """

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self.stamp, self.layout = self._stamp(), self._layout()

    async def get(self, *arguments: Any, **keywords: Any) -> Any:
        content = await super().get(*arguments, **keywords)
        self._check()  # afterwards, because the root changes before any old chunk goes
        return content

    def get_sync(self, *arguments: Any, **keywords: Any) -> Any:
        content = super().get_sync(*arguments, **keywords)
        self._check()
        return content

    def _check(self) -> None:
        try:
            stamp = self._stamp()
            unchanged = stamp == self.stamp or self._layout() == self.layout
        except FileNotFoundError:
            unchanged = False
        if not unchanged:
            raise InputError(
                f"{self.root} has grown, or been moved or replaced, since it was opened: "
                "open it again, or repeat the command"
            )
        self.stamp = stamp

    def _stamp(self) -> tuple[int, int]:
        state = (self.root / ROOT).stat()
        return state.st_ino, state.st_mtime_ns

    def _layout(self) -> tuple[Any, ...]:
        """The settings that decide which file holds a result. More replicates change none."""
        root = json.loads((self.root / ROOT).read_bytes())
        config = json.loads(root["attributes"]["config"])
        array = root["consolidated_metadata"]["metadata"]["estimate"]
        return config["seed"], config["grid"], array["chunk_grid"], array["chunk_key_encoding"]
