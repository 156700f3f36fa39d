"""A formula finds a column whatever its letter case, so its names are respelt as the data's."""

import re
from collections.abc import Collection
from keyword import iskeyword

from jstl.errors import InputError
from jstl.inference.variables import ALL_OWN

# Text in quotes, a name in backticks, or a plain name that is no function and no keyword.
_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<plain>[^\W\d]\w*)(?!\w|\s*(\(|=[^=]))"""
)


def column_named(name: str, columns: Collection[str], is_quoted: bool = False) -> str:
    """The one column that differs from this name only in letter case, or else the name itself."""
    alike = [column for column in columns if column.casefold() == name.casefold()]
    if name in columns or (name in ALL_OWN and not is_quoted) or not alike:
        return name
    if len(alike) > 1:
        raise InputError(
            f"{name} could be the column {' or '.join(alike)}: write the name exactly as in the "
            "data"
        )
    return alike[0]


def respelt(formula: str, columns: Collection[str]) -> str:
    def as_in_the_data(token: re.Match[str]) -> str:
        name = token["quoted"] or token["plain"]
        column = name and column_named(name, columns, is_quoted=bool(token["quoted"]))
        if column == name:
            return token[0]
        is_plain = column.isidentifier() and not iskeyword(column) and column not in ALL_OWN
        return column if is_plain else f"`{column}`"

    return _TOKEN.sub(as_in_the_data, formula)
