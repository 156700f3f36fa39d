"""Exports read back equal to the cube."""

import shutil
import signal
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jstl
from jstl.results import export, replicate_rows
from jstl.study.cube.schema import RESULTS
from jstl.text import replacing
from support import ROOT, assert_same_cube, run, study, wait_for

CUBES = [ROOT / f"tests/release_{number}/cube.zarr" for number in (1, 2)]
KEYS = ["scenario", "replicate", "analysis", "parameter"]


@pytest.mark.parametrize("path", CUBES, ids=["format 1", "format 2"])
def test_each_format_holds_the_cube(cli, path, monkeypatch):
    monkeypatch.setattr(replicate_rows, "_ROWS", 30)  # so that it takes several parts
    cube = jstl.open_cube(path).load()
    for kind in ("nc", "csv", "parquet", "zip"):
        cli("export", path, f"--out=cube.{kind}")
    assert_same_cube("cube.zip", cube)
    with xr.open_dataset("cube.nc") as netcdf:
        assert netcdf.attrs == cube.attrs
        assert set(netcdf.coords) == set(cube.coords)
        for name in cube.variables:
            np.testing.assert_equal(netcdf[name].values.tolist(), cube[name].values.tolist())
    for table in (
        pd.read_csv("cube.csv"),
        pd.read_parquet("cube.parquet"),
    ):
        assert len(table) == cube.estimate.size
        assert table[KEYS].values.tolist() == list(map(list, cube.estimate.to_series().index))
        for name in ("estimate", "se", "lower", "upper", "truth", "survival", "loglik", "observed"):
            expected = cube[name].broadcast_like(cube.estimate).transpose(*KEYS)
            # Before 3.1, pandas misreads the last digits of a CSV file.
            np.testing.assert_allclose(table[name], expected.values.ravel(), rtol=1e-12)
        assert (
            (table.status == "failed")
            == (table.analysis == "mine") & table.loglik.isna() & (table.observed % 2 == 1)
        ).all()


def test_a_part_of_a_partial_cube(cli, quick):
    shutil.copytree(quick, "cube")
    Path("cube/done/c.0.0").unlink()
    where = ["--where=analysis=corrected", "--where=parameter=N"]
    for kind, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        assert "partial" in cli("export", "cube", f"--out=part.{kind}", *where).stderr
        table = read(f"part.{kind}")
        assert (len(table), table.scenario.min(), set(table.analysis)) == (800, 4, {"corrected"})
    for flags, words in [
        (["--out=a.zip", *where], "a whole cube"),
        (["--out=a.xlsx"], "end the name with"),
        (["--out=a.csv", "--where=occasion=2", "--where=parameter=N"], "only abundance"),
        (["--out=a.csv", "--where=survival=7"], "nothing has survival=7"),
    ]:
        assert words in cli("export", "cube", *flags, exits=2).stderr
    assert not list(Path().glob("*a.*"))


@pytest.mark.slow
def test_every_command_that_reads_a_cube_reads_its_archive(cli):
    jstl.export(CUBES[1], "a #1.zip")
    for command in (["summary"], ["status", "--verify"]):
        assert (
            cli(*command, "a #1.zip").stdout
            == cli(*command, shutil.copytree(CUBES[1], command[0])).stdout
        )
    cli("explore", "a #1.zip", "--out=a.html")
    cli("export", "a #1.zip", "--out=b.zip")
    assert_same_cube("b.zip", CUBES[1])
    assert "unzip it" in cli("run", "quick", "--out=b.zip", exits=2).stderr
    assert "is the data" in cli("export", "b.zip", "--out=b.zip", exits=2).stderr
    with zipfile.ZipFile("b.zip") as archive:
        archive.extractall("again")
    assert_same_cube("again", CUBES[1])


@pytest.mark.slow
def test_replay_and_a_report_from_an_archive_and_damage_in_it(cli, quick):
    jstl.export(quick, "a.zip")
    cli("replay", "a.zip", "--scenario=0", "--replicate=0", "--out=a.csv")
    cli("report", "a.zip", "--where=scenario=0")
    with zipfile.ZipFile("a.zip") as archive:
        place = archive.getinfo("estimate/c.0.0.0.0").header_offset + 200
    with Path("a.zip").open("r+b") as file:
        file.seek(place)
        file.write(b"spoilt")
    assert "estimate/c.0.0.0.0 is damaged" in cli("status", "a.zip", "--verify", exits=1).stdout
    for command in (["summary"], ["export", "--out=b.zip"], ["export", "--out=b.nc"]):
        assert "is damaged" in cli(*command, "a.zip", exits=2).stderr


