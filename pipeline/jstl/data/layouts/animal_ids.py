"""Identifying the animal in each row of a table of captures by its id, and checking the ids."""

import re
from collections.abc import Sequence

import numpy as np

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.vocabulary import MISSING, NO_NAME, NO_PERMANENT_MARK
from jstl.numerics.arrays import Index
from jstl.plurals import counted, for_count
from jstl.wording import argument

NOBODY = -1

_MOST_REMARKS = 0.05  # if a larger share of the ids are words, they are names and not remarks
DIGIT = re.compile(r"\d")
_ROUNDED = re.compile(r"\d([.,]\d{1,12})?[eE]\+[1-9]\d")
_PADDING = re.compile(r"[\W_]+|(?<!\d)0+(?=\d)")


def animals_by_id(plan: Plan, reading: Reading, occasion: Index) -> tuple[Index, list[str]]:
    """Each row's animal, or NOBODY if its id is unknown, and the animals' ids."""
    table = plan.table
    if not plan.columns("animal"):
        return np.full(len(table.lines), NOBODY), []
    columns = (
        table.all_named(reading.animal_column) if reading.animal_column else plan.columns("animal")
    )
    unknown = {name.strip().casefold() for name in reading.unknown_ids}
    unknown |= {""} if "blank" in unknown else set()
    # Where there are tag numbers, a row can do without an id.
    unknown |= MISSING if plan.columns("tag") else set()
    unknown |= NO_PERMANENT_MARK if plan.columns("tag") and plan.id_is_permanent else set()
    nameless = np.zeros(len(table.lines), bool)
    for column in columns:
        refuse_rounded(table, column)
        unknown.update(_placeholders(table, column, unknown, reading))
        if unknown:
            nameless |= cells.convert(table, column, lambda cell: cell.casefold() in unknown, "")

    written = table.joined(columns)
    named = np.flatnonzero(~nameless)
    animal = np.full(len(written), NOBODY)
    if not len(named):
        return animal, []
    known = [written[row] for row in named.tolist()] if nameless.any() else written
    animal[named], names = cells.labels(known)
    merged = len(set(known)) - len(names)
    if merged:
        table.note(
            f"{counted(merged, 'id differs', 'ids differ')} from another id only in letter case "
            "or a final .0. Such ids were read as the same animal."
        )
    warn_of_variants(table, columns[-1:], names)
    _warn_of_placeholders(
        table, columns[-1], names, animal[named], occasion[named], reading.unknown_ids
    )
    return animal, names


