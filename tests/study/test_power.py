"""Recorded groups, uneven intervals and removals as truths, and the power of tests."""

import re
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import jstl
import steady_population
from support import GRID, ROOT, assert_same_cube, blocks, flags, run, study, z_limit

MARKS = GRID | {"double_tagged": 0, "retention": 1, "survival": 0.6, "capture": 0.7}
NULL, BY_GROUP = {"name": "null"}, {"name": "sex", "survival": "~ group", "against": "null"}


def sexes(first, second):
    return {"name": f"{first} and {second}", "by_group": [first, second], "shares": [0.5, 0.5]}


def cube_of(replicates, analyses, **factors):
    return run(study(replicates, **MARKS | factors) | {"analysis": analyses})


@pytest.mark.slow
def test_groups_intervals_and_removals_against_the_animal_by_animal_reference():
    rates = {
        "survival": lambda sex, **_: np.where(sex == "F", 0.9, 0.7),
        "capture": lambda **_: 0.6,
        "retention": lambda **_: 0.8,
    }
    theirs = steady_population.simulate(
        0, 25_000, rates, years=[0, 1, 3, 4], removal=0.2, is_steady=False
    )
    truth = {"superpopulation": 100_000, "occasions": 4, "intervals": [1, 2, 1], "removal": 0.2}
    truth |= {"survival": sexes(0.9, 0.7), "capture": 0.6, "retention": 0.8, "double_tagged": 1}
    counts = []
    for data in (jstl.read(jstl.simulate(**truth)), jstl.read(theirs.table, group_column="sex")):
        counts.append(Counter())
        for *key, animals in zip(
            map(bytes, data.tags_seen), data.removed, data.group, data.animals, strict=True
        ):
            counts[-1][tuple(key)] += animals
    table = np.array([[own[key] for own in counts] for key in counts[0] | counts[1]])
    table = table[table.sum(axis=1) >= 20]
    assert len(table) > 80
    assert np.sum((table[:, 0] - table[:, 1]) ** 2 / table.sum(axis=1)) < stats.chi2.isf(
        0.001, len(table)
    )
    expected = run({"replicates": 1, "grid": truth}).true_abundance.values[0]
    assert np.all(abs(expected - theirs.abundance) < z_limit(4) * np.sqrt(expected))


@pytest.mark.parametrize(
    "truth",
    [
        {"intervals": [0.5, 2, 1, 3]},
        {"removal": 0.15},
        {
            "intervals": [0.5, 2, 1, 3],
            "removal": 0.1,
            "survival": sexes(0.9, 0.7),
            "capture": sexes(0.4, 0.7),
        },
    ],
    ids=["intervals", "removal", "all"],
)
def test_a_matching_analysis_is_unbiased_and_a_replay_gives_its_numbers(truth, cli):
    model = dict.fromkeys(["survival", "capture"] * ("survival" in truth), "group")
    config = study(60, **{"superpopulation": 10**6, "retention": 0.8} | truth)
    cube = run(config | {"analysis": [{"name": "true", "correct": True, **model}]}).sel(
        analysis="true"
    )
    for error, se in [
        (cube.estimate - cube.truth, cube.se),
        (cube.abundance - cube.true_abundance, cube.abundance_se),
    ]:
        assert (abs((error / se).mean("replicate")) < z_limit(27) / np.sqrt(60)).all()
    cli("replay", "cube.zarr", "--scenario=0", "--replicate=7", "--out=one.csv")
    fit = jstl.fit("one.csv", **model, correct=True)
    assert fit.aic == pytest.approx(float(cube.aic[0, 7]))
    assert fit.superpopulation.estimate == pytest.approx(float(cube.estimate[0, 7, 3]))


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_simulated_files_keep_their_groups_removals_and_intervals(cli, ending):
    truth = GRID | {"survival": sexes(0.9, 0.7), "removal": 0.1, "intervals": [1, 2, 1, 1]}
    table = "--survival={ by_group = [0.9, 0.7], shares = [0.5, 0.5] }"
    cli(
        "simulate", *flags(GRID), table, "--removal=0.1", "--intervals=1,2,1,1", f"--out=a.{ending}"
    )
    for data in map(jstl.read, (f"a.{ending}", jstl.simulate(**truth))):
        assert (data.intervals, data.groups) == ((1, 2, 1, 1), ["1", "2"])
        assert 0.08 < data.animals @ data.removed / (data.animals @ data.caught).sum() < 0.12
    assert jstl.design(**truth, check=20)["check"]["replicates"] == 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analyses", "truth"),
    [
        ([NULL, BY_GROUP], {"survival": sexes(0.6, 0.6)}),
        ([{"name": "trend", "survival": "~ Time", "against": "R"}], {}),
        ([{"name": "years", "survival": "occasion", "against": "R"}], {}),
    ],
)
def test_a_true_null_is_rejected_at_the_level_of_the_test(analyses, truth):
    (power,) = jstl.summary(
        cube_of(2000, analyses, superpopulation=600, **truth), measure="power"
    ).value
    assert abs(power - 0.05) < z_limit(3) * np.sqrt(0.05 * 0.95 / 2000)


