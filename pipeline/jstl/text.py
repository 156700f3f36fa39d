"""Reading text files in any encoding, and writing files completely or not at all."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from jstl.errors import InputError
from jstl.wording import argument
from jstl_system.files import rename, temporary_path

LARGEST_FILE = 250_000_000  # bytes

HELD_SECONDS = 4  # enough for a virus scanner. A file that the user has open stays open.

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size > LARGEST_FILE:
            raise InputError(
                f"{path} has {size / 1e6:,.0f} MB, and the limit is {LARGEST_FILE / 1e6:.0f} MB"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the name of the encoding if it had to be assumed."""
    assumed = None
    if encoding is None:
        encoding = next((code for mark, code in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 3:  # unmarked UTF-16
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{argument('encoding', encoding)}: there is no such encoding") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{name} is not text in {encoding}") from None
        # Digits and separators are the same in all code pages, so only labels can come out odd.
        text, assumed = raw.decode("cp1252", "backslashreplace"), "cp1252"
    text = text.rstrip("\x1a\0")  # end-of-file padding from old programs
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), assumed


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a text file for writing. It replaces any existing file only once it is complete."""
    with drafted(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, and move that file to `path` once it is complete."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: give a file in a folder that exists")
    if path.exists() and not path.is_file():  # a pipe or a device
        with naming(path, path):
            yield path
        return
    target = path.resolve()
    draft = temporary_path(target.parent, f".{target.name[:40]}.", ".partial")
    try:
        with naming(path, draft):
            yield draft
        with suppress(OSError):  # there is no old file, or the file system has no modes
            draft.chmod(target.stat().st_mode | stat.S_IWUSR)
        with perhaps_open(path), naming(path, draft):
            rename(draft, target, HELD_SECONDS)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def perhaps_open(path: Path) -> Iterator[None]:
    """Give the likely cause if replacing or deleting the user's `path` is refused."""
    try:
        yield
    except PermissionError as error:
        advice = "If it is open in another program, such as Excel, close it and try again"
        raise PermissionError(error.errno, f"{error.strerror}. {advice}", str(path)) from None


@contextmanager
def naming(path: Path, draft: Path) -> Iterator[None]:
    """Make an error in writing a draft, which may be a folder, name the user's own `path`."""
    try:
        yield
    except OSError as error:
        named = isinstance(error.filename, str | os.PathLike)
        if not error.errno or (named and not Path(error.filename).is_relative_to(draft)):
            raise
        # pyarrow's own words for the error may name the draft too.
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
