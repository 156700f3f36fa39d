"""Maximising one function whose Hessian is exact, but costs many gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jstl.numerics.arrays import Array, Index
from jstl.numerics.dual import Derivatives
from jstl.numerics.newton import maximise


class Problem(NamedTuple):
    gradient: Callable[[Array], tuple[float, Array]]  # with the value
    hessian: Callable[[Array], Array]  # it may be rough, since it only steers the search
    lower: Array
    upper: Array


def approach(
    problem: Problem, start: Array, tolerance: float = 1e-9, most_steps: int | None = None
) -> tuple[Array, bool]:
    """Newton's method, in which BFGS updates stand in for most of the Hessians."""
    renewal = max(12, 2 * len(start))  # steps, which together cost about one Hessian
    information, steps = np.empty(0), 0
    best: tuple[Array, float, Array] | None = None

    def objective(trial: Array, rows: Index) -> Derivatives:
        nonlocal information, steps, best
        x = trial[:, 0]
        value, gradient = problem.gradient(x)
        if best is None or (value >= best[1] and np.isfinite(gradient).all()):
            if best is None or steps % renewal == 0:
                information = _positive(-problem.hessian(x))
            else:
                information = _updated(information, x - best[0], best[2] - gradient)
            best, steps = (x, value, gradient), steps + 1
        return Derivatives(np.array([value]), gradient[:, None].copy(), -information[..., None])

    box = problem.lower[:, None], problem.upper[:, None]
    found, converged = maximise(objective, start[:, None], *box, 1e-5, tolerance, most_steps)
    return found[:, 0], bool(converged[0])


def _positive(information: Array) -> Array:
    """Far from the maximum a curvature may be negative, and then counts by its size."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    return vectors * np.abs(values) @ vectors.T


def _updated(information: Array, step: Array, change: Array) -> Array:
    """BFGS, with Powell's damping to keep the curvature positive."""
    expected = information @ step
    modelled, found = step @ expected, step @ change
    if not modelled > 0:
        return information
    if found < 0.2 * modelled:
        weight = 0.8 * modelled / (modelled - found)
        change, found = weight * change + (1 - weight) * expected, 0.2 * modelled
    return information + np.outer(change, change) / found - np.outer(expected, expected) / modelled
