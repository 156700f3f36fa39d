"""Models of entry, and the births and growth that follow from them. The files are simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jstl
from support import GRID, warns, z_limit

CASES = Path(__file__).with_name("cases")
BY_SEX = {"survival": "~ sex", "capture": "~ sex"}


def distorts(fit):
    return warns(fit, "entry_distorts")


def animals(name="steady_sexes", **columns):
    """A thirtieth of that file's animals, each with one of the values of each new column."""
    table = pd.read_csv(CASES / f"{name}.csv", dtype={"ch": str})
    table = table.loc[table.index.repeat(table.freq)].drop(columns="freq").iloc[::30]
    rng = np.random.default_rng(0)
    return table.assign(**{name: rng.choice(own, len(table)) for name, own in columns.items()})


@pytest.mark.parametrize(
    ("name", "variable", "loglik", "size"),
    [("steady_sexes", "sex", -51951.792, 21_473), ("steady_covariate", "x", -36152.096, 15_137)],
)
def test_the_default_is_a_plain_likelihoods_and_shared_entry_warns(name, variable, loglik, size):
    formulas = dict.fromkeys(["survival", "capture"], f"~ {variable}")
    fit = jstl.fit(CASES / f"{name}.csv", **formulas)
    assert (fit.status, fit.warnings) == ("ok", [])
    assert fit.loglik == pytest.approx(loglik, abs=0.001)
    assert fit.superpopulation.estimate == pytest.approx(size, abs=0.5)
    assert distorts(jstl.fit(CASES / f"{name}.csv", **formulas, entry="shared"))


def test_males_that_arrive_late_have_the_females_rates():
    fit = jstl.fit(CASES / "sex_entry.csv", **BY_SEX)
    assert fit.coefficients.query("term != 'Intercept'").estimate.abs().max() < 0.06
    assert fit.superpopulation.estimate == pytest.approx(12_078, abs=0.5)


def test_the_corrected_first_abundance_with_capture_by_sex():
    fit = jstl.fit(CASES / "sex_correct.csv", capture="~ sex", correct=True)
    assert fit.corrected.query("name == 'abundance'").estimate.iloc[0] == pytest.approx(
        21_218, abs=1
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"entry": "~ time"}, {"entry": "shared"}),
        ({"entry": "~ 0 + occasion"}, {"entry": "shared"}),
        ({"entry": "~ time * sex"}, {}),
        ({"entry": "~ sex:C(Time)"}, {"entry": "group"}),
        ({"survival": "~ male", "capture": "~ male"}, {}),
        ({"survival": "group", "capture": "group"}, {}),
    ],
)
def test_one_model_of_entry_has_one_answer(one, other):
    data = animals()
    data["male"] = 1 * (data.sex == "M")
    first, second = (
        jstl.fit(data, group_column="sex", confidence="wald", **BY_SEX | own)
        for own in (one, other)
    )
    assert (first.estimable, first.loglik) == (second.estimable, pytest.approx(second.loglik))
    assert first.superpopulation == pytest.approx(second.superpopulation, rel=1e-4)
    pd.testing.assert_frame_equal(first.derived, second.derived, rtol=1e-3)


@pytest.mark.parametrize(
    ("survival", "entry"),
    [
        ("~ time + Age", "~ time"),
        ("~ sex + `a site`", "~ time * `a site` * sex"),
        ("~ sex + C(plot)", "~ time * plot + sex + sex:Time"),
        ("~ group + C(plot)", "~ time * group + C(plot) + C(plot):Time"),
        ("~ group + nest", "~ time * group + nest"),
        ("~ sex * log(mass)", "~ time * sex + log(mass) + log(mass):Time"),
        ("~ mass + I(mass ** 2)", "~ time + mass + mass:Time + I(mass ** 2) + I(mass ** 2):Time"),
    ],
)
def test_the_default_follows_the_covariates_and_its_formula_gives_the_same_fit(survival, entry):
    columns = {"a site": ["north", "south"], "plot": range(8), "mass": np.arange(10.0, 40)}
    data = animals(**columns, nest=[f"nest {n}" for n in range(16)])
    options = {"survival": survival, "group_column": "sex", "confidence": "wald"}
    options["count_columns"] = 0
    fit = jstl.fit(data, **options)
    assert fit.entry == entry
    assert fit.status in ("ok", "boundary")
    written = jstl.fit(data, **options, entry=entry.replace("* plot", "* C(plot)"))
    assert written.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_sizes_by_group_add_up_when_another_factor_splits_the_groups():
    data = animals(site=["north", "south"])
    fit = jstl.fit(data, survival="~ group + site", group_column="sex", confidence="wald")
    total, *each = fit.parameters.query("name == 'superpopulation'").estimate
    assert (len(each), sum(each)) == (2, pytest.approx(total))
    np.testing.assert_allclose(
        fit.parameters.query("name == 'entry'").groupby("group").estimate.sum(), 1
    )


