"""Reading the cells of Excel and LibreOffice workbooks."""

import io
import re
import warnings
from typing import Any

from jstl.data.table import Sheet
from jstl.data.typed_values import MOST_EXACT, text_of
from jstl.errors import InputError, choices
from jstl.wording import argument

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(raw: bytes, name: str, wanted: str | None) -> Sheet:
    sheet = Sheet(name, [], [], unit="row")
    xlsx = raw.startswith(_ZIP) and b"opendocument.spreadsheet" not in raw[:200]
    try:
        values = (_xlsx_values if xlsx else _other_values)(raw, sheet, wanted)
    except InputError:
        raise
    except Exception as error:  # the libraries let out whatever their zip and XML readers raise
        kind = "an .xlsx" if xlsx else "a"
        raise InputError(
            f"{name} cannot be read as {kind} workbook ({error}). If it has a password, save it "
            "as .xlsx or CSV without one"
        ) from None
    width = max(map(len, values))
    for line, row in enumerate(values, 1):
        sheet.rows.append([text_of(value, sheet) for value in row] + [""] * (width - len(row)))
        sheet.lines.append(line)
    return sheet


def _xlsx_values(raw: bytes, sheet: Sheet, wanted: str | None) -> list[list[Any]]:
    """Read with openpyxl, because it also gives each cell's number format."""
    from openpyxl import load_workbook

    def shown(cell: Any) -> Any:
        """A format such as 0000000 puts back a number's leading zeros."""
        if isinstance(cell.value, int) and abs(cell.value) >= MOST_EXACT:
            sheet.long_numbers.add(str(cell.value))
        elif type(cell.value) is int and cell.value >= 0 and re.fullmatch("0+", cell.number_format):
            return str(cell.value).zfill(len(cell.number_format))
        return cell.value

    with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
        pages = {}
        for page in load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some programs state them wrongly
            if any(value is not None for row in page.values for value in row):
                pages[page.title] = page
        return [list(map(shown, row)) for row in pages[_chosen(list(pages), wanted, sheet)].rows]


def _other_values(raw: bytes, sheet: Sheet, wanted: str | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    titles = [title for title in book.sheet_names if book.get_sheet_by_name(title).height]
    return book.get_sheet_by_name(_chosen(titles, wanted, sheet)).to_python(skip_empty_area=False)


def _chosen(titles: list[str], wanted: str | None, sheet: Sheet) -> str:
    if not titles:
        raise InputError(f"{sheet.name} is empty")
    if wanted is None:
        if len(titles) > 1:
            sheet.notes.append(
                f"The workbook has {len(titles)} sheets, and the first, {titles[0]!r}, was read. "
                f"{argument('sheet')} chooses another."
            )
        return titles[0]
    for title in titles:
        if title.casefold() == wanted.casefold():
            return title
    raise InputError(f"{sheet.name} has no sheet {wanted!r}: {choices(wanted, titles)}")
