"""The lock that lets only one run at a time write to a cube.

The operating system's lock ends with its process, however that process dies. Some cluster file
systems keep locks per node, or have none, so the holder also writes a note in the lock file and
keeps changing it. Whether a holder on another node is alive is decided by watching that note, and
never by comparing clocks.

On an SMB share a locked file cannot be opened again, so there the holder writes through the handle
that it already has. On Windows only the first byte is locked, so the note begins after that.
"""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import psutil

from jstl.errors import InputError
from jstl.study.cube.io_retries import with_io_retries
from jstl_system.files import delete

_BEAT_SECONDS = 1
_GLANCE_SECONDS = 5
_DEAD_SECONDS = 30


class Note(NamedTuple):
    host: str
    process: int
    stamp: tuple[str, int]  # changes with every beat

    def __str__(self) -> str:
        return f"process {self.process} on {self.host}"


@contextmanager
def sole_driver(cube: Path, say: Callable[[str], None] = lambda text: None) -> Iterator[None]:
    """Hold the cube's lock, or raise InputError if another run holds it."""
    path = _lock_file(cube)
    with ExitStack() as after_closing, _acquire(path, cube, say) as file:
        released = threading.Event()

        def beat() -> None:
            for number in count(1):
                if released.wait(_BEAT_SECONDS):
                    return
                with suppress(OSError):
                    if _is_ours(path, file):
                        _write_note(path, file, number)

        heart = threading.Thread(target=beat, daemon=True)
        try:
            with_io_retries(_clear)(file)
            with_io_retries(_write_note)(path, file, 0)
            heart.start()
            yield
        finally:
            released.set()
            if heart.is_alive():
                heart.join()
            with suppress(OSError):
                if _is_ours(path, file):  # not if we were suspended and taken for dead
                    _remove(path, file, after_closing)


def _remove(path: Path, held: BinaryIO, after_closing: ExitStack) -> None:
    """Delete the lock file while it is still locked, so that no other run's lock is deleted.

    Windows deletes no file that is open. That protects another run's lock in the same way.
    """
    try:
        path.unlink()
    except PermissionError:
        held.truncate(0)
        after_closing.enter_context(suppress(OSError))
        after_closing.callback(delete, path, _BEAT_SECONDS)


def driver_of(cube: Path) -> str:
    """The process that is writing the cube, or "" if there is none. This takes no lock."""
    path = _lock_file(cube)
    note = with_io_retries(_read_note)(path)
    if note is None:
        return "a process that holds its lock" if _is_unreadable(path) else ""
    if note.host == socket.gethostname() and not psutil.pid_exists(note.process):
        return ""
    if note.host == socket.gethostname() and _is_stopped(note.process):
        return f"{note}, which is suspended"
    return str(note) if _changes(path, note, _GLANCE_SECONDS) else ""


def busy(cube: Path, driver: str) -> InputError:
    """The error for a cube that another run is writing."""
    name = str(cube).removesuffix(".logs")  # a submission locks the logs
    return InputError(
        f"another run is writing {name} ({driver}): wait for that run to end, or stop it"
    )


@cache
def _this_host() -> str:
    """The name in this process's notes. A laptop's own name may change with its network."""
    return socket.gethostname()


def _lock_file(cube: Path) -> Path:
    return cube.with_name(f".{cube.name}.lock")


def _clear(held: BinaryIO) -> None:
    held.truncate(0)
    held.write(b" ")


def _write_note(path: Path, held: BinaryIO, beat: int) -> None:
    # The file is written in place, to keep the lock. It is opened again each time, because NFS
    # sends a file to the server when it is closed.
    note = f"{_this_host()} {os.getpid()} {beat}".encode()
    try:
        with path.open("r+b", buffering=0) as file:
            file.seek(1)
            file.write(note)
    except PermissionError:
        _clear(held)
        held.write(note)


def _read_note(path: Path) -> Note | None:
    try:
        text = _content(path).decode(errors="replace")
        host, process, *_ = text.split()
        return Note(host, int(process), (text, path.stat().st_mtime_ns))
    except (FileNotFoundError, NotADirectoryError, PermissionError, ValueError):
        return None


def _content(path: Path) -> bytes:
    with path.open("rb", buffering=0) as file:
        try:
            return file.read()
        except PermissionError:
            file.seek(1)
            return file.read()


def _is_ours(path: Path, held: BinaryIO) -> bool:
    note = _read_note(path)
    if note is None:
        return _is_unreadable(path) and os.path.samestat(os.fstat(held.fileno()), path.stat())
    return note[:2] == (_this_host(), os.getpid())


def _is_unreadable(path: Path) -> bool:
    """Whether a file that we have the right to read cannot be read, as under an SMB lock."""
    try:
        _content(path)
    except OSError as error:
        return isinstance(error, PermissionError) and os.access(path, os.R_OK)
    return False


def _is_stopped(process: int) -> bool:
    with suppress(psutil.Error):
        return bool(psutil.Process(process).status() == psutil.STATUS_STOPPED)
    return False


def _changes(path: Path, note: Note, seconds: float) -> bool:
    """Whether the note changes within `seconds`. A note that is removed does not count."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.1)
        now = with_io_retries(_read_note)(path)
        if now != note:
            return now is not None
    return False


@with_io_retries
def _acquire(path: Path, cube: Path, say: Callable[[str], None]) -> BinaryIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        with ExitStack() as unless_acquired:
            if _is_unreadable(path):
                raise busy(cube, driver_of(cube))
            file = unless_acquired.enter_context(path.open("a+b", buffering=0))
            locked, note = _try_lock(file), _read_note(path)
            if locked is False:
                raise busy(cube, str(note or "just starting"))
            if note and (locked is None or note.host != socket.gethostname()):
                if _changes(path, note, _GLANCE_SECONDS):
                    raise busy(cube, str(note))
                say(f"{cube} is locked by {note}: checking whether that process is still running.")
                if _changes(path, note, _DEAD_SECONDS - _GLANCE_SECONDS):
                    raise busy(cube, str(note))
            # The previous holder may just have finished and removed the file.
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                unless_acquired.pop_all()
                return file


def _try_lock(file: BinaryIO) -> bool | None:
    """Whether we now hold the lock, or None if the file system has no locks."""
    from filelock import lock_descriptor

    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        return None
