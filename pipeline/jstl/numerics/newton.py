"""Newton's method inside a box, for a whole batch of problems at once."""

from collections.abc import Callable

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask, batch_indices, take
from jstl.numerics.dual import Derivatives
from jstl.numerics.inverse import invert

# The function at x (parameter, row), for those rows of the batch.
Objective = Callable[[Array, Index], Derivatives]

_MOST_STEPS = 300
_LONGEST_STEP = 1.5
_SMALL_DECREMENT = 1e-5  # near enough for one last step, which squares the error


def maximise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    short_step: float,
    tolerance: float,
    most_steps: int | None = None,
) -> tuple[Array, Mask]:
    """The maxima (parameter, batch), and whether each was reached (batch).

    The line search halves a step that goes downhill. The Newton decrement is twice the gain that
    a step promises. A problem leaves the batch when that is small and the step is below
    `short_step`, or when it is below `tolerance`, as along a flat ridge.
    """
    found, converged = start.copy(), np.zeros(start.shape[-1], bool)
    rows = np.arange(start.shape[-1])
    x, step = start, np.zeros_like(start)
    best, decrement = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)

    for _ in range(most_steps or _MOST_STEPS):
        trial = np.clip(x + step, lower, upper)
        value, gradient, hessian = objective(trial, rows)
        rounding = 1e-14 * np.abs(best)
        uphill = (value >= best - rounding) & np.isfinite(hessian.sum(axis=(0, 1)) + value)
        if not uphill.all():
            gradient[:, ~uphill], hessian[..., ~uphill] = 0, -np.eye(len(x))[..., None]
        x, best = np.where(uphill, trial, x), np.where(uphill, value, best)

        newton = _bounded_newton_step(gradient, -hessian, lower - x, upper - x)
        step = np.where(uphill, newton, step / 2)
        decrement = np.where(uphill, (gradient * newton).sum(axis=0), decrement)
        length = np.abs(step).max(axis=0, initial=0)
        last = uphill & (decrement < _SMALL_DECREMENT) & (length < short_step)
        ended = last | (decrement < tolerance) | (length < 1e-13)
        found[:, rows] = np.clip(x + step * last, lower, upper)
        converged[rows] = decrement < _SMALL_DECREMENT
        if ended.all():
            break
        rows, x, step, best, decrement, lower, upper = take(
            batch_indices(~ended), rows, x, step, best, decrement, lower, upper
        )
    return found, converged


def _bounded_newton_step(gradient: Array, information: Array, down: Array, up: Array) -> Array:
    """A Newton step with down <= step <= up.

    This is an active-set method. Merely clipping a step would leave the ridge that it was
    following. So go as far as the first bound, hold that parameter there, and solve again.
    """
    down, up = np.maximum(down, -_LONGEST_STEP), np.minimum(up, _LONGEST_STEP)
    active = ((up == 0) & (gradient >= 0)) | ((down == 0) & (gradient <= 0))
    inverse = invert(information, ~active, least=1e-10).matrix
    step = target = (inverse * gradient).sum(axis=1)
    rows, here = np.arange(step.shape[-1]), np.zeros_like(step)

    for _ in range(len(step)):
        blocked = batch_indices(((target < down) | (target > up)).any(axis=0))
        if not len(blocked):
            break
        rows, here, target, inverse, down, up = take(blocked, rows, here, target, inverse, down, up)
        bound = np.clip(target, down, up)
        fraction = np.where(bound == target, np.inf, (bound - here) / (target - here))
        first_bound = fraction.argmin(axis=0), np.arange(len(rows))
        here = here + fraction[first_bound] * (target - here)
        column = inverse[:, *first_bound]
        pull = column / np.maximum(column[first_bound], 1e-300)
        target = target + pull * (bound - target)[first_bound]
        target[first_bound] = bound[first_bound]
        inverse = inverse - column[:, None] * pull
        inverse[first_bound[0], :, first_bound[1]] = 0
        step[:, rows] = target
    return step
