"""Which column, or which run of columns, holds the histories."""

from collections.abc import Sequence
from itertools import groupby

from jstl.errors import InputError
from jstl.histories.digits import AS_COUNT, AS_PAIR, Seen, from_columns, from_strings
from jstl.histories.options import Reading
from jstl.histories.table import HISTORY, ROLES, Table, plain

_NOT_OCCASIONS = {*" ".join(ROLES.values()).split(), "sex", "age"}
_OCCASION_CELLS = {*AS_PAIR, *AS_COUNT}
_GAPS = {"", ".", "..", "NA", "nan", "-"}


def find_histories(table: Table, reading: Reading) -> tuple[Sequence[int], Seen]:
    """The columns used, and what they say."""
    if table.sheet.all_occasions:
        return (every := range(len(table.columns))), from_columns(table, every, reading)
    column = table.named(reading.history_column) if reading.history_column else None
    if column is None and (column := table.playing("history")) is None:
        column = next(
            (
                i
                for i, cells in enumerate(table.columns)
                if _are_histories(cells) and not table.names_rows(i)
            ),
            None,
        )
        if column is None and (run := _occasion_run(table, reading)):
            return run, from_columns(table, run, reading)
        if column is not None and table.header:
            title = table.title(column)
            table.sheet.notes.append(f"Took column {title} for the histories (--history-column).")
    if column is None and len(table.columns) > 2:
        raise InputError(
            f"{table.sheet.name}: no column holds histories such as 1101, and there is no long "
            "table of animal, occasion and tags: name the column with --history-column"
        )
    column = column or 0
    permanent = table.header and plain(table.header[column]) == "sightings"
    return [column], from_strings(table, column, reading, 1 if permanent else None)


def _are_histories(cells: Sequence[str]) -> bool:
    sample = cells[:1000]
    found = [cell for cell in sample if HISTORY.fullmatch(cell) or cell == "1"]
    return 2 * len(found) > len(sample) and max(map(len, found)) > 2


def _occasion_run(table: Table, reading: Reading) -> list[int]:
    """The longest run of columns that each hold one occasion, less any counts at its end."""
    values = [set(cells) - _GAPS for cells in table.columns]

    def is_occasion(i: int) -> bool:
        if table.header and (plain(table.header[i]) in _NOT_OCCASIONS or table.names_rows(i)):
            return False
        sample = table.columns[i][:1000]
        odd = [cell for cell in sample if cell not in _OCCASION_CELLS | _GAPS]
        slip = len(odd) < 0.1 * len(sample) and not any(c.lstrip("-").isdecimal() for c in odd)
        return bool(values[i]) and (values[i] <= _OCCASION_CELLS or slip)

    runs = [list(run) for good, run in groupby(range(len(values)), is_occasion) if good]
    run = max(runs, key=len, default=[])
    if len(run) < 2:
        return []
    paired = any(len(cell) == 2 for cell in values[run[0]] | values[run[1]])
    if reading.occasions:
        counted = any("2" in values[i] for i in run[: reading.occasions])
        return run[: reading.occasions * (1 if paired or counted else reading.tags or 1)]
    if table.header:
        return run
    if paired and all(len(cell) == 2 for cell in values[run[0]]):
        return [i for i in run if all(len(cell) == 2 for cell in values[i])]
    if reading.tags != 2 and not any("2" in values[i] for i in run[:-1]):
        run = [i for i in run if values[i] <= {"0", "1"}] if not paired else run
    if run[-1] == len(values) - 1 and _may_end_in_counts(table, run):
        raise InputError(
            f"{table.sheet.name}: the last columns could be occasions or counts: give the number "
            "of occasions with --occasions"
        )
    return run


def _may_end_in_counts(table: Table, run: list[int]) -> bool:
    """Counts of one animal a row look like occasions: just one of them is set in every row."""
    endings = (zip(*(table.columns[i] for i in run[-n:]), strict=True) for n in (1, 2, 3))
    return table.sheet.terminated or any(
        all(sum(cell != "0" for cell in cells) == 1 for cells in ending) for ending in endings
    )