def midway(monkeypatch, kind, event):
    """Have `event` happen once, when an export of this kind has begun to read the cube."""
    home, name = (zipfile.ZipFile, "writestr") if kind == "zip" else (export, "computed")
    function, events = getattr(home, name), [event, lambda: None]

    def interrupted(*arguments, **keywords):
        if events:
            events.pop()()
        return function(*arguments, **keywords)

    monkeypatch.setattr(home, name, interrupted)
    monkeypatch.setattr(replicate_rows, "computed", export.computed)


@pytest.mark.parametrize("kind", ["csv", "parquet", "nc", "zip"])
def test_an_export_of_a_cube_that_grows_fails_and_leaves_the_earlier_file(cli, monkeypatch, kind):
    run(study(5))
    Path(f"out.{kind}").write_text("earlier")
    midway(monkeypatch, kind, lambda: run(study(5, retention=[0.5, 0.9])))
    assert "has grown" in cli("export", "cube.zarr", f"--out=out.{kind}", exits=2).stderr
    assert [file.read_text() for file in Path().glob("*out*")] == ["earlier"]


def test_a_dataset_outlives_more_replicates_but_not_a_new_layout():
    lazy = run(study(300))
    held = lazy.compute()
    run(study(310))
    assert_same_cube(lazy.compute(), held)
    run(study(310, retention=[0.5, 0.9]))
    with pytest.raises(jstl.InputError, match="open it again"):
        lazy.estimate.compute()


@pytest.mark.parametrize("kind", ["nc", "zip"])
def test_an_export_holds_one_state_of_a_cube_that_is_being_filled(monkeypatch, quick, kind):
    shutil.copytree(quick, "cube.zarr")
    for file in Path("cube.zarr").glob("*/c.0.0*"):
        if file.parent.name in RESULTS:
            file.unlink()
    midway(monkeypatch, kind, lambda: run("quick"))
    out = jstl.export("cube.zarr", f"out.{kind}")
    with jstl.open_cube(out) if kind == "zip" else xr.open_dataset(out) as part:
        assert int(part.done.sum()) == 800
        assert ((part.status >= 0) == part.done).all()
        assert (part.loglik.notnull() == part.done).all()
        if kind == "nc":
            assert part.observed.mean() == jstl.open_cube(quick).observed[4:].mean()
            assert part.status.flag_values.dtype == part.status.dtype == np.int8


def test_two_writers_of_one_name_each_leave_a_whole_file():
    with replacing(Path("out.csv")) as first:
        first.write("first")
        with replacing(Path("out.csv")) as second:
            second.write("the second")
        assert Path("out.csv").read_text() == "the second"
    assert [file.read_text() for file in Path().iterdir()] == ["first"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_draft_outlasts_an_export_that_is_stopped(cli, launch, quick, number):
    run("quick", replicates=3000)
    Path("out.csv").write_text("earlier")
    process = launch("export", "cube.zarr", "--out=out.csv")
    wait_for(lambda: list(Path().glob(".out.csv*")))
    process.send_signal(number)
    assert process.wait(60) != 0
    assert Path("out.csv").read_text() == "earlier"
    if number == signal.SIGKILL:  # nothing can run then, so the next export tidies up
        cli("export", quick, "--out=out.csv")
    assert not list(Path().glob(".out.csv*"))


def test_a_table_can_hold_abundance_and_coefficients(cli):
    trend = {"name": "trend", "survival": "~ Time"}
    cube = run(study(3, occasions=[4, 5]) | {"analysis": [trend]}).load()
    cli("export", "cube.zarr", "--out=a.parquet", "--where=parameter=N,abundance,coefficient")
    rows = pd.read_parquet("a.parquet").query("analysis == 'trend' and replicate == 2")
    own = cube.sel(analysis="trend", replicate=2)
    present = rows.query("parameter == 'abundance' and scenario == 0")
    assert list(present.occasion) == [1, 2, 3, 4]
    np.testing.assert_array_equal(
        present[["estimate", "truth"]].T, [own.abundance[0, :4], own.true_abundance[0, :4]]
    )
    np.testing.assert_array_equal(
        rows.query("parameter == 'survival: Time'").se, own.coefficient_se[:, 1]
    )
    np.testing.assert_array_equal(rows.query("parameter == 'superpopulation'").aic, own.aic)
    assert set(jstl.summary(cube, occasions=5).scenario) == {1}
