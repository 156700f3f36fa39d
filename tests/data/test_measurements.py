"""Covariates with separators of thousands, decimal commas and codes for missing values."""

import numpy as np
import pytest

import jstl


def read(masses, **options):
    return jstl.read({"ch": ["110"] * len(masses), "mass": masses}, count_columns=0, **options)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1,240", "800", "1,060"], [1240, 800, 1060]),
        (["1,240.5", "800.25", "2,000.0"], [1240.5, 800.25, 2000]),
        (["1.240,5", "800,25", "1.000.000"], [1240.5, 800.25, 1e6]),
        (["1 240", "800", "1 060,5"], [1240, 800, 1060.5]),
        (["1'240", "800"], [1240, 800]),
        (["1,240", "0,800", "25"], [1.24, 0.8, 25]),
        (["1,245", "2", "1,315"], [1.245, 2, 1.315]),
        (["123.456", "234.567", "300"], [123.456, 234.567, 300]),
    ],
)
def test_the_column_shows_what_a_separator_means(written, meant):
    data = read(written)
    assert data.covariate("mass").tolist() == meant
    assert data.warnings == []


def test_a_separator_in_doubt_is_reported():
    assert "'1.060' was read as 1.06" in read(["1.240", "800", "1.060"]).warnings[0]
    assert any("'1,060' was read as 1.06" in x for x in read(["1,240", "1,060"]).source.notes)


def test_a_range_keeps_numbers_with_a_separator():
    data = read(["1,240", "800", "1,060", "600"], where="mass=700:1100")
    assert data.covariate("mass").tolist() == [800, 1060]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["-999", "-0.4", "1.2"], [np.nan, -0.4, 1.2]),
        (["-99", "-999", "20"], [np.nan, np.nan, 20]),
        (["-99", "-80", "20"], [-99, -80, 20]),
    ],
)
def test_a_code_is_missing_only_if_it_is_far_below_the_measurements(written, meant):
    np.testing.assert_array_equal(read(written).covariate("mass"), meant)
