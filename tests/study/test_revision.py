"""A study on its second day: other analyses, other scenarios, other names, and mended code."""

import itertools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jstl
from jstl.study.config.study import load_study
from support import GRID, KILLED, ROOT, SAME_STREAMS, assert_same_cube, make_extensible, run, study

WEAR = {"name": "wear", "by_age": [0.8, 0.6]}
COSTLY = {"name": "costly", "function": "mine:estimate", "estimates": ["count"]}
TREND = {"name": "trend", "survival": "~ Time", "against": "R"}
SOURCE = """
def estimate(histories):
    with open("calls", "a") as file:
        file.write(".")
    count = histories.animals.sum()
    if count % DIVISOR == 0:
        raise ValueError("a multiple")
    return {"superpopulation": FACTOR * count, "count": count}
"""


def config(*analyses, replicates=4, **factors):
    return study(replicates, **{"retention": [0.7, WEAR]} | factors) | {"analysis": list(analyses)}


def write_module(factor=2, divisor=10**6):
    Path("mine.py").write_text(f"FACTOR, DIVISOR = {factor}, {divisor}\n{SOURCE}")


def calls():
    """Since it was last asked."""
    count = len(Path("calls").read_text()) if Path("calls").exists() else 0
    Path("calls").write_text("")
    return count


def assert_is_fresh(cube, revised):
    shutil.rmtree("fresh.zarr", ignore_errors=True)
    assert_same_cube(cube, run(revised, "fresh.zarr"))
    calls()


def as_toml(revised):
    def value(own):
        if isinstance(own, dict):
            return "{" + ", ".join(f"{key} = {value(x)}" for key, x in own.items()) + "}"
        return f"[{', '.join(map(value, own))}]" if isinstance(own, list) else json.dumps(own)

    Path("cube.toml").write_text("\n".join(f"{key} = {value(x)}" for key, x in revised.items()))
    return "cube.toml"


@pytest.fixture
def first_day():
    write_module()
    cube = run(config(COSTLY)).load()
    assert calls() == 8
    return cube


@pytest.mark.parametrize("analyses", [(COSTLY, TREND), (TREND, COSTLY)])
def test_an_analysis_is_added_without_refitting_another(first_day, analyses):
    cube = run(config(*analyses))
    assert calls() == 0
    assert (cube.p_value.sel(analysis="trend") > 0).all()
    assert_is_fresh(cube, config(*analyses))


@pytest.mark.slow
def test_what_the_config_leaves_out_is_kept(first_day, cli):
    said = cli("run", as_toml(config(TREND, retention=[0.9, 0.7])), "--workers=0").stderr
    assert "keeps 1 scenario that" in said
    assert "keeps the analysis 'costly'" in said
    assert calls() == 4  # for the new scenario
    assert_is_fresh("cube.zarr", config(COSTLY, TREND, retention=[0.7, WEAR, 0.9]))


@pytest.mark.slow
def test_a_function_that_is_gone_blocks_nothing(first_day):
    Path("mine.py").unlink()
    status = run(config(replicates=5)).status.sel(analysis="costly")
    assert status.values.tolist() == [[0, 0, 0, 0, 3]] * 2
    write_module()
    assert_is_fresh(run(config(COSTLY, replicates=5), redo="failed"), config(COSTLY, replicates=5))


def test_new_names_cost_nothing(first_day):
    renamed = config(COSTLY | {"name": "mine"}, retention=[0.7, WEAR | {"name": "worn"}])
    cube = run(renamed)
    assert calls() == 0
    assert_is_fresh(cube, renamed)


def test_a_name_that_is_given_to_other_values_leaves_the_old_ones_apart(first_day):
    cube = run(config(COSTLY, retention=[0.7, WEAR | {"by_age": [0.9, 0.5]}]))
    assert cube.retention_name.values.tolist() == ["constant", "wear (earlier)", "wear"]
    np.testing.assert_array_equal(cube.estimate[:2], first_day.estimate)


@pytest.mark.slow
def test_a_changed_model_is_refused_until_it_is_redone(cli):
    write_module()
    richer = {"name": "richer", "survival": "~ Time", "capture": "~ Time", "against": "trend"}
    run(config(COSTLY, TREND, richer))
    changed = config(COSTLY, TREND | {"survival": "constant", "capture": "~ Time"}, richer)
    assert "add --redo trend" in cli("run", as_toml(changed), exits=2).stderr
    calls()
    cli("run", "cube.toml", "--redo=trend", "--workers=0")
    assert calls() == 0
    assert_is_fresh("cube.zarr", changed)

    changed["analysis"][2] = richer | {"against": "R"}  # which needs no fit
    assert_is_fresh(run(changed), changed)
    with pytest.raises(jstl.InputError, match="did you mean trend"):
        run(changed, redo="trnd")
    with pytest.raises(jstl.InputError, match="its seed is 1, not 2"):
        run(changed | {"seed": 2})


def test_only_the_failures_are_redone():
    write_module(divisor=2)
    failures = int((run(config(COSTLY)).status == 3).sum())
    assert 0 < failures < calls()
    write_module()
    with pytest.warns(UserWarning, match="will mix two estimators"):
        cube = run(config(COSTLY), redo=["failed"])
    assert calls() == failures
    assert_is_fresh(cube, config(COSTLY))


