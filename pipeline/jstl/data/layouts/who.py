"""Which animal each row of a table of captures is, by its id. Ids are text, and often spoilt."""

import re
from collections import Counter

import numpy as np

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.vocabulary import MISSING, NO_NAME, PLACES, plain
from jstl.numerics.arrays import Index
from jstl.wording import argument

NOBODY = -1

_ROUNDED = re.compile(r"\d([.,]\d{1,12})?[eE]\+[1-9]\d")
_PADDING = re.compile(r"[\W_]+|(?<!\d)0+(?=\d)")
_MOST_SITES = 50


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
    nameless = np.zeros(len(table.lines), bool)
    for column in columns:
        _refuse_spoilt_ids(table, column, unknown, reading)
        if unknown:
            nameless |= cells.convert(table, column, lambda cell: cell.casefold() in unknown, "")

    written = table.columns[columns[0]]
    if len(columns) > 1:
        written = [
            ", ".join(parts) for parts in zip(*(table.columns[i] for i in columns), strict=True)
        ]
    named = np.flatnonzero(~nameless)
    animal = np.full(len(written), NOBODY)
    if not len(named):
        return animal, []
    known = [written[row] for row in named.tolist()] if nameless.any() else written
    animal[named], names = cells.labels(known)
    merged = len(set(known)) - len(names)
    if merged:
        table.note(f"Took {merged:,} name(s) for the same animal as another, but for letter case.")
    warn_of_variants(table, columns[-1:], names)
    _warn_of_placeholders(table, columns[-1], names, animal[named], occasion[named])
    if len(columns) == 1:
        _warn_of_restarts(plan, names, named, animal[named], occasion[named])
    return animal, names


def _refuse_spoilt_ids(table: Table, column: int, unknown: set[str], reading: Reading) -> None:
    ids = table.columns[column]
    distinct = [cell for cell in dict.fromkeys(ids) if cell.casefold() not in unknown]
    refuse_rounded(table, column)
    placeholders = [cell for cell in distinct if cell.casefold() in NO_NAME]
    if placeholders:
        listed = [*reading.unknown_ids, *(cell or "blank" for cell in placeholders)]
        found = repr(placeholders[0]) if placeholders[0] else "nothing"
        raise table.fault(
            ids.index(placeholders[0]),
            f"column {table.title(column)} holds {found}, not an animal's name. "
            f"{argument('unknown_ids', listed)} leaves such rows out",
        )


def refuse_rounded(table: Table, column: int) -> None:
    """For a column of ids or tag numbers."""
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
            f"Column {table.title(column)} holds numbers of over 15 digits, and not as text. A "
            "spreadsheet keeps only 15, so animals whose ids differ after that are merged."
        )


def warn_of_variants(table: Table, columns: list[int], names: list[str]) -> None:
    """Ids or tag numbers such as 007, 7 and #7, or A 1 and A1, which are kept apart."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(_PADDING.sub("", name), name)
        if other != name and re.search(r"[1-9]", name):
            table.warn(
                f"Column(s) {table.titles(columns)} hold both {other!r} and {name!r}, which were "
                "kept apart. If they are the same, write it in one way."
            )
            return


def _warn_of_placeholders(
    table: Table, column: int, names: list[str], animal: Index, occasion: Index
) -> None:
    """An id that stands for many animals comes again and again within an occasion."""
    distinct = np.unique(animal * (occasion.max() + 1) + occasion) // (occasion.max() + 1)
    repeats = np.bincount(animal) / np.bincount(distinct) - 1  # in an occasion
    usual = np.quantile(repeats, 0.9, method="lower")
    with_digits = bool(np.mean([bool(re.search(r"\d", name)) for name in names[:1000]]) > 0.8)

    def odd(name: str) -> bool:
        return bool(re.fullmatch(r"-?(0+|9{2,})|\d{5,}0{6}", name)) or (
            with_digits and not re.search(r"\d", name)
        )

    suspects = [
        names[i]
        for i in np.flatnonzero(repeats > usual)
        if repeats[i] > 2 + 4 * usual or odd(names[i])
    ]
    if suspects:
        table.warn(
            f"In column {table.title(column)}, {', '.join(map(repr, suspects[:5]))} come(s) often "
            "within one occasion, and may stand for several animals, as a placeholder or a rounded "
            f"number does. {argument('unknown_ids', suspects[:5])} leaves those rows out."
        )


def _warn_of_restarts(
    plan: Plan, names: list[str], rows: Index, animal: Index, occasion: Index
) -> None:
    """Numbers that start again at each site, or in each year."""
    table, ids = plan.table, plan.columns("animal")[0]
    others = [*plan.columns("group"), *plan.columns("unused"), *plan.columns("occasion number")]
    for column in others:
        if not 2 <= len(set(table.columns[column])) <= _MOST_SITES:
            continue
        site = cells.labels(table.columns[column])[0][rows]
        there = np.unique(np.stack([site, animal], axis=1) @ [len(names), 1])
        if len(there) == len(names):
            continue
        by_site = Counter((there // len(names)).tolist())
        # The ids are in order, so numbers that start again fill each site's range from the first.
        highest = {s: (there[there // len(names) == s] % len(names)).max() + 1 for s in by_site}
        restarts = all(3 < by_site[s] >= 0.97 * highest[s] for s in by_site)
        captures = animal * (occasion.max() + 1) + occasion
        at_two = len(np.unique(captures * _MOST_SITES + site)) - len(np.unique(captures))
        if restarts or (at_two and PLACES.search(plain(table.heading(column)))):
            both = argument("animal_column", [table.name(column), table.name(ids)])
            table.warn(
                f"The same ids come with several values of column {table.title(column)}, and were "
                f"taken for the same animals. If the ids start again with each, give {both}."
            )
