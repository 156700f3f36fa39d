"""Which columns beside the histories are counts of animals. A wrong guess would look plausible."""

from collections.abc import Sequence

import numpy as np

from jstl.data import cells
from jstl.data.layouts.found import Animals
from jstl.data.layouts.group_column import find_groups
from jstl.data.options import Reading
from jstl.data.table import Table, plain
from jstl.data.tagsets import TagSets
from jstl.errors import InputError
from jstl.wording import argument

_FEW_VALUES = 20  # a column with more is a measurement, and not a class of animals


def find_animals(
    table: Table, histories: Sequence[int], tagsets: TagSets, reading: Reading
) -> Animals:
    taken = (*histories, table.playing("group", reading.group_column), table.playing("removed"))
    spare = [i for i in range(len(table.columns)) if i not in taken and not table.names_rows(i)]
    after, indicators = [i for i in spare if i > histories[-1]], list[int]()
    if reading.count_columns is not None:
        counts = _as_told(table, reading.count_columns, [*after, *spare[: len(spare) - len(after)]])
    else:
        if table.header:
            counts = named_count(table, tagsets)
        else:
            counts, indicators = _by_pattern(table, histories, after)
        if not counts:
            _refuse_unread_counts(table, histories, spare)

    size, matrix = len(table.lines), signed_counts(table, counts)
    row = np.tile(np.arange(size), len(matrix))
    spare = [i for i in spare if i not in (*counts, *indicators)]
    if len(counts) > 1 and not reading.group_column:
        group = np.arange(len(counts)).repeat(size)
        names = [table.header[i] if table.header else f"{n}" for n, i in enumerate(counts, 1)]
    elif indicators:
        group = np.argmax([cells.counts(table, i) for i in indicators], axis=0)
        names = [f"{n + 1}" for n in range(len(indicators))]
    else:
        column, group, names = find_groups(table, spare, reading)
        group, spare = group[row], [i for i in spare if i != column]
    table.note_unused(spare)
    return Animals(row, matrix.ravel(), group, names)


def signed_counts(table: Table, columns: Sequence[int]) -> np.ndarray:
    """(column, row), negative where the animals were removed. With no column, each row is one."""
    if columns:
        table.note(f"Took column(s) {', '.join(map(table.title, columns))} for counts of animals.")
    ones = [np.ones(len(table.lines), np.int64)]
    matrix = np.array([cells.counts(table, i) for i in columns] or ones)
    removed = table.playing("removed")
    if removed is not None:
        return np.where(cells.yes_no(table, removed), -np.abs(matrix), matrix)
    return matrix


def named_count(table: Table, tagsets: TagSets) -> list[int]:
    """The column with a count's name, unless it looks like a serial number or a row's total."""
    column = table.playing("count")
    if column is None:
        return []
    values = cells.counts(table, column)
    vague = plain(table.title(column)) in ("n", "number", "frequency")
    if np.abs(values).max() > 1 and (
        (len(values) > 3 and (_is_serial(values) or (values == (tagsets > 0).sum(axis=1)).all()))
        or (vague and table.playing("animal") is not None)
    ):
        raise _unsure(table, column)
    return [column]


def _unsure(table: Table, column: int) -> InputError:
    told = "their names" if table.header else "how many there are"
    return InputError(
        f"{table.sheet.name}: column {table.title(column)} may or may not be a count of animals. "
        f"Give {argument('count_columns')} with {told}, or {argument('count_columns', 0)} if each "
        "row is one animal"
    )


def _is_serial(values: Sequence[int | None] | np.ndarray) -> bool:
    return any(list(values) == list(range(start, start + len(values))) for start in (0, 1))


def _as_told(table: Table, told: int | tuple[str, ...], spare: list[int]) -> list[int]:
    if isinstance(told, tuple):
        return [table.named(name) for name in told]
    numbers = [i for i in spare if any(map(cells.is_number, set(table.columns[i])))]
    if told > len(numbers):
        raise InputError(
            f"{argument('count_columns', told)}: {table.sheet.name} has {len(numbers)} columns of "
            "numbers"
        )
    return numbers[:told]


def _refuse_unread_counts(table: Table, histories: Sequence[int], spare: list[int]) -> None:
    """With a row for each animal, rows repeat. If they do not, a count may be going unread."""
    classes = [i for i in spare if len(set(table.columns[i])) <= _FEW_VALUES]
    group = [i for i in [table.playing("group")] if i is not None]
    for suspect in spare:
        column = table.columns[suspect]
        if plain(table.title(suspect)) in ("sex", "age", "year") or not cells.is_whole(column):
            continue
        if set(column) <= {"0", "1"} or (
            len(column) > 2 and _is_serial([*map(cells.whole, column)])
        ):
            continue
        key = [table.columns[i] for i in (*histories, *classes, *group) if i != suspect]
        signs = [cell.startswith("-") for cell in column]
        if len(set(zip(*key, signs, strict=True))) > 0.9 * len(column):
            raise _unsure(table, suspect)


def _by_pattern(
    table: Table, histories: Sequence[int], after: list[int]
) -> tuple[list[int], list[int]]:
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
    if len(whole) == 1 and not sheet.terminated and set(matrix[0]) in ({0, 1}, {1, 2}):
        rows = set(zip(*(table.columns[i] for i in (*histories, *after)), strict=True))
        if len(rows) < len(table.lines) or not matrix.all():
            raise _unsure(table, whole[0])  # as likely a code for sex
    flags = matrix[1:]
    if len(flags) > 1 and matrix[0].all() and (flags >= 0).all() and (flags.sum(axis=0) == 1).all():
        table.note(f"Read a count, then a 0/1 column for each group ({argument('count_columns')}).")
        return whole[:1], whole[1:]
    # A row counts some animal, so the counts reach at least as far as any row's first non-zero.
    needed = int((matrix != 0).argmax(axis=0).max()) + 1
    if matrix[needed:].any():
        raise InputError(
            f"{sheet.name}: the {len(whole)} columns of whole numbers after the history could be "
            "counts for groups, or covariates. Say how many are counts with "
            f"{argument('count_columns')}"
        )
    return whole, []
