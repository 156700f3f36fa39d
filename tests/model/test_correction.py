"""The corrected analysis has no bias, and its standard errors and intervals are calibrated."""

import json

import numpy as np
import pandas as pd
import pytest

import jstl
import reference
from jstl.inference.solve.quantities import sizes
from jstl.model.m_array import join
from jstl.model.parameters import Form, Model
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import simulate
from support import GRID, OFF_GRID, counts_of, fit_counts, rows_of, run, study, z_limit


def assert_calibrated(estimate, truth):
    """Check the bias, SE and coverage of `estimate`, whose arrays are (quantity, replicate)."""
    value, se, lower, upper = estimate
    (count, n), truth = value.shape, np.reshape(truth, (-1, 1))
    z = (value - truth).mean(axis=1) / value.std(axis=1, ddof=1) * np.sqrt(n)
    assert np.abs(z).max() < z_limit(count, n)
    ratio = value.std(axis=1, ddof=1) / se.mean(axis=1)
    assert np.abs(ratio - 1).max() < z_limit(count) / np.sqrt(2 * n)
    assert 0.93 < ((lower < truth) & (truth < upper)).mean() < 0.97


def corrected(groups, model):
    fitted = fit_counts(groups, model)
    size, abundance = sizes(fitted, range(len(groups)), corrected=True)
    return [np.vstack(pair) for pair in zip(size, abundance, strict=True)]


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
@pytest.mark.slow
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
    fit = json.loads(result.stdout)
    size = next(row for row in fit["corrected"] if row["name"] == "superpopulation")
    assert abs(size["estimate"] - 50_000) < z_limit(1) * size["se"]
    # Recycled animals are most of what the correction subtracts, so its SE bounds their error too.
    assert abs(fit["recycled"] - sum(recycled)) < z_limit(1) * size["se"]
    assert "--correct" not in result.stderr


def test_little_tag_loss_gives_no_warning():
    assert jstl.fit(jstl.simulate(**GRID | {"retention": 0.95})).warnings == []
