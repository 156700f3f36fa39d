"""Which columns beside the histories are counts, groups or losses, and which are not used."""

from collections.abc import Sequence

import numpy as np

from jstl.errors import InputError
from jstl.histories import cells
from jstl.histories.options import Reading
from jstl.histories.records import Animals
from jstl.histories.table import Table, plain
from jstl.model.arrays import Index

_MOST_LABELS = 50  # a column with more is not taken for groups unless it is named


def find_animals(table: Table, histories: Sequence[int], reading: Reading) -> Animals:
    others = [i for i in range(len(table.columns)) if i not in histories]
    grouping = table.named(reading.group_column) if reading.group_column else None
    removed = table.playing("removed")
    spare = [i for i in others if i not in (grouping, removed) and not table.names_rows(i)]
    numbers = [i for i in spare if cells.is_whole(table.columns[i])]
    indicators: list[int] = []
    if reading.count_columns is not None:
        after = [i for i in others if i > histories[-1] and i not in (grouping, removed)]
        counts = _as_told(table, str(reading.count_columns), after)
    elif table.header:
        counts = _by_name(table, histories, spare, numbers)
    else:
        counts, indicators = _by_pattern(table, [i for i in spare if i > histories[-1]])

    size = len(table.lines)
    matrix = np.array([cells.counts(table, i) for i in counts] or [np.ones(size, np.int64)])
    if removed is not None:
        matrix = np.where(cells.yes_no(table, removed), -np.abs(matrix), matrix)
    row = np.tile(np.arange(size), len(matrix))
    if len(counts) > 1 and grouping is None:
        group = np.arange(len(counts)).repeat(size)
        names = [table.header[i] if table.header else f"{n}" for n, i in enumerate(counts, 1)]
    elif indicators:
        group = np.argmax([cells.counts(table, i) for i in indicators], axis=0)
        names = [f"{n + 1}" for n in range(len(indicators))]
    else:
        if grouping is None:
            grouping = group_column(table, [i for i in spare if i not in counts])
        group, names = groups_in(table, grouping)
        group = group[row]
    note_unused(table, [i for i in spare if i not in (*counts, *indicators, grouping)])
    return Animals(row, matrix.ravel(), group, names)


def group_column(table: Table, spare: Sequence[int]) -> int | None:
    """The column named group, or else sex, or else the only one that holds a few words."""
    if (named := table.playing("group")) is not None:
        return named
    few = [i for i in spare if table.header and plain(table.header[i]) == "sex"] or [
        i
        for i in spare
        if len(values := set(table.columns[i]) - {"", "NA"}) in range(2, _MOST_LABELS)
        and not any(map(cells.is_number, values))
    ]
    if len(few) != 1:
        return None
    table.sheet.notes.append(f"Took column {table.title(few[0])} for groups (--group-column).")
    return few[0]


def groups_in(table: Table, column: int | None) -> tuple[Index, list[str]]:
    if column is None:
        return np.zeros(len(table.lines), np.intp), []
    return cells.labels(table.columns[column])


def note_unused(table: Table, unused: Sequence[int]) -> None:
    if unused:
        table.sheet.notes.append(
            f"Did not use column(s) {', '.join(map(table.title, unused[:20]))}: covariates are "
            "not fitted. --count-columns and --group-column name counts and groups."
        )


def _as_told(table: Table, told: str, after: list[int]) -> list[int]:
    if not told.isdecimal():
        return [table.named(name) for name in told.split(",")]
    if int(told) > len(after):
        raise InputError(
            f"--count-columns {told}: {table.sheet.name} has {len(after)} after the history"
        )
    return after[: int(told)]


def _by_name(
    table: Table, histories: Sequence[int], spare: list[int], numbers: list[int]
) -> list[int]:
    if (named := table.playing("count")) is not None:
        return [named]
    # With a row for each animal, histories repeat. If they do not, a count may be going unread.
    header = table.header or ()
    known = (table.playing("group"), *(i for i in numbers if plain(header[i]) in ("sex", "age")))
    unknown = [i for i in numbers if i not in known]
    for suspect in unknown:
        key = [table.columns[i] for i in (*histories, *spare) if i not in unknown]
        signs = [cell.startswith("-") for cell in table.columns[suspect]]
        if len(set(zip(*key, signs, strict=True))) > 0.9 * len(signs):
            raise InputError(
                f"{table.sheet.name}: column {table.title(suspect)} could be a count of animals "
                "or a covariate. Name the counts with --count-columns, or give --count-columns 0 "
                "if each row is one animal"
            )
    return []


def _by_pattern(table: Table, after: list[int]) -> tuple[list[int], list[int]]:
    """With no header: the columns of counts, and those that flag each row's group."""
    sheet = table.sheet
    whole = []
    for column in after:
        if not cells.is_whole(table.columns[column]):
            break
        whole.append(column)
    if not whole:
        if after and any(map(cells.is_number, set(table.columns[after[0]]))):
            return after[:1], []  # reading it names the cell that is not a count
        return [], []
    if 1 <= sheet.stated.get("groups", 0) <= len(whole):
        return whole[: sheet.stated["groups"]], []

    matrix = np.array([cells.counts(table, i) for i in whole])
    flags = matrix[1:]
    if len(flags) > 1 and matrix[0].all() and (flags >= 0).all() and (flags.sum(axis=0) == 1).all():
        sheet.notes.append("Read a count, then a 0/1 column for each group (--count-columns).")
        return whole[:1], whole[1:]
    # A row counts some animal, so the counts reach at least as far as any row's first non-zero.
    needed = int((matrix != 0).argmax(axis=0).max()) + 1
    if matrix[needed:].any():
        raise InputError(
            f"{sheet.name}: the {len(whole)} columns of whole numbers after the history could be "
            "counts for groups, or covariates. Say how many are counts with --count-columns"
        )
    return whole, []
