"""What the analyses of every study tend to in large samples, wherever that is cheap to know."""

from collections.abc import Sequence

import numpy as np

from jstl.inference.analyses import ANALYSES
from jstl.inference.batch_analyses import analyse_counts
from jstl.model.m_array import join
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.model.simulate_counts import expected
from jstl.numerics.arrays import Array
from jstl.planning.forecast import forecast

_BATCH = 500


def limits(scenarios: Sequence[Scenario], analyses: int) -> tuple[Array, Array]:
    """(scenario, analysis, parameter) and (scenario, analysis, occasion), NaN where unknown."""
    k, usual = max(scenario.occasions for scenario in scenarios), slice(len(ANALYSES))
    parameters = np.full((len(scenarios), analyses, len(PARAMETERS)), np.nan)
    abundance = np.full((len(scenarios), analyses, k), np.nan)

    # Where the fitted model is true, recycling leaves the rates consistent.
    true = [i for i, s in enumerate(scenarios) if s.has_closed_form and not s.dependence]
    if true:
        found = forecast([scenarios[i] for i in true])
        parameters[true, usual] = [[[scenarios[i].mean(name) for name in PARAMETERS]] for i in true]
        parameters[true, usual, -1] = found.superpopulation.T
        abundance[true, usual, : found.abundance.shape[1]] = np.moveaxis(found.abundance, -1, 0)

    # Elsewhere the limit is the fit to the expected counts.
    others = sorted({i for i, s in enumerate(scenarios) if s.counts_suffice} - set(true))
    for survey in {scenarios[i].survey for i in others}:
        alike = [i for i in others if scenarios[i].survey == survey]
        for start in range(0, len(alike), _BATCH):
            own = alike[start : start + _BATCH]
            own += own[:1]  # see `batch_indices`
            every, first, _ = zip(*(expected(scenarios[i]) for i in own), strict=True)
            for a, fitted in enumerate(analyse_counts(join(every), join(first), survey)):
                parameters[own, a] = fitted["estimate"]
                abundance[own, a, : survey.occasions] = fitted["abundance"]
    return parameters, abundance
