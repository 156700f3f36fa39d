"""The history engine's profile-likelihood intervals. docs/trust.md defines them."""

from collections.abc import Callable

import numpy as np

from jstl.model.history_engine.maximum import SATURATED, HistoryMaximum, Likelihood
from jstl.model.history_engine.ridges import off_the_bounds
from jstl.model.history_engine.sizes import count_variances, superpopulation, totals
from jstl.model.intervals import FARTHEST, Z
from jstl.numerics.arrays import Array, Index, Mask
from jstl.numerics.profile import Point, profile_ends
from jstl.numerics.quasi_newton import Problem, approach

_MOST_STEPS = 60  # a rate on its way to a bound would take many more, for no gain

Quantity = Callable[[Array], tuple[float, Array]]  # with its gradient


class Profiles:
    def __init__(self, likelihood: Likelihood, maximum: HistoryMaximum) -> None:
        self.likelihood, self.maximum = likelihood, maximum
        # On the link scale, a search that began with a rate at its bound would leave it there.
        self.start = off_the_bounds(likelihood, maximum)

    def of_link(self, row: Array) -> Array:
        """Of row @ x, which is a rate on its link scale. An end at the rate's bound is infinite."""
        limits = np.array([-SATURATED, SATURATED])
        return self._ends(lambda x: (float(row @ x), row), lambda x: 0.0, limits)

    @np.errstate(all="ignore")
    def of_superpopulation(self, members: Mask, corrected: bool) -> Array:
        """Of some groups together."""
        likelihood, inputs = self.likelihood, self.likelihood.inputs
        seen, place = inputs.observed, corrected * (2 * inputs.occasions + 1)

        def log_size(x: Array) -> tuple[float, Array]:
            value, gradient = superpopulation(likelihood, x, members, corrected)
            return np.log(value), gradient / value

        def relative_error(x: Array) -> float:
            value = totals(likelihood, x)
            variance = count_variances(likelihood, x, value)[members, place].sum()
            return float(np.sqrt(max(variance, 0)) / value[members, place].sum())

        limits = log_size(self.maximum.x)[0] + np.array([-FARTHEST, FARTHEST])
        floor = 0 if corrected else seen.animals @ (members[seen.group] & ~seen.recycled)
        return np.maximum(np.exp(self._ends(log_size, relative_error, limits)), floor)

    @np.errstate(all="ignore")
    def _ends(self, quantity: Quantity, error: Callable[[Array], float], limits: Array) -> Array:
        maximum, both = self.maximum, np.ones(2)

        def pull(starts: Array, aims: Array, slacks: Array, rows: Index) -> Point:
            found = {}
            for row, start, aim, slack in zip(rows, starts.T, aims, slacks, strict=True):
                if row not in found:  # a lone end comes twice
                    x = self._drawn(quantity, start, aim, slack)
                    found[row] = x, self.likelihood.gradient(x)[0], quantity(x)[0], error(x)
            return Point(*(np.transpose([found[row][i] for row in rows]) for i in range(4)))

        estimate, slope = quantity(maximum.x)
        past = np.array([estimate <= limits[0], estimate >= limits[1]])
        top = Point(
            np.outer(maximum.x, both),
            maximum.loglik * both,
            np.where(past, np.nan, estimate),
            0 * both,
        )
        se = np.sqrt(slope @ maximum.covariance @ slope)
        ends = profile_ends(pull, top, se * both, limits, Z * maximum.c_hat**0.5 * both)
        return np.where(past, [-np.inf, np.inf], ends)

    def _drawn(self, quantity: Quantity, start: Array, aim: float, slack: float) -> Array:
        plain = self.likelihood.problem()

        def gradient(x: Array) -> tuple[float, Array]:
            (loglik, score), (value, slope) = plain.gradient(x), quantity(x)
            tension = (aim - value) / slack**2
            return loglik - tension * (aim - value) / 2, score + tension * slope

        def hessian(x: Array) -> Array:
            slope = quantity(x)[1] / slack
            return plain.hessian(x) - np.outer(slope, slope)

        start = start if self.start is self.maximum.x else self.start
        return approach(
            Problem(gradient, hessian, plain.lower, plain.upper), start, 1e-4, _MOST_STEPS
        )[0]
