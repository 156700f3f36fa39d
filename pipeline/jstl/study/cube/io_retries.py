"""Retrying reads and writes after the temporary errors of a shared file system."""

import errno
import functools
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PAUSES = (0.2, 1, 2, 4, 8, 15, 30, 30, 30)  # seconds
# NFS, Lustre, SMB and FUSE mounts give these while a server fails over or a handle is renewed.
_TEMPORARY_ERRORS = (
    *(errno.ESTALE, errno.EIO, errno.ESHUTDOWN),
    *(errno.ENOTCONN, errno.ETIMEDOUT, errno.EHOSTDOWN),
)


def is_temporary(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _TEMPORARY_ERRORS


def with_io_retries(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Retry a function for two minutes after temporary errors. It must be safe to repeat."""

    @functools.wraps(function)
    def retried(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for pause in _PAUSES:
            try:
                return function(*arguments, **keywords)
            except OSError as error:
                if not is_temporary(error) or hasattr(error, "__notes__"):
                    raise
                with suppress(OSError):  # the log may be on that file system too
                    print(f"{error}: trying again in {pause:g} s", file=sys.stderr, flush=True)
            time.sleep(pause)
        try:
            return function(*arguments, **keywords)
        except OSError as error:
            error.add_note(
                "jstl retried this for two minutes."
            )  # the note also stops a calling function from retrying
            raise

    return retried
