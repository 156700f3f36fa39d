"""Performance measures over replicates, each with its Monte Carlo SE and its count.

Replicates are the last axis, and NaN marks one that cannot be used. Every function gives
(value, Monte Carlo SE, n) along a new last axis.
"""

import numpy as np

from jstl.model.arrays import Array

MEASURES = (
    "mean",
    "bias",
    "relative_bias",
    "median_relative_bias",
    "relative_bias_difference",
    "forecast_relative_bias",
    "mean_se",
    "sd",
    "rmse",
    "coverage",
)


@np.errstate(all="ignore")
def performance(
    estimate: Array,
    se: Array,
    lower: Array,
    upper: Array,
    baseline: Array,
    truth: Array,
    forecast: Array,
) -> Array:
    """(..., measure, 3). `baseline` is R', and `truth` and `forecast` have no replicate axis."""
    truth = np.broadcast_to(truth, estimate.shape[:-1])
    theta = truth[..., None]
    scale = np.where(theta == 0, np.nan, theta)
    error = estimate - theta
    bias, spread, n = _moments(error)
    squared, of_squared, _ = _moments(error**2)
    rmse, root_n = np.sqrt(squared), np.sqrt(n)
    holds = np.where(np.isnan(lower + upper), np.nan, (lower <= theta) & (theta <= upper))
    by_name = {
        "mean": _triple(bias + truth, spread / root_n, n),
        "bias": _triple(bias, spread / root_n, n),
        "relative_bias": _triple(bias / scale[..., 0], spread / root_n / scale[..., 0], n),
        "median_relative_bias": median(error / scale),
        "relative_bias_difference": mean((estimate - baseline) / scale),
        "forecast_relative_bias": _triple(forecast / scale[..., 0] - 1, np.nan, 0 * n),
        "mean_se": mean(se),
        "sd": _triple(spread, spread / np.sqrt(2 * (n - 1)), n),
        "rmse": _triple(rmse, of_squared / (2 * rmse * root_n), n),
        "coverage": share(holds),
    }
    return np.stack([by_name[name] for name in MEASURES], axis=-2)


@np.errstate(all="ignore")
def mean(x: Array) -> Array:
    centre, spread, n = _moments(x)
    return _triple(centre, spread / np.sqrt(n), n)


@np.errstate(all="ignore")
def share(happened: Array) -> Array:
    centre, _, n = _moments(happened)
    return _triple(centre, np.sqrt(centre * (1 - centre) / n), n)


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
    return _triple(at(middle), se, n)


def _moments(x: Array) -> tuple[Array, Array, Array]:
    """The mean, the sample SD and the count."""
    usable = np.isfinite(x)
    n = usable.sum(axis=-1)
    centre = np.where(usable, x, 0).sum(axis=-1) / n
    squares = (np.where(usable, x - centre[..., None], 0) ** 2).sum(axis=-1)
    return centre, np.sqrt(squares / np.where(n > 1, n - 1, np.nan)), n


def _triple(*parts: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
