"""Singular and plural forms for messages."""

from typing import SupportsInt


def for_count(number: SupportsInt, singular: str, plural: str) -> str:
    """The form of a word that agrees with `number`."""
    return singular if int(number) == 1 else plural


def counted(number: SupportsInt, singular: str, plural: str = "") -> str:
    """A number with its noun, such as "1 row" or "1,200 rows". The default plural adds an s."""
    return f"{int(number):,} {for_count(number, singular, plural or singular + 's')}"
