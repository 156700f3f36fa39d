"""Running a study: the same cube however it is run, resumed or extended."""

import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import jstl
from jstl.study.cube.schema import RESULTS
from jstl_cluster.local import available_cores
from support import assert_same_cube, chunks_done, listening, run, study, wait_for


@pytest.fixture
def own_cluster():
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_give_the_serial_cube(quick, workers):
    before = dict(os.environ)
    assert_same_cube(run("quick", workers=workers), quick)
    assert dict(os.environ) == before


def test_the_users_own_cluster_is_used_and_left_running(cli, quick, own_cluster):
    cli("run", "quick", "--scheduler", own_cluster.scheduler_address)
    assert_same_cube("quick.zarr", quick)
    with Client(own_cluster, set_as_default=False) as client:
        assert_same_cube(run("quick", workers=None, client=client), quick)
        assert client.submit(abs, -1).result() == 1
    assert own_cluster.workers[0].state.executed_count == 3 + 3 + 1


@pytest.mark.slow
def test_a_script_needs_no_main_guard(quick):
    Path("script.py").write_text("import jstl\nprint('once')\njstl.run('quick', progress=False)\n")
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert (done.stdout, done.stderr) == ("once\n", "")
    assert_same_cube("quick.zarr", quick)


@pytest.mark.slow
def test_results_do_not_depend_on_the_rest_of_the_grid():
    sparse = {"survival": 0.2, "capture": 0.2, "occasions": 10}
    alone = run(study(37, **sparse), "alone.zarr")
    many = {"survival": [0.9, 0.2], "capture": [0.5, 0.2], "occasions": [12, 10]}
    among = jstl.select(run(study(1000, **many)), **sparse)
    for name in RESULTS.keys() & set(alone):
        part = among[name].isel(replicate=slice(37), occasion=slice(10), missing_dims="ignore")
        np.testing.assert_array_equal(part, alone[name])
    assert among.abundance.sel(occasion=[11, 12]).isnull().all()
    other_seed = run(study(37, **sparse) | {"seed": 2}, "other.zarr")
    assert not other_seed.observed.equals(alone.observed)
    assert not np.array_equal(among.observed[0, :100], among.observed[0, 100:200])


def test_more_replicates_extend_a_cube_and_fewer_leave_it(cli):
    for replicates in (30, 250, 40):
        cli("run", "quick", "--workers=0", "--replicates", replicates)
    assert_same_cube("quick.zarr", run("quick", replicates=250))


def test_a_second_run_does_only_what_is_missing(cli, quick):
    shutil.copytree(quick, "quick.zarr")
    Path("quick.zarr/done/c.1.0").unlink()
    assert "800 of 1,200 replicates are done" in cli("status", "quick.zarr").stdout
    stamps = {file: file.stat().st_mtime_ns for file in Path("quick.zarr/se").glob("c.*")}
    cli("run", "quick", "--workers=0")
    assert [f.name for f, then in stamps.items() if f.stat().st_mtime_ns != then] == ["c.1.0.0.0"]
    assert_same_cube("quick.zarr", quick)
    assert "Already complete" in cli("run", "quick").stderr


def test_plain_xarray_opens_the_cube(quick, recwarn):
    cube = xr.open_zarr(quick).load()
    assert not recwarn.list
    assert cube.estimate.dims == ("scenario", "replicate", "analysis", "parameter")
    assert cube.analysis.values.tolist() == ["R", "R'", "corrected"]
    assert cube.occasion.values.tolist() == list(range(1, 11))
    assert cube.survival.dims == ("scenario",)
    assert "survival" in cube.coords
    assert (cube.status.dtype, cube.done.dtype) == (np.int8, bool)
    assert cube.status.flag_meanings.split()[cube.status.flag_values.index(1)] == "boundary"
    assert {"format_version", "config", "jstl_version", "numpy_version"} <= set(cube.attrs)


def test_a_run_states_its_size_truly(cli):
    said = re.search(r"up to ([\d.]+) MB in (\d+) files", cli("run", "quick", "--workers=0").stderr)
    files = [Path("quick.zarr"), *Path("quick.zarr").rglob("*")]
    assert int(said[2]) == len(files)
    assert 0.5 < sum(f.stat().st_size for f in files if f.is_file()) / 1e6 / float(said[1]) <= 1


def test_nothing_else_is_overwritten(cli, quick):
    shutil.copytree(quick, "cube.zarr")
    Path("folder").mkdir()
    for name in ("folder/thesis.tex", "file"):
        Path(name).write_text("mine")
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    assert "different study" in cli("run", "paper-as-published", "--out=cube.zarr", exits=2).stderr
    with pytest.raises(jstl.InputError, match="seed is 2020, not 1"):
        run(study())
    for out in ("folder", "file", "file/below"):
        assert out in cli("run", "quick", "--workers=0", "--out", out, exits=2).stderr
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before


def test_an_empty_folder_is_filled_and_not_replaced(cli, quick):
    cli("run", "quick", "--workers=0", "--out=.")
    assert_same_cube(".", quick)


@pytest.mark.parametrize("name", ["run #2", "why?", "a;b", "a::b", "50%25", "[1]*", "file:x"])
def test_a_cubes_name_is_no_url_or_pattern(cli, name):
    assert run(study(replicates=2), name).estimate.notnull().all()
    assert jstl.open_cube(name).done.all()
    assert "is sound" in cli("status", name, "--verify").stdout
    assert [path.name for path in Path().iterdir()] == [name]


def test_a_run_past_the_limits_is_refused(cli):
    error = cli("run", "atlas", "--workers=0", "--replicates=1e6", exits=2).stderr
    assert "files, and the limit is 1,000,000" in error
    assert "give only one" in cli("run", "quick", "--workers=1", "--cluster=x", exits=2).stderr
    assert "--workers -1" in cli("run", "quick", "--workers=-1", exits=2).stderr
    assert not list(Path().iterdir())


def test_an_allocation_limits_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "5")
    assert available_cores() == 5
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert available_cores() == 3


@pytest.mark.slow
def test_a_local_run_listens_on_loopback_and_serves_the_dashboard_on_request(launch):
    driver = launch("run", "paper", "--replicates=2000", "--dashboard")
    wait_for(lambda: chunks_done("paper.zarr"))
    process = psutil.Process(driver.pid)
    assert {port.ip for port in listening([process, *process.children(True)])} == {"127.0.0.1"}
    said = driver.log.read_text()
    assert "ssh -N -L" in said
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(re.search(r"http://127\S+", said)[0], timeout=60).status == 200


def test_help_imports_no_heavy_library():
    code = (
        "import sys; from jstl.cli.main import main; main(['--help'], standalone_mode=False);"
        "print({'dask', 'xarray', 'matplotlib', 'numpy', 'pandas'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Usage:" in printed
    assert printed.endswith("set()\n")
