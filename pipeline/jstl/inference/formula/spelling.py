"""Matching the names in a formula to the data's columns, ignoring letter case."""

import re
from collections.abc import Collection
from keyword import iskeyword

from jstl.errors import InputError
from jstl.inference.formula.variables import ALL_BUILT_IN

# Text in quotes, a name in backticks, or a plain name that is not a function or a keyword.
_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<plain>[^\W\d]\w*)(?!\w|\s*(\(|=[^=]))"""
)


def column_named(name: str, columns: Collection[str], is_quoted: bool = False) -> str:
    """The one column that differs from this name only in letter case, or else the name itself."""
    matches = [column for column in columns if column.casefold() == name.casefold()]
    if name in columns or (name in ALL_BUILT_IN and not is_quoted) or not matches:
        return name
    if len(matches) > 1:
        raise InputError(
            f"{name} could be the column {' or '.join(matches)}: write the name exactly as in the "
            "data"
        )
    return matches[0]


def respelt(formula: str, columns: Collection[str]) -> str:
    def as_in_the_data(token: re.Match[str]) -> str:
        name = token["quoted"] or token["plain"]
        column = name and column_named(name, columns, is_quoted=bool(token["quoted"]))
        if column == name:
            return token[0]
        is_plain = column.isidentifier() and not iskeyword(column) and column not in ALL_BUILT_IN
        return column if is_plain else f"`{column}`"

    return _TOKEN.sub(as_in_the_data, formula)