@pytest.mark.slow
def test_power_is_that_of_the_noncentral_chi_square():
    """The noncentrality is the statistic of one huge population, scaled down."""
    truth = MARKS | {"survival": sexes(0.61, 0.59)}
    huge = jstl.simulate(**truth | {"superpopulation": 10**9})
    other, null = (
        jstl.fit(huge, survival=form, entry="group").loglik for form in ("group", "constant")
    )
    cube = cube_of(
        1000, [NULL, BY_GROUP], survival=truth["survival"], superpopulation=[5000, 20_000]
    )
    rows = jstl.summary(cube, measure="power")
    expected = stats.ncx2.sf(
        stats.chi2.isf(0.05, 1), 1, 2 * (other - null) * rows.superpopulation / 1e9
    )
    assert np.all(abs(rows.value - expected) < z_limit(2) * rows.mcse)
    np.testing.assert_allclose(rows.mcse, np.sqrt(rows.value * (1 - rows.value) / 1000))
    effect = jstl.summary(cube, parameter="survival: group[T.2]", measure="mean")
    assert np.all(abs(effect.value - (logit(0.59) - logit(0.61))) < z_limit(2) * effect.mcse)
    drawn = jstl.plots.power(cube).axes[0].lines[0]
    assert (list(drawn.get_xdata()), list(drawn.get_ydata())) == ([5000, 20_000], list(rows.value))


def test_a_replicate_s_test_does_not_depend_on_the_others():
    truth = {"survival": sexes(0.7, 0.5), "removal": 0.002}
    many = cube_of(6, [NULL, BY_GROUP], **truth).load()
    assert_same_cube(
        run(study(1, **MARKS | truth) | {"analysis": [NULL, BY_GROUP]}, "one.zarr"),
        many.isel(replicate=[0]),
    )
    statistic = 2 * many.loglik.sel(analysis=["null", "sex"]).diff("analysis").squeeze()
    np.testing.assert_allclose(many.p_value.sel(analysis="sex")[0], stats.chi2.sf(statistic, 1))


def test_a_function_s_own_p_value_and_estimates(cli):
    Path("mine.py").write_text(
        "def estimate(data):\n"
        "    odd = data.animals.sum() % 2\n"
        "    return {'p_value': 0.01 + odd / 2, 'odd': odd, 'groups': (len(data.groups), 1, 0, 4)}"
    )
    mine = {"name": "mine", "function": "mine:estimate", "estimates": ["groups", "odd"]}
    cube = cube_of(10, [mine], survival=sexes(0.7, 0.5))
    odd = cube.observed.sel(analysis="mine") % 2
    assert jstl.summary(cube, measure="power").value.item() == pytest.approx(1 - float(odd.mean()))
    assert jstl.summary(
        cube, parameter="own_estimate", measure="mean"
    ).value.tolist() == pytest.approx([2, float(odd.mean())])
    rows = pd.read_csv(jstl.export(cube, "own.csv", parameter="own_estimate")).query(
        "parameter == 'groups'"
    )
    assert rows[["estimate", "se", "lower", "upper"]].drop_duplicates().values.tolist() == [
        [2, 1, 0, 4]
    ]
    assert "p < 0.05" in cli("summary", "cube.zarr").stdout


@pytest.mark.parametrize(
    ("analyses", "words"),
    [
        ([BY_GROUP], "against = 'null' in analysis 'sex'"),
        ([BY_GROUP | {"against": "R"}], "would also be a test of entry"),
        ([NULL | {"data": "R'"}, BY_GROUP], "needs the same data in both"),
        ([NULL | {"capture": "~ Time"}, BY_GROUP], "the null's capture is no special case"),
        ([NULL, BY_GROUP | {"capture": 0.7}], "it fixes capture"),
        ([NULL, BY_GROUP | {"entry": "~ group"}], "the null's entry is no special case"),
        ([NULL | {"survival": "group"}, BY_GROUP], "no more parameters"),
        (
            [NULL | {"entry": "~ 1"}, BY_GROUP | {"entry": "~ 1", "correct": True}],
            "correct changes the model",
        ),
        ([NULL, BY_GROUP | {"capture": "~ mixture"}], "the number of classes"),
    ],
)
def test_a_test_that_is_not_valid_is_refused(analyses, words):
    with pytest.raises(jstl.InputError, match=words):
        cube_of(1, analyses, survival=sexes(0.7, 0.5))


