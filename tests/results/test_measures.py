"""Measures, selection and `jstl summary`."""

import io
import shutil
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest

import jstl
from jstl.model.scenario import FACTORS
from jstl.model.wald import Z
from jstl.results.performance import MEASURES, performance
from support import GRID, run


@pytest.mark.parametrize("method", ["CC", "MI_T", "MI_LOGT"])
def test_measures_agree_with_stata(public_data, method):
    runs = pd.read_csv(public_data / "MIsim.csv").query("method == @method")
    stata = pd.read_csv(public_data / "MIsim_expected_stata.csv").query("method == @method")
    stata = {row.stat: (row.est, row.mcse) for row in stata.itertuples()}
    b, se = runs.b.to_numpy(), runs.se.to_numpy()
    ours = dict(zip(MEASURES, performance(b, se, b - Z * se, b + Z * se, b, 0.5, 0.5), strict=True))
    for name, theirs in {"bias": "bias", "sd": "empse", "coverage": "cover"}.items():
        assert ours[name] == pytest.approx([*stata[theirs], 1000], rel=1e-5)
    rmse, mcse, _ = ours["rmse"]
    assert (rmse**2, 2 * rmse * mcse) == pytest.approx(stata["mse"], rel=1e-5)


def test_measures_worked_by_hand():
    x, nan = np.array([1.0, 2, 6, np.nan]), np.nan
    se, baseline = np.array([1.0, 3, nan, nan]), np.array([1.0, 1, nan, 5])
    found = dict(
        zip(MEASURES, performance(x, se, x - se / 2, x + se, baseline, 2.5, 5), strict=True)
    )
    expected = {
        "mean": [3, (7 / 3) ** 0.5, 3],
        "relative_bias": [0.2, (7 / 3) ** 0.5 / 2.5, 3],
        "relative_bias_difference": [0.2, 0.2, 2],
        "forecast_relative_bias": [1, nan, 0],
        "mean_se": [2, 1, 2],
        "sd": [7**0.5, 7**0.5 / 2, 3],
        "coverage": [0.5, 0.125**0.5, 2],
    }
    for name, numbers in expected.items():
        np.testing.assert_allclose(found[name], numbers, err_msg=name)
    assert found["median_relative_bias"][0] == pytest.approx(-0.2)


def test_measures_are_lazy_and_equal_plain_xarray(quick):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    cube = jstl.open_cube(quick)
    with dask.config.set(scheduler=refuse):
        lazy = jstl.measures(jstl.select(cube, survival=0.9, retention=[0.2, 0.5]))
    assert lazy.retention.values.tolist() == [0.2, 0.5, 0.2, 0.5]
    part = cube.sel(scenario=lazy.scenario)
    expected = (part.estimate.mean("replicate") / part.truth - 1).values
    np.testing.assert_allclose(lazy.value.sel(measure="relative_bias"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("survivl=0.9", "did you mean survival?"),
        ("survival=0.7", "the values are 0.5, 0.9"),
        ("survival=high", "the values are 0.5, 0.9"),
        ("analysis=Q", "R, R', corrected"),
        ("measure=mse", "rmse"),
        ("parameter=N --where occasion=2", "Only abundance and recycled_fraction have"),
        ("scenario=0 --where survival=0.9", "scenario=0 and survival=0.9 together"),
        ("survival", "NAME=VALUE"),
    ],
)
def test_a_wrong_selection_is_explained(cli, quick, where, message):
    assert message in cli("summary", quick, "--where", *where.split(), exits=2).stderr


def test_a_difference_is_never_taken_without_r_prime(quick):
    where = {"measure": "relative_bias_difference", "parameter": "capture"}
    assert (jstl.summary(quick, analysis="R", **where).n == 100).all()
    with pytest.raises(jstl.InputError, match="needs R'"):
        jstl.summary(jstl.select(quick, analysis="R"), **where)


def test_the_tidy_csv(cli, quick):
    table = pd.read_csv(io.StringIO(cli("summary", quick, "--csv", "-").stdout))
    keys = [*FACTORS, "analysis", "parameter", "occasion", "measure"]
    assert table.columns.tolist() == [*keys, "value", "mcse", "n", "scenario"]
    assert not table.duplicated(keys).any()
    cube = jstl.select(quick, survival=0.9, capture=0.5, retention=0.2, analysis="R").squeeze()
    rows = table.query(
        "survival == 0.9 and capture == 0.5 and retention == 0.2 and analysis == 'R'"
    )
    value = rows.fillna({"occasion": 0}).set_index(["parameter", "occasion", "measure"]).value
    assert value["abundance", 10, "mean"] == pytest.approx(cube.abundance[:, 9].values.mean())
    assert value["status", 0, "boundary"] == (cube.status == 1).values.mean() > 0
    assert value["recycled_fraction", 3, "mean"] == pytest.approx(
        cube.recycled_fraction[:, 2].values.mean()
    )


@pytest.mark.parametrize(
    "where",
    [{}, {"measure": "coverage"}, {"analysis": "R'"}, {"occasion": 3}, {"parameter": "status"}],
    ids=str,
)
def test_the_printed_table_shows_the_tidy_numbers(cli, quick, where):
    printed = cli("summary", quick, *(f"--where={k}={v}" for k, v in where.items())).stdout
    defaults = {"parameter": "abundance" if "occasion" in where else "superpopulation"}
    if "parameter" not in where:
        defaults["measure"] = "relative_bias"
    for row in jstl.summary(quick, **defaults | where).itertuples():
        assert f"{row.value:z.3f} ({row.mcse:.3f})" in printed
    assert "boundary" in printed


def test_a_partial_cube_says_so_and_ignores_unfinished_data(cli, quick):
    shutil.copytree(quick, "cube.zarr")
    Path("cube.zarr/done/c.0.0").unlink()  # as if killed after the data and before the flag
    assert "partial: 800 of 1,200" in cli("summary", "cube.zarr").stdout
    assert "partial" in cli("summary", "cube.zarr", "--csv=out.csv").stderr
    rows = jstl.summary("cube.zarr", parameter="capture", analysis="R", measure="mean")
    assert rows.n.tolist() == [0] * 4 + [100] * 8
    assert rows.value.isna().sum() == 4


def test_scenarios_that_differ_only_in_entry_or_length_stay_apart():
    grids = [GRID, GRID | {"entry": [6, 1, 1, 1, 1]}, GRID | {"occasions": 3}]
    cube = run({"grid": grids, "replicates": 2})
    rows = jstl.summary(cube, parameter="abundance", analysis="R", measure="mean")
    assert rows.entry.tolist() == ["equal"] * 5 + ["0.6 0.1 0.1 0.1 0.1"] * 5 + ["equal"] * 3
