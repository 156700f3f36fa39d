"""The limits of profile-likelihood confidence intervals, for a whole batch at once.

Points on the profile are found by a quadratic penalty method. The maximum of

    loglik - ((quantity - aim) / slack)² / 2

lies on the quantity's profile, as if a spring had drawn the quantity towards the aim, and the
spring's tension is the slope of the profile there. The secant method then moves the aim until the
profile has dropped far enough.

A quantity may be the log of an estimate that would still have a relative `error` if the parameters
were known, as a number of animals does. A limit may then also lie z such errors away from that
estimate, at the cost of adding z² to the deviance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask, batch_indices

_MOST_AIMS = 60
_TOLERANCE = 2e-4  # in the square root of the deviance
_MOST_GROWTH = 4  # the largest factor by which the aim's distance grows in one step


class ProfilePoint(NamedTuple):
    """A point on the profile of each problem in a batch."""

    x: Array  # (parameter, batch)
    loglik: Array  # (batch)
    quantity: Array  # (batch)
    error: Array  # (batch): the relative error that would remain if the parameters were known


# Maximises the penalised log-likelihood. Its arguments are the starting values (parameter, row),
# the aim (row), the slack (row) and the rows of the batch.
PenalisedFit = Callable[[Array, Array, Array, Index], ProfilePoint]


@np.errstate(all="ignore")
def profile_ends(
    pull: PenalisedFit,
    top: ProfilePoint,
    se: Array,
    limit: Array,
    root: Array,
    go_on: Callable[[], bool],
) -> Array:
    """Return the quantity (batch) at which the square root of the deviance reaches `root`.

    The search starts at the maximum, `top`, and moves the quantity towards `limit`. `se` is a rough
    standard error of the quantity, which only sets the size of the steps.

    The result is infinite if the quantity reaches `limit` first. It is NaN where `top` has no
    quantity, or if the search is unfinished when `go_on` returns False.
    """
    side = np.sign(limit - top.quantity)
    scale = np.where(se > 0, np.minimum(se, 1), 1)
    distance = np.minimum(root * scale, 1)
    start, end = top.x.copy(), top.quantity.copy()
    search = _Secant(root)

    rows = batch_indices(np.isfinite(top.quantity + top.loglik))
    for _ in range(_MOST_AIMS):
        if not len(rows):
            break
        if not go_on():
            end[rows] = np.nan
            break
        aim = top.quantity[rows] + side[rows] * distance[rows]
        # Far out, a stiff spring would make a narrow, curved valley that is slow to follow.
        slack = np.maximum(scale[rows] / 4, np.minimum(distance[rows] / 12, 0.25))
        point = pull(start[:, rows], aim, slack, rows)
        # The best z is that at which z² rises with the end as steeply as the deviance does.
        steepness = (aim - point.quantity) / slack**2 * point.error
        z = 2 * steepness / (1 + np.sqrt(np.maximum(1 + 4 * steepness * point.error, 0)))
        root_deviance = np.sqrt(np.maximum(2 * (top.loglik[rows] - point.loglik), 0) + z**2)
        root_deviance[np.isnan(root_deviance)] = np.inf
        candidate = point.quantity + np.log(np.maximum(1 + z * point.error, 1e-300))

        inside = root_deviance < root[rows] + _TOLERANCE
        at_a_bound = inside & (np.abs(candidate - end[rows]) < 1e-12) & (distance[rows] > 1)
        beyond = inside & (side[rows] * (candidate - limit[rows]) >= 0)
        end[rows] = np.where(beyond, side[rows] * np.inf, np.where(inside, candidate, end[rows]))
        start[:, rows] = np.where(
            inside | (root_deviance < 1.2 * root[rows]), point.x, start[:, rows]
        )
        distance[rows], converged = search.next(rows, distance[rows], root_deviance)
        rows = rows[batch_indices(~(converged | at_a_bound | beyond))]
    return end


class _Secant:
    """The secant method, safeguarded by bisection, for a batch of increasing functions.

    Each function is 0 at 0, and the search is for the point at which it has its `wanted` value.
    """

    def __init__(self, wanted: Array) -> None:
        self.wanted = wanted
        self.below, self.above = np.zeros(len(wanted)), np.full(len(wanted), np.inf)
        self.last, self.last_value = np.zeros((2, len(wanted)))
        self.retried = np.zeros(len(wanted), bool)

    def next(self, rows: Index, x: Array, value: Array) -> tuple[Array, Mask]:
        """Take the functions' values at `x`, and return the next x and which searches are done."""
        shortfall = self.wanted[rows] - value
        below = self.below[rows] = np.where(shortfall > 0, x, self.below[rows])
        above = self.above[rows] = np.where(shortfall > 0, self.above[rows], x)
        secant = x + shortfall * (x - self.last[rows]) / (value - self.last_value[rows])
        self.last[rows], self.last_value[rows] = x, value
        usable = (below < secant) & (secant < np.minimum(above, _MOST_GROWTH * x))
        fallback = np.where(np.isinf(above), _MOST_GROWTH * x, (below + above) / 2)
        close, jump = np.abs(shortfall) < _TOLERANCE, above - below < 1e-3 * below
        # A jump in the function may only mean that one fit slipped to a lower local maximum, so the
        # search looks beyond a jump once.
        retry = jump & (shortfall > 0.01) & ~self.retried[rows]
        self.retried[rows] |= retry
        self.above[rows] = np.where(retry, np.inf, above)
        next_x = np.select([retry, usable], [1.1 * x, secant], fallback)
        return next_x, close | (jump & (shortfall > 0) & ~retry) | (above - below < 1e-6 * below)
