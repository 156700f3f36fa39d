"""Summaries of simulated values, each with its Monte Carlo standard error (SE).

Replicates are the last axis, and NaN marks a replicate that cannot be used. A summary is (value,
Monte Carlo SE, number of usable replicates) along a new last axis.
"""

import numpy as np

from jstl.numerics.arrays import Array


@np.errstate(all="ignore")
def mean(x: Array) -> Array:
    """Summarise the replicates by their mean, whose Monte Carlo SE is SD / √n."""
    centre, spread, n = moments(x)
    return stacked(centre, spread / np.sqrt(n), n)


@np.errstate(all="ignore")
def share(happened: Array) -> Array:
    """Summarise replicates of 0 and 1 by the proportion of 1s, with its binomial SE."""
    centre, _, n = moments(happened)
    return stacked(centre, np.sqrt(centre * (1 - centre) / n), n)


def median(x: Array) -> Array:
    """Summarise the replicates by their median, with an SE from the order statistics.

    The rank of the true median in the sample has an SD of √n / 2. The SE is therefore half the
    distance between the values that lie √n / 2 ranks above and below the middle.
    """
    ordered, n = np.sort(x, axis=-1), np.isfinite(x).sum(axis=-1)

    def at_rank(rank: Array) -> Array:
        rank = np.clip(rank, 0, np.maximum(n - 1, 0))[..., None]
        below = np.take_along_axis(ordered, np.floor(rank).astype(int), -1)
        above = np.take_along_axis(ordered, np.ceil(rank).astype(int), -1)
        return (below + (above - below) * (rank % 1))[..., 0]

    middle, rank_sd = (n - 1) / 2, np.sqrt(n) / 2
    se = np.where(n > 1, (at_rank(middle + rank_sd) - at_rank(middle - rank_sd)) / 2, np.nan)
    return stacked(at_rank(middle), se, n)


def moments(x: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the sample SD and the number of the usable replicates."""
    usable = np.isfinite(x)
    n = usable.sum(axis=-1)
    centre = np.where(usable, x, 0).sum(axis=-1) / n
    squares = (np.where(usable, x - centre[..., None], 0) ** 2).sum(axis=-1)
    return centre, np.sqrt(squares / np.where(n > 1, n - 1, np.nan)), n


def stacked(*parts: Array | float) -> Array:
    """Stack a value, its Monte Carlo SE and the number of replicates into a summary."""
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
