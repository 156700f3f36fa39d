"""Chi-square and Fisher's exact tests of a table of two rows, following R2ucare 1.0.2."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jstl.numerics.arrays import Array

_LEAST_EXPECTED = 2
_LEAST_IF_SPLIT = 0.5


class Test(NamedTuple):
    name: str
    group: str | None  # None for all groups together
    statistic: float
    df: float
    p: float
    z: float = math.nan  # the square root of the statistic, with the sign of the departure

    @property
    def p_of_z(self) -> float:
        """The two-sided p-value of `z`. It has more power if every table departs the same way."""
        return math.erfc(abs(self.z) / math.sqrt(2)) if self.df else math.nan


def chi_square(
    name: str, group: str | None, statistic: float, df: int, z: float = math.nan
) -> Test:
    return Test(name, group, statistic, df, float(special.chdtrc(df, statistic)) if df else 1.0, z)


def homogeneity(table: Array, split: bool) -> tuple[float, int, float]:
    """The statistic, its df, and its square root, signed as the top left cell's residual.

    Tables that are `split` by marks are many and small, and a sum of Fisher's tests would almost
    never reject. They get Pearson's statistic instead, scaled so that its mean is exactly its df.
    """
    if table.sum(axis=1).all():
        table = _pooled(table)
    if not table.sum(axis=1).all() or np.count_nonzero(table.sum(axis=0)) < 2:
        return 0.0, 0, 0.0
    expected, df = _expected(table), table.shape[1] - 1
    statistic = np.sum((table - expected) ** 2 / expected)
    if split and expected.min() < _LEAST_IF_SPLIT:
        return 0.0, 0, 0.0
    if split:
        statistic *= 1 - 1 / table.sum()
    elif expected.min() < _LEAST_EXPECTED:  # the chi-square that has the p of Fisher's exact test
        statistic = special.chdtri(df, np.clip(fisher_exact_p(table), 1e-300, 1))
    rounded = round(float(statistic), 3)
    return rounded, df, float(np.sign(table - expected)[0, 0] * np.sqrt(rounded))


def fisher_exact_p(table: Array) -> float:
    """The two-sided p-value of Fisher's exact test of a 2 x 2 table.

    Given the margins, the top left cell is hypergeometric. The p-value is the probability of all
    its values that are no more likely than the observed one. scipy.stats has this test too, but
    takes longer to import than a small fit takes to run.
    """
    (top, bottom), left = table.sum(axis=1), table[:, 0].sum()
    lowest = max(0, left - bottom)
    cell = np.arange(lowest, min(top, left))
    next_over_this = (top - cell) * (left - cell) / ((cell + 1) * (bottom - left + cell + 1))
    log_weights = np.append(0, np.cumsum(np.log(next_over_this)))
    weights = np.exp(log_weights - log_weights.max())
    as_extreme = log_weights <= log_weights[int(table[0, 0] - lowest)] + 1e-10  # ties count
    return float(weights[as_extreme].sum() / weights.sum())


def _expected(table: Array) -> Array:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def _pooled(table: Array) -> Array:
    """Pool sparse columns: first the last two, and then at whichever end has fewer animals."""
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        if table[:, 0].sum() < table[:, -1].sum():
            table = table[:, ::-1]
    return table
