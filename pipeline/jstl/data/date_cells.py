"""Reading a table's dates, from one column or from columns of the year, month and day."""

from collections.abc import Sequence
from datetime import date

from jstl.data.dates import UnsettledOrderError, date_of, is_date, month_of, read_dates
from jstl.data.options import Reading
from jstl.data.table import Table
from jstl.data.vocabulary import DATE_PARTS, plain
from jstl.errors import InputError
from jstl.wording import argument


def in_date_order(table: Table, columns: list[int]) -> list[int]:
    """Order the columns as year, month and day, if their names show which is which."""
    parts = [DATE_PARTS.get(plain(table.heading(column))) for column in columns]
    if set(parts) != set(range(len(columns))):
        return columns
    return [columns[parts.index(part)] for part in range(len(columns))]


def dates_in(
    table: Table, columns: list[int], distinct: Sequence[str], reading: Reading
) -> list[date | None]:
    """The date in each distinct cell from `Table.joined`, or None if the cell holds no date."""
    if len(columns) > 1:
        return [_from_parts(*cell.split(", ")[:3]) for cell in distinct]
    try:
        dates = read_dates(distinct, reading.day_first, serial=True)
    except UnsettledOrderError as error:
        raise _unsettled(table, columns[0], error.cells) from None
    for cell, day in zip(distinct, dates, strict=True):
        if day is None and is_date(cell):
            given, other = ("day", "month") if reading.day_first else ("month", "day")
            raise table.fault(
                table.columns[columns[0]].index(cell),
                f"column {table.title(columns[0])} holds {cell!r}, which is not a date with the "
                f"{given} first. It is a valid date only with the {other} first",
            )
    return dates


def _from_parts(year: str, month: str, day: str = "1") -> date | None:
    month = str(month_of(month.rstrip(".")) or month)
    return date_of(year, month, day) if (year + month + day).isdecimal() else None


def _unsettled(table: Table, column: int, examples: tuple[str, ...]) -> InputError:
    rows = [table.columns[column].index(cell) for cell in examples]
    if len(rows) == 2:
        return table.fault(
            rows[1],
            f"{examples[1]!r} has its month first, but {examples[0]!r} in {table.sheet.unit} "
            f"{table.lines[rows[0]]} has its day first: write every date in column "
            f"{table.title(column)} in the same order",
        )
    return table.fault(
        rows[0],
        f"the date {examples[0]!r} may have its day, its month or its year first, and no other "
        "row shows which. Write the dates with a four-digit year first, as in 2020-04-03, or "
        f"give {argument('day_first', True)} or {argument('month_first', True)}",
    )
