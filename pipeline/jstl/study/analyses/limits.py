"""The large-sample limits of a study's three default analyses, wherever they are cheap to compute.

If the fitted model is true, the limits come from the forecast. Otherwise they come from fitting the
model to the expected counts.
"""

from collections.abc import Sequence

import numpy as np

from jstl.model.forecast import forecast
from jstl.model.m_array import join
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.model.simulate_counts import expected
from jstl.numerics.arrays import Array
from jstl.study.analyses.analysis import ANALYSES
from jstl.study.analyses.batch import analyse_counts

_BATCH = 500


def limits(scenarios: Sequence[Scenario], analyses: int) -> tuple[Array, Array]:
    """Return the limits of the estimated parameters and abundances, with NaN where unknown.

    The arrays are (scenario, analysis, parameter) and (scenario, analysis, occasion).
    """
    k, defaults = max(scenario.occasions for scenario in scenarios), slice(len(ANALYSES))
    parameters = np.full((len(scenarios), analyses, len(PARAMETERS)), np.nan)
    abundance = np.full((len(scenarios), analyses, k), np.nan)

    # Where the fitted model is true, recycling leaves the rates consistent.
    well_specified = [i for i, s in enumerate(scenarios) if s.has_closed_form and not s.dependence]
    if well_specified:
        projected = forecast([scenarios[i] for i in well_specified])
        parameters[well_specified, defaults] = [
            [[scenarios[i].mean(name) for name in PARAMETERS]] for i in well_specified
        ]
        parameters[well_specified, defaults, -1] = projected.superpopulation.T
        abundance[well_specified, defaults, : projected.abundance.shape[1]] = np.moveaxis(
            projected.abundance, -1, 0
        )

    # Elsewhere the limit is the fit to the expected counts.
    misspecified = sorted(
        {i for i, s in enumerate(scenarios) if s.counts_suffice} - set(well_specified)
    )
    for survey in {scenarios[i].survey for i in misspecified}:
        same_survey = [i for i in misspecified if scenarios[i].survey == survey]
        for start in range(0, len(same_survey), _BATCH):
            batch = same_survey[start : start + _BATCH]
            batch += batch[:1]  # avoids a batch of one: see `batch_indices`
            every, first, _ = zip(*(expected(scenarios[i]) for i in batch), strict=True)
            for a, fitted in enumerate(analyse_counts(join(every), join(first), survey)):
                parameters[batch, a] = fitted["estimate"]
                abundance[batch, a, : survey.occasions] = fitted["abundance"]
    return parameters, abundance
