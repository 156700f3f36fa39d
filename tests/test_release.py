"""What has been released keeps working, and installs."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jstl
from jstl.cli.main import main
from support import ROOT, need, run

RELEASE = ROOT / "tests/release_1"


def test_a_program_for_release_1_works_and_uses_all_that_is_public():
    used = runpy.run_path(RELEASE / "program.py")["USED"]
    source = (RELEASE / "program.py").read_text()
    assert all(f"jstl.{name}" in source for name in jstl.__all__)
    assert all(name in source for name in jstl.plots.__all__)
    for name, command in main.commands.items():
        flags = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
        assert {(name, word) for word in (name, *flags)} <= used


def test_a_format_1_cube_opens_whole(cli):
    shutil.copytree(RELEASE / "cube.zarr", "cube.zarr")
    assert "is sound" in cli("status", "cube.zarr", "--verify").stdout
    old = jstl.open_cube("cube.zarr").load()
    assert old.attrs["format_version"] == 1
    assert old.done.all()
    assert float(old.estimate.sum()) == pytest.approx(38168.7168)
    assert "3 replicates" in cli("summary", "cube.zarr").stdout


@pytest.mark.filterwarnings("ignore:the cube was begun with")
def test_a_format_1_cube_extends_unless_numpy_draws_other_numbers():
    shutil.copytree(RELEASE / "cube.zarr", "cube.zarr")
    if np.lib.NumpyVersion(np.__version__) >= "2.5.0":  # it mended its binomial sampler
        with pytest.raises(jstl.InputError, match="other random numbers"):
            run(RELEASE / "study.toml", replicates=5)
        return
    old = jstl.open_cube("cube.zarr").load()
    fresh = run(RELEASE / "study.toml", "fresh.zarr", replicates=5).load()
    xr.testing.assert_allclose(old, fresh.isel(replicate=slice(3))[list(old)], rtol=1e-4)
    xr.testing.assert_allclose(run(RELEASE / "study.toml", replicates=5), fresh[list(old)])


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path):
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT]
        subprocess.run(build, check=True, capture_output=True)
        (target,) = Path("dist").glob("*.whl")
    else:
        need((ROOT / ".git").exists(), "this is not a git checkout")
        target = f"git+{ROOT.as_uri()}"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target=site", target], check=True, capture_output=True)

    # -S skips the file that points at the checkout, and the dependencies come by their path.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])

    def installed(*arguments):
        command = [sys.executable, "-S", "site/bin/jstl", *arguments]
        return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}, text=True)

    installed("run", "paper")
    assert "21,600 of 21,600" in installed("status", "paper.zarr")
    assert "#SBATCH" in installed("submit", "quick", "--cluster=alliance", "--dry-run")
    for data in ("report.html.j2", "published_data/precision.csv"):
        assert Path("site/jstl/results", data).is_file()
