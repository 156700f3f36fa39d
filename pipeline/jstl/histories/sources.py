"""Cells from whatever holds them: text, Excel, JSON, a DataFrame or an array."""

import io
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jstl.errors import InputError, choices
from jstl.histories.delimited import bare, split_text
from jstl.histories.options import Reading
from jstl.histories.table import Sheet, check_size
from jstl.text import decode, read_bytes

_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or has a password: save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
}


def load(source: Any, reading: Reading) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), reading)
    if hasattr(source, "columns"):
        check_size(len(source), "the DataFrame")
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        unnamed = all(isinstance(name, int) and name < 1000 for name in source.columns)
        return _from_values("the DataFrame", None if unnamed else list(source.columns), cells)
    try:
        array = np.asarray(source)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise InputError(
            "give a path, a DataFrame, a list of histories, or an array with a row for each "
            "animal and a column for each occasion"
        )
    check_size(len(array), "the array")
    if array.ndim == 2 and array.dtype.kind in "biuf":
        header = [f"occasion {j + 1}" for j in range(array.shape[1])]
        sheet = _from_values("the array", header, array.tolist())
        sheet.all_occasions = True
        return sheet
    rows = (array[:, None] if array.ndim == 1 else array).tolist()
    return _from_values("the array", ["history"] if array.ndim == 1 else None, rows)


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
        sheet.notes.append(f"Not UTF-8, so read as {assumed}. If labels look odd, give --encoding.")
    return sheet


def _from_json(text: str, name: str) -> Sheet:
    try:
        records = json.loads(text)["histories"]
        header = list(records[0])
        return _from_values(name, header, [[record[key] for key in header] for record in records])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{name}: only the JSON that `jstl simulate` writes can be read") from None


def _from_values(name: str, header: list[Any] | None, rows: list[list[Any]]) -> Sheet:
    everything = rows if header is None else [header, *rows]
    first = 1 if header is None else 0
    return Sheet(
        name,
        [[_text(value) for value in row] for row in everything],
        list(range(first, first + len(everything))),
        unit="row",
        has_header=header is not None,
    )


def _from_excel(raw: bytes, name: str, wanted: int | str | None) -> Sheet:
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
        sheet.notes.append(f"Read the first sheet, {title!r}, of {len(pages)}: --sheet picks one.")
    return sheet


def _choose_page(titles: list[str], wanted: int | str | None, name: str) -> str:
    if not titles:
        raise InputError(f"{name} is empty")
    if wanted is None:
        return titles[0]
    for title in titles:
        if title.casefold() == str(wanted).casefold():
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
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else bare(str(value).replace("\u00a0", " "))
