"""Newton's method inside a box, for a whole batch of problems at once."""

from collections.abc import Callable

import numpy as np

from jstl.model.arrays import Array, Index, Mask, members, take
from jstl.model.calculus import Surface
from jstl.model.information import invert

# The function at x (parameter, row), for those rows of the batch.
Objective = Callable[[Array, Index], Surface]

_MOST_STEPS = 300
_LONGEST_STEP = 1.5
_SMALL_GAIN = 1e-5  # near enough for one last step, which squares the error


def maximise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    short_step: float,
    no_gain: float,
) -> tuple[Array, Mask]:
    """The maxima (parameter, batch), and whether each was reached (batch).

    A problem leaves the batch when its next step gains little and is below `short_step`, or
    gains less than `no_gain`, as along a flat ridge. A step that goes downhill is halved.
    """
    found, converged = start.copy(), np.zeros(start.shape[-1], bool)
    rows = np.arange(start.shape[-1])
    x, step = start, np.zeros_like(start)
    height, gain = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)

    for _ in range(_MOST_STEPS):
        trial = np.clip(x + step, lower, upper)
        value, gradient, hessian = objective(trial, rows)
        rounding = 1e-14 * np.abs(height)
        uphill = (value >= height - rounding) & np.isfinite(hessian.sum(axis=(0, 1)) + value)
        if not uphill.all():
            gradient[:, ~uphill], hessian[..., ~uphill] = 0, -np.eye(len(x))[..., None]
        x, height = np.where(uphill, trial, x), np.where(uphill, value, height)

        newton = _step_in_box(gradient, -hessian, lower - x, upper - x)
        step = np.where(uphill, newton, step / 2)
        gain = np.where(uphill, (gradient * newton).sum(axis=0), gain)
        length = np.abs(step).max(axis=0, initial=0)
        last = uphill & (gain < _SMALL_GAIN) & (length < short_step)
        ended = last | (gain < no_gain) | (length < 1e-13)
        found[:, rows] = np.clip(x + step * last, lower, upper)
        converged[rows] = gain < _SMALL_GAIN
        if ended.all():
            break
        rows, x, step, height, gain, lower, upper = take(
            members(~ended), rows, x, step, height, gain, lower, upper
        )
    return found, converged


def _step_in_box(gradient: Array, information: Array, down: Array, up: Array) -> Array:
    """A Newton step with down <= step <= up.

    Merely clipping a step would leave the ridge that it was following. So go as far as the
    first wall, hold that parameter there, and aim the others anew.
    """
    down, up = np.maximum(down, -_LONGEST_STEP), np.minimum(up, _LONGEST_STEP)
    held = ((up == 0) & (gradient >= 0)) | ((down == 0) & (gradient <= 0))
    inverse = invert(information, ~held, least=1e-10).matrix
    step = aim = (inverse * gradient).sum(axis=1)
    rows, here = np.arange(step.shape[-1]), np.zeros_like(step)

    for _ in range(len(step)):
        blocked = members(((aim < down) | (aim > up)).any(axis=0))
        if not len(blocked):
            break
        rows, here, aim, inverse, down, up = take(blocked, rows, here, aim, inverse, down, up)
        wall = np.clip(aim, down, up)
        reach = np.where(wall == aim, np.inf, (wall - here) / (aim - here))
        hit = reach.argmin(axis=0), np.arange(len(rows))
        here = here + reach[hit] * (aim - here)
        column = inverse[:, *hit]
        pull = column / np.maximum(column[hit], 1e-300)
        aim = aim + pull * (wall - aim)[hit]
        aim[hit] = wall[hit]
        inverse = inverse - column[:, None] * pull
        inverse[hit[0], :, hit[1]] = 0
        step[:, rows] = aim
    return step
