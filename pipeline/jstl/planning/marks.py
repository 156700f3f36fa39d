"""The precision to expect when permanent marks or scars are used to estimate dependent tag loss.

There is no closed form. So one large population is simulated and fitted, and its standard errors
are scaled to the planned population by the square-root law.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.solve.estimates import Settings, estimates
from jstl.model.parameters import Form, Model
from jstl.model.scenario import Scenario
from jstl.model.simulate_histories import simulate_histories
from jstl.numerics.arrays import summing_in_any_order
from jstl.planning.precision import precision

_SHARES = (0.05, 0.1, 0.25, 0.5, 1.0)
_SCAR_PROBABILITIES = (0.25, 0.6, 1.0)
_RECAPTURES = 30_000  # the expected number in the simulated population
_MOST_ANIMALS = 10**9


def permanent_marks(scenario: Scenario, seed: int) -> list[dict[str, Any]]:
    """Return a row of standard errors for each of several proportions with a permanent mark."""
    large, rows = _enlarged(scenario), []
    scale = scenario.superpopulation / large.superpopulation
    for share in sorted({*_SHARES, scenario.permanent}):
        drawn = simulate_histories(replace(large, permanent=share), np.random.default_rng(seed))
        marked = float(drawn.animals[drawn.permanent].sum() * scale)
        errors = _scaled_errors(Histories.simulated(drawn), Model(dependence=Form()), scale)
        rows.append({"permanent": share, "animals": marked, **errors})
    return rows


def scars(scenario: Scenario, seed: int) -> list[dict[str, Any]]:
    """Return a row of standard errors for each of several probabilities of seeing a scar."""
    large, rng, rows = _enlarged(scenario), np.random.default_rng(seed), []
    scale = scenario.superpopulation / large.superpopulation
    dependence = Form() if scenario.double_tagged else Model.dependence
    all_scars = simulate_histories(large, rng)
    for probability in _SCAR_PROBABILITIES:
        drawn = all_scars.with_scars_seen(probability, rng)
        seen = float(drawn.animals[drawn.recycled].sum() * scale)
        model = Model(dependence=dependence, scar_probability=probability)
        errors = _scaled_errors(Histories.simulated(drawn, "scars"), model, scale)
        rows.append({"scar_probability": probability, "animals": seen, **errors})
    return rows


def _enlarged(scenario: Scenario) -> Scenario:
    """Return the scenario with N rescaled to give about `_RECAPTURES` recaptures."""
    recaptures = precision(replace(scenario, permanent=0.0)).recaptures.sum()
    size = scenario.superpopulation * _RECAPTURES / max(recaptures, 1e-9)
    return replace(scenario, superpopulation=max(1000, int(min(size, _MOST_ANIMALS))))


@summing_in_any_order()
def _scaled_errors(data: Histories, model: Model, scale: float) -> dict[str, float]:
    """Return the SEs of the corrected N and the dependence, for `scale` times as many animals."""
    size = dependence = math.nan
    if len(data.animals):
        fitted = estimates(data, model, Settings(correct=True))
        size = fitted.corrected[0].se
        dependence = fitted.rates[-1].se if model.dependence.fixed is None else math.nan
    return {"corrected_sd": size * scale**0.5, "dependence_sd": dependence / scale**0.5}
