"""The large-sample limits of the estimates, from a deterministic projection of the population.

The projection follows the expected number of animals with each number of tags, so it needs no
simulation. "The forecast" in docs/bias.md has the equations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jstl.model.scenario import Scenario
from jstl.model.tag_loss import TagLoss
from jstl.numerics.arrays import Array, recurrence


class Forecast(NamedTuple):
    """The limits of the estimates in the order of ANALYSES, with NaN after the last occasion."""

    superpopulation: Array  # (analysis, scenario)
    abundance: Array  # (analysis, occasion, scenario)
    recycled_fraction: Array  # (occasion, scenario)


@np.errstate(invalid="ignore")
def forecast(scenarios: Sequence[Scenario]) -> Forecast:
    """Project scenarios whose rates are constant, and return the limits of their estimates.

    Under R, the fit mistakes every animal that loses its last tag for a new entrant.
    """
    phi, p, lam, double, uncaught_can_die, dependence, permanent = np.transpose(
        [
            (
                s.survival,
                s.capture,
                s.retention,
                s.double_tagged,
                s.deaths_before_first_capture,
                s.dependence,
                s.permanent,
            )
            for s in scenarios
        ]
    )
    tags = TagLoss(lam, dependence)
    k = max(scenario.occasions for scenario in scenarios)
    true_entrants = np.full((k, len(scenarios)), np.nan)
    for column, scenario in zip(true_entrants.T, scenarios, strict=True):
        column[: scenario.occasions] = scenario.superpopulation * scenario.entry_shares

    entrants = np.empty((3, *true_entrants.shape))
    recycled_fraction = np.empty(true_entrants.shape)
    # The first five are the animals alive just before an occasion: never caught, with all tags
    # lost, with one tag, with two tags, and with a permanent mark.
    never_caught = tagless = one = two = marked = lost_last_tag = spared = np.zeros(len(scenarios))
    for j in range(k):
        never_caught = never_caught + true_entrants[j]
        entrants[:, j] = true_entrants[j] + spared
        entrants[0, j] += lost_last_tag
        recycled_fraction[j] = tagless / (never_caught + tagless + one + two + marked)

        marked = phi * (marked + p * (never_caught + tagless) * permanent)
        tagged = p * (never_caught + tagless) * (1 - permanent)
        one, two = one + tagged * (1 - double), two + tagged * double
        lost_last_tag = tags.last_tag_lost(phi, one, two)
        one, two = phi * tags.stays * tags.lone_tags(one, two), phi * tags.both_stay * two
        tagless = tagless * (1 - p) * phi + lost_last_tag
        # If animals cannot die before their first capture, the fit still expects some of them to
        # die. The animals that were spared then look like entrants too.
        spared = never_caught * (1 - p) * (1 - phi) * (1 - uncaught_can_die)
        never_caught = never_caught * (1 - p) * phi + spared
    return Forecast(np.nansum(entrants, axis=1), recurrence(entrants, phi[None]), recycled_fraction)
