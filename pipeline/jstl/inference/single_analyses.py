"""Analyses of one simulated data set at a time, for those that need its histories."""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from jstl.checks import builtin
from jstl.data.histories import Histories, merged
from jstl.errors import InputError, choices
from jstl.inference.analyses import MESSAGE, Analysis, mean_rates
from jstl.inference.confidence import with_intervals
from jstl.inference.estimates import Estimates, Row
from jstl.inference.settings import Settings, estimates
from jstl.model.cohorts import TagHistories
from jstl.model.intervals import logit_interval
from jstl.model.maximum import Maximum, Status
from jstl.model.rates import RATES, Model
from jstl.model.scenario import PARAMETERS
from jstl.numerics.arrays import Array

Function = Callable[[Histories], Any]
Variables = dict[str, Any]  # those of the cube's that an analysis gives, by name

_NUMBERS = ("estimate", "se", "lower", "upper")
_UNKNOWN = [math.nan] * len(_NUMBERS)
_LONGEST_MESSAGE = 300


class Replicate:
    """One simulated population. Analyses that differ only after the fit share it."""

    def __init__(self, drawn: TagHistories, seed: int) -> None:
        self.drawn, self.seed = drawn, seed
        self.fits: dict[tuple[str, Model], Estimates] = {}

    def analysed(self, analysis: Analysis, function: Function | None) -> Variables:
        data = Histories.simulated(self.drawn, analysis.data)
        known = {"observed": data.animals.sum()}
        if function:
            _, data = merged(data, [data.group])  # as a replay has them
            try:
                return known | _returned(function(deepcopy(data)), data.occasions)
            except (Exception, SystemExit) as error:  # the user's code may raise anything
                return known | _failure(f"{type(error).__name__}: {error}")
        if not len(data.animals):
            return known | {"status": Status.unidentified}
        try:
            return known | self._fitted(data, analysis)
        except InputError as error:  # as when a rate is fixed at a value that the data rule out
            return known | _failure(str(error).rpartition(": ")[2])
        except (ArithmeticError, LookupError, ValueError) as error:  # it would recur on resuming
            return known | _failure(f"{type(error).__name__}: {error}")

    def _fitted(self, data: Histories, analysis: Analysis) -> Variables:
        model = analysis.model
        settings = Settings(
            correct=analysis.correct,
            confidence=analysis.confidence,
            bootstrap=analysis.bootstrap,
            seed=self.seed,
        )
        if (analysis.data, model) not in self.fits:
            self.fits[analysis.data, model] = estimates(data, model, settings)
        found = self.fits[analysis.data, model]
        if analysis.confidence != "wald":
            found = with_intervals(data, model, found, settings, only=_is_in_the_cube).found

        sizes = found.corrected if analysis.correct else found.sizes
        size = sizes[0][3:7] if sizes else _UNKNOWN
        parameters = np.transpose([*(_mean_rate(rate, model, found) for rate in RATES), size])
        abundance = [row for row in sizes if row.name == "abundance"]
        return dict(zip(_NUMBERS, parameters, strict=True)) | {
            "abundance": [row.estimate for row in abundance],
            "abundance_se": [row.se for row in abundance],
            "entry": [row.estimate for row in sizes if row.name == "entry"],
            "status": found.status,
            "loglik": found.loglik,
        }


def _is_in_the_cube(row: Row) -> bool:
    return row.name in PARAMETERS and row.occasion is None and not row.at


def _mean_rate(rate: str, model: Model, found: Estimates) -> Any:
    """Over the times, tags and classes, for an animal that is tagged at the first occasion."""
    rows, fixed = [row for row in found.rates if row.name == rate], model.forms[rate].fixed
    if fixed is not None:
        return [fixed, math.nan, math.nan, math.nan]
    if not rows:  # no animal was released in time for the rate to apply
        return _UNKNOWN
    if _is_in_the_cube(rows[0]):
        return rows[0][3:7]
    if isinstance(found.engine, Maximum):
        return np.ravel(mean_rates(found.engine, profile=False)[RATES.index(rate)])

    predictor, (_, likelihood, maximum, _) = found.predictor[rate], found.engine
    k, classes = likelihood.inputs.occasions, likelihood.inputs.classes
    by_time = any(variable.axis == "time" for variable in predictor.design.variables.values())
    if by_time and model.cjs and rate == "capture":  # that of the first occasion is not fitted
        return _UNKNOWN
    time, tag, hidden_class = np.mgrid[: k - (rate != "capture"), :2, :classes].reshape(3, -1)
    cells = {"time": time, "tag": tag, "mixture": hidden_class, "tag_age": time}
    cells |= {
        "age": np.maximum(time, rate == "capture"),
        "alone": 0 * tag,
        "caught_before": 0 * tag,
    }
    rows, gradients = predictor.rows(predictor.design.values(cells))
    values, weights = np.array([row.estimate for row in rows]), np.full(len(rows), 1 / len(rows))
    of_share = np.zeros(len(maximum.x))
    if "mixture" in predictor.design.variables:
        share = found.rates[-1].estimate
        weights *= 2 * np.where(hidden_class, share, 1 - share)
        gap = values[hidden_class == 1].mean() - values[hidden_class == 0].mean()
        of_share[likelihood.places["mixture"]] = gap * share * (1 - share)
    gradient = weights @ gradients + of_share
    se: Any = np.sqrt(gradient @ maximum.covariance @ gradient) or np.float64(np.nan)
    return logit_interval(weights @ values, se)


def _failure(message: str) -> Variables:
    text = " ".join(message.split())[:_LONGEST_MESSAGE]
    return {"status": Status.failed, MESSAGE: text.encode(errors="replace").decode()}


def _returned(result: Any, occasions: int) -> Variables:
    """What a user's function gave, checked."""
    if not isinstance(result, Mapping) or not result:
        raise TypeError(f"the function must return a dict of estimates, not {result!r:.40}")
    known = (*PARAMETERS, "abundance")
    for name in result:
        if name not in known:
            raise KeyError(f"the function returned {name!r}: {choices(name, known)}")
    numbers = np.full((len(PARAMETERS), len(_NUMBERS)), np.nan)
    for row, name in zip(numbers, PARAMETERS, strict=True):
        given = _as_numbers(name, result.get(name))
        if given.shape not in ((1,), (4,)):
            raise ValueError(f"{name} must be an estimate, or (estimate, se, lower, upper)")
        row[: len(given)] = given
        if np.isinf(row[0]) or row[1] < 0 or row[2] > row[3]:
            raise ValueError(f"{name} is infinite, or has a negative SE or its ends reversed")
    abundance = _as_numbers("abundance", result.get("abundance", [None] * occasions))
    if abundance.shape != (occasions,) or np.isinf(abundance).any():
        raise ValueError(f"abundance must be a list of {occasions} estimates, none infinite")
    nothing = np.isnan(numbers[:, 0]).all() and np.isnan(abundance).all()
    status = Status.unidentified if nothing else Status.ok
    return dict(zip(_NUMBERS, numbers.T, strict=True)) | {"abundance": abundance, "status": status}


def _as_numbers(name: str, given: Any) -> Array:
    values = np.array(builtin(given), object, ndmin=1)
    if any(isinstance(value, bool | str) for value in values.flat):
        raise TypeError(f"{name} must be given as numbers, not {given!r:.40}")
    return np.array(values.tolist(), float)
