"""The three analyses of simulated populations: R, R' and corrected."""

from collections.abc import Iterator

import numpy as np

from jstl.model.arrays import Array
from jstl.model.counts import Counts
from jstl.model.fit import Fit, fit
from jstl.model.intervals import Estimate
from jstl.model.population import Group, population


def analyse(every_history: Counts, first_history: Counts) -> dict[str, Array]:
    """The cube's variables, each (batch, analysis) or (batch, analysis, parameter or occasion)."""
    every, first = fit([every_history]), fit([first_history])
    analyses = [
        dict(_estimates(fitted, corrected))
        for fitted, corrected in ((every, False), (first, False), (every, True))
    ]
    return {
        name: np.moveaxis(np.stack([analysis[name] for analysis in analyses]), -1, 0)
        for name in analyses[0]
    }


def _estimates(fitted: Fit, corrected: bool) -> Iterator[tuple[str, np.ndarray]]:
    group = Group(fitted, corrected=corrected)
    size, abundance = population([group])
    for name, of_rates, of_size in zip(Estimate._fields, fitted.rates(), size, strict=True):
        yield name, np.vstack([of_rates, of_size])
    yield "abundance", abundance.estimate
    yield "abundance_se", abundance.se
    yield "entry", group.entry()
    yield "status", fitted.status
    yield "loglik", fitted.loglik
    yield "observed", fitted.groups[0].observed
