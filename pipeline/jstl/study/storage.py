"""Where a cube's files are: in a folder, or for reading only, in one .zip."""

import zipfile
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore, ZipStore

# What a failed checksum raises: Zarr's own, or the archive's.
CORRUPTION = (RuntimeError, ValueError, zipfile.BadZipFile)


def is_archive(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def folder_of(path: Path) -> Any:
    """Something that is read as a `Path` is."""
    return zipfile.Path(path) if is_archive(path) else path


def store_of(path: Path) -> Any:
    """Given a path, xarray would pass on text, which Zarr cuts at # or ? as if it were a URL."""
    return ZipStore(path, mode="r") if is_archive(path) else LocalStore(path, read_only=True)
