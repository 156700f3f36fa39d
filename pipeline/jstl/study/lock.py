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

from jstl.errors import InputError

_STALE_SECONDS = 120


@contextmanager
def sole_driver(cube: Path) -> Iterator[None]:
    path = cube.with_name(f".{cube.name}.lock")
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


def _acquire(path: Path, cube: Path) -> TextIO:
    while True:
        file = path.open("a+", errors="replace")
        locked = _try_lock(file)
        found = os.fstat(file.fileno())
        if path.exists() and os.path.samestat(found, path.stat()):
            break
        file.close()  # its holder has just finished and removed it

    file.seek(0)
    host, _, process = file.read().partition(" ")
    fresh = bool(host) and time.time() - found.st_mtime < _STALE_SECONDS
    if locked is False or (fresh and (locked is None or host != socket.gethostname())):
        file.close()
        who = f" (process {process} on {host})" if host else ""
        raise InputError(
            f"another run is writing {cube}{who}: wait for it, or stop it. "
            f"If it has died, its lock clears within {_STALE_SECONDS} s"
        )
    return file


def _try_lock(file: TextIO) -> bool | None:
    """Whether we now hold the lock, or None if the file system has no locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
