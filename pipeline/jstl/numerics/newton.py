"""A projected Newton method, which maximises a batch of functions within bounds on the parameters.

Each step respects the bounds by an active-set method, and a backtracking line search halves any
step that goes downhill.
"""

from collections.abc import Callable

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask, batch_indices, take
from jstl.numerics.dual import Derivatives
from jstl.numerics.inverse import invert

# Evaluates the function at x (parameter, row), for the given rows of the batch.
Objective = Callable[[Array, Index], Derivatives]

_MOST_STEPS = 300
_LONGEST_STEP = 1.5
_SMALL_DECREMENT = 1e-5  # so close that one more step, which squares the error, is enough


def maximise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    short_step: float,
    tolerance: float,
    most_steps: int | None = None,
) -> tuple[Array, Mask]:
    """Return the maximising parameters (parameter, batch), and whether each search converged.

    `start`, `lower` and `upper` are (parameter, batch). The stopping rule uses the Newton
    decrement, which is twice the gain that a step promises. A problem leaves the batch when the
    decrement is small and the step is shorter than `short_step`. It also leaves when the decrement
    alone is below `tolerance`, as happens along a flat ridge.
    """
    maxima, converged = start.copy(), np.zeros(start.shape[-1], bool)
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
        is_last_step = uphill & (decrement < _SMALL_DECREMENT) & (length < short_step)
        ended = is_last_step | (decrement < tolerance) | (length < 1e-13)
        maxima[:, rows] = np.clip(x + step * is_last_step, lower, upper)
        converged[rows] = decrement < _SMALL_DECREMENT
        if ended.all():
            break
        rows, x, step, best, decrement, lower, upper = take(
            batch_indices(~ended), rows, x, step, best, decrement, lower, upper
        )
    return maxima, converged


def _bounded_newton_step(gradient: Array, information: Array, down: Array, up: Array) -> Array:
    """Return a Newton step with down <= step <= up, by an active-set method.

    Merely clipping the step would take it off the ridge that it was following. So the step goes as
    far as the first bound that it meets, holds that parameter there, and is solved again for the
    other parameters.
    """
    down, up = np.maximum(down, -_LONGEST_STEP), np.minimum(up, _LONGEST_STEP)
    active = ((up == 0) & (gradient >= 0)) | ((down == 0) & (gradient <= 0))
    inverse = invert(information, ~active, least=1e-10).matrix
    step = target = (inverse * gradient).sum(axis=1)
    rows, position = np.arange(step.shape[-1]), np.zeros_like(step)

    for _ in range(len(step)):
        blocked = batch_indices(((target < down) | (target > up)).any(axis=0))
        if not len(blocked):
            break
        rows, position, target, inverse, down, up = take(
            blocked, rows, position, target, inverse, down, up
        )
        bound = np.clip(target, down, up)
        fraction = np.where(bound == target, np.inf, (bound - position) / (target - position))
        first_bound = fraction.argmin(axis=0), np.arange(len(rows))
        position = position + fraction[first_bound] * (target - position)
        column = inverse[:, *first_bound]
        response = column / np.maximum(column[first_bound], 1e-300)
        target = target + response * (bound - target)[first_bound]
        target[first_bound] = bound[first_bound]
        inverse = inverse - column[:, None] * response
        inverse[first_bound[0], :, first_bound[1]] = 0
        step[:, rows] = target
    return step