def test_models_that_are_ranked_together_share_the_default_unless_they_state_their_own(cli):
    animals().to_csv("birds.csv", index=False)
    models = ["constant", "survival=~sex", "survival=~sex,entry=~sex", "survival=~sex,entry=shared"]
    flags = [f"--model={model}" for model in models]
    found = json.loads(cli("fit", "birds.csv", *flags, "--average", "--json").stdout)
    counts = sorted((fit["estimable"], fit["entry"]) for fit in found["models"])
    assert counts == [(7, "~ sex"), (11, "~ time"), (16, "~ time * sex"), (17, "~ time * sex")]
    assert len({fit["model"] for fit in found["models"]}) == 4
    assert len(found["average"]["derived"]) == 12


def test_a_wrong_entry_that_leaves_the_rates_alone_still_gets_a_warning():
    for weights, is_wrong in [([2, 4, 0.3, 0.3, 3], True), ([2, 1, 1, 1, 1], False)]:
        data = jstl.simulate(**GRID | {"capture": 0.9, "retention": 1, "entry": weights})
        fit = jstl.fit(data, entry="~ 1", retention=1, confidence="wald")
        assert warns(fit, "entry_misfit") == is_wrong


def test_so_does_shared_entry_under_a_mixture():
    options = {"survival": "~ sex", "capture": "~ mixture", "confidence": "wald"}
    fit = jstl.fit(CASES / "steady_sexes.csv", **options, entry="shared")
    assert warns(fit, "entry_misfit")


def test_a_covariate_of_entry_does_no_harm_in_a_closed_population():
    data = jstl.simulate(**GRID | {"retention": 1, "entry": [1, 0, 0, 0, 0], "capture": 1})
    each = data.history.repeat(data["count"])
    table = {"ch": list(each), "x": np.random.default_rng(0).normal(size=len(each))}
    fit = jstl.fit(table, survival="~ x", capture=1, retention=1)
    assert (fit.status, fit.superpopulation.estimate) == ("ok", pytest.approx(1000))


def test_constant_recruitment_is_of_the_animals_that_are_really_new():
    truth = {"superpopulation": 200_000, "occasions": 6, "entry": [5, 1, 1, 1, 1, 1]}
    data = jstl.simulate(**GRID | truth)
    fit = jstl.fit(data, entry="~ 1", capture="occasion", correct=True)
    assert not distorts(fit)
    births = fit.derived.query("name == 'births'")
    np.testing.assert_allclose(births.estimate, births.estimate.iloc[0])
    first = fit.corrected.query("name == 'abundance'").iloc[0]
    for row, true in [(births.iloc[0], 20_000), (first, 100_000), (fit.superpopulation, 200_000)]:
        assert abs(row.estimate - true) < z_limit(3) * row.se
    assert distorts(jstl.fit(data, entry="~ 1"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [{}, {"survival": "~ Time"}, {"entry": "~ 1", "capture": "occasion"}],
    ids=str,
)
def test_corrected_births_and_growth_are_unbiased_and_their_ses_are_their_spread(model):
    truth, replicates = GRID | {"superpopulation": 9000, "entry": [5, 1, 1, 1, 1]}, 200
    truth |= {"retention": 0.7, "survival": 0.7}
    tables = [
        jstl.fit(
            jstl.simulate(**truth, seed=seed), **model, correct=True, confidence="wald"
        ).derived
        for seed in range(replicates)
    ]
    present = [5000.0]
    for _ in range(4):
        present.append(present[-1] * 0.7 + 1000)
    true = [1000] * 4 + list(np.divide(present[1:], present[:-1]))
    estimate, se = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    spread = estimate.std(axis=0, ddof=1)
    assert np.all(abs(estimate.mean(axis=0) - true) < z_limit(24) * spread / np.sqrt(replicates))
    assert np.all(abs(spread / se.mean(axis=0) - 1) < z_limit(24) / np.sqrt(2 * replicates))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"entry": "constant"}, "For constant recruitment, write entry='~ 1'"),
        ({"entry": 1}, "choose shared or group"),
        ({"entry": "~ Age"}, "entry='~ Age': Age can be used only for survival"),
        ({"entry": "~ mixture"}, "only a model with mixture"),
        ({"entry": "~ mass"}, "there is no variable mass"),
        ({"entry": "~ group"}, "needs groups"),
        ({"entry": "~ 1", "cjs": True}, "leave out entry="),
    ],
)
def test_refusals(options, words):
    with pytest.raises(jstl.InputError, match=words):
        jstl.fit(jstl.simulate(**GRID), **options)
