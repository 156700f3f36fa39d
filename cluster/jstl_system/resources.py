"""A process's user, limits, threads and memory allocator."""

import ctypes
import getpass
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# The variables that limit the threads of numpy's linear algebra. A Mac's numpy reads the second.
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# glibc would return freed memory to the system at once. numpy would then pay page faults for every
# temporary array, which makes array code take about 1.5 times as long.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = 2**28, 2**25
KEEPING_FREED_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": str(_TRIM_THRESHOLD),
    "MALLOC_MMAP_THRESHOLD_": str(_MMAP_THRESHOLD),
}


def keep_freed_memory() -> None:
    """Do for this process what the variables `KEEPING_FREED_MEMORY` do for a new one."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # the C library is not glibc
            libc = ctypes.CDLL(None)
            libc.mallopt(-1, _TRIM_THRESHOLD)
            libc.mallopt(-3, _MMAP_THRESHOLD)


if sys.platform == "win32":

    def this_user() -> int | str:
        return getpass.getuser()

    def user_name(user: int | str) -> str:
        return str(user)

    def most_open_files() -> int | None:
        return None

    @contextmanager
    def all_open_files() -> Iterator[None]:
        yield

    def crash_quietly() -> None:
        no_dialogs = 0x0001 | 0x0002  # SEM_FAILCRITICALERRORS and SEM_NOGPFAULTERRORBOX
        ctypes.WinDLL("kernel32").SetErrorMode(no_dialogs)

else:
    import pwd
    import resource

    def this_user() -> int | str:
        """The user's number or, on Windows, name."""
        return os.getuid()

    def user_name(user: int | str) -> str:
        try:
            return pwd.getpwuid(int(user)).pw_name
        except (KeyError, ValueError):  # this machine cannot look the user up
            return getpass.getuser() if user == this_user() else str(user)

    def most_open_files() -> int | None:
        """The limit on this process's open files, if it has one."""
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        return None if files == resource.RLIM_INFINITY else files

    @contextmanager
    def all_open_files() -> Iterator[None]:
        """Raise the soft limit on open files to the hard one."""
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError):  # macOS has a lower limit than it states
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    def crash_quietly() -> None:
        """If this process crashes, let it leave no core file and open no dialog."""
        resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
