"""A study with every feature, by a driver and by an array on a real SLURM, with kills."""

from pathlib import Path

import pytest

from general_support import own_module
from loopback import jobs, site, slurm, wait_for_the_end
from support import assert_same_cube, chunks_done, run, wait_for

pytestmark = [
    pytest.mark.usefixtures("loopback_slurm"),
    pytest.mark.xdist_group("general"),
    pytest.mark.slow,
]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    config = own_module(tmp_path_factory.mktemp("serial"))
    return run(config, config.with_suffix(".zarr"), replicates=6)


@pytest.mark.parametrize("kind", ["--array", "--no-array"])
def test_it_gives_the_serial_cube_after_a_kill(cli, serial, kind):
    Path("elsewhere").mkdir()
    command = "submit", own_module(Path("elsewhere")), "--replicates=6", kind
    cli(*command, "--cluster", site(jobs=1))
    wait_for(lambda: chunks_done("all.zarr"))
    slurm("scancel", "--signal=KILL", "--full", *jobs())
    wait_for_the_end()
    assert "partial" in cli("status", "all.zarr").stdout
    cli(*command, "--cluster", site(jobs=2))
    wait_for_the_end()
    assert_same_cube("all.zarr", serial)
    assert "an odd number" in cli("status", "all.zarr").stdout
