"""The forecast and the planner."""

import json

import numpy as np
import pytest

import jstl
from support import GRID, OFF_GRID, flags, run, study, z_limit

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


def test_the_planner_forecasts_precision_and_recycling():
    plan = OFF_GRID | {"entry": [5, 1, 1, 3, 0.5, 2]}
    forecast, cube = jstl.design(**plan), run(study(2000, **plan)).isel(scenario=0).load()
    for analysis, sd in forecast["sd"].items():
        fits = cube.sel(analysis=analysis)
        simulated = np.r_[fits.estimate.std("replicate"), fits.abundance.std("replicate")]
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
    forecast = jstl.design(**plan, limit=0.04)
    needed, most = forecast["retention_needed"], forecast["most_occasions"]
    assert bias(retention=needed) <= 0.04 < bias(retention=needed - 0.001)
    assert bias(occasions=most) <= 0.04 < bias(occasions=most + 1)
    assert forecast["double_tagging"][2]["relative_bias"] == pytest.approx(bias(double_tagged=0.5))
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
    assert (
        (factor.replace("_", "-") in result.stderr)
        if refused
        else ("Relative bias" in result.stdout)
    )


@pytest.mark.slow
def test_the_forecast_precision_with_scars_matches_simulated_studies():
    plan = {"superpopulation": 4000, "occasions": 5, "survival": 0.85, "capture": 0.6}
    plan |= {"retention": 0.7, "double_tagged": 1, "dependence": 1.5}
    row = jstl.design(**plan)["scars"][1]
    analysis = {"name": "scars", "data": "scars", "dependence": "constant", "correct": True}
    analysis["scar_probability"] = row["scar_probability"]
    cube = run({"replicates": 400, "grid": [plan], "analysis": [analysis]})
    spread = cube.estimate.sel(analysis="scars", parameter="superpopulation").std(ddof=1)
    assert float(spread) == pytest.approx(row["corrected_sd"], rel=z_limit(1) / np.sqrt(2 * 400))
