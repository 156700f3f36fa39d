"""Turning a sheet into a table, by finding which rows are titles, the header and the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

from jstl.data.cells import is_number
from jstl.data.dates import is_date
from jstl.data.table import Sheet, Table
from jstl.data.vocabulary import (
    MISSING,
    OCCASION_CELLS,
    ROLE_NAMES,
    TIME_NAMES,
    TRAITS,
    is_history,
    plain,
)
from jstl.errors import InputError
from jstl.wording import argument

_HEAD = 100  # the data must begin within this many rows


def tabulate(sheet: Sheet, names: Iterable[str]) -> Table:
    """Find the header and the data. `names` are columns that the user has named."""
    kept = [i for i, row in enumerate(sheet.rows) if any(row)]
    rows, lines = [sheet.rows[i] for i in kept], [sheet.lines[i] for i in kept]
    sheet.rows, sheet.lines = [], []  # the table holds the cells from here on
    if not rows:
        raise InputError(f"{sheet.name} is empty")
    known = {plain(name) for name in names if not name.isdecimal()} | ROLE_NAMES
    if sheet.has_header is None:
        _split_a_lone_header(rows, known)
    top, start = _find_header(sheet, rows, known)
    for row, line in zip(rows[: start if top is None else top], lines, strict=False):
        text = " ".join(row).strip()
        if top is None and _is_mistyped_history(row, rows[start]):
            raise InputError(f"{sheet.place(line)}: {text[:60]!r} is neither a title nor a history")
        sheet.other_rows[line] = "title"
        sheet.notes.append(
            f"{sheet.unit.capitalize()} {line} was skipped as a title: {text[:60]!r}."
        )

    header = None if top is None else list(rows[top])
    kept = list(range(start, len(rows)))
    if top is not None:
        sheet.other_rows[lines[top]] = "header"
        again = [lines[i] for i in kept if rows[i] == rows[top]]
        if again:
            sheet.other_rows |= dict.fromkeys(again, "header again")
            sheet.notes.append(f"Repeats of the header were skipped ({sheet.listed(again)}).")
            kept = [i for i in kept if rows[i] != rows[top]]
    rows, lines = [rows[i] for i in kept], [lines[i] for i in kept]
    if not rows:
        raise InputError(f"{sheet.name} has a header but no data")
    widest = max(map(len, rows))
    if widest * len(rows) > 4 * sum(map(len, rows)) + 10_000:
        line = next(line for row, line in zip(rows, lines, strict=True) if len(row) == widest)
        raise InputError(
            f"{sheet.place(line)}: this row has {widest} cells, far more than the other rows have"
        )
    columns: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
    if header is not None:
        header = _fit_header(sheet, header, columns, lines)
        columns += [[""] * len(rows)] * (len(header) - len(columns))
    # An empty, unnamed column between other columns may be an occasion with no capture.
    used = [i for i, cells in enumerate(columns) if any(cells) or (header and header[i])]
    if header is None and any(cell == "" for i in used for cell in columns[i][:_HEAD]):
        used = list(range(used[0], used[-1] + 1))
    return Table(sheet, header and [header[i] for i in used], [columns[i] for i in used], lines)


def naming_advice() -> str:
    """The end of a message about a table in which no histories were found."""
    return (
        f"Name the columns of the histories with {argument('history_column')} or "
        f"{argument('occasion_columns')}. If each row is one capture, give "
        f"{argument('animal_column')} and {argument('occasion_column')}"
    )


def _split_a_lone_header(rows: list[Sequence[str]], names: set[str]) -> None:
    """Split a header that was typed in with a different separator from the rows under it."""
    first_wide = next((i for i, row in enumerate(rows[:_HEAD]) if len(row) > 1), 0)
    if not first_wide or len(names & set(map(plain, rows[first_wide]))) > 1:
        return
    for separator in (r"\s*[,;|\t]\s*", r"\s{2,}", r"\s+"):
        parts = re.split(separator, rows[first_wide - 1][0])
        is_telling = separator == r"\s{2,}" or len((names | TRAITS) & set(map(plain, parts))) > 1
        if len(parts) == len(rows[first_wide]) and is_telling:
            rows[first_wide - 1] = parts
            return


def _find_header(
    sheet: Sheet, rows: list[Sequence[str]], names: set[str]
) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    if sheet.has_header is not None:
        return (0, 1) if sheet.has_header else (None, 0)
    head = rows[:_HEAD]
    is_record = _record_test(rows)
    start = next((i for i, row in enumerate(head) if _holds_data(row) or is_record(row)), len(head))

    def filled(row: Sequence[str]) -> int:
        return sum(map(bool, row))

    def could_be_header(i: int) -> bool:
        """Whether row i is about as wide as the next. A title may hold a column's name too."""
        below = rows[min(i + 1, len(rows) - 1)]
        return len(below) - 1 <= len(rows[i]) and filled(rows[i]) <= len(below) + 3

    if start == len(head):  # a table of captures may hold nothing but words
        names = names | TIME_NAMES
    named = [i for i in range(start) if could_be_header(i) and names & set(map(plain, rows[i]))]
    if named:
        top = max(named, key=lambda i: (len(names & set(map(plain, rows[i]))), i))
        return top, top + 1
    if start == len(head):
        raise InputError(
            f"{sheet.name}: jstl found no tag histories such as 1101. {naming_advice()}"
        )
    while (
        start > 1 and filled(rows[start - 2]) > 1 and is_record(rows[start - 1], with_blanks=True)
    ):
        start -= 1
    above, first = rows[start - 1], rows[start]
    as_wide = filled(above) > 1 and 0 <= len(first) - len(above) <= 1
    if start and as_wide and not sheet.terminated and not _is_mistyped_history(above, first):
        return start - 1, start
    return None, start


