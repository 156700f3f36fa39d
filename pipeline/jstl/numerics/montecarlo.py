"""Summaries of simulated values, each with its Monte Carlo SE and its count.

Replicates are the last axis, and NaN marks one that cannot be used. A summary is (value, Monte
Carlo SE, n) along a new last axis.
"""

import numpy as np

from jstl.numerics.arrays import Array


@np.errstate(all="ignore")
def mean(x: Array) -> Array:
    centre, spread, n = moments(x)
    return stacked(centre, spread / np.sqrt(n), n)


@np.errstate(all="ignore")
def share(happened: Array) -> Array:
    centre, _, n = moments(happened)
    return stacked(centre, np.sqrt(centre * (1 - centre) / n), n)


def median(x: Array) -> Array:
    """The median's rank has an SD of √n / 2, so half the span of those ranks is its SE."""
    ordered, n = np.sort(x, axis=-1), np.isfinite(x).sum(axis=-1)

    def at(rank: Array) -> Array:
        rank = np.clip(rank, 0, np.maximum(n - 1, 0))[..., None]
        below = np.take_along_axis(ordered, np.floor(rank).astype(int), -1)
        above = np.take_along_axis(ordered, np.ceil(rank).astype(int), -1)
        return (below + (above - below) * (rank % 1))[..., 0]

    middle, reach = (n - 1) / 2, np.sqrt(n) / 2
    se = np.where(n > 1, (at(middle + reach) - at(middle - reach)) / 2, np.nan)
    return stacked(at(middle), se, n)


def moments(x: Array) -> tuple[Array, Array, Array]:
    """The mean, the sample SD and the count."""
    usable = np.isfinite(x)
    n = usable.sum(axis=-1)
    centre = np.where(usable, x, 0).sum(axis=-1) / n
    squares = (np.where(usable, x - centre[..., None], 0) ** 2).sum(axis=-1)
    return centre, np.sqrt(squares / np.where(n > 1, n - 1, np.nan)), n


def stacked(*parts: Array | float) -> Array:
    """A summary from its value, Monte Carlo SE and n."""
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
