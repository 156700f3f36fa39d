"""A fit says when it is approximate, and how N could be identified. The files are simulated."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jstl
from support import GRID, warns, z_limit

CASES = Path(__file__).with_name("cases")


def test_an_animal_that_has_lost_its_tags_keeps_its_trap_response():
    fit = jstl.fit(CASES / "trap_correct.csv", capture="~ caught_before", correct=True)
    assert abs(fit.superpopulation.estimate - 60_000) < z_limit(2) * fit.superpopulation.se
    assert abs(fit.recycled - 12_049) < z_limit(2) * fit.recycled_se
    assert not any(warning.code.startswith("approximate") for warning in fit.warnings)


@pytest.mark.parametrize("options", [{"correct": True}, {"cjs": True}])
def test_recycled_histories_have_the_wrong_age(options):
    assert warns(
        jstl.fit(CASES / "age_correct.csv", survival="~ I(Age > 0)", **options), "approximate_age"
    )
    without_recycling = jstl.fit(CASES / "transients.csv", survival="~ I(Age > 0)", **options)
    assert not warns(without_recycling, "approximate_age")


def test_a_sensitivity_fit_that_ends_at_a_bound_says_so():
    for survival, is_at_bound in [(0.95, True), (0.6, False)]:
        data = jstl.simulate(
            **GRID | {"superpopulation": 20_000, "survival": survival, "retention": 0.7}
        )
        fit = jstl.fit(data, correct=True)
        assert (
            ("note" in fit.sensitivity) == ("That fit ends at a bound" in repr(fit)) == is_at_bound
        )


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        ({}, {"capture": "occasion"}),
        ({}, {"capture": "both", "survival": "both"}),
        ({}, {"capture": "~ time + sex", "survival": "~ time"}),
        ({}, {"capture": "~ C(Time)", "retention": "occasion"}),
        ({"occasions": 3}, {"capture": "occasion", "survival": "occasion"}),
        ({"double_tagged": 0}, {}),
        ({"double_tagged": 0}, {"capture": "occasion"}),
        ({}, {"capture": "~ time + caught_before"}),
        ({}, {"capture": "~ C(elapsed)"}),
        ({}, {"dependence": "constant"}),
        ({}, {"survival": "~ just_tagged + I(Age > 0)"}),
    ],
    ids=str,
)
def test_the_advice_identifies_n(truth, model):
    truth = GRID | {"superpopulation": 5000, "survival": 0.8, "retention": 0.8} | truth
    parts = [jstl.simulate(**truth, seed=seed).assign(sex=sex) for seed, sex in enumerate("FM")]
    data = jstl.read(pd.concat(parts), tags=2)
    fit = jstl.fit(data, **model, confidence="wald")
    assert np.isnan(fit.superpopulation.estimate)
    (advice,) = re.findall(r"To identify N, try (.*)\. That assumes", " ".join(fit.warnings))
    changes = {rate: form.strip("'") for rate, form in re.findall(r"(\w+)=('.*?'|\d)", advice)}
    assert jstl.fit(data, **model | changes, confidence="wald").superpopulation.se > 0


def nightly_sheet(nights):
    """A closed population of 300, in which each animal is caught on 15% of the nights."""
    caught = np.random.default_rng(1).random((300, len(nights))) < 0.15
    return pd.DataFrame([(i, nights[j]) for i, j in np.argwhere(caught)], columns=["id", "date"])


def test_pooling_unequal_numbers_of_dates_is_a_warning_whose_advice_removes_the_bias():
    effort = [4, 4, 3, 2, 1]
    nights = [f"2021-0{m + 4}-1{day}" for m, days in enumerate(effort) for day in range(days)]
    sheet = nightly_sheet(nights)
    pooled = jstl.fit(sheet, per="month")
    assert any("unequal numbers of visits (4, 4, 3, 2, 1)" in text for text in pooled.warnings)
    numbered = sheet.assign(session=sheet.date.str[6].astype(int) - 3)
    for same in (numbered, numbered.assign(visit=sheet.date.str[-1]).drop(columns="date")):
        assert any("(4, 4, 3, 2, 1)" in text for text in jstl.fit(same, confidence="wald").warnings)
    assert pooled.parameters.query("name == 'survival'").upper.item() < 1

    for capture in ("~ Time", "~ rain"):
        rain = {"rain": [3, 9, 1, 7, 5]}
        other = jstl.fit(sheet, per="month", capture=capture, occasion_covariates=rain)
        assert warns(other, "unequal_effort")

    by_effort = jstl.fit(
        sheet, per="month", capture="~ log(nights)", occasion_covariates={"nights": effort}
    )
    assert not warns(by_effort, "unequal_effort")
    last = by_effort.parameters.query("name == 'abundance'").iloc[-1]
    assert last.lower < 300 < last.upper


def test_pooling_equal_numbers_of_dates_is_no_warning():
    sheet = nightly_sheet([f"2021-0{month}-1{day}" for month in (4, 5, 6, 7) for day in (1, 2)])
    assert not warns(jstl.fit(sheet, per="month"), "unequal_effort")


def test_a_warning_is_text_with_a_code_that_survives_copying():
    fit = jstl.fit(jstl.simulate(**GRID | {"superpopulation": 20_000}))
    for (warning,) in (fit.warnings, pickle.loads(pickle.dumps(fit)).warnings):
        assert (warning.code, warning[:10]) == ("not_corrected", "If animals")
    assert [type(text) for text in fit.to_dict()["warnings"]] == [str]


def test_a_collapsed_mixture_pays_for_its_parameters():
    constant, mixture = (
        jstl.fit(CASES / "one_class.csv", capture=form, confidence="wald")
        for form in ("constant", "~ mixture")
    )
    assert (mixture.status, mixture.estimable) == ("unidentified", constant.estimable + 2)


def test_an_n_that_has_run_away_is_not_shown():
    model = {"capture": "~ mixture", "retention": "~ tag_age", "correct": True}
    fit = jstl.fit(CASES / "runaway_mixture.csv", **model, confidence="wald")
    assert (fit.status, warns(fit, "run_away")) == ("unidentified", True)
    assert np.isnan(fit.superpopulation.estimate)
    assert np.isfinite(fit.parameters.query("name == 'survival'").estimate.item())


def test_an_abundance_below_the_catch_is_never_silent():
    """A last occasion of far more effort, at which no new animal was tagged."""
    data = {"ch": ["1000", "1100", "1010", "0100", "1001"], "freq": [200, 20, 5, 20, 150]}
    fit = jstl.fit(data, tags=1, survival=0.6, confidence="wald")
    assert fit.parameters.query("name == 'abundance'").estimate.iloc[-1] < 150
    assert warns(fit, "below_known_alive")
    models = [{"survival": 0.6}, {"survival": 0.61}]
    assert warns(jstl.compare(data, models, tags=1, average=True).average, "below_known_alive")


def test_one_cohort_is_told_to_use_cjs():
    data = {"ch": ["1000", "1100", "1010", "1111"], "freq": [40, 20, 10, 10]}
    assert repr(jstl.fit(data, tags=1)).startswith(
        "Caution: Every animal was first caught at occasion 1"
    )
    assert not warns(jstl.fit(data, tags=1, cjs=True), "one_cohort")


def test_a_cell_that_cannot_occur_leaves_a_model_identified():
    def status(survival):
        return jstl.fit(CASES / "transients.csv", survival=survival, cjs=True).status

    assert (status("~ time * I(Age > 0)"), status("~ time + Time")) == ("ok", "unidentified")


def test_braces_and_odd_names_in_a_formula():
    braces, call = (jstl.fit(CASES / "mass.csv", survival=f) for f in ("~ {mass+1}", "~ I(mass+1)"))
    assert (braces.entry, braces.loglik) == (call.entry, pytest.approx(call.loglik))
    for name in ("column_a_", "column_ff_", "my_column_61_"):
        data = pd.read_csv(CASES / "mass.csv", dtype={"ch": str}).rename(columns={"mass": name})
        fit = jstl.fit(data, survival=f"~ {name}", confidence="wald")
        assert name in fit.coefficients.term.tolist()