def _kind(cell: str) -> str:
    if cell.casefold() in MISSING:
        return "missing"
    if cell in OCCASION_CELLS or is_history(cell):
        return "sighting"
    return "number" if is_number(cell) or is_date(cell) else "text"


def _record_test(rows: list[Sequence[str]]) -> Callable[..., bool]:
    """A test of whether a row has numbers and dates just where the table's last rows have them."""
    sample = rows[max(len(rows) // 2, len(rows) - _HEAD) :]
    sample = sample[:-2] if len(sample) > 4 else sample  # the very last may be totals
    ((width, _),) = Counter(map(len, sample)).most_common(1)
    columns = zip(*(row for row in sample if len(row) == width), strict=True)
    kinds = [set(map(_kind, column)) for column in columns]
    informative = {
        i: column_kinds for i, column_kinds in enumerate(kinds) if "text" not in column_kinds
    }

    def is_record(row: Sequence[str], with_blanks: bool = False) -> bool:
        if (
            len(row) != width
            or width < 2
            or _are_consecutive([cell for cell in row if cell.isdecimal()])
        ):
            return False
        row_kinds = {
            i: _kind(row[i]) for i in informative if not with_blanks or _kind(row[i]) != "missing"
        }
        fits = all(
            kind in informative[i] or (kind == "sighting" and "number" in informative[i])
            for i, kind in row_kinds.items()
        )
        return fits and any(kind != "missing" for kind in row_kinds.values())

    return is_record


def _holds_data(row: Sequence[str]) -> bool:
    words = sum(bool(re.search(r"[^\W\d]", cell)) for cell in row)
    bits = sum(cell in ("0", "1", "00", "01", "10", "11") for cell in row)
    if _are_consecutive([cell for cell in row if cell.isdecimal()]):
        return False  # occasions as column names
    history = any(is_history(cell) and re.search("[1+]", cell) and len(cell) > 2 for cell in row)
    return history or bits > max(1, words) or (bits > 0 and not words)


def _are_consecutive(cells: list[str]) -> bool:
    counted = ([f"{i + start}" for i in range(len(cells))] for start in (0, 1))
    return len(cells) > 2 and cells in counted


def _is_mistyped_history(row: Sequence[str], data: Sequence[str]) -> bool:
    """Whether a row above the data is a mistyped history, and not a title."""
    word, history = row[0], data[0]
    alike = len(row) == len(data) and len(history) > 2 and abs(len(word) - len(history)) <= 1
    return alike and len(re.sub("[01 ]", "", word)) <= max(1, len(word) // 5)


def _fit_header(
    sheet: Sheet, header: list[str], columns: list[Sequence[str]], lines: list[int]
) -> list[str]:
    """Give the header as many names as there are columns."""
    extra = columns[len(header) :]
    distinct = len(set(columns[0])) == len(lines) and not all(map(is_history, columns[0]))
    if len(extra) == 1 and distinct and 2 * sum(map(bool, extra[0])) > len(lines):
        return ["", *header]  # R leaves the column of row names out of the header
    for cells in extra:
        for line, cell in zip(lines, cells, strict=True):
            if cell:
                raise InputError(
                    f"{sheet.place(line)}: this row has more cells than the header, which has "
                    f"{len(header)}. If a value contains the separator, put quotes around that "
                    "value"
                )
    return header + [""] * len(extra)
