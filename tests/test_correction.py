"""The forecast, the corrected analysis and the planner."""

import json

import numpy as np
import pandas as pd
import pytest

import jstl
import reference
from jstl.model.counts import join
from jstl.model.fit import fit
from jstl.model.population import Group, population
from jstl.model.rates import Form, Model
from jstl.model.scenario import Scenario
from jstl.model.simulate import simulate
from support import GRID, counts_of, flags, rows_of, run, study, z_limit

WORST = GRID | {"occasions": 10, "capture": 0.9, "retention": 0.2}


@pytest.mark.parametrize(
    ("k", "p", "lam", "double", "bias"),
    [
        (10, 0.9, 0.2, 1, 1.9534),
        (10, 0.9, 0.2, 0.5, 2.1144),
        (5, 0.9, 0.2, 1, 0.9964),
        (10, 0.5, 0.5, 1, 0.7091),
        (10, 0.9, 0.9, 1, 0.1029),
    ],
)
def test_the_five_forecasts(cli, k, p, lam, double, bias):
    plan = GRID | {"occasions": k, "capture": p, "retention": lam, "double_tagged": double}
    assert (
        round(json.loads(cli("design", *flags(plan), "--json").stdout)["relative_bias"], 4) == bias
    )


def assert_calibrated(estimate, truth):
    """`estimate` holds arrays (quantity, replicate)."""
    value, se, lower, upper = estimate
    (count, n), truth = value.shape, np.reshape(truth, (-1, 1))
    z = (value - truth).mean(axis=1) / value.std(axis=1, ddof=1) * np.sqrt(n)
    assert np.abs(z).max() < z_limit(count, n)
    ratio = value.std(axis=1, ddof=1) / se.mean(axis=1)
    assert np.abs(ratio - 1).max() < z_limit(count) / np.sqrt(2 * n)
    assert 0.93 < ((lower < truth) & (truth < upper)).mean() < 0.97


def corrected(groups, model):
    fitted = fit(groups, model)
    size, abundance = population([Group(fitted, g, corrected=True) for g in range(len(groups))])
    return [np.vstack(pair) for pair in zip(size, abundance, strict=True)]


OFF_GRID = {
    "superpopulation": 100_000,
    "occasions": 6,
    "double_tagged": 0.3,
    "survival": 0.75,
    "capture": 0.6,
    "retention": 0.65,
    "entry": [5, 1, 0, 3, 0.5, 2],
}


def test_off_the_grid_with_uneven_entry():
    cube = run(study(2000, **OFF_GRID)).isel(scenario=0).sel(analysis="corrected").load()
    size = cube.sel(parameter=["superpopulation"])
    assert_calibrated([size[name].values.T for name in ("estimate", "se", "lower", "upper")], 1e5)
    value, se = cube.abundance.values.T, cube.abundance_se.values.T
    assert_calibrated([value, se, value - 1.96 * se, value + 1.96 * se], cube.true_abundance.values)
    # The true entry at occasion 3 is 0, so half of the estimates fall below it.
    assert 0.4 < (cube.entry.sel(occasion=3) == 0).mean() < 0.6
    assert (cube.entry >= 0).all()
    np.testing.assert_allclose(cube.entry.sum("occasion"), 1)


@pytest.mark.parametrize("removal", [0, 0.15])
def test_on_reference_animals_with_rates_by_occasion(removal):
    phi, p, lam = [0.9, 0.7, 0.8], 0.7, [0.5, 0.8, 0.6]
    size, entry, by_time = 4000, [0.4, 0.1, 0.3, 0.2], Form(by_occasion=True)
    data = join(
        [
            counts_of(
                reference.simulate(seed, size, 4, 0.9, phi, p, lam, entry, removal=removal)[0]
            )
            for seed in range(900)
        ]
    )
    present = [size * entry[0]]
    for j in range(3):
        present.append(present[j] * (1 - p * removal) * phi[j] + size * entry[j + 1])
    assert_calibrated(corrected([data], Model(by_time, Form(), by_time)), [size, *present])


