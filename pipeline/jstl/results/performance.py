"""The performance measures of an estimator, each with its Monte Carlo SE and its count.

Each function returns an array (..., measure, 3), whose last axis holds the value, its Monte Carlo
SE and the number of fits.
"""

import numpy as np

from jstl.numerics.arrays import Array
from jstl.numerics.montecarlo import mean, median, moments, share, stacked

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
WITHOUT_A_TRUTH = ("mean", "mean_se", "sd")  # for coefficients and users' extra estimates
LEVEL = 0.05  # the significance level at which power is measured


def power(p_value: Array) -> Array:
    """The proportion of p-values below LEVEL, as the only measure."""
    return share(np.where(np.isnan(p_value), np.nan, p_value < LEVEL))[..., None, :]


def without_a_truth(estimate: Array, se: Array) -> Array:
    """The measures in WITHOUT_A_TRUTH, for an estimate whose true value is not known."""
    unknown, zero = np.full_like(estimate, np.nan), np.zeros(estimate.shape[:-1])
    every = performance(estimate, se, unknown, unknown, unknown, zero, zero)
    return every[..., [MEASURES.index(name) for name in WITHOUT_A_TRUTH], :]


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
    """Every measure in MEASURES.

    Replicates are the last axis of every argument except `truth` and `forecast`. `baseline` is the
    estimate under R'.
    """
    truth = np.broadcast_to(truth, estimate.shape[:-1])
    theta = truth[..., None]
    scale = np.where(theta == 0, np.nan, theta)
    error = estimate - theta
    bias, sd, n = moments(error)
    mse, sd_of_squares, _ = moments(error**2)
    rmse, root_n = np.sqrt(mse), np.sqrt(n)
    covers = np.where(np.isnan(lower + upper), np.nan, (lower <= theta) & (theta <= upper))
    by_name = {
        "mean": stacked(bias + truth, sd / root_n, n),
        "bias": stacked(bias, sd / root_n, n),
        "relative_bias": stacked(bias / scale[..., 0], sd / root_n / scale[..., 0], n),
        "median_relative_bias": median(error / scale),
        "relative_bias_difference": mean((estimate - baseline) / scale),
        "forecast_relative_bias": stacked(forecast / scale[..., 0] - 1, np.nan, 0 * n),
        "mean_se": mean(se),
        "sd": stacked(sd, sd / np.sqrt(2 * (n - 1)), n),
        "rmse": stacked(rmse, sd_of_squares / (2 * rmse * root_n), n),
        "coverage": share(covers),
    }
    return np.stack([by_name[name] for name in MEASURES], axis=-2)
