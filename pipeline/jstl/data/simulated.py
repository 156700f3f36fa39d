"""One simulated population's tag histories, in forms that `jstl fit` reads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jstl.checks import label
from jstl.data.histories import Histories
from jstl.data.tagsets import in_signs, spelled, tag_counts
from jstl.errors import InputError
from jstl.model.animals import simulate_animals
from jstl.model.cohorts import TagHistories, simulate_histories
from jstl.model.factors import checked_scenario, checked_seed
from jstl.wording import argument

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("R", "R'", "permanent")
_MOST_CELLS = 50_000_000  # animals x occasions


def simulate(
    *,
    superpopulation: int,
    occasions: int,
    survival: float,
    capture: float,
    retention: float,
    double_tagged: float,
    entry: Sequence[float] | None = None,
    dependence: float = 0,
    permanent: float = 0,
    data: str = "R",
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate one population's tag histories.

    Parameters
    ----------
    superpopulation : int
        N, the animals that are ever present.
    occasions : int
        The number of sampling occasions.
    survival, capture, retention : float
        The chances of living through an interval, of being caught when present, and of one tag
        staying on through an interval.
    double_tagged : float
        The chance that a newly tagged animal gets two tags.
    entry : sequence of float, optional
        A weight for each occasion, for the animals first present then. They are equal by default.
    dependence : float
        The log odds ratio between the fates of an animal's two tags.
    permanent : float
        The chance that a newly tagged animal also gets a permanent mark.
    data : {"R", "R'", "permanent"}
        Every tag history; each animal's first; or the animals as a permanent mark shows them.
    seed : int
        The same seed gives the same animals for each kind of `data`.

    Returns
    -------
    pandas.DataFrame
        Each `history` and its `count`, and if some have a mark, whether it is `permanent`. For
        "permanent" data, each `animal`, its `sightings`, and its `tag_counts`: how many of its
        first tags it had.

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
        superpopulation=superpopulation,
        occasions=occasions,
        survival=survival,
        capture=capture,
        retention=retention,
        double_tagged=double_tagged,
        dependence=dependence,
        permanent=permanent,
    )
    data = label("data", data)
    if data not in KINDS:
        raise InputError(f"{argument('data', data)}: choose from {', '.join(KINDS)}")
    rng = np.random.default_rng(checked_seed(seed))
    if scenario.permanent and data != "permanent":
        return _in_signs(simulate_histories(scenario, rng), data)
    if scenario.superpopulation * scenario.occasions > _MOST_CELLS:
        raise InputError(
            f"histories can be simulated for up to {_MOST_CELLS:,} animals x occasions: "
            "for more, use a study, which simulates counts"
        )
    tags, history = simulate_animals(scenario, rng)

    if data == "permanent":
        left = np.where(history > 0, tag_counts(tags * (history == 1)).astype("U1"), "U")
        columns = {"sightings": np.where(history > 0, "1", "0"), "tag_counts": left}
        text = {name: [" ".join(row) for row in cells.tolist()] for name, cells in columns.items()}
        return pd.DataFrame({"animal": np.arange(len(tags)) + 1, **text})
    found: Counter[str] = Counter()
    for number in range(1, 2 if data == "R'" else history.max(initial=0) + 1):
        part = history == number
        found.update(spelled((tags * part)[part.any(axis=1)]))
    return pd.DataFrame(sorted(found.items(), reverse=True), columns=["history", "count"])


def _in_signs(drawn: TagHistories, data: str) -> pd.DataFrame:
    import pandas as pd

    histories = Histories.simulated(drawn.only(~drawn.recycled) if data == "R'" else drawn)
    columns = {
        "history": in_signs(histories.sightings),
        "permanent": histories.permanent.astype(int),
    }
    table = pd.DataFrame(columns).assign(count=histories.animals)
    return table.groupby(list(columns), as_index=False).sum()
