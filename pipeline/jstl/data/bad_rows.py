"""Rows that do not record an animal, such as totals. They are refused, or left out and listed."""

import re
from collections.abc import Callable, Sequence

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.table import Table
from jstl.plurals import for_count
from jstl.wording import argument

_TOTAL = r"(?:sub-?|grand )?totals?|totaux|summe|gesamt\w*|suma"
_IS_TOTAL = re.compile(rf"(?i)(?:{_TOTAL})\b\D*|.*\s(?:{_TOTAL})\W*")
_MAY_BE_TOTAL = re.compile(r"(?i)(?:sums?|counts?|n|all|means?|averages?|σ)(?:[\s:=.]\D*)?")
_LARGE_SHARE = 0.1  # leaving out more than this share of the rows is a warning, and not just a note
_MOST_TOTALS = 0.3  # a label in more than this share of the rows is a value, and not a total
_MOST_SUMS = 50  # the largest number of unlabelled rows that are checked for sums


def refuse_or_list(
    table: Table, rows: Sequence[int], kind: str, cause: Callable[[int], str], reading: Reading
) -> None:
    """Refuse these rows, or list them as left out, in which case the caller must drop them.

    `kind` says what the rows have, such as "no usable date", and `cause` explains one row.
    """
    if 2 * len(rows) > len(table.lines) > 4 or len(rows) == len(table.lines):
        raise table.fault(rows[0], f"{cause(rows[0])}. Most rows have {kind}")
    if reading.bad_rows == "refuse":
        lines = table.sheet.listed([table.lines[row] for row in rows[:6]])
        which = f"the {len(rows):,} rows of this kind ({lines})" if len(rows) > 1 else "that row"
        raise table.fault(
            rows[0], f"{cause(rows[0])}. {argument('bad_rows', 'drop')} leaves out {which}"
        )
    list_as_left_out(table, rows, kind, is_doubtful=kind != "totals")


def list_as_left_out(table: Table, rows: Sequence[int], kind: str, is_doubtful: bool) -> None:
    table.list_rows(f"{kind}, and so left out", rows, table.text)
    lines = table.sheet.listed([table.lines[row] for row in rows[:11]], 10)
    tell = table.warn if is_doubtful and len(rows) > _LARGE_SHARE * len(table.lines) else table.note
    tell(
        f"{len(rows):,} of the {len(table.lines):,} rows "
        f"{for_count(len(rows), 'has', 'have')} {kind} and {for_count(len(rows), 'was', 'were')} "
        f"left out ({lines})."
    )


def without_totals(table: Table, reading: Reading) -> Table:
    rows = sorted({*_labelled_totals(table), *_unlabelled_totals(table)})
    if not rows:
        return table
    refuse_or_list(
        table, rows, "totals", lambda row: f"{table.text(row)!r} is a row of totals", reading
    )
    return table.only(sorted(set(range(len(table.lines))).difference(rows)))


def _labelled_totals(table: Table) -> list[int]:
    """Rows that begin with a word such as Total, and hold only numbers after it."""
    totals: list[int] = []
    rows: Sequence[int] = range(len(table.lines))
    for column, column_cells in enumerate(table.columns[:3]):
        words = [cell for cell in {column_cells[row] for row in rows} if not cell[-1:].isdecimal()]
        labels = {
            word for word in words if _IS_TOTAL.fullmatch(word) or _MAY_BE_TOTAL.fullmatch(word)
        }
        labelled = [row for row in rows if column_cells[row] in labels] if labels else []
        if len(labelled) <= max(1, _MOST_TOTALS * len(table.lines)):
            totals += _unlike_records(table, column, labelled)
        rows = [row for row in rows if not column_cells[row]] if "" in words else []
    return totals


def _unlike_records(table: Table, column: int, rows: list[int]) -> list[int]:
    """The labelled rows that do not look like records of animals.

    The label alone is not enough, since an animal may be named "N" and a method "count".
    """
    if not rows:
        return []
    others, skipped = table.columns[column + 1 :], set(rows)
    usual = [{cell for row, cell in enumerate(other) if row not in skipped} for other in others]
    holds_ids = len(set(table.columns[column])) > max(10, _LARGE_SHARE * len(table.lines))
    totals = []
    for row in rows:
        row_cells = [cells[row] for cells in others]
        words = [cell for cell in row_cells if cell and not cells.is_number(cell.rstrip("%"))]
        is_odd = any(
            cell not in values and (not cell or values <= {"", "0", "1", "2"})
            for cell, values in zip(row_cells, usual, strict=True)
        )
        is_new = any(cell not in values for cell, values in zip(row_cells, usual, strict=True))
        is_total = _IS_TOTAL.fullmatch(table.columns[column][row])
        if len(words) <= bool(is_total) and (is_odd or (is_total and (is_new or holds_ids))):
            totals.append(row)
    return totals


def _unlabelled_totals(table: Table) -> list[int]:
    """Rows that sum the sightings above them: the last row, or rows with a blank first cell."""
    first, last = table.columns[0], len(table.lines) - 1
    blank = [row for row, cell in enumerate(first) if not cell] if "" in first else []
    totals: list[int] = []
    for row in sorted({*blank[:_MOST_SUMS], last}):
        large = [
            values for values in table.columns if re.fullmatch("[3-9]|[1-9][0-9]+", values[row])
        ]
        for start in {0, totals[-1] + 1 if totals else 0}:
            sums = [values for values in large if values[start:row].count("1") == int(values[row])]
            if len(sums) >= 2 and len(sums) >= len(large) - 1:
                totals.append(row)
    return totals
