"""The errors that jstl raises on purpose. Each message names the place and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a config, a data file or an argument. A command exits with code 2."""


class RunError(RuntimeError):
    """A run could not continue. Its finished results are kept. A command exits with code 1."""


@contextmanager
def dask_settings_errors() -> Iterator[None]:
    """Turn the error that importing Dask gives for a malformed file of settings into InputError."""
    try:
        yield
    except ValueError as error:
        if not str(error).startswith("A dask config file"):
            raise
        raise InputError(str(error)) from None


def choices(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known word, or all of them."""
    known = list(known)
    near = [name for name in known if name == str(word).capitalize()]
    near = near or get_close_matches(str(word).lower(), known, n=1)
    if near:
        return f"did you mean {near[0]}?"
    return f"choose from {', '.join(known)}"
