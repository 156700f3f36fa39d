"""Reading Excel and LibreOffice workbooks, in memory that follows the filled cells."""

import io
import re
import warnings
from collections import defaultdict
from typing import Any

from jstl.data.open_document import Cells, sheet_cells, sheet_titles
from jstl.data.table import Sheet
from jstl.data.typed_values import MOST_EXACT, text_of
from jstl.errors import InputError, choices
from jstl.model.factors import MOST_OCCASIONS
from jstl.wording import argument

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 50_000_000
_LAST_DAY = 2_957_004  # the year 9999, in either of Excel's calendars


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(raw: bytes, name: str, wanted: str | None) -> Sheet:
    sheet = Sheet(name, [], [], unit="row")
    xlsx = raw.startswith(_ZIP) and b"opendocument.spreadsheet" not in raw[:200]
    cells_of = _xlsx_cells if xlsx else _ods_cells if raw.startswith(_ZIP) else _xls_cells
    rows: dict[int, dict[int, str]] = defaultdict(dict)  # the filled cells, by line and column
    try:
        for count, (line, column, value) in enumerate(cells_of(raw, sheet, wanted)):
            if count == _MOST_CELLS:
                raise InputError(f"{name} has more than {_MOST_CELLS:,} cells, which is the limit")
            if text := text_of(value, sheet):
                rows[line][column] = text
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries let out whatever their zip and XML readers raise
        kind = "an .xlsx" if xlsx else "a"
        raise InputError(
            f"{name} cannot be read as {kind} workbook ({error}). If it has a password, save it "
            "as .xlsx or CSV without one"
        ) from None
    columns = _columns(rows, sheet)
    sheet.lines = list(rows)
    sheet.rows = [[row.get(column, "") for column in columns] for row in rows.values()]
    return sheet


def _columns(rows: dict[int, dict[int, str]], sheet: Sheet) -> list[int]:
    """The columns to keep. An empty one may be an occasion, but a very long run of them is not."""
    columns: list[int] = []
    for column in sorted({column for row in rows.values() for column in row}):
        gap = range(columns[-1] + 1 if columns else 0, column)
        if len(gap) > MOST_OCCASIONS and columns:
            sheet.warnings.append(
                f"Cell {_first_cell(rows, column)} lies {len(gap):,} empty columns beyond the rest "
                "of the sheet. If it is no part of the data, delete it."
            )
        columns += [*(gap[:1] if len(gap) > MOST_OCCASIONS else gap), column]
    if len(rows) * len(columns) > MOST_OCCASIONS * sum(map(len, rows.values())) + 1_000_000:
        raise InputError(
            f"{sheet.name}: the cells are scattered as far as {_first_cell(rows, columns[-1])}, "
            "and do not form a table: delete those that are no part of the data"
        )
    return columns


def _first_cell(rows: dict[int, dict[int, str]], column: int) -> str:
    """The address of a column's first filled cell, such as XFD7."""
    from openpyxl.utils import get_column_letter

    line = next(line for line, row in rows.items() if column in row)
    return f"{get_column_letter(column + 1)}{line}"


def _xlsx_cells(raw: bytes, sheet: Sheet, wanted: str | None) -> Cells:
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
        for line, row in enumerate(pages[_chosen(list(pages), wanted, sheet)].rows, 1):
            for column, cell in enumerate(row):
                if cell.value is not None:
                    yield line, column, shown(cell)


def _ods_cells(raw: bytes, sheet: Sheet, wanted: str | None) -> Cells:
    return sheet_cells(raw, _chosen(sheet_titles(raw), wanted, sheet))


def _xls_cells(raw: bytes, sheet: Sheet, wanted: str | None) -> Cells:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=raw, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )
    titles = [
        page.name
        for page in book.sheets()
        if any(cell.value != "" for row in page.get_rows() for cell in row)
    ]
    for line, row in enumerate(book.sheet_by_name(_chosen(titles, wanted, sheet)).get_rows(), 1):
        for column, cell in enumerate(row):
            if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _LAST_DAY:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                day = moment.date() if cell.value.is_integer() else moment
                yield line, column, moment.time() if cell.value < 1 else day
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                yield line, column, xlrd.error_text_from_code.get(cell.value, "#N/A")
            else:
                yield line, column, cell.value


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