def connected_groups(pairs: Index, size: int) -> tuple[int, Index]:
    """The number of groups that `pairs` of linked ids form among `size` ids, and each id's."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(size, size))
    return connected_components(graph, directed=False)


def time_spans(owner: Index, time: Index, size: int) -> tuple[Index, Index]:
    """The first and the last time of each of `size` animals or tags."""
    # The extra place at the end takes the rows of NOBODY, which is -1.
    first, last = np.full(size + 1, time.max()), np.full(size + 1, time.min())
    np.minimum.at(first, owner, time)
    np.maximum.at(last, owner, time)
    return first[:size], last[:size]


def is_placeholder(cell: str) -> bool:
    """Whether a cell stands for an unknown id, as a blank, "unmarked" and -1 do."""
    return cell.casefold() in NO_NAME or (cell[0] == "-" and cell[1:].isdecimal())


def _placeholders(table: Table, column: int, unknown: set[str], reading: Reading) -> set[str]:
    """The placeholders in a column that are not yet in `unknown`. By default they are refused."""
    ids = table.columns[column]
    distinct = [cell for cell in dict.fromkeys(ids) if cell.casefold() not in unknown]
    placeholders = [cell for cell in distinct if is_placeholder(cell)]
    if sum(cell[:1] == "-" for cell in placeholders) > max(
        3, len(distinct) / 2
    ):  # ids that count down
        placeholders = [cell for cell in placeholders if cell.casefold() in NO_NAME]
    if placeholders and reading.bad_rows == "refuse":
        listed = [*reading.unknown_ids, *(cell or "blank" for cell in placeholders)]
        raise table.fault(
            ids.index(placeholders[0]),
            f"column {table.title(column)} holds {cells.shown(placeholders[0])}, which is a "
            f"placeholder and not an animal's name or id. {argument('unknown_ids', listed)} "
            f"leaves such rows out, and so does {argument('bad_rows', 'drop')}",
        )
    return {cell.casefold() for cell in placeholders}


def refuse_rounded(table: Table, column: int) -> None:
    """Refuse ids or tag numbers that a spreadsheet has rounded, such as 9.85121E+14."""
    ids = table.columns[column]
    distinct = dict.fromkeys(ids)
    for cell in distinct:
        if "+" in cell and _ROUNDED.fullmatch(cell):
            raise table.fault(
                ids.index(cell),
                f"a spreadsheet has rounded the number in column {table.title(column)} to {cell}, "
                "so different animals would be merged: format the column as text, and enter or "
                "import it again",
            )
    if any(cell.endswith("0") for cell in table.sheet.long_numbers & distinct.keys()):
        table.warn(
            f"Column {table.title(column)} holds ids of more than 15 digits that are stored as "
            "numbers and not as text. A spreadsheet keeps only 15 digits of a number, so animals "
            "whose ids differ only in later digits are merged."
        )


def warn_of_variants(table: Table, columns: list[int], names: list[str]) -> None:
    """Warn of ids or tag numbers that may be one: 007, 7 and #7, or A 1 and A1."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(_PADDING.sub("", name), name)
        if other != name and re.search(r"[1-9]", name):
            table.warn(
                f"Both {other!r} and {name!r} appear in {table.mention(columns)}, and they were "
                "read as different. If they are the same, write them in the same way."
            )
            return


def _warn_of_placeholders(
    table: Table,
    column: int,
    names: list[str],
    animal: Index,
    occasion: Index,
    unknown_ids: Sequence[str],
) -> None:
    """Warn of ids that may be remarks or placeholders. A placeholder repeats within an occasion."""
    distinct = np.unique(animal * (occasion.max() + 1) + occasion) // (occasion.max() + 1)
    repeats = np.bincount(animal) / np.bincount(distinct) - 1  # in an occasion
    usual = np.quantile(repeats, 0.9, method="lower")
    with_digits = bool(np.mean([bool(DIGIT.search(name)) for name in names[:1000]]) > 0.8)

    def odd(name: str) -> bool:
        if name in ("99", "999", "9999") and f"{int(name) - 1}" in names:  # the ids count up
            return False
        return bool(re.fullmatch(r"-?(0+|9{2,})|\d{5,}0{6}", name)) or (
            with_digits and not DIGIT.search(name)
        )

    words = [i for i, name in enumerate(names) if not DIGIT.search(name)] if with_digits else []
    remarks = [names[i] for i in words if repeats[i] <= usual]
    if remarks and len(words) <= _MOST_REMARKS * len(names):
        table.warn(
            f"Column {table.title(column)} holds {', '.join(map(repr, remarks[:5]))} among ids "
            "that have digits, and each such word was read as one animal. If the words are "
            f"remarks, {argument('unknown_ids', [*unknown_ids, *remarks])} leaves their rows out."
        )
    suspects = [
        names[i]
        for i in np.flatnonzero(repeats > usual)
        if repeats[i] > 2 + 4 * usual or odd(names[i])
    ]
    if suspects:
        table.warn(
            f"In column {table.title(column)}, {', '.join(map(repr, suspects[:5]))} "
            f"{for_count(len(suspects), 'is', 'are')} often repeated within one occasion, and may "
            "stand for several animals, as a placeholder or a rounded number does. "
            f"{argument('unknown_ids', [*unknown_ids, *suspects[:5]])} leaves those rows out."
        )
