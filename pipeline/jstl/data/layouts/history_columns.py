"""Which column, or which run of columns, holds the histories."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

from jstl.data.layouts.digits import AS_COUNT, AS_PAIR, from_columns, from_strings
from jstl.data.layouts.found import Seen
from jstl.data.options import Reading
from jstl.data.table import HISTORY, ROLE_NAMES, Table, naming_advice, plain
from jstl.errors import InputError
from jstl.wording import argument

_OCCASION_CELLS = {*AS_PAIR, *AS_COUNT}
_GAPS = {"", ".", "..", "NA", "nan", "-"}
_SAMPLE = 1000  # rows that show what a column is


def find_histories(table: Table, reading: Reading) -> tuple[Sequence[int], Seen]:
    """The columns used, and what they say."""
    if table.sheet.all_occasions:
        taken = _told_otherwise(table, reading)
        every = [i for i in range(len(table.columns)) if i not in taken]
        return every, from_columns(table, every, reading)
    column = table.playing("history", reading.history_column)
    if column is None:
        column = _history_by_content(table)
        if column is not None and table.header:
            table.note(
                f"Took column {table.title(column)} for the histories "
                f"({argument('history_column')})."
            )
    if column is None:
        run = _occasion_columns(table, reading)
        if len(run) > 1:
            first, last = table.title(run[0]), table.title(run[-1])
            table.note(f"Took columns {first} to {last} for occasions.")
            return run, from_columns(table, run, reading)
        if len(table.columns) > 2:
            raise InputError(
                f"{table.sheet.name}: no column holds histories such as 1101. {naming_advice()}"
            )
    return [column or 0], from_strings(table, column or 0, reading)


def holds_histories(table: Table) -> bool:
    return _history_by_content(table) is not None or len(_longest_run(table, ())) > 2


def _told_otherwise(table: Table, reading: Reading) -> set[int]:
    """The columns to which the user has given another role."""
    counts = reading.count_columns if isinstance(reading.count_columns, tuple) else ()
    return {table.named(name) for name in (*counts, reading.group_column) if name is not None}


def _history_by_content(table: Table) -> int | None:
    for column, cells in enumerate(table.columns):
        sample = cells[:_SAMPLE]
        found = [cell for cell in sample if HISTORY.fullmatch(cell) or cell == "1"]
        longer = sum(len(cell) > 2 for cell in found)
        mostly = 2 * len(found) > len(sample) and longer > 0.2 * len(found)
        if mostly and not table.names_rows(column):
            return column
    return None


def _longest_run(table: Table, taken: Collection[int]) -> list[int]:
    def is_occasion(column: int) -> bool:
        """A slip in a cell must be an error later, and not cut the run short here."""
        name = table.header[column] if table.header else ""
        if plain(name) in {*ROLE_NAMES, "sex", "age"} or table.names_rows(column):
            return False
        sample = table.columns[column][:_SAMPLE]
        odd = [cell for cell in sample if cell not in _OCCASION_CELLS | _GAPS]
        could_be_counts = any(c.lstrip("-").isdecimal() for c in odd) and not re.search(r"\d", name)
        return not odd or (len(odd) < 0.3 * len(sample) and not could_be_counts)

    free = [i for i in range(len(table.columns)) if i not in taken]
    runs = [list(run) for good, run in groupby(free, is_occasion) if good]
    return max(runs, key=len, default=[])


def _occasion_columns(table: Table, reading: Reading) -> list[int]:
    taken = _told_otherwise(table, reading)
    run = _longest_run(table, taken)
    if len(run) < 2:
        return []
    numbered = _by_numbered_names(table, table.header, run) if table.header else []
    if len(numbered) > 1:
        return [i for i in numbered if i not in taken]
    values = [set(cells) - _GAPS for cells in table.columns]
    paired = any(len(cell) == 2 for cell in values[run[0]] | values[run[1]])
    if reading.occasions:
        counted = any("2" in values[i] for i in run[: reading.occasions])
        return run[: reading.occasions * (1 if paired or counted else reading.tags or 1)]
    if table.header:
        return run
    if paired and all(len(cell) == 2 for cell in values[run[0]]):
        return [i for i in run if all(len(cell) == 2 for cell in values[i])]
    if reading.tags != 2 and not paired and not any("2" in values[i] for i in run[:-1]):
        run = [i for i in run if "2" not in values[i]]
    if run[-1] == len(values) - 1 and _may_end_in_counts(table, run):
        raise InputError(
            f"{table.sheet.name}: the last columns could be occasions or counts: give the number "
            f"of occasions with {argument('occasions')}"
        )
    return run


def _by_numbered_names(table: Table, header: Sequence[str], run: list[int]) -> list[int]:
    """Names such as y1, y2, y3 tell occasions from a 0/1 covariate that stands beside them."""
    patterns = [re.sub(r"\d+", "#", name.casefold()) for name in header]
    numbered = [i for i in run if "#" in patterns[i]]
    if len(numbered) < 2:
        return []
    (usual, size), *others = Counter(patterns[i] for i in numbered).most_common()
    if size > 1 and all(count == 1 for _, count in others) and len(others) < size:
        return [i for i, pattern in enumerate(patterns) if pattern == usual]
    numbers = [re.findall(r"\d+", header[i]) for i in numbered]
    half = len(numbers) // 2
    if half > 1 and numbers[:half] == numbers[half:] != [numbers[0]] * half:
        raise InputError(
            f"{table.sheet.name}: columns {table.title(numbered[0])} and "
            f"{table.title(numbered[half])} seem to be the same occasion. If they are an animal's "
            f"two tags, put each such pair side by side and give {argument('tags', 2)}"
        )
    return numbered


def _may_end_in_counts(table: Table, run: list[int]) -> bool:
    """Counts of one animal a row look like occasions: just one of them is set in every row."""
    endings = (zip(*(table.columns[i] for i in run[-n:]), strict=True) for n in (1, 2, 3))
    return table.sheet.terminated or any(
        all(sum(cell != "0" for cell in cells) == 1 for cells in ending) for ending in endings
    )
