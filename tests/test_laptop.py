"""laptop.py with spawned workers, as on macOS and Windows, and then on Windows itself."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jstl
import laptop
from jstl_system.console import for_windows
from support import ROOT, assert_same_cube, need, run

# Two systems round logarithms and sums differently, so the optimiser's last step may differ.
CLOSE = {"rtol": 1e-6, "atol": 1e-9}

slow_on_linux = pytest.mark.slow if sys.platform == "linux" else lambda test: test


def tour(python, folder, **variables):
    done = subprocess.run(
        [python, laptop.__file__, folder],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | variables,
        timeout=1500,
    )
    assert not done.returncode, done.stdout.decode(errors="replace")
    return Path(folder, laptop.PLACE)


@pytest.fixture(scope="module")
def spawned(tmp_path_factory):
    return tour(sys.executable, tmp_path_factory.mktemp("spawned"), JSTL_START_METHOD="spawn")


def numbers(file):
    found = []
    json.loads(file.read_bytes(), parse_float=lambda text: found.append(float(text)))
    return found


@slow_on_linux
@pytest.mark.xdist_group("laptop")
def test_spawned_workers_give_the_serial_cube(spawned):
    assert_same_cube(spawned / "study.zarr", run(tomllib.loads(laptop.STUDY + laptop.ADDED)))
    serial = run(tomllib.loads(laptop.STUDY), "long.zarr", replicates=20_000)
    assert_same_cube(spawned / "long.zarr", serial)


@pytest.mark.slow
@pytest.mark.windows
@pytest.mark.xdist_group("laptop")
def test_windows_gives_the_numbers_of_linux(request):
    python = os.environ.get("JSTL_TEST_WINDOWS")
    need(python, "JSTL_TEST_WINDOWS names no Python from .ci/windows-python.sh")
    windows, linux = tour(python, "windows"), request.getfixturevalue("spawned")
    fits = (pd.read_csv(folder / "fit.csv") for folder in (windows, linux))
    pd.testing.assert_frame_equal(*fits, **CLOSE)
    for name in ("gof.json", "design.json"):
        assert len(numbers(linux / name)) > 10
        np.testing.assert_allclose(numbers(windows / name), numbers(linux / name), **CLOSE)

    theirs, ours = (jstl.open_cube(folder / "study.zarr").load() for folder in (windows, linux))
    xr.testing.assert_equal(xr.load_dataset(windows / "Ō.nc").estimate, theirs.estimate)
    need(theirs.numpy_version == ours.numpy_version, "the two systems have different numpys")
    exact = ["observed", "status", "recycled_fraction", "done"]
    xr.testing.assert_equal(*(cube[exact].reset_coords(drop=True) for cube in (theirs, ours)))
    xr.testing.assert_allclose(theirs, ours, **CLOSE)
    resumed = (jstl.open_cube(folder / "long.zarr").load() for folder in (windows, linux))
    xr.testing.assert_allclose(*resumed, **CLOSE)


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\seals\Ō.zarr", r"C:\seals\Ō.zarr"),
        ("~ Time", '"~ Time"'),
        ("R'", '''"R'"'''),
        ("a,b&c", '"a,b&c"'),
        ("", '""'),
        ("my data\\", r'"my data\\"'),
    ],
)
def test_a_word_is_quoted_for_the_shells_of_windows(word, typed):
    assert for_windows(word) == typed


def test_only_one_package_knows_the_systems_apart():
    asks = re.compile(r"sys\.platform|os\.name\b|import (platform|fcntl|resource|pwd|msvcrt)\b")
    files = [*ROOT.glob("pipeline/**/*.py"), *ROOT.glob("cluster/**/*.py")]
    assert {file.parent.name for file in files if asks.search(file.read_text())} == {"jstl_system"}
