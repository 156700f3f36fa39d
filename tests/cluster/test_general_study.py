"""A study with every feature, by a driver and by an array on a real SLURM, with kills."""

from contextlib import suppress
from pathlib import Path

import pytest

import jstl
from general_support import EVERYTHING, own_module
from loopback import jobs, site, slurm, wait_for_the_end
from support import assert_same_cube, chunks_done, run, wait_for

pytestmark = [
    pytest.mark.usefixtures("loopback_slurm"),
    pytest.mark.xdist_group("general"),
    pytest.mark.slow,
]


def kill_midway(cli, hold, command, has_results):
    cli(*command, "--cluster", site(jobs=1))
    wait_for(has_results)
    slurm("scancel", "--signal=KILL", "--full", *jobs())
    wait_for_the_end()
    hold.unlink()
    assert "partial" in cli("status", "all.zarr").stdout


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    config = own_module(tmp_path_factory.mktemp("serial"))
    return run(config, config.with_suffix(".zarr"), replicates=6)


@pytest.mark.parametrize("kind", ["--array", "--no-array"])
def test_it_gives_the_serial_cube_after_a_kill(cli, hold, serial, kind):
    Path("elsewhere").mkdir()
    command = "submit", own_module(Path("elsewhere")), "--replicates=6", kind
    kill_midway(cli, hold, command, lambda: chunks_done("all.zarr"))
    cli(*command, "--cluster", site(jobs=2))
    wait_for_the_end()
    assert_same_cube("all.zarr", serial)
    assert "an odd number" in cli("status", "all.zarr").stdout


@pytest.mark.parametrize("kind", ["--array", "--no-array"])
def test_a_revision_gives_the_fresh_cube_after_a_kill(cli, hold, serial, kind):
    """It lacks a scenario and an analysis, names a level otherwise, and has another function."""
    first = EVERYTHING.replace("bad years", "lean years").replace("[0.8, {", "[{")
    before, _, others = first.partition("[[analysis]]")
    config = own_module(Path(), before + others[others.index("[[analysis]]") :])
    Path("mine_too.py").write_text("FACTOR = 5")
    run(config, "all.zarr", replicates=6)

    command = "submit", own_module(Path()), "--replicates=6", "--redo=mine", kind

    def has_new_results():
        with suppress(jstl.InputError):  # while it is laid out anew
            cube = jstl.open_cube("all.zarr")
            return "years" in cube.analysis and bool(cube.done.any())

    kill_midway(cli, hold, command, has_new_results)
    assert "resumes from where it stopped" in cli(*command, "--cluster", site(jobs=2)).stderr
    wait_for_the_end()
    revised = jstl.open_cube("all.zarr").isel(scenario=[3, 0, 1, 2])
    assert_same_cube(revised.drop_vars("scenario"), serial.drop_vars("scenario"))
