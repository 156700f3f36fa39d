"""The large-sample precision of a planned study, from the expected (Fisher) information.

The model is fitted to the study's expected counts, and the delta method gives the standard
deviations (SDs) of the estimates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jstl.inference.solve.maximum import solve
from jstl.inference.solve.quantities import linearised_sizes, rate_estimates, standard_errors
from jstl.model.design import LOG_ZERO
from jstl.model.engine import sizes_with_random_recycling
from jstl.model.forecast import forecast
from jstl.model.parameters import RATES, Form, Model
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import expected
from jstl.numerics.arrays import Array
from jstl.study.analyses.analysis import ANALYSES, Analysis
from jstl.study.analyses.batch import analyse_counts
from jstl.study.analyses.study_design import analysis_specification


class Precision(NamedTuple):
    """Large-sample SDs in the order of ANALYSES, with NaN for what is not identifiable."""

    parameters: Array  # (analysis, parameter)
    abundance: Array  # (analysis, occasion)
    recaptures: Array  # (kind of recapture): the expected number in animals' first histories


@np.errstate(all="ignore")
def precision(scenario: Scenario) -> Precision:
    """Return the SDs of the three default analyses, for a scenario that has a closed form."""
    mean, k = expected(scenario), scenario.occasions
    truth = np.log(np.maximum([[getattr(scenario, rate)] for rate in RATES], np.exp(LOG_ZERO)))
    analysis = Analysis(model=Model(dependence=Form(fixed=scenario.dependence)))
    design = analysis_specification(analysis, scenario.survey).design
    truth = truth[: design.size]  # single marks have no retention to estimate
    every, first = (
        solve(design, [counts], truth) for counts in (mean.every_history, mean.first_history)
    )

    # These weights are what one more entrant at each occasion adds to N and to each N[j] under R,
    # which counts the animal again each time that it is recycled.
    limits = forecast([replace(scenario, superpopulation=1, entry=tuple(row)) for row in np.eye(k)])
    weights = np.vstack([limits.superpopulation[0], limits.abundance[0]])[..., None]
    analyses = [
        (every, sizes_with_random_recycling(every.point, weights, scenario.superpopulation)),
        (first, linearised_sizes(first, [0], corrected=False)),
        (every, linearised_sizes(every, [0], corrected=True)),
    ]
    rows = []
    for solution, sizes in analyses:
        rate_designs = (design.rates[name] for name in RATES)
        rates = [rate_estimates(solution, rate, rate.matrix) for rate in rate_designs]
        rows.append(
            np.vstack([*(rate.numbers.se for rate in rates), standard_errors(solution, sizes)[1]])
        )
    sd = np.array(rows)[..., 0]
    return Precision(sd[:, :4], sd[:, 4:], mean.first_history.arrivals.sum(axis=(1, 2)))


def bias_if_independent(scenario: Scenario) -> dict[str, float]:
    """Return each analysis's relative bias in N if it assumes that tags are lost independently."""
    mean = expected(scenario)
    fitted = analyse_counts(mean.every_history, mean.first_history, scenario.survey)
    sizes = np.array([variables["estimate"][0, -1] for variables in fitted])
    return dict(zip(ANALYSES, (sizes / scenario.superpopulation - 1).tolist(), strict=True))
