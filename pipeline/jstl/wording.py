"""Naming an argument as its caller wrote it: `tags=2` in Python, and `--tags 2` in the shell."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jstl_system.console import typed

_IN_SHELL = ContextVar("in_shell", default=False)
_NO_VALUE = object()


@contextmanager
def shell_wording() -> Iterator[None]:
    """Make the messages inside this context name shell flags, and not Python keywords."""
    token = _IN_SHELL.set(True)
    try:
        yield
    finally:
        _IN_SHELL.reset(token)


def argument(name: str, value: object = _NO_VALUE) -> str:
    """The argument `name` for a message, with its value if one is given."""
    if not _IN_SHELL.get():
        return f"{name}=" if value is _NO_VALUE else f"{name}={value!r}"
    return flag(name, value)


def flag(name: str, value: object = _NO_VALUE) -> str:
    """The argument as a shell flag, even if jstl was called from Python."""
    written = "--" + name.replace("_", "-")
    if value is _NO_VALUE or value is True:
        return written
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return typed([written, text])


def together(*arguments: str) -> str:
    """Several arguments, as they would be written in one command or one call."""
    return (" " if _IN_SHELL.get() else ", ").join(arguments)
