"""Loading cells from any source: a text file, a workbook, JSON, a DataFrame or an array."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jstl.checks import builtin, file_path
from jstl.data.delimited import split_text
from jstl.data.mark_input import is_mark_input, read_mark_input
from jstl.data.options import Reading
from jstl.data.table import Sheet, check_size
from jstl.data.typed_values import sheet_of, text_of
from jstl.data.workbooks import is_workbook, read_workbook
from jstl.errors import InputError
from jstl.text import decode, read_bytes
from jstl.wording import argument


def load(source: Any, reading: Reading) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _from_file(file_path("data", source), reading)
    if hasattr(source, "collect_schema"):  # a polars DataFrame or LazyFrame
        return _from_polars(source.lazy().collect())
    if hasattr(source, "column_names") and hasattr(source, "to_pydict"):
        return _from_arrow(source)
    if hasattr(source, "columns") and hasattr(source, "notna"):
        return _from_pandas(source)
    if isinstance(source, Mapping):  # a dict, which is also how a named list arrives from R
        return _from_columns(source)
    if getattr(getattr(source, "dtype", None), "names", None):  # numpy's records
        return _from_columns({name: source[name] for name in source.dtype.names})
    return _from_array(source)


def _from_pandas(frame: Any) -> Sheet:
    check_size(len(frame), "the DataFrame")
    stated_intervals = " ".join(map(str, np.ravel(frame.attrs.get("intervals", ()))))
    single = [name for name, kind in frame.dtypes.items() if kind == np.float32]
    frame = frame.astype(dict.fromkeys(single, str)).astype(dict.fromkeys(single, float))
    for name in frame.index.names:  # last, so that the columns keep their numbers
        if isinstance(name, str) and name not in frame.columns:
            frame = frame.assign(**{name: frame.index.get_level_values(name)})
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    unnamed = all(isinstance(name, int) and name < 1000 for name in frame.columns)
    sheet = sheet_of("the DataFrame", None if unnamed else list(frame.columns), cells)
    sheet.stated_intervals = stated_intervals
    factors = {name: kind for name, kind in frame.dtypes.items() if kind.name == "category"}
    return _with_categories(sheet, factors)


def _from_polars(frame: Any) -> Sheet:
    """In polars, an Enum has an order of levels, and a Categorical has none."""
    check_size(len(frame), "the DataFrame")
    kinds = {name: (type(kind).__name__, kind) for name, kind in frame.schema.items()}
    levels = {name: kind.categories for name, (word, kind) in kinds.items() if word == "Enum"}
    levels |= {name: [] for name, (word, _) in kinds.items() if word == "Categorical"}
    return _with_levels(sheet_of("the DataFrame", frame.columns, frame.rows()), levels)


def _from_arrow(table: Any) -> Sheet:
    factors = [field.name for field in table.schema if hasattr(field.type, "index_type")]
    levels = {name: table.select([name]).to_pandas()[name].cat.categories for name in factors}
    return _with_levels(_from_columns(table.to_pydict()), levels)


def _with_categories(sheet: Sheet, factors: Mapping[Any, Any]) -> Sheet:
    """Record the levels of pandas's categorical columns. `factors` holds their dtypes."""
    sheet.ordered = {text_of(name, sheet) for name, kind in factors.items() if kind.ordered}
    return _with_levels(sheet, {name: kind.categories for name, kind in factors.items()})


def _with_levels(sheet: Sheet, levels: Mapping[Any, Iterable[Any]]) -> Sheet:
    for name, labels in levels.items():
        sheet.levels[text_of(name, sheet)] = [text_of(level, sheet) for level in labels]
    return sheet


def _from_columns(columns: Mapping[Any, Any]) -> Sheet:
    values = [builtin(column) for column in columns.values()]
    if not all(isinstance(column, list) for column in values) or len(set(map(len, values))) != 1:
        raise InputError("the table's columns must be lists of the same length")
    check_size(len(values[0]), "the table")
    sheet = sheet_of("the table", list(columns), list(zip(*values, strict=True)))
    kinds = {name: getattr(column, "dtype", None) for name, column in columns.items()}
    factors = {name: kind for name, kind in kinds.items() if hasattr(kind, "ordered")}
    return _with_categories(sheet, factors)


def _from_array(source: Any) -> Sheet:
    try:
        array = source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument('data')} needs a path, a DataFrame, a list of histories, or an array with "
            "a row for each animal and a column for each occasion"
        )
    check_size(len(array), "the array")
    if array.ndim == 1:
        return sheet_of("the array", ["history"], array[:, None].tolist())
    rows = array.tolist()
    if not all(value is None or isinstance(value, Real) for row in rows for value in row):
        return sheet_of("the array", None, rows)
    sheet = sheet_of("the array", [f"occasion {j + 1}" for j in range(array.shape[1])], rows)
    sheet.all_occasions = True
    return sheet


def _from_file(path: Path, reading: Reading) -> Sheet:
    raw = read_bytes(path)
    if raw.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is compressed: unpack it first")
    if is_workbook(raw):
        return read_workbook(raw, str(path), reading.sheet)
    text, assumed = decode(raw, str(path), reading.encoding)
    del raw
    if re.match(r'\s*\{\s*"', text):
        return _from_json(text, str(path))
    sheet = (read_mark_input if is_mark_input(text) else split_text)(text, str(path))
    if assumed:
        sheet.notes.append(
            f"The file is not UTF-8, so it was read as {assumed}. If its labels look wrong, give "
            f"{argument('encoding')}."
        )
    return sheet


def _from_json(text: str, name: str) -> Sheet:
    try:
        whole = json.loads(text)
        records, header = whole["histories"], list(whole["histories"][0])
        sheet = sheet_of(name, header, [[record[key] for key in header] for record in records])
        sheet.stated_intervals = " ".join(
            map(str, whole.get("simulated", {}).get("intervals") or ())
        )
        return sheet
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{name}: only the JSON that `jstl simulate` writes can be read") from None
