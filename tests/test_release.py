"""What has been released keeps working, and installs."""

import ast
import inspect
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import xarray as xr

import jstl
from jstl.cli.main import main
from support import ROOT, SAME_STREAMS, make_extensible, need, public_functions, run

RELEASE = ROOT / "tests/release_1"


@pytest.mark.slow
def test_the_released_programs_work_and_use_all_that_is_public(monkeypatch):
    used, public = set(), set()

    def watched(label, function):
        def call(*arguments, **keywords):
            given = inspect.signature(function).bind(*arguments, **keywords).arguments
            used.update((label, name) for name in given)
            return function(*arguments, **keywords)

        return call

    for home, name in public_functions():
        label, function = f"{home.__name__}.{name}", getattr(home, name)
        parameters = inspect.signature(function).parameters.values()
        public |= {(label, each.name) for each in parameters if each.kind != each.VAR_KEYWORD}
        monkeypatch.setitem(vars(home), name, watched(label, function))
    for name, command in main.commands.items():
        flags = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
        public |= {(name, word) for word in (name, *flags)}
    public |= {("jstl", name) for name in jstl.__all__}

    for program in sorted(ROOT.glob("tests/release_*/program.py")):
        used |= runpy.run_path(program)["USED"]
        for node in ast.walk(ast.parse(program.read_text())):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                used.add((node.value.id, node.attr))
    assert public - used == set()


def test_a_format_1_cube_opens_whole(cli):
    shutil.copytree(RELEASE / "cube.zarr", "cube.zarr")
    assert "is sound" in cli("status", "cube.zarr", "--verify").stdout
    old = jstl.open_cube("cube.zarr").load()
    assert old.attrs["format_version"] == 1
    assert old.done.all()
    assert float(old.estimate.sum()) == pytest.approx(38168.7168)
    assert "3 replicates" in cli("summary", "cube.zarr").stdout


@pytest.mark.filterwarnings("ignore:the cube was begun with")
def test_a_format_1_cube_extends():
    shutil.copytree(RELEASE / "cube.zarr", "cube.zarr")
    assert_extends(RELEASE / "study.toml", 5, rtol=1e-4)


def assert_extends(config, replicates, rtol):
    """Old replicates are kept and new ones are a fresh run's. With the same streams, all are."""
    old = jstl.open_cube("cube.zarr").load()
    make_extensible("cube.zarr", config)
    extended = run(config, replicates=replicates)[list(old)]
    fresh = run(config, "fresh.zarr", replicates=replicates)
    fresh = fresh.drop_vars(fresh.coords.keys() - old.coords.keys())[list(old)]
    kept = old.sizes["replicate"]
    xr.testing.assert_allclose(extended.isel(replicate=slice(kept)), old, rtol=1e-9)
    redrawn = {"replicate": slice(0 if SAME_STREAMS else kept, None)}
    xr.testing.assert_allclose(extended.isel(redrawn), fresh.isel(redrawn), rtol=rtol)


@pytest.mark.filterwarnings("ignore:the cube was begun with")
def test_a_format_2_cube_opens_whole_and_extends(cli):
    """It has grown once, so its chunks have the second style of name."""
    release = ROOT / "tests/release_2"
    shutil.copytree(release / "cube.zarr", "cube.zarr")
    status = cli("status", "cube.zarr", "--verify").stdout
    assert "is sound" in status
    assert "ValueError: an odd number" in status
    old = jstl.open_cube("cube.zarr").load()
    assert (old.format_version, bool(old.done.all())) == (2, True)
    assert float(old.estimate.sum()) == pytest.approx(23948.1674)
    assert "bad years" in cli("summary", "cube.zarr").stdout
    assert_extends(release / "study.toml", 3, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:the cube was begun with")
def test_a_format_3_cube_opens_whole_and_extends(cli):
    release = ROOT / "tests/release_3"
    shutil.copytree(release / "cube.zarr", "cube.zarr")
    assert "is sound" in cli("status", "cube.zarr", "--verify").stdout
    old = jstl.open_cube("cube.zarr").load()
    assert (old.format_version, bool(old.done.all())) == (3, True)
    assert float(old.estimate.sum()) == pytest.approx(42774.5748)
    assert float(old.coefficient.sum()) == pytest.approx(2.87272, rel=1e-5)
    assert "Power" in cli("summary", "cube.zarr").stdout
    assert_extends(release / "study.toml", 3, rtol=1e-3)


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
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
    for data in ("views/report/page.html.j2", "results/published_data/precision.csv"):
        assert Path("site/jstl", data).is_file()
    (about,) = Path("site").glob("jstl-*.dist-info")
    assert "License-Expression: BSD-3-Clause" in (about / "METADATA").read_text()
    assert "the jstl authors" in (about / "licenses/LICENSE").read_text()
