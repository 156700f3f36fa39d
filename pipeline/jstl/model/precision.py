"""The precision to expect of a planned study, from a fit to its expected counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jstl.model.arrays import Array
from jstl.model.fit import fit
from jstl.model.forecast import forecast
from jstl.model.population import Group, Linear, standard_errors
from jstl.model.recycling import rebirth
from jstl.model.scenario import Scenario
from jstl.model.simulate import expected


class Precision(NamedTuple):
    """Large-sample SDs, in the order of ANALYSES. NaN for what could not be estimated."""

    parameters: Array  # (analysis, parameter)
    abundance: Array  # (analysis, occasion)
    recaptures: Array  # (kind): the expected number, under R'


def precision(scenario: Scenario) -> Precision:
    mean = expected(scenario)
    every, first = fit([mean.every_history]), fit([mean.first_history])
    linears = [
        (every, _with_recycling(Group(every), scenario)),
        (first, Group(first).sizes()),
        (every, Group(every, corrected=True).sizes()),
    ]
    sd = np.array(
        [np.vstack([one.rates().se, standard_errors(one, linear)[1]]) for one, linear in linears]
    )[..., 0]
    return Precision(sd[:, :4], sd[:, 4:], mean.first_history.arrivals.sum(axis=(1, 2)))


@np.errstate(all="ignore")
def _with_recycling(group: Group, scenario: Scenario) -> Linear:
    """The real spread under R, which exceeds the fit's SE: the number recycled is random too."""
    k, blocks, linear = scenario.occasions, group.point.blocks, group.sizes()
    one_entrant = [replace(scenario, superpopulation=1, entry=tuple(row)) for row in np.eye(k)]
    limits = forecast(one_entrant)
    worth_with_returns = np.vstack([limits.superpopulation[0], limits.abundance[0]])[..., None]
    z, with_score = rebirth(group.point, group.counts, worth_with_returns)
    direct = blocks.influence(group.worth())[:, :-1]
    variance = linear.from_counts + 2 * np.einsum(
        "gntb,gtb,ntb->nb", z, group.counts.first[:, :-1], direct
    )
    # What is fixed is the number of animals, not the number of apparent entrants.
    variance += linear.value**2 * (1 / group.size - 1 / scenario.superpopulation)
    return linear._replace(from_counts=variance, with_score=with_score)
