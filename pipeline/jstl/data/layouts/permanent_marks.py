"""Which animals have a permanent mark, such as a brand or a PIT tag."""

import re
from collections import Counter

import numpy as np

from jstl.data import cells
from jstl.data.layouts.animal_ids import time_spans
from jstl.data.layouts.yes_no_columns import yes_or_no
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.vocabulary import NO_PERMANENT_MARK, holds_codes
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import counted
from jstl.wording import argument

_UNLIKE_A_CODE = re.compile(r"\D*|0+|9{4,}")


def shows_permanent_mark(plan: Plan, reading: Reading) -> Mask:
    """(row): whether the row has a yes, or a code, in the column of permanent marks."""
    column = _column_of_codes(plan)
    if column is None:
        return yes_or_no(plan, "permanent")
    no_mark = _words_for_no_mark(reading)
    return cells.convert(plan.table, column, lambda cell: cell.casefold() not in no_mark, "")


def refuse_shared_codes(plan: Plan, reading: Reading) -> None:
    """Refuse a word that is commoner than any mark's code, since it probably means no mark."""
    table, column = plan.table, _column_of_codes(plan)
    if column is None or (plan.id_is_permanent and not plan.columns("tag")):
        return
    no_mark, rows = _words_for_no_mark(reading), Counter(table.columns[column])
    marks = [cell for cell in rows if cell.casefold() not in no_mark]
    words = {cell for cell in marks if _UNLIKE_A_CODE.fullmatch(cell)}
    code_rows = [rows[cell] for cell in marks if cell not in words]
    if len(words) > len(code_rows):  # the marks are names
        return
    shared = [word for word in marks if word in words and rows[word] > max(code_rows)]
    if shared:
        raise table.fault(
            table.columns[column].index(shared[0]),
            f"column {table.title(column)} holds {cells.shown(shared[0])} in "
            f"{counted(rows[shared[0]], 'row')}, which is more than any mark's code has. If it "
            "means that the animal has no permanent mark, give "
            + argument("unknown_ids", [*reading.unknown_ids, *shared]),
        )


def _column_of_codes(plan: Plan) -> int | None:
    if plan.id_is_permanent:
        return plan.column("animal")
    column = plan.column("permanent")
    return column if column is not None and holds_codes(plan.table.columns[column]) else None


def _words_for_no_mark(reading: Reading) -> frozenset[str]:
    return NO_PERMANENT_MARK | {name.strip().casefold() for name in reading.unknown_ids}


def permanently_marked(
    plan: Plan, reading: Reading, animal: Index, has_id: Mask, occasion: Index
) -> Mask:
    """(animal): whether it has a permanent mark, given arrays with an entry for each capture."""
    table, animals = plan.table, animal.max() + 1
    if reading.permanent_column == "all":
        without_id = np.sum(np.bincount(animal, has_id) == 0)
        if without_id and plan.columns("animal"):
            table.warn(
                "Every animal was taken to have a permanent mark, but "
                f"{counted(without_id, 'animal has', 'animals have')} no id in any row. If only "
                "the animals with an id have such a mark, the estimates are biased: give "
                f"{argument('permanent_column', table.name(plan.columns('animal')[-1]))} instead."
            )
        return np.ones(animals, bool)

    marked = shows_permanent_mark(plan, reading)
    permanent = np.bincount(animal, marked) > 0
    if permanent.any():
        first_caught, _ = time_spans(animal, occasion, animals)
        first_marked, _ = time_spans(animal[marked], occasion[marked], animals)
        table.report(
            "a permanent mark that the animal's first capture does not show",
            np.flatnonzero(
                marked & (occasion == first_marked[animal]) & (occasion > first_caught[animal])
            ).tolist(),
            table.text,
            "jstl assumes that such an animal had the mark from its first capture. If the mark was "
            "given later, the estimate of tag retention is too high.",
        )
    return permanent
