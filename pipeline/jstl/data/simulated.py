"""One simulated population's tag histories, in forms that `jstl fit` reads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jstl.checks import label
from jstl.data.histories import Histories
from jstl.data.tagsets import in_signs, spelled, tag_counts
from jstl.docstrings import with_shared_docs
from jstl.errors import InputError
from jstl.model.factors import checked_scenario, checked_seed
from jstl.model.scenario import Scenario
from jstl.model.simulate_animals import simulate_animals
from jstl.model.simulate_histories import TagHistories, simulate_histories
from jstl.wording import argument

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("R", "R'", "scars", "permanent")
_MOST_CELLS = 50_000_000  # animals x occasions


@with_shared_docs
def simulate(
    *,
    superpopulation: int,
    occasions: int,
    survival: float | Mapping[str, Any],
    capture: float | Mapping[str, Any],
    retention: float | Mapping[str, Any],
    double_tagged: float,
    entry: Sequence[float] | None = None,
    dependence: float = 0,
    permanent: float = 0,
    retagging: float = 0,
    removal: float = 0,
    intervals: Sequence[float] | None = None,
    data: str = "R",
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate the tag histories of one population.

    An animal that loses all its tags is treated as new when it is next caught, so one animal can
    have several tag histories. Such an animal is called recycled.

    Parameters
    ----------
    {scenario}
    data : {"R", "R'", "scars", "permanent"}
        Which data to return. "R" gives every tag history, those of recycled animals included (the
        name has nothing to do with the R language). "R'" gives only each animal's first history.
        "scars" gives every history, and marks those of recycled animals. "permanent" gives each
        animal's sightings as a permanent mark would show them.
    seed : int
        The seed of the random numbers. The same seed gives the same animals for "R", "R'" and
        "scars".

    Returns
    -------
    pandas.DataFrame
        A table that `jstl.fit` can read, with each `history` and its `count`. It also has the
        columns `released`, `group`, `permanent`, `removed` and `recycled` where they apply. Any
        `intervals` are stored in its ``attrs``, where `jstl.fit` finds them. A history has a digit
        for each tag, but one digit for each occasion if no animal has two tags and no tag is lost.

        For "permanent" data, the table has a row for each `animal`, with its `sightings` and its
        `tag_counts`, which say how many of its original tags it had at each sighting.

    Examples
    --------
    >>> jstl.simulate(superpopulation=50, occasions=3, survival=1, capture=1, retention=1,
    ...               double_tagged=1, entry=[1, 0, 0])
        history  count
    0  11 11 11     50
    """
    import pandas as pd

    scenario = checked_scenario(
        entry,
        intervals,
        superpopulation=superpopulation,
        occasions=occasions,
        survival=survival,
        capture=capture,
        retention=retention,
        double_tagged=double_tagged,
        dependence=dependence,
        permanent=permanent,
        retagging=retagging,
        removal=removal,
    )
    data = label("data", data)
    if data not in KINDS:
        raise InputError(f"{argument('data', data)}: choose from {', '.join(KINDS)}")
    rng = np.random.default_rng(checked_seed(seed))
    is_plain = replace(scenario, permanent=0.0).counts_suffice and not scenario.intervals
    if data == "permanent" and not is_plain:
        raise InputError(
            f"{argument('data', data)} cannot show re-tagging, losses on capture, unequal "
            "intervals, or rates that vary by age, class or group: give "
            f"{argument('permanent', 1)} in its place"
        )
    if data != "permanent" and (scenario.permanent or not is_plain or scenario.survey.single_marks):
        return _as_table(simulate_histories(scenario, rng), scenario, data)
    if scenario.superpopulation * scenario.occasions > _MOST_CELLS:
        raise InputError(
            "histories can be simulated only while the superpopulation size times the number of "
            f"occasions is at most {_MOST_CELLS:,}: for a larger population use a study, which "
            "simulates counts"
        )
    tags, history = simulate_animals(scenario, rng)

    if data == "permanent":
        left = np.where(history > 0, tag_counts(tags * (history == 1)).astype("U1"), "U")
        columns = {"sightings": np.where(history > 0, "1", "0"), "tag_counts": left}
        text = {name: [" ".join(row) for row in cells.tolist()] for name, cells in columns.items()}
        return pd.DataFrame({"animal": np.arange(len(tags)) + 1, **text})
    counts: Counter[tuple[str, int]] = Counter()
    for number in range(1, 2 if data == "R'" else history.max(initial=0) + 1):
        part, scar = history == number, int(data == "scars" and number > 1)
        counts.update((text, scar) for text in spelled((tags * part)[part.any(axis=1)]))
    rows = [(*key, count) for key, count in sorted(counts.items(), reverse=True)]
    table = pd.DataFrame(rows, columns=["history", "recycled", "count"])
    return table if data == "scars" else table.drop(columns="recycled")


def _as_table(drawn: TagHistories, scenario: Scenario, data: str) -> pd.DataFrame:
    import pandas as pd

    histories = Histories.simulated(drawn, data, scenario.survey)
    written = in_signs if scenario.has_marks else spelled
    columns: dict[str, Any] = {"history": written(histories.sightings, histories.tags)}
    if scenario.retagging:
        columns["released"] = in_signs(histories.sightings | histories.added)
    if histories.groups:
        columns["group"] = np.array(histories.groups)[histories.group]
    for name, flags, is_used in (
        ("permanent", histories.permanent, scenario.permanent),
        ("removed", histories.removed, scenario.removal),
        ("recycled", histories.recycled, data == "scars"),
    ):
        if is_used:
            columns[name] = flags.astype(int)
    table = pd.DataFrame(columns).assign(count=histories.animals)
    table = table.groupby(list(columns), as_index=False).sum()
    if scenario.intervals:
        table.attrs["intervals"] = list(scenario.intervals)
    return table
