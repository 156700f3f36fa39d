"""Every model against a simulated truth. docs/checks.md has the table and the method."""

import itertools

import numpy as np
import pytest

from checks import DATA, VARIABLES, checked
from support import z_limit

pytestmark = pytest.mark.slow

CELLS = list(itertools.product(VARIABLES, DATA))
MOST_COMPARISONS = 22  # in one cell: three rates at every occasion, and three sizes
MOST_BIAS = 0.05
WITH_HIDDEN_RECYCLING = "double tags", "60% of scars", "permanent marks"


@pytest.mark.parametrize(("variable", "data"), CELLS)
def test_a_fit_is_right_or_says_that_it_is_not(variable, data):
    verdict, rates, sizes = checked(variable, data)
    if variable.startswith(("age", "classes")) and data in WITH_HIDDEN_RECYCLING:
        assert verdict == "approximate"
    elif variable in ("tag age", "elapsed time") and data == "single marks":
        assert verdict == "unidentified"
    elif variable == "a continuous covariate":  # its entry is not quite linear, which may show
        assert verdict in ("right", "approximate")
    else:
        assert verdict == "right"

    assert len(rates + sizes) <= MOST_COMPARISONS
    is_biased = variable.startswith(("age", "classes")) and data in WITH_HIDDEN_RECYCLING
    for one in rates + sizes:
        # The README promises that an approximate fit is wrong by at most this much.
        bias = is_biased * MOST_BIAS * (one.truth if one in sizes else 1)
        if verdict != "unidentified" or not np.isnan(one.estimate):
            error = z_limit(MOST_COMPARISONS * len(CELLS)) * one.se
            assert abs(one.estimate - one.truth) < bias + error, one


def assert_calibrated(outcomes, comparisons):
    """Each estimate has no bias beyond its Monte Carlo error, and covers 95% within that error."""
    each = np.array([[one[1:] for one in outcome.rates + outcome.sizes] for outcome in outcomes])
    estimate, _, lower, upper, truth = np.moveaxis(each, -1, 0)
    limit, error = z_limit(2 * comparisons) / np.sqrt(len(each)), estimate - truth
    assert np.all(abs(error.mean(axis=0)) < limit * error.std(axis=0, ddof=1))
    coverage = np.mean((lower < truth) & (truth < upper), axis=0)
    assert np.all(abs(coverage - 0.95) < limit * np.sqrt(0.95 * 0.05))


@pytest.mark.parametrize(
    ("variable", "data", "recruitment"),
    [
        ("a factor", "single marks", 150),
        ("a continuous covariate", "single marks", 150),
        ("nothing", "all scars", 200),
        ("nothing", "60% of scars", 200),
    ],
)
def test_intervals_cover_the_truth(variable, data, recruitment):
    assert_calibrated([checked(variable, data, seed, recruitment) for seed in range(150)], 28)
