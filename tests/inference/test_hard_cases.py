"""Ridges, bounds and collapsed classes, where Wald's intervals mislead. The files are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jstl
from jstl.model.wald import Z
from support import GRID, z_limit

CASES = Path(__file__).with_name("cases")


def rows(name, **options):
    return {row.label: row for row in jstl.fit(CASES / f"{name}.csv", **options).rows}


def with_useless_mass(seed):
    data = jstl.simulate(**GRID | {"superpopulation": 3000, "retention": 0.95}, seed=seed)
    each = data.history.repeat(data["count"])
    return {"ch": list(each), "mass": np.random.default_rng(seed).normal(50, 10, len(each))}


def test_a_trend_in_survival_does_not_separate_it_from_the_loss_of_single_tags():
    fit = jstl.fit(CASES / "single_tags.csv", survival="~ Time", correct=True)
    assert fit.status == "unidentified"
    assert set(fit.parameters.query("name in ['survival', 'retention']").note) == {"unidentified"}
    assert np.isnan(fit.superpopulation.estimate)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "supported"), [("ridge_64", 122), ("ridge_79", 180)])
def test_the_first_abundance_has_the_interval_that_the_likelihood_supports(name, supported):
    assert rows(name, capture="~ time + sex")["abundance[1]"].note == "unidentified"
    first = rows(name, capture="~ time + sex", entry="shared")["abundance[1]"]
    assert first.interval == "profile"
    assert first.lower < supported < first.upper


@pytest.mark.slow
def test_n_has_no_upper_end_when_the_classes_collapse():
    size = rows("mixture_collapsed", capture="~ mixture")["superpopulation"]
    assert (size.lower, size.upper) == (pytest.approx(446, abs=1), np.inf)


@pytest.mark.slow
def test_a_class_at_a_bound_has_its_profile_interval():
    found = rows("mixture_no_interval", capture="~ mixture").values()
    at_bound = [row for row in found if "boundary" in row.note]
    assert at_bound
    assert all(row.interval == "profile" and row.lower < row.upper for row in at_bound)


def test_a_bound_does_not_depend_on_the_unit_of_time():
    by_year, by_day = (
        rows("units_days", capture="~ sex", retention=form, intervals=[days] * 5)
        for form, days in [("~ 1", 1), ("~ 1", 365)]
    )
    assert by_day["retention"].note == ""
    assert by_day["retention"].estimate ** 365 == pytest.approx(by_year["retention"].estimate)


def test_entry_is_not_shown_as_a_share_of_an_unidentified_n():
    fit = jstl.fit(jstl.simulate(**GRID), capture="~ time")
    assert set(fit.parameters.query("name in ['superpopulation', 'entry']").note) == {
        "unidentified"
    }


@pytest.mark.slow
def test_a_bootstrap_with_a_covariate_is_near_wald_s_interval():
    options = {"survival": "~ x", "capture": "~ x"}
    wald, drawn = (
        rows("small_cov", confidence=method, **options)["retention"]
        for method in ("wald", "bootstrap")
    )
    error = 2.67 / np.sqrt(200) * wald.se  # of a 2.5% point
    assert drawn.upper - drawn.lower == pytest.approx(
        wald.upper - wald.lower, abs=z_limit(1) * np.sqrt(2) * error
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_covariate_with_no_effect_does_not_fix_the_first_capture_rate(seed):
    widened = (z_limit(12) / Z) ** 2  # so that correct intervals miss once in a thousand runs
    fit = jstl.fit(with_useless_mass(seed), capture="~ time + mass", c_hat=widened)
    found = {row.label: row for row in fit.rows}
    for label, truth in [("superpopulation", 3000), ("abundance[1]", 600)]:
        assert found[label].lower < truth < found[label].upper
    assert found["abundance[3]"].note == ""
    assert not (found["entry[1]"].lower > 0.2 or found["entry[1]"].upper < 0.2)


@pytest.mark.parametrize("seed", range(12))
def test_a_dependence_that_runs_to_minus_infinity_is_a_bound_and_no_failure(seed):
    truth = GRID | {"superpopulation": 400, "retention": 0.95, "permanent": 0.3}
    data = jstl.simulate(**truth, seed=seed)
    fit = jstl.fit(data, dependence="constant", confidence="wald")
    assert fit.status != "failed"
    assert fit.loglik > jstl.fit(data, dependence=-8, confidence="wald").loglik - 1e-6


def test_a_logit_that_runs_off_does_not_hide_a_higher_peak():
    formulas = {"survival": "~ group + Time", "capture": "~ Time", "retention": "~ tag"}
    fit = jstl.fit(CASES / "two_peaks.csv", **formulas, confidence="wald")
    assert fit.loglik == pytest.approx(-70.123, abs=0.001)  # the other is at -72.292


def test_a_covariate_of_survival_can_be_fitted_over_very_short_intervals():
    data = pd.read_csv(CASES / "small_cov.csv", dtype={"ch": str})
    k = jstl.read(data).occasions
    fit = jstl.fit(data, survival="~ x", intervals=[0.01] * (k - 1), confidence="wald")
    assert fit.status == "ok"
    assert fit.loglik > jstl.fit(data, confidence="wald").loglik


def test_an_interval_begins_at_an_estimate_of_zero_however_long_the_interval():
    histories = {"ch": ["1100", "1110", "0110", "1010", "0001"], "freq": [5, 4, 3, 2, 6]}
    fit = jstl.fit(histories, survival="occasion", intervals=[1, 1, 3])
    last = fit.rows[2]
    assert (last.label, last.estimate, last.lower) == ("survival[3]", 0, 0)


@pytest.mark.parametrize("seed", [1, 5])
def test_an_entry_of_zero_at_the_end_of_a_ridge_does_not_shrink_the_ses(seed):
    data = with_useless_mass(seed)
    fit = jstl.fit(data, capture="~ time + mass", entry="shared", confidence="wald")
    found = {row.label: row for row in fit.rows}
    assert found["entry[2]"].estimate == 0
    assert abs(found["abundance[1]"].estimate - 600) < z_limit(2) * found["abundance[1]"].se
