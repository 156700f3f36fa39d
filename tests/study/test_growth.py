"""A cube that gains scenarios, occasions and replicates."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jstl
from general_support import TABLES
from jstl.study.analyses import replicates
from jstl.study.config.study import load_study
from jstl.study.cube.chunks import Chunking
from support import GRID, KILLED, ROOT, assert_same_cube, make_extensible, run, study

LISTED = {
    "analysis": [
        {"name": "years", "survival": "occasion", "retention": "occasion", "confidence": "profile"}
    ]
}
SMALL = study(30, occasions=4, retention=[0.5, 0.9]) | LISTED
LARGE = study(110, occasions=[6, 4], retention=[0.7, 0.9, 0.5]) | LISTED
LARGE["grid"].append(GRID | {"occasions": 4, "capture": TABLES["capture", "classes"]})


def in_order(cube):
    factors = ["occasions", "retention", "capture"]
    return jstl.select(cube).sortby(factors).drop_vars("scenario")


def files(cube):
    return len(list(Path(cube).rglob("*")))


@pytest.mark.slow
def test_a_grown_cube_equals_a_fresh_one_and_redoes_nothing(monkeypatch, cli):
    before = run(SMALL).load()
    fitted, analyse = [], replicates.analyse_counts

    def counted(every, *others):
        fitted.append(len(every.observed))
        return analyse(every, *others)

    monkeypatch.setattr(replicates, "analyse_counts", counted)
    grown = run(LARGE)
    assert sum(fitted) == 7 * 110 - 2 * 30
    assert_same_cube(before, grown.isel(scenario=slice(2), replicate=slice(30), occasion=slice(4)))
    assert_same_cube(in_order(grown), in_order(run(LARGE, "fresh.zarr")))
    assert files("cube.zarr") <= files("fresh.zarr")
    assert "is sound" in cli("status", "cube.zarr", "--verify").stdout
    assert_same_cube(grown, xr.open_zarr("cube.zarr", consolidated=False))

    more = LARGE | {"grid": [*LARGE["grid"], GRID]}
    assert_same_cube(grown.load(), run(more).isel(scenario=slice(7)))


@pytest.mark.slow
def test_a_kill_at_any_stage_of_the_change_loses_nothing():
    small, large = study(5, retention=[0.5, 0.9]), study(8, retention=[0.5, 0.9], occasions=[5, 6])
    before, fresh = run(small, "small.zarr").load(), run(large, "fresh.zarr")
    sizes = set()
    for steps in (6, 40, 85, 105, 118):  # in the chunks, the frame, the tidying, and the new work
        shutil.rmtree("cube.zarr", ignore_errors=True)
        shutil.copytree("small.zarr", "cube.zarr")
        script = KILLED.replace("CONFIG", repr(large))
        assert subprocess.run([sys.executable, "-c", script, str(steps)]).returncode == 9
        now = jstl.open_cube("cube.zarr")
        sizes.add(now.sizes["scenario"])
        assert_same_cube(before, now.isel(scenario=slice(2), replicate=slice(5), occasion=slice(5)))
        assert_same_cube(in_order(run(large)), in_order(fresh))
        assert files("cube.zarr") == files("fresh.zarr")
    assert sizes == {2, 4}


@pytest.mark.slow
def test_an_extended_pilot_has_few_files():
    config = study(100, occasions=3, retention=np.linspace(0.5, 0.9, 12))
    run(config)
    assert_same_cube(run(config, replicates=4000), run(config, "fresh.zarr", replicates=4000))
    assert files("cube.zarr") == files("fresh.zarr")


@pytest.mark.filterwarnings("ignore:the cube was begun with")
def test_a_format_1_cube_grows_into_the_latest_format():
    shutil.copytree(ROOT / "tests/release_1/cube.zarr", "cube.zarr")
    old = jstl.open_cube("cube.zarr").load()
    config = load_study(ROOT / "tests/release_1/study.toml").config
    make_extensible("cube.zarr", config)
    config["grid"][0]["dependence"] = [0, 1.5]
    grown = run(config)
    assert (grown.format_version, grown.dependence.values.tolist()) == (3, [0, 0, 1.5, 1.5])
    for name in old.data_vars:
        np.testing.assert_allclose(grown[name][:2], old[name], rtol=1e-12)
    assert grown.done.all()


def test_tasks_are_sized_by_cost_and_a_long_run_states_it(cli):
    quick, slow = load_study(study(1000)), load_study("assumptions", 100_000)
    assert Chunking.suited_to(quick).replicates >= 300
    assert slow.costs.max() > 20 * quick.costs.max()
    assert np.prod(Chunking.suited_to(slow)) * slow.costs.mean() < 60
    assert (
        "core-hours"
        in cli(
            "submit", "assumptions", "--replicates=100000", "--cluster=generic", "--dry-run"
        ).stderr
    )
