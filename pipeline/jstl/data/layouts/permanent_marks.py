"""Which animals in a table of captures have a permanent mark, such as a brand or a PIT tag."""

import numpy as np

from jstl.data.layouts.animal_ids import time_spans
from jstl.data.layouts.yes_no_columns import shows_permanent_mark
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import counted
from jstl.wording import argument


def permanently_marked(
    plan: Plan, reading: Reading, animal: Index, has_id: Mask, occasion: Index
) -> Mask:
    """(animal): whether it has a permanent mark. The other arrays have an entry for each row."""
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

    marked = shows_permanent_mark(plan)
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
