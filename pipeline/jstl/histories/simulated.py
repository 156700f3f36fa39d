"""One simulated population's tag histories, in forms that `jstl fit` reads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jstl.errors import InputError
from jstl.histories.tagsets import spelled, tag_counts
from jstl.model.animals import simulate_animals
from jstl.model.factors import checked_scenario, whole_number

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
    data: str = "R",
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate one population. The same seed gives the same animals for each kind of `data`.

    "R" is every tag history and "R'" each animal's first, in the columns history and count.
    "permanent" has a row for each animal: its sightings, and how many of its first tags it had.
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
    )
    if data not in KINDS:
        raise InputError(f"data = {data!r}: choose from {', '.join(KINDS)}")
    if scenario.superpopulation * scenario.occasions > _MOST_CELLS:
        raise InputError(
            f"histories can be simulated for up to {_MOST_CELLS:,} animals x occasions: "
            "for more, use a study, which simulates counts"
        )
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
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
