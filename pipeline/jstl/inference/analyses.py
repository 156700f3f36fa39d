"""The analyses of simulated populations. Each is a model and a choice of data."""

from typing import NamedTuple

import numpy as np

from jstl.model.counts import Counts
from jstl.model.intervals import Estimate
from jstl.model.maximum import Maximum, fit_counts
from jstl.model.population import Group, population
from jstl.model.rates import Model
from jstl.numerics.arrays import Array


class Analysis(NamedTuple):
    data: str  # R for every history, or R' for each animal's first
    model: Model = Model()
    correct: bool = False


ANALYSIS = {"R": Analysis("R"), "R'": Analysis("R'"), "corrected": Analysis("R", correct=True)}
ANALYSES = tuple(ANALYSIS)


def analyse(every_history: Counts, first_history: Counts) -> dict[str, Array]:
    """The cube's variables, each (batch, analysis) or (batch, analysis, parameter or occasion)."""
    counts = {"R": every_history, "R'": first_history}
    maxima: dict[tuple[str, Model], Maximum] = {}
    results = []
    for data, model, correct in ANALYSIS.values():
        if (data, model) not in maxima:
            maxima[data, model] = fit_counts([counts[data]], model)
        results.append(_variables(maxima[data, model], correct))
    return {
        name: np.moveaxis(np.stack([result[name] for result in results]), -1, 0)
        for name in results[0]
    }


def _variables(maximum: Maximum, correct: bool) -> dict[str, np.ndarray]:
    """One analysis, with the batch as the last axis."""
    group = Group(maximum, corrected=correct)
    size, abundance = population([group])
    parameters = Estimate(*map(np.vstack, zip(maximum.rates(), size, strict=True)))
    return {
        **parameters._asdict(),
        "abundance": abundance.estimate,
        "abundance_se": abundance.se,
        "entry": group.entry(),
        "status": maximum.status,
        "loglik": maximum.loglik,
        "observed": maximum.groups[0].observed,
    }