def test_single_marks_work_throughout(cli):
    assert jstl.fit(jstl.simulate(**MARKS)).status == "ok"
    cube = run(study(300, **MARKS))
    assert (cube.status == 0).all()
    plan = jstl.design(**MARKS)
    assert plan["warnings"] == []
    spread = float(cube.estimate.sel(analysis="R", parameter="superpopulation").std())
    assert spread == pytest.approx(
        plan["sd"]["R"]["superpopulation"], rel=z_limit(1) / np.sqrt(600)
    )

    lost = MARKS | {"retention": 0.8}
    said = cli("design", *flags(lost))
    assert "Expect an estimate" not in said.stdout
    assert "N cannot be estimated" in said.stderr
    run(study(2, **lost), "lost.zarr")
    assert "An [[analysis]] that fixes retention" in cli("summary", "lost.zarr").stdout


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (MARKS | {"survival": sexes(0.7, 0.5), "removal": 0.1}, {"survival": "~ group"}),
        (
            MARKS | {"survival": {"by_occasion": [0.7, 0.5, 0.5, 0.7]}, "intervals": [1, 2, 1, 1]},
            {"survival": "~ flood", "occasion_covariates": {"flood": [0, 1, 1, 0, 0]}},
        ),
        (
            MARKS | {"survival": {"by_age": [0.5, 0.8], "untagged": 0.8}},
            {"survival": "~ just_tagged"},
        ),
        (
            MARKS | {"capture": {"classes": [0.3, 0.8], "shares": [0.4, 0.6]}},
            {"capture": "~ mixture"},
        ),
        (
            GRID
            | {
                "retention": {"by_age": [0.8, 0.6]},
                "double_tagged": 0.8,
                "permanent": 0.2,
                "retagging": 0.5,
                "dependence": 1,
            },
            {"retention": "~ I(tag_age > 0)", "dependence": "constant", "correct": True},
        ),
    ],
)
def test_a_fit_as_a_study_has_the_truth_that_made_its_data(truth, model):
    truth = truth | {"superpopulation": 10**9}
    fit = jstl.fit(jstl.simulate(**truth), **model, study="plan.toml", confidence="wald")
    (grid,) = tomllib.loads(Path("plan.toml").read_text())["grid"]
    for key, true in truth.items():
        for part, values in true.items() if isinstance(true, dict) else [(None, true)]:
            if part != "name":
                assert (grid[key][part] if part else grid[key]) == pytest.approx(values, rel=0.005)
    Path("plan.toml").write_text(
        Path("plan.toml").read_text().replace(str(grid["superpopulation"]), "20000")
    )
    last = run("plan.toml", replicates=1).isel(scenario=0, replicate=0, analysis=-1)
    assert float(last.aic / 2 + last.loglik) == pytest.approx(fit.estimable)
    assert np.isnan(last.p_value) == ("capture" in model)


@pytest.mark.parametrize("formula", ["~ I(site == 'c')", "~ I(height > 15)", "~ height"])
def test_a_contrast_between_groups_keeps_its_degrees_of_freedom(formula):
    parts = [
        jstl.simulate(**MARKS | {"survival": survival, "seed": i}).assign(site=site, height=10 * i)
        for i, (site, survival) in enumerate(zip("abc", [0.6, 0.6, 0.8], strict=True))
    ]
    fit = jstl.fit(pd.concat(parts), survival=formula, group_column="none", study="plan.toml")
    last = run("plan.toml", replicates=1).isel(scenario=0, replicate=0, analysis=-1)
    assert float(last.aic / 2 + last.loglik) == pytest.approx(fit.estimable)


def test_a_truth_with_an_inflated_superpopulation_says_so():
    data = jstl.simulate(**GRID | {"retention": 0.5})
    for correct in (False, True):
        fit = jstl.fit(data, study=f"{correct}.toml", correct=correct)
        assert ("not corrected for recycling" in " ".join(fit.warnings)) != correct


def test_a_config_that_was_edited_is_not_lost():
    Path("plan.toml").write_text("mine")
    fit = jstl.fit(jstl.simulate(**MARKS), study="plan.toml")
    assert Path("plan.toml.1.bak").read_text() == "mine"
    assert "plan.toml.1.bak" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"survival": "~ x"}, "x is a continuous covariate"),
        ({"survival": "~ sex + Time"}, "its survival varies with sex and Time"),
        ({"capture": "~ caught_before"}, "its capture varies with caught_before"),
        ({"capture": "occasion"}, "some of its capture estimates are not identifiable"),
        ({"cjs": True}, "has no N"),
    ],
)
def test_a_fit_that_is_no_truth_says_which_part(model, words):
    data = pd.read_csv(ROOT / "tests/inference/cases/small_cov.csv", dtype={"ch": str})
    with pytest.raises(jstl.InputError, match=words):
        jstl.fit(data, **model, study="plan.toml", confidence="wald")
    assert not Path("plan.toml").exists()


@pytest.mark.slow
def test_the_page_on_power_gives_its_table(cli):
    page = ROOT / "docs/power.md"
    cli("fit", ROOT / "examples/birds.csv", "--survival=~ sex", "--study=power.toml")
    config = Path("power.toml")
    (edit,) = blocks(page, "console")
    config.write_text(config.read_text().replace("superpopulation = 311", edit.strip()))
    rows = jstl.summary(run(config), measure="power")
    stated = np.array(re.findall(r"^\| [\d,]+ \| ([\d.]+) ", page.read_text(), re.M), float)
    assert np.all(abs(rows.value - stated) <= 0.005 + z_limit(4) * np.sqrt(2) * rows.mcse)
