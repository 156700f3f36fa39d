"""The errors that jstl raises on purpose. Each message names the place and the cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a config, a data file or an argument. A command exits with code 2."""


class RunError(RuntimeError):
    """A run could not continue. Its finished results are kept. A command exits with code 1."""


def choices(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known word, or all of them."""
    known = list(known)
    near = [name for name in known if name == str(word).capitalize()]
    near = near or get_close_matches(str(word).lower(), known, n=1)
    if near:
        return f"did you mean {near[0]}?"
    return f"choose from {', '.join(known)}"
