"""Files that other programs hold or add, and temporary files that a kill has left behind."""

import glob
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SECONDS = 30


def when_released(change: Callable[[], object], seconds: float = _SECONDS) -> None:
    """Rename or delete a file by calling `change`, and try again while that is refused.

    Windows and SMB shares refuse both for as long as any program has the file open, be it a reader,
    a backup or a virus scanner. The error is the same as for a lack of rights.
    """
    deadline, pause = time.monotonic() + seconds, 0.01
    while True:
        try:
            change()
        except PermissionError:
            if time.monotonic() + pause > deadline:
                raise
        else:
            return
        time.sleep(pause)
        pause = min(2 * pause, 1)


def rename(source: Path, target: Path, seconds: float = _SECONDS) -> None:
    """Move a file or a folder in one step. An existing file is replaced."""
    when_released(lambda: source.replace(target), seconds)


def delete(file: Path, seconds: float = _SECONDS) -> None:
    """Delete a file if it exists."""
    when_released(lambda: file.unlink(missing_ok=True), seconds)


def is_clutter(file: Path) -> bool:
    """Whether this is a file that the Finder or Explorer leaves in a folder that it has shown."""
    return file.name in (".DS_Store", "Thumbs.db", "desktop.ini") or file.name.startswith("._")


def c_libraries_can_open(path: Path) -> bool:
    """On Windows some, such as netCDF, read a path in the local code page and not as UTF-8."""
    return str(path).isascii() or (sys.platform != "win32" and str(path).isprintable())


def temporary_path(folder: Path, prefix: str, suffix: str = "") -> Path:
    """A new name in `folder`. What killed processes have left under such names is deleted.

    The name holds this machine's name and this process's id, which tell when it is abandoned.
    """
    prefix = f"{prefix}{socket.gethostname()[:40]}-"
    for earlier in folder.glob(f"{glob.escape(prefix)}*{suffix}"):
        owner = re.fullmatch(r"(\d+)-\w{8}", earlier.name.removeprefix(prefix).removesuffix(suffix))
        if owner and not _is_running(int(owner[1])):
            _discard(earlier)
    return folder / f"{prefix}{os.getpid()}-{secrets.token_hex(4)}{suffix}"


@contextmanager
def temporary_folder(prefix: str, parent: Path | None = None) -> Iterator[Path]:
    """A folder that only the user can read. After a kill, the next one of its kind deletes it."""
    folder = temporary_path((parent or Path(tempfile.gettempdir())).absolute(), prefix)
    try:
        folder.mkdir(mode=0o700)
        yield folder
    finally:
        _discard(folder)


def _is_running(process: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except (psutil.NoSuchProcess, OverflowError):
        return False
    except psutil.AccessDenied:  # it is another user's
        return True


def _discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
