"""95% intervals from an estimate and its standard error."""

from typing import Any, NamedTuple

import numpy as np

from jstl.numerics.arrays import Array

Z = 1.959963984540054  # the 97.5% point of the normal distribution
LEAST_MARGIN = 3  # SEs between a rate and 0 or 1
CONFIDENCE = ("wald", "profile", "bootstrap")
BOOTSTRAP_REPLICATES = 39, 100_000  # the least and the most; with fewer there is no 2.5% point
FARTHEST = np.log(1e6)  # a profile that reaches a million times a size has no upper end


class Estimate(NamedTuple):
    """Four arrays of one shape, with NaN for what is not known."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


@np.errstate(all="ignore")
def logit_interval(value: Array, se: Array) -> Estimate:
    """For a probability."""
    against = (1 - value) / value
    spread = np.exp(Z * se / (value * (1 - value)))
    return Estimate(value, se, 1 / (1 + against * spread), 1 / (1 + against / spread))


@np.errstate(all="ignore")
def log_interval(value: Array, se: Array, known: Array | float = 0.0) -> Estimate:
    """For a number of animals, on the log scale of the part that exceeds `known`."""
    rest = np.where(value > known, value - known, np.nan)
    spread = np.exp(Z * se / rest)
    return Estimate(value, se, known + rest / spread, known + rest * spread)


def unseen_interval(value: Array, se: Array, seen: Array) -> Estimate:
    """For N. At p = 1 no animal is unseen, which has no log, so the interval is one-sided."""
    _, _, lower, upper = log_interval(value, se, seen)
    all_seen = (value <= seen * (1 + 1e-12)) & (se > 0)
    return Estimate(
        value, se, np.where(all_seen, value, lower), np.where(all_seen, value + Z * se, upper)
    )


def near_a_bound(rate: Any, se: Any) -> Any:
    """Where any rate of a fit is, Wald's intervals cannot be trusted: see docs/trust.md."""
    return np.minimum(rate, 1 - rate) < LEAST_MARGIN * se