def test_two_groups_that_share_capture_and_retention():

    rng = np.random.default_rng(0)
    scenarios = [Scenario(60_000, 5, 0.5, 0.9, 0.6, 0.6), Scenario(30_000, 5, 1, 0.5, 0.6, 0.6)]
    groups = [simulate(scenario, 2000, rng).every_history for scenario in scenarios]
    truth = [90_000, *sum(scenario.abundance for scenario in scenarios)]
    assert_calibrated(corrected(groups, Model(survival=Form(by_group=True))), truth)


def test_a_fit_warns_of_inflation_and_correct_removes_it(cli):
    every, _, recycled = reference.simulate(0, 50_000, 6, 1, 0.9, 0.7, 0.6)
    pd.DataFrame(rows_of(every), columns=["ch", "freq"]).to_csv("r.csv", index=False)
    plain = cli("fit", "r.csv", "--json")
    assert "--correct" in plain.stderr
    assert "corrected" not in json.loads(plain.stdout)

    result = cli("fit", "r.csv", "--correct", "--json")
    found = json.loads(result.stdout)
    size = next(row for row in found["corrected"] if row["name"] == "superpopulation")
    assert abs(size["estimate"] - 50_000) < z_limit(1) * size["se"]
    # The recycled are most of what the correction takes away, and are no less certain than it.
    assert abs(found["recycled"] - sum(recycled)) < z_limit(1) * size["se"]
    assert "--correct" not in result.stderr


def test_little_tag_loss_gives_no_warning():
    assert jstl.fit(jstl.simulate(**GRID | {"retention": 0.95})).warnings == []


def test_the_planner_forecasts_precision_and_recycling():
    plan = OFF_GRID | {"entry": [5, 1, 1, 3, 0.5, 2]}
    forecast, cube = jstl.design(**plan), run(study(2000, **plan)).isel(scenario=0).load()
    for analysis, sd in forecast["sd"].items():
        own = cube.sel(analysis=analysis)
        simulated = np.r_[own.estimate.std("replicate"), own.abundance.std("replicate")]
        expected = np.hstack([*sd.values()])
        np.testing.assert_allclose(simulated, expected, rtol=z_limit(30) / np.sqrt(2 * 2000))
    for simulated, name in (
        (cube.recycled_fraction, "recycled_fraction"),
        (cube.abundance.sel(analysis="R") / cube.true_abundance - 1, "abundance_relative_bias"),
    ):
        error = abs(simulated.mean("replicate") - forecast[name])
        assert (error <= z_limit(12) * simulated.std("replicate") / 2000**0.5).all()


def test_the_planners_answers_are_the_edge_of_the_limit():
    def bias(**change):
        return jstl.design(**plan | change)["relative_bias"]

    plan = WORST | {"retention": 0.9}
    found = jstl.design(**plan, limit=0.04)
    needed, most = found["retention_needed"], found["most_occasions"]
    assert bias(retention=needed) <= 0.04 < bias(retention=needed - 0.001)
    assert bias(occasions=most) <= 0.04 < bias(occasions=most + 1)
    assert found["double_tagging"][2]["relative_bias"] == pytest.approx(bias(double_tagged=0.5))
    assert jstl.design(**WORST)["most_occasions"] is None


def test_the_planner_warns_of_sparse_data_and_checks_by_simulation(cli):
    sparse = GRID | {"survival": 0.2, "capture": 0.2}
    assert "recaptures are expected" in cli("design", *flags(sparse)).stderr
    large = flags(WORST | {"superpopulation": "1e5"})
    assert cli("design", *large).stderr == ""
    check = json.loads(cli("design", *large, "--check", "--json").stdout)["check"]["R"]
    assert check["relative_bias"] == pytest.approx(1.9534, abs=z_limit(1) * check["mcse"] + 5e-5)


@pytest.mark.parametrize("factor", ["survival", "capture", "retention", "double_tagged"])
@pytest.mark.parametrize("value", [0, 1, 90, "nan"])
def test_the_planner_at_and_past_the_edges(cli, factor, value):
    refused = value in (90, "nan") or (factor, value) == ("capture", 0)
    result = cli("design", *flags(GRID | {factor: value}), "--check=3", exits=2 * refused)
    assert (factor in result.stderr) if refused else ("Relative bias" in result.stdout)
