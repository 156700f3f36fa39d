"""From rows of cells to a table: setting blanks and titles aside, and finding the header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from jstl.data.table import HISTORY, ROLE_NAMES, Sheet, Table, naming_advice, plain
from jstl.errors import InputError


def tabulate(sheet: Sheet, names: Iterable[str]) -> Table:
    """Find the header and the data. `names` are columns that the user has named."""
    kept = [i for i, row in enumerate(sheet.rows) if any(row)]
    rows, lines = [sheet.rows[i] for i in kept], [sheet.lines[i] for i in kept]
    if not rows:
        raise InputError(f"{sheet.name} is empty")
    top, start = _find_top(sheet, rows, {plain(name) for name in names})
    for row, line in zip(rows[: start if top is None else top], lines, strict=False):
        text = " ".join(row).strip()
        if top is None and _is_mangled(row, rows[start]):
            raise InputError(f"{sheet.place(line)}: {text[:60]!r} is neither a title nor a history")
        sheet.notes.append(f"Took {sheet.unit} {line} for a title: {text[:60]!r}.")

    header = None if top is None else list(rows[top])
    kept = [i for i in range(start, len(rows)) if top is None or rows[i] != rows[top]]
    rows, lines = [rows[i] for i in kept], [lines[i] for i in kept]
    if not rows:
        raise InputError(f"{sheet.name} has a header but no data")
    widest = max(map(len, rows))
    if widest * len(rows) > 4 * sum(map(len, rows)) + 10_000:
        line = next(line for row, line in zip(rows, lines, strict=True) if len(row) == widest)
        raise InputError(f"{sheet.place(line)}: {widest} cells, far more than the other rows have")
    columns: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
    if header is not None:
        header = _fit_header(sheet, header, columns, lines)
        columns += [[""] * len(rows)] * (len(header) - len(columns))
    used = [i for i, cells in enumerate(columns) if any(cells) or (header and header[i])]
    return Table(sheet, header and [header[i] for i in used], [columns[i] for i in used], lines)


def _find_top(sheet: Sheet, rows: list[Sequence[str]], names: set[str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    if sheet.has_header is not None:
        return (0, 1) if sheet.has_header else (None, 0)
    names = {name for name in names if not name.isdecimal()} | ROLE_NAMES
    head = rows[:100]
    start = next((i for i, row in enumerate(head) if _holds_data(row)), len(head))

    def cells(row: Sequence[str]) -> int:
        return sum(map(bool, row))

    def heads(i: int) -> bool:
        """A title can hold a column's name too, but it is not as wide as the table."""
        below = rows[min(i + 1, len(rows) - 1)]
        return len(below) - 1 <= len(rows[i]) and cells(rows[i]) <= len(below) + 3

    named = [i for i in range(start) if heads(i) and names & set(map(plain, rows[i]))]
    if named:
        top = max(named, key=lambda i: (len(names & set(map(plain, rows[i]))), i))
        return top, top + 1
    if start == len(head):
        raise InputError(
            f"{sheet.name}: found no tag histories such as 1101, and no column named ch or "
            f"history. {naming_advice()}"
        )
    above, first = rows[start - 1], rows[start]
    as_wide = cells(above) > 1 and 0 <= len(first) - len(above) <= 1
    if start and as_wide and not sheet.terminated and not _is_mangled(above, first):
        return start - 1, start
    return None, start


def _holds_data(row: Sequence[str]) -> bool:
    words = sum(bool(re.search(r"[^\W\d]", cell)) for cell in row)
    bits = sum(cell in ("0", "1", "00", "01", "10", "11") for cell in row)
    numbered = [cell for cell in row if cell.isdecimal()]
    if len(numbered) > 2 and _count_up(numbered):
        return False  # occasions as column names
    history = any(HISTORY.fullmatch(cell) and "1" in cell and len(cell) > 2 for cell in row)
    return history or bits > max(1, words) or (bits > 0 and not words)


def _count_up(cells: list[str]) -> bool:
    return any(cells == [f"{i + start}" for i in range(len(cells))] for start in (0, 1))


def _is_mangled(row: Sequence[str], data: Sequence[str]) -> bool:
    """Whether a row above the data is more of the same with a slip in it, and not a title."""
    word, history = row[0], data[0]
    alike = len(row) == len(data) and len(history) > 2 and abs(len(word) - len(history)) <= 1
    return alike and len(re.sub("[01 ]", "", word)) <= max(1, len(word) // 5)


def _fit_header(
    sheet: Sheet, header: list[str], columns: list[Sequence[str]], lines: list[int]
) -> list[str]:
    """Give the header as many names as there are columns."""
    extra = columns[len(header) :]
    distinct = len(set(columns[0])) == len(lines) and not all(map(HISTORY.fullmatch, columns[0]))
    if len(extra) == 1 and distinct and 2 * sum(map(bool, extra[0])) > len(lines):
        return ["", *header]  # R leaves the column of row names out of the header
    for cells in extra:
        for line, cell in zip(lines, cells, strict=True):
            if cell:
                raise InputError(
                    f"{sheet.place(line)}: more cells than the header's {len(header)}; "
                    "put quotes around a value that holds the separator"
                )
    return header + [""] * len(extra)