@pytest.mark.slow
def test_every_reader_tells_of_mixed_estimators_until_they_are_redone(first_day, cli):
    def told():
        cli("report", "cube.zarr")
        cli("explore", "cube.zarr")
        texts = [cli(command, "cube.zarr").stdout for command in ("status", "summary")]
        texts += [Path(page).read_text() for page in ("cube-report/index.html", "cube.html")]
        texts += [
            cli("export", "cube.zarr", f"--out=cube.{end}").stderr for end in ("csv", "nc", "zip")
        ]
        texts += [
            xr.load_dataset("cube.nc").attrs.get("warning", ""),
            cli("status", "cube.zip").stdout,
        ]
        cli("summary", "cube.zarr", "--csv=measures.csv")
        tables = ["cube.csv", "measures.csv", *Path("cube-report/tables").glob("*.csv")]
        marked = ["mixed_estimators" in pd.read_csv(table) for table in tables]
        return {"mix two versions" in text for text in texts} | set(marked)

    write_module(factor=3)
    said = cli("run", as_toml(config(COSTLY, TREND)), "--workers=0").stderr
    assert "results come from the old code" in said
    assert told() == {False}
    more = as_toml(config(COSTLY, TREND, replicates=5))
    assert "will mix two estimators" in cli("run", more, "--workers=0").stderr
    assert told() == {True}
    with pytest.warns(UserWarning, match="mix two versions"):
        jstl.summary("cube.zarr")
    cli("run", more, "--workers=0", "--redo=costly")
    assert told() == {False}
    assert_is_fresh("cube.zarr", more)


@pytest.mark.slow
def test_a_kill_at_any_stage_of_a_revision_loses_nothing():
    write_module()
    before = config(COSTLY, replicates=3) | {"analysis": [COSTLY | {"seconds": 4}]}
    after = before | {"analysis": [*before["analysis"], TREND]}
    run(before, "first.zarr")
    write_module(factor=3)
    fresh, usual = run(after, "fresh.zarr").load(), {"analysis": ["R", "R'", "corrected"]}
    measures, stages = jstl.summary(fresh, **usual, parameter="capture"), set()
    script = KILLED.replace("CONFIG", repr(after)).replace("workers=0", "workers=0, redo='costly'")
    for steps in itertools.count(10, 45):
        shutil.rmtree("cube.zarr", ignore_errors=True)
        shutil.copytree("first.zarr", "cube.zarr")
        calls()
        if subprocess.run([sys.executable, "-c", script, str(steps)]).returncode != 9:
            break
        now = jstl.open_cube("cube.zarr")
        stages.add((now.sizes["analysis"], min(int(now.done.sum()), 1)))
        pd.testing.assert_frame_equal(jstl.summary(now, **usual, parameter="capture"), measures)
        assert_same_cube(run(after, redo="costly"), fresh)
        assert calls() <= 6 + 2  # only the task that was killed is repeated
    assert stages == {(4, 1), (5, 0), (5, 1)}


@pytest.mark.filterwarnings("ignore:the cube was begun with")
@pytest.mark.parametrize("release", [1, 2])
def test_a_released_cube_can_be_revised(release):
    folder = ROOT / f"tests/release_{release}"
    shutil.copytree(folder / "cube.zarr", "cube.zarr")
    for module in folder.glob("estimator.py"):
        shutil.copy(module, ".")
    old, revised = jstl.open_cube("cube.zarr").load(), load_study(folder / "study.toml").config
    make_extensible("cube.zarr", revised)
    revised["analysis"] = [*revised.get("analysis", ()), TREND]
    cube = run(revised, redo=[] if SAME_STREAMS else ["R"])
    assert (cube.format_version, bool(cube.done.all())) == (3, True)
    kept = cube[list(old)].sel(analysis=old.analysis)
    kept = kept.drop_vars(kept.coords.keys() - old.coords.keys())
    if not SAME_STREAMS:  # this belongs to R, which was done again with other random numbers
        kept, old = (each.drop_vars("recycled_fraction") for each in (kept, old))
    xr.testing.assert_allclose(kept.drop_sel(analysis="R"), old.drop_sel(analysis="R"), rtol=1e-12)
    tested = {"analysis": ["R", "trend"]}
    xr.testing.assert_allclose(cube.sel(tested), run(revised, "fresh.zarr").sel(tested), rtol=1e-3)


def test_a_grid_may_be_a_data_frame():
    rows = [GRID | {"capture": 0.3}, GRID | {"occasions": 4, "dependence": 1.5, "retention": WEAR}]
    assert_same_cube(
        run({"replicates": 2, "grid": pd.DataFrame(rows)}),
        run({"replicates": 2, "grid": rows}, "rows.zarr"),
    )
    with pytest.raises(jstl.InputError, match=r"capture = 2\.0 in row 2 of grid 1"):
        load_study({"grid": pd.DataFrame(rows).assign(capture=[0.5, 2])})


def test_a_mixture_that_jstl_3_began_is_said_to_mix_two_estimators():
    config = study(1) | {"analysis": [{"name": "classes", "capture": "~ mixture"}]}
    run(config)
    run(config, replicates=2)  # this release's own results raise no warning
    root = Path("cube.zarr/zarr.json")
    metadata = json.loads(root.read_text())
    del metadata["attributes"]["functions"]
    root.write_text(json.dumps(metadata))
    with pytest.warns(UserWarning, match="jstl's estimator has changed.*mix two estimators"):
        run(config, replicates=3)
