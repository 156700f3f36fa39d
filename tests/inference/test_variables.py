"""Harm from tagging, elapsed time and clip. The files are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jstl
from support import GRID, warns, z_limit

CASES = Path(__file__).with_name("cases")
UNEVEN = [1, 3, 1, 2]


@pytest.fixture(scope="module")
def data():
    return jstl.simulate(**GRID | {"superpopulation": 5000, "survival": 0.7, "retention": 0.8})


def test_animals_that_were_never_tagged_take_no_harm_from_it():
    fit = jstl.fit(CASES / "tagging_harm.csv", survival="~ just_tagged")
    later, just_tagged = fit.rows[:2]
    for row, true in [(later, 0.9), (just_tagged, 0.6), (fit.superpopulation, 60_000)]:
        assert abs(row.estimate - true) < z_limit(3) * row.se
    assert fit.warnings == []


def test_the_data_cannot_tell_harm_from_transience(data):
    harm, transients, both = (
        jstl.fit(data, survival=f"~ {terms}", confidence="wald")
        for terms in ("just_tagged", "I(Age > 0)", "just_tagged + I(Age > 0)")
    )
    assert harm.loglik == pytest.approx(transients.loglik) == both.loglik
    assert (both.status, both.estimable) == ("unidentified", harm.estimable)
    assert np.isnan(both.superpopulation.estimate)


def test_wear_over_years_with_no_survey():
    fit = jstl.fit(CASES / "gap_years.csv", retention="~ elapsed_tag_age")
    np.testing.assert_allclose(fit.coefficients.estimate[2:], [2.480, -0.398], atol=1e-3)
    assert not warns(fit, "counts_occasions")


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ({"retention": "~ tag_age"}, "elapsed_tag_age"),
        ({"survival": "~ poly(Age, 2)"}, "elapsed_age"),
        ({"entry": "~ Time"}, "elapsed"),
        ({"survival": "~ I(Age > 0)", "capture": "~ C(clip(Time, 1, 3))"}, None),
    ],
)
def test_a_count_of_uneven_intervals_gets_a_warning(data, formula, advice):
    for intervals in (UNEVEN, [2] * 4):
        fit = jstl.fit(data, **formula, intervals=intervals, confidence="wald")
        given = [text.split()[-4] for text in fit.warnings if text.code == "counts_occasions"]
        assert given == [advice] * (advice is not None and intervals == UNEVEN)


@pytest.mark.parametrize(
    ("rate", "count", "timed"),
    [
        ("survival", "Time", "elapsed"),
        ("capture", "Age", "elapsed_age"),
        ("retention", "tag_age", "elapsed_tag_age"),
    ],
)
def test_on_unit_intervals_elapsed_time_is_the_count(data, rate, count, timed):
    one, other = (jstl.fit(data, **{rate: f"~ {name}"}) for name in (count, timed))
    np.testing.assert_allclose(one.coefficients.estimate, other.coefficients.estimate)


@pytest.mark.parametrize(
    ("rate", "name", "values"),
    [
        ("survival", "elapsed", [0, 2, 4, 5.5]),
        ("capture", "elapsed", [0, 1, 4, 5, 7]),
        ("survival", "elapsed_age", [0, 0.5, 1, 1.5, 2, 3, 4, 4.5, 5.5]),
        ("capture", "elapsed_age", [1, 2, 3, 4, 5, 6, 7]),
    ],
)
def test_elapsed_times_by_hand(data, rate, name, values):
    fit = jstl.fit(data, **{rate: f"~ {name}"}, intervals=UNEVEN, confidence="wald")
    shown = fit.predict(rate)
    assert list(shown[name]) == values
    intercept, slope = fit.coefficients.query(f"rate == '{rate}'").estimate
    np.testing.assert_allclose(shown.estimate, expit(intercept + slope * shown[name]))
    assert len(jstl.plots.rate(fit, rate, name).axes) == 1


def test_a_column_with_one_of_the_names_keeps_its_meaning(data):
    values = np.arange(len(data)) % 7 / 10
    one, other = (
        jstl.fit(data.assign(**{name: values}), survival=f"~ {name}") for name in ("elapsed", "x")
    )
    assert (one.loglik, len(one.warnings)) == (pytest.approx(other.loglik), len(other.warnings))


def test_a_covariate_is_drawn_as_a_curve_over_its_range(data):
    fit = jstl.fit(data.assign(x=np.arange(len(data)) % 20 / 10), survival="~ x")
    x = jstl.plots.rate(fit, "survival", "x").axes[0].lines[0].get_xdata()
    assert (x.min(), x.max()) == (0, 1.9)


def test_clip_ties_the_outer_levels(data):
    tied = pd.DataFrame({"period": ["a", "a", "b", "c", "c"]})
    by_hand = jstl.fit(data, capture="~ period", occasion_covariates=tied, survival="occasion")
    for formula in ("~ C(clip(Time, 1, 3))", "~ C(clip(time, 2, 4))"):
        fit = jstl.fit(data, capture=formula, survival="occasion")
        assert fit.status != "unidentified"
        assert fit.superpopulation == pytest.approx(by_hand.superpopulation)


@pytest.mark.parametrize("term", ["clip(Age)", "clip(Age, 2, 0)", "clip(Age, 0, Time)"])
def test_clip_needs_a_range(data, term):
    with pytest.raises(jstl.InputError, match=r"needs the form clip\(x, low, high\)"):
        jstl.fit(data, survival=f"~ {term}")
