"""One driver to a cube.

The operating system's lock ends with its process, however that dies. Some cluster file systems
keep locks per node, or have none, so the holder also leaves a note that it keeps fresh.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import psutil

from jstl.errors import InputError

_STALE_SECONDS = 120


@contextmanager
def sole_driver(cube: Path) -> Iterator[None]:
    path = _lock_file(cube)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _acquire(path, cube) as file:
        released = threading.Event()

        def keep_fresh() -> None:
            while not released.wait(_STALE_SECONDS / 8):
                with suppress(OSError):
                    os.utime(path)

        threading.Thread(target=keep_fresh, daemon=True).start()
        try:
            file.truncate(0)
            os.write(file.fileno(), f"{socket.gethostname()} {os.getpid()}".encode())
            yield
        finally:
            released.set()
            path.unlink(missing_ok=True)


def driver_of(cube: Path) -> str:
    """Who is writing the cube now, or "" if no one is. It takes no lock, so it disturbs no one."""
    host, process = _note(_lock_file(cube))
    if not host or (host == socket.gethostname() and not psutil.pid_exists(process)):
        return ""
    return f"process {process} on {host}"


def busy(cube: Path) -> InputError:
    return InputError(
        f"another run is writing {cube} ({driver_of(cube) or 'just starting'}): wait for it, or "
        f"stop it. If it has died, its lock clears within {_STALE_SECONDS} s"
    )


def _lock_file(cube: Path) -> Path:
    return cube.with_name(f".{cube.name}.lock")


def _note(path: Path) -> tuple[str, int]:
    """The host and process in a lock file, if it is fresh."""
    with suppress(OSError, ValueError):
        if time.time() - path.stat().st_mtime < _STALE_SECONDS:
            host, process = path.read_text().split()
            return host, int(process)
    return "", 0


def _acquire(path: Path, cube: Path) -> TextIO:
    while True:
        file = path.open("a+", errors="replace")
        locked = _try_lock(file)
        if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
            break
        file.close()  # its holder has just finished and removed it

    host, _ = _note(path)
    if locked is False or (host and (locked is None or host != socket.gethostname())):
        file.close()
        raise busy(cube)
    return file


def _try_lock(file: TextIO) -> bool | None:
    """Whether we now hold the lock, or None if the file system has no locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
