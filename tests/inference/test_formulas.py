"""Formulas: what they may hold, and what a fit with one shows."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import general_reference
import jstl
import worn_tags
from support import GRID, flags, warns, z_limit

PLAN = GRID | {"superpopulation": 300, "retention": 0.8}


@pytest.fixture(scope="module")
def birds():
    """Survival rises with mass, and each mass is a population of its own."""
    parts = [
        jstl.simulate(**PLAN | {"survival": expit(0.3 * (mass - 17))}, data="R'", seed=mass).assign(
            mass=mass, sex="fm"[mass % 2]
        )
        for mass in range(15, 25)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ I(__import__('os').system('touch ran'))", "calls __import__"),
        ("~ {open('ran', 'w')}", "calls open"),
        ("~ np.log(mass)", "calls np.log"),
        ("~ I(mass.to_csv('ran'))", "calls mass.to_csv"),
        ("~ I(mass.values)", "contains mass.values"),
        ("~ I([m for m in mass])", "no formula may"),
        ("~ I(lambda: mass)", "no formula may"),
        ("~ I(mass + 9**9**9)", "too high a power"),
        ("~ I(sex == 'a' * 999999999999)", "on text"),
        ("~ bs(mass, df=100000)", "bs(mass, df=100000) is too large"),
        ("~ C(sex, contrasts=eval)", "the argument contrasts"),
        ("~ (mass + sex + Age + time)**40", "one power"),
        ("~ " + "*".join("abcdefghijklmnopqrstuvwxyz"), "too large"),
        (
            "~ sex + C(mass):C(mass * 2):time:age:C(Age)",
            "the term C(mass):C(mass * 2):time:age:C(Age) has about",
        ),
        ("~ mas", "no variable mas: did you mean mass?"),
        ("~ count", "its role is count"),
        ("~ tag_age", "only for retention"),
        ("~ log(mass - 20)", "the term log(mass - 20) is not a finite number at mass = 15"),
        ("~ log(sex)", "log(sex)"),
        ("~ Age > 0", "inside I()"),
        ("~ mass ~ sex", "survival="),
        ("~ mass | sex", "survival="),
        ("~ .", "survival="),
        ("~ 0", "no term"),
        ("~ (mass", "survival="),
    ],
)
def test_a_formula_runs_no_code_and_a_wrong_one_is_named(birds, formula, words):
    with pytest.raises(jstl.InputError) as error:
        jstl.fit(birds, survival=formula)
    assert words in str(error.value)
    assert not Path("ran").exists()


def test_a_covariate_is_recovered_in_any_unit(birds):
    grams = jstl.fit(birds, survival="~ mass")
    slope = grams.coefficients.iloc[1]
    assert abs(slope.estimate - 0.3) < z_limit(1) * slope.se
    size = grams.parameters.set_index("name").loc["superpopulation"]
    assert abs(size.estimate - 3000) < z_limit(1) * size.se
    other = jstl.fit(
        birds.assign(**{"mass (ng)": 1e9 * (birds.mass + 1e4)}),
        survival="~ `mass (ng)`",
        count_columns="count",
    )
    assert other.loglik == pytest.approx(grams.loglik, abs=1e-6)
    assert other.coefficients.term[1] == "mass (ng)"
    assert 1e9 * other.coefficients.se[1] == pytest.approx(slope.se, rel=1e-4)


def test_predictions_follow_from_the_coefficients(birds):
    result = pickle.loads(pickle.dumps(jstl.fit(birds, survival="~ center(mass) + sex")))
    a, b, c = result.coefficients.estimate[:3]
    mean = np.average(birds.mass, weights=birds["count"])
    found = result.predict("survival", {"mass": [16, 20], "sex": "m"})
    np.testing.assert_allclose(found.estimate, expit(a + b * (np.array([16, 20]) - mean) + c))
    assert result.parameters["at"][:2].tolist() == [f"mass={mean:.4g}, sex={sex}" for sex in "fm"]
    assert len(jstl.plots.rate(result, "survival", "mass").axes[0].collections) == 2
    with pytest.raises(jstl.InputError, match="does not vary with mass"):
        result.predict("capture", {"mass": 1})


@pytest.mark.parametrize("formula", ["~ poly(mass, 2)", "~ bs(mass, df=4)", "~ scale(log(mass))"])
def test_smooth_terms(birds, formula):
    result = jstl.fit(birds, survival=formula)
    found = result.predict("survival", {"mass": [16, 20]})
    assert (abs(found.estimate - expit([-0.3, 0.9])) < z_limit(6) * found.se).all()


def test_a_missing_or_spoilt_covariate_names_its_row(birds):
    for cell, words in ((None, "mass is missing"), ("2o", "mass holds '2o' among numbers")):
        spoilt = birds.astype({"mass": object})
        spoilt.loc[6, "mass"] = cell
        with pytest.raises(jstl.InputError, match=f"row 7: {words}"):
            jstl.fit(spoilt, survival="~ mass")


def test_covariates_of_occasions(birds):
    rain = pd.DataFrame({"occasion": [3, 1, 2, 4], "rain": [5.0, 1, 2, 3]})
    result = jstl.fit(birds, survival="~ rain", occasion_covariates=rain)
    assert result.predict("survival").rain.tolist() == [1, 2, 5, 3]
    with pytest.raises(jstl.InputError, match="the last occasion: rain is missing"):
        jstl.fit(birds, capture="~ rain", occasion_covariates=rain)
    with pytest.raises(jstl.InputError, match="2 rows for 5 occasions"):
        jstl.fit(birds, survival="~ rain", occasion_covariates=rain[:2])


@pytest.mark.parametrize(
    ("options", "unknown"),
    [
        ({"survival": "~ Time + time"}, set()),
        ({"capture": "~ time"}, {"capture", "superpopulation", "abundance", "entry"}),
        (
            {"dependence": "constant"},
            {"survival", "retention", "dependence", "superpopulation", "abundance", "entry"},
        ),
    ],
)
def test_what_the_data_cannot_fix_is_no_number(birds, options, unknown):
    result = jstl.fit(birds, **options)
    assert result.status == "unidentified"
    assert set(result.parameters.query("estimate.isna()").name) == unknown
    assert result.coefficients.query("note == 'unidentified'").estimate.isna().sum() > 0


@pytest.mark.parametrize("seed", range(4))
def test_single_tags_cannot_separate_survival_and_retention_under_a_formula(seed):
    data = jstl.simulate(**GRID | {"double_tagged": 0}, entry=[1, 0, 0, 0, 0], data="R'", seed=seed)
    rows = jstl.fit(data, capture="~ Time").parameters
    assert rows.query("name in ['survival', 'retention']").estimate.isna().all()


def test_a_rate_at_its_bound_has_no_coefficient():
    result = jstl.fit(jstl.simulate(**PLAN | {"retention": 1}), survival="~ Time")
    assert result.status == "boundary"
    assert result.parameters.query("name == 'retention'").estimate.item() == 1
    assert result.coefficients.note.tolist() == ["", "", "", "boundary"]


def test_entry_is_by_group_only_for_a_model_by_group(birds):
    def sizes(**options):
        return len(jstl.fit(birds, **options).parameters.query("name == 'superpopulation'"))

    assert (sizes(survival="~ sex"), sizes(survival="~ group"), sizes(cjs=True)) == (1, 3, 0)
    assert (sizes(survival="~ sex", entry="group"), sizes(survival="group", entry="shared")) == (
        3,
        1,
    )


def test_the_command(cli, birds):
    birds.to_csv("birds.csv", index=False)
    models = ["--model=survival=~bs(mass, df=3), capture=~I(Age == 1)", "--model=survival=~mass"]
    options = [
        "--at=mass=16,20",
        "--plot=a.png",
        "--plot-rate=survival:mass",
        "--correct",
        "--csv=a.csv",
    ]
    found = json.loads(cli("fit", "birds.csv", *models, *options, "--json").stdout)
    assert found["model"].startswith("survival=~ mass")
    assert [row["at"] for row in found["parameters"][:2]] == [{"mass": 16}, {"mass": 20}]
    assert found["coefficients"][1].keys() == {"rate", "term", "estimate", "se", "lower", "upper"}
    printed = cli("fit", "birds.csv", *models, *options).stdout
    assert "survival[mass=16]" in printed
    assert "a log odds ratio of 1.5" in printed


def test_a_fixed_dependence_in_simulate_design_and_fit(cli):
    plan = flags(GRID | {"superpopulation": 200_000, "dependence": 1.5})
    forecast = json.loads(cli("design", *plan, "--json").stdout)
    cli("simulate", *plan, "--out=data.csv")
    known, ignored = (jstl.fit("data.csv", dependence=value, correct=True) for value in (1.5, 0))
    for rows, analysis, bias in [
        (known.parameters, "R", forecast["relative_bias"]),
        (known.corrected, "corrected", 0),
        (ignored.corrected, "corrected", forecast["if_independent"]["corrected"]),
    ]:
        size = rows.query("name == 'superpopulation'").estimate.item()
        assert (
            abs(size - 200_000 * (1 + bias))
            < z_limit(3) * forecast["sd"][analysis]["superpopulation"]
        )
    assert ignored.sensitivity["superpopulation"] == pytest.approx(known.corrected.estimate[4])


@pytest.mark.slow
def test_design_foresees_the_spread_that_permanent_marks_leave():
    plan = GRID | {"superpopulation": 5000, "dependence": 1.5, "permanent": 0.25}
    marks = {row["permanent"]: row for row in jstl.design(**plan)["permanent_marks"]}
    fits = [
        jstl.fit(jstl.simulate(**plan, seed=seed), dependence="constant", correct=True)
        for seed in range(40)
    ]
    sizes = [fit.corrected.query("name == 'superpopulation'").estimate.item() for fit in fits]
    ratio = np.std(sizes, ddof=1) / marks[0.25]["corrected_sd"]
    assert abs(np.log(ratio)) < z_limit(1) / np.sqrt(2 * 39)
    spreads = [row["corrected_sd"] for row in marks.values()]
    assert spreads == sorted(spreads, reverse=True)


def test_more_scars_than_the_model_foresees_are_a_warning():
    rates = worn_tags.RATES | {"retention": lambda **_: 0.7}
    found = general_reference.simulate(0, 4000, [1] * 6, rates)
    table = {
        "ch": [general_reference.in_signs(history) for history, _, _ in found],
        "scar": [scar for _, _, scar in found],
        "count": list(found.values()),
    }
    for dependence, is_warned in [(0, True), (1.5, False)]:
        fit = jstl.fit(table, recycled_column="scar", dependence=dependence, correct=True)
        assert warns(fit, "too_many_scars") == is_warned
        assert fit.sensitivity is None


def test_a_power_outside_a_function_and_a_far_prediction_mislead_nobody(birds):
    assert "poly(mass, 2)" in " ".join(jstl.fit(birds, survival="~ mass^2").warnings)
    assert "poly" not in " ".join(jstl.fit(birds, survival="~ I(1 + mass**2 + 1)").warnings)
    assert jstl.fit(birds, survival="~ mass", at={"mass": 5000}).status == "ok"
