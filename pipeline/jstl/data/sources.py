"""Cells from whatever holds them: text, Excel, JSON, a DataFrame or an array."""

import io
import json
import math
import os
import re
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jstl.checks import builtin, file_path
from jstl.data.delimited import bare, split_text
from jstl.data.options import Reading
from jstl.data.table import Sheet, check_size
from jstl.errors import InputError, choices
from jstl.text import decode, read_bytes
from jstl.wording import argument

_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or has a password: save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
}


def load(source: Any, reading: Reading) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _from_file(file_path("data", source), reading)
    if hasattr(source, "collect_schema"):  # polars, lazy or not
        frame = source.lazy().collect()
        check_size(len(frame), "the DataFrame")
        return _from_values("the DataFrame", frame.columns, frame.rows())
    if hasattr(source, "column_names") and hasattr(source, "to_pydict"):  # Arrow
        return _from_columns(source.to_pydict())
    if hasattr(source, "columns") and hasattr(source, "notna"):  # pandas
        check_size(len(source), "the DataFrame")
        single = [name for name, kind in source.dtypes.items() if kind == np.float32]
        source = source.astype(dict.fromkeys(single, str)).astype(dict.fromkeys(single, float))
        for name in source.index.names:  # last, so that the columns keep their numbers
            if isinstance(name, str) and name not in source.columns:
                source = source.assign(**{name: source.index.get_level_values(name)})
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        unnamed = all(isinstance(name, int) and name < 1000 for name in source.columns)
        return _from_values("the DataFrame", None if unnamed else list(source.columns), cells)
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
    return _from_values("the table", list(columns), list(zip(*values, strict=True)))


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
        return _from_values("the array", ["history"], array[:, None].tolist())
    rows = array.tolist()
    if not all(value is None or isinstance(value, Real) for row in rows for value in row):
        return _from_values("the array", None, rows)
    sheet = _from_values("the array", [f"occasion {j + 1}" for j in range(array.shape[1])], rows)
    sheet.all_occasions = True
    return sheet


def _from_file(path: Path, reading: Reading) -> Sheet:
    raw = read_bytes(path)
    for mark, what in _OTHER_FILES.items():
        if raw.startswith(mark):
            raise InputError(f"{path} is {what}")
    if raw.startswith(b"PK\x03\x04"):
        return _from_excel(raw, str(path), reading.sheet)
    text, assumed = decode(raw, str(path), reading.encoding)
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
        records = json.loads(text)["histories"]
        header = list(records[0])
        return _from_values(name, header, [[record[key] for key in header] for record in records])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{name}: only the JSON that `jstl simulate` writes can be read") from None


def _from_values(name: str, header: list[Any] | None, rows: list[Any]) -> Sheet:
    everything = rows if header is None else [header, *rows]
    first = 1 if header is None else 0
    return Sheet(
        name,
        [[_text(value) for value in row] for row in everything],
        list(range(first, first + len(everything))),
        unit="row",
        has_header=header is not None,
    )


def _from_excel(raw: bytes, name: str, wanted: str | None) -> Sheet:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
                if any(value is not None for row in page.values for value in row):
                    pages[page.title] = page
            title = _choose_page(list(pages), wanted, name)
            rows: list[Any] = [[_excel_text(cell) for cell in row] for row in pages[title].rows]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its zip and XML readers raise
        raise InputError(f"{name} cannot be read as an .xlsx workbook: {error}") from None
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    sheet = Sheet(name, rows, list(range(1, len(rows) + 1)), unit="row")
    if len(pages) > 1 and wanted is None:
        sheet.notes.append(
            f"Read the first sheet, {title!r}, of {len(pages)}: {argument('sheet')} picks one."
        )
    return sheet


def _choose_page(titles: list[str], wanted: str | None, name: str) -> str:
    if not titles:
        raise InputError(f"{name} is empty")
    if wanted is None:
        return titles[0]
    for title in titles:
        if title.casefold() == wanted.casefold():
            return title
    raise InputError(f"{name} has no sheet {wanted!r}: {choices(wanted, titles)}")


def _excel_text(cell: Any) -> str:
    """What Excel shows: a format such as 0000000 puts back a number's leading zeros."""
    value = cell.value
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:E}"  # Excel keeps only 15 digits
    if isinstance(value, int) and value >= 0 and re.fullmatch("0+", cell.number_format or ""):
        return _text(value).zfill(len(cell.number_format))
    return _text(value)


def _text(value: object) -> str:
    if isinstance(value, np.generic):
        value = builtin(value)
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else bare(str(value).replace("\u00a0", " "))
