"""Array types, first-order linear recurrences, and other operations that the formulas share.

A result must not depend on the rest of its batch, even in the last bit. `batch_indices` keeps that
promise when a subset is taken, and `summing_in_any_order` gives it up for speed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

in_any_order = ContextVar("in_any_order", default=False)


def recurrence(source: Array, carry: Array, *, backward: bool = False) -> Array:
    """Solve the linear recurrence y[j+1] = source[j+1] + carry[j] y[j], from y[0] = source[0].

    With `backward`, the recurrence is y[j] = source[j] + carry[j] y[j+1], from the last time.
    `source` and the result are (..., time, batch). `carry` is (time - 1, batch), or has one row for
    all times.
    """
    y = np.array(source, dtype=float, order="C")
    steps = range(y.shape[-2] - 1)
    rows = list(y.transpose(-2, *range(y.ndim - 2), -1))
    carries = list(carry) if len(carry) == len(steps) else [carry[0]] * len(steps)
    if backward:
        for j in reversed(steps):
            rows[j] += carries[j] * rows[j + 1]
    else:
        for j in steps:
            rows[j + 1] += carries[j] * rows[j]
    return y


def product_of_first(factors: Any, count: Index) -> Array:
    """Return the product of the first `count` factors, for each value in `count`.

    If `factors` is a single number, every factor has that value.
    """
    return np.cumprod([1.0, *factors])[count] if np.ndim(factors) else factors**count


def sum_if_constant(weights: Array, rows: int) -> Array:
    """Sum `weights` (time, batch) over time if the array that they multiply has only one row."""
    return weights.sum(axis=0, keepdims=True) if rows == 1 and len(weights) != 1 else weights


def ratio(top: Array, bottom: Array) -> Array:
    """Return top / bottom, with 0 / 0 taken as 0."""
    return top / (bottom + (top == 0))


def difference(whole: Array, part: Array) -> Array:
    """Return whole - part for counts, and exactly 0 where only a rounding error would be left.

    Such errors arise with expected counts, which are not integers.
    """
    rest = whole - part
    return rest * (rest > 1e-13 * whole)


def batch_indices(chosen: Mask | np.bool_) -> Index:
    """Return the indices in the batch at which `chosen` is true. A lone index is listed twice.

    numpy sums a batch of one in a different order from a larger batch. Repeating the index keeps
    each result the same to the last bit, whatever else is in its batch.
    """
    indices = np.flatnonzero(chosen)
    is_lone = len(indices) == 1 and chosen.size > 1
    return indices.repeat(2) if is_lone and not in_any_order.get() else indices


def take(rows: Index, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Select the members `rows` of the batch, which is the last axis, from each array."""
    return [array.take(rows, axis=-1) for array in arrays]


def distinct_rows(table: NDArray[Any]) -> tuple[Index, Index]:
    """Return the index of the first copy of each distinct row, and the number of every row.

    The distinct rows are numbered from 0 in the order of their bytes. This does the work of
    `np.unique` with `axis=0`, which is far slower.
    """
    width = table.shape[1] * table.itemsize
    padded = np.zeros((len(table), width + -width % 8), np.uint8)
    padded[:, :width] = np.ascontiguousarray(table).view(np.uint8).reshape(len(table), width)
    words = padded.view(">u8").T.astype(np.uint64, order="C")
    order = np.lexsort(words[::-1])
    ordered = words.take(order, axis=1)
    is_new = np.ones(len(table), bool)
    is_new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    inverse = np.empty(len(table), np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return order[is_new], inverse


def combinations(*columns: NDArray[Any]) -> tuple[Index, Index]:
    """Return the index of the first row with each combination of values, and every row's number.

    The columns hold non-negative integers. This is `distinct_rows`, except that the combinations
    are numbered in numerical order.
    """
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        levels = int(column.max(initial=0)) + 1
        if size * levels >= 2**62:
            key, size = np.unique(key, return_inverse=True)[1], len(key)
        key, size = key * levels + column, size * levels
    return np.unique(key, return_index=True, return_inverse=True)[1:]


@contextmanager
def summing_in_any_order() -> Iterator[None]:
    """Allow BLAS inside this block, and stop `batch_indices` from repeating a lone index.

    The work is faster, but the last bits of a result then depend on the rest of its batch.
    """
    before = in_any_order.set(True)
    try:
        yield
    finally:
        in_any_order.reset(before)
