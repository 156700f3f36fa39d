"""Checks of users' values, whether from Python, numpy, pandas, polars, R or a shell."""

import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jstl.errors import InputError
from jstl.wording import argument

# A function that formats a name and its value as the user wrote them, to begin a message.
Written = Callable[[str, object], str]


def builtin(value: Any) -> Any:
    """Convert any library's scalar to a Python scalar, and its vector to a list.

    Any other value is returned unchanged.
    """
    if isinstance(value, list | tuple | range):
        return [builtin(each) for each in value]
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if not hasattr(value, "dtype") or value.dtype.kind in "mM":  # times would become bare numbers
        return value
    if value.ndim:
        return [builtin(each) for each in value]
    if value.dtype.kind == "f":
        return float(str(value))  # so that 0.9 in single precision is 0.9
    return value.item()


def is_number(value: Any) -> bool:
    """Whether a value from `builtin` is a finite number. True and False do not count as numbers."""
    if isinstance(value, bool) or not hasattr(value, "as_integer_ratio"):
        return False
    return isinstance(value, int) or math.isfinite(value)


def whole_number(name: str, value: Any, least: int, most: int, written: Written = argument) -> int:
    value = builtin(value)
    if not is_number(value) or value != int(value):
        raise InputError(f"{written(name, value)}: give a whole number{_unquoted(value)}")
    if not least <= value <= most:
        raise InputError(f"{written(name, value)}: it must lie between {least} and {most:,}")
    return int(value)


def probability(name: str, value: Any, written: Written = argument) -> float:
    value = builtin(value)
    if not is_number(value):
        raise InputError(f"{written(name, value)}: give a number between 0 and 1{_unquoted(value)}")
    if not 0 <= value <= 1:
        percent = (
            f"; for {float(value):g}% write {float(value) / 100:g}" if 2 <= value <= 100 else ""
        )
        raise InputError(f"{written(name, value)}: a probability lies between 0 and 1{percent}")
    return round(float(value), 12) + 0.0  # so that 0.1 * 3 is 0.3, and -0.0 is 0


def switch(name: str, value: Any) -> bool:
    """Check a true-or-false value. Text is refused, because "no" and "FALSE" would be true."""
    value = builtin(value)
    if value is not None and not (isinstance(value, int | float) and value in (0, 1)):
        raise InputError(f"{argument(name, value)}: give True or False")
    return bool(value)


def label(name: str, value: Any) -> str:
    """The name or number of a column, a group or a sheet, as text. R passes 1 as 1.0."""
    value = builtin(value)
    if isinstance(value, bool) or (is_number(value) and value == int(value)):
        return str(int(value))
    if value is None or isinstance(value, list | dict):
        raise InputError(f"{argument(name, value)}: give one name or number")
    return str(value)


def file_path(name: str, value: Any) -> Path:
    """Check a path, and expand ~ to the home folder."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{argument(name)} needs a path, and not {value!r:.60}")
    if any(len(os.fsencode(part)) > 255 for part in Path(value).parts):
        raise InputError(f"{argument(name)}: the name {value!r:.60} is too long for a file")
    try:
        return Path(value).expanduser()
    except RuntimeError:  # no such user, so the ~ is part of the name
        return Path(value)


def output_path(name: str, value: Any, data: Any) -> Path:
    """Check the path of a file to write, which must not be the file that `data` names."""
    target = file_path(name, value)
    source = file_path("data", data) if isinstance(data, str | os.PathLike) else None
    if source and source.exists() and target.exists() and source.samefile(target):
        raise InputError(f"{value} is the data that were read, so write to another file")
    return target


def _unquoted(value: object) -> str:
    return ", without quotes" if isinstance(value, str) else ""


def inside_r() -> bool:
    """Whether the R language is running this Python, through reticulate."""
    return "rpytools" in sys.modules
