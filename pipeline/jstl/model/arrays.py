"""Array types, and the few array operations that every formula here is built from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def scan(source: Array, carry: Array, *, backward: bool = False) -> Array:
    """Run y[j+1] = source[j+1] + carry[j] y[j], or y[j] = source[j] + carry[j] y[j+1] backward.

    source is (..., time, batch). carry is (time - 1, batch), or one row for all times.
    """
    y = np.array(source, dtype=float, order="C")
    steps = range(y.shape[-2] - 1)
    for j in reversed(steps) if backward else steps:
        to, start = (j, j + 1) if backward else (j + 1, j)
        y[..., to, :] += carry[j if len(carry) > 1 else 0] * y[..., start, :]
    return y


def fold(weights: Array, rows: int) -> Array:
    """Sum weights (time, batch) over time if they multiply something that has only one row."""
    return weights.sum(axis=0, keepdims=True) if rows == 1 and len(weights) != 1 else weights


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, where 0 / 0 is 0."""
    return top / (bottom + (top == 0))


def members(chosen: Mask | np.bool_) -> Index:
    """Where in the batch `chosen` is true. A lone member is listed twice.

    numpy adds up a batch of one in another order than a larger batch. The repeat keeps each
    result the same to the last bit, whatever else is in its batch.
    """
    found = np.flatnonzero(chosen)
    return found.repeat(2) if len(found) == 1 and chosen.size > 1 else found


def take(rows: Index, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Some members of the batch, from each array."""
    return [array.take(rows, axis=-1) for array in arrays]
