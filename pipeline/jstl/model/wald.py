"""Wald 95% confidence intervals, formed on the logit or log scale by the delta method.

The constants that profile-likelihood and bootstrap intervals share are here too.
"""

from typing import Any, NamedTuple

import numpy as np

from jstl.numerics.arrays import Array

Z = 1.959963984540054  # the 97.5% point of the normal distribution
LEAST_MARGIN = 3  # the standard errors that a Wald interval needs between a rate and 0 or 1
CONFIDENCE = ("wald", "profile", "bootstrap")
BOOTSTRAP_REPLICATES = 39, 100_000  # the allowed range; fewer than 39 give no 2.5% point
FARTHEST = np.log(1e6)  # a profile that reaches a million times the estimate has no upper limit


class Estimate(NamedTuple):
    """Estimates with their SEs and confidence limits, in arrays of one shape. NaN is unknown."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


@np.errstate(all="ignore")
def logit_interval(value: Array, se: Array) -> Estimate:
    """Return the Wald interval for a probability, formed on the logit scale."""
    odds_against = (1 - value) / value
    factor = np.exp(Z * se / (value * (1 - value)))
    return Estimate(value, se, 1 / (1 + odds_against * factor), 1 / (1 + odds_against / factor))


@np.errstate(all="ignore")
def log_interval(value: Array, se: Array, known: Array | float = 0.0) -> Estimate:
    """Return the log-normal interval for a number of animals, of which `known` are certain."""
    excess = np.where(value > known, value - known, np.nan)
    factor = np.exp(Z * se / excess)
    return Estimate(value, se, known + excess / factor, known + excess * factor)


def unseen_interval(value: Array, se: Array, seen: Array) -> Estimate:
    """Return the interval for N, formed on the log scale of the number of animals never seen.

    At p = 1 that number is 0 and has no log, so the interval runs from N to N + 1.96 SE.
    """
    _, _, lower, upper = log_interval(value, se, seen)
    all_seen = (value <= seen * (1 + 1e-12)) & (se > 0)
    return Estimate(
        value, se, np.where(all_seen, value, lower), np.where(all_seen, value + Z * se, upper)
    )


def near_a_bound(rate: Any, se: Any) -> Any:
    """Return where a rate is within `LEAST_MARGIN` standard errors of 0 or 1.

    If any rate of a fit is so close, its Wald intervals cannot be trusted: see docs/trust.md.
    """
    return np.minimum(rate, 1 - rate) < LEAST_MARGIN * se
