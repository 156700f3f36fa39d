"""Cells from whatever holds them: text, a workbook, JSON, a DataFrame or an array."""

import json
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jstl.checks import builtin, file_path
from jstl.data.delimited import split_text
from jstl.data.options import Reading
from jstl.data.table import Sheet, check_size
from jstl.data.values import sheet_of
from jstl.data.workbooks import is_workbook, read_workbook
from jstl.errors import InputError
from jstl.text import decode, read_bytes
from jstl.wording import argument


def load(source: Any, reading: Reading) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _from_file(file_path("data", source), reading)
    if hasattr(source, "collect_schema"):  # polars, lazy or not
        frame = source.lazy().collect()
        check_size(len(frame), "the DataFrame")
        return sheet_of("the DataFrame", frame.columns, frame.rows())
    if hasattr(source, "column_names") and hasattr(source, "to_pydict"):  # Arrow
        return _from_columns(source.to_pydict())
    if hasattr(source, "columns") and hasattr(source, "notna"):  # pandas
        check_size(len(source), "the DataFrame")
        stated_intervals = " ".join(map(str, np.ravel(source.attrs.get("intervals", ()))))
        single = [name for name, kind in source.dtypes.items() if kind == np.float32]
        source = source.astype(dict.fromkeys(single, str)).astype(dict.fromkeys(single, float))
        for name in source.index.names:  # last, so that the columns keep their numbers
            if isinstance(name, str) and name not in source.columns:
                source = source.assign(**{name: source.index.get_level_values(name)})
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        unnamed = all(isinstance(name, int) and name < 1000 for name in source.columns)
        sheet = sheet_of("the DataFrame", None if unnamed else list(source.columns), cells)
        sheet.stated_intervals = stated_intervals
        return sheet
    if isinstance(source, Mapping):  # as R's named lists come
        return _from_columns(source)
    if getattr(getattr(source, "dtype", None), "names", None):  # numpy's records
        return _from_columns({name: source[name] for name in source.dtype.names})
    return _from_array(source)


def _from_columns(columns: Mapping[Any, Any]) -> Sheet:
    values = [builtin(column) for column in columns.values()]
    if not all(isinstance(column, list) for column in values) or len(set(map(len, values))) != 1:
        raise InputError("the table's columns must be lists of one length")
    check_size(len(values[0]), "the table")
    return sheet_of("the table", list(columns), list(zip(*values, strict=True)))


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
    sheet = split_text(text, str(path))
    if assumed:
        sheet.notes.append(
            f"Not UTF-8, so read as {assumed}. If labels look odd, give {argument('encoding')}."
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
