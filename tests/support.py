"""What several test files share."""

import inspect
import json
import os
import re
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from scipy import stats

import jstl
from jstl.data.options import Reading
from jstl.data.read import read
from jstl.inference.formula.specification import specify
from jstl.inference.solve.maximum import solve
from jstl.model.m_array import count_histories
from jstl.model.parameters import Entry, Model
from jstl.model.scenario import Survey
from jstl.study.analyses.batch import analyse_counts

ROOT = Path(__file__).parents[1]
GRID = {
    "superpopulation": 1000,
    "occasions": 5,
    "double_tagged": 1.0,
    "survival": 0.9,
    "capture": 0.5,
    "retention": 0.5,
}
OFF_GRID = {
    "superpopulation": 100_000,
    "occasions": 6,
    "double_tagged": 0.3,
    "survival": 0.75,
    "capture": 0.6,
    "retention": 0.65,
    "entry": [5, 1, 0, 3, 0.5, 2],
}
NASTY = """a b 'c' "d" $(touch pwned) `touch pwned` %j; #"""

# A run that dies after so many files have been renamed or removed.
KILLED = """
import os, sys, pathlib, jstl
steps = int(sys.argv[1])

def dying(function):
    def step(*arguments, **keywords):
        global steps
        steps -= 1
        if steps < 0:
            os._exit(9)
        return function(*arguments, **keywords)
    return step

pathlib.Path.replace, pathlib.Path.unlink = dying(pathlib.Path.replace), dying(pathlib.Path.unlink)
jstl.run(CONFIG, "cube.zarr", workers=0, progress=False)
"""


def profile(**settings):
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    Path("site.toml").write_text("\n".join(lines))
    return "site.toml"


def dask_config(monkeypatch, **sections):
    """Give the commands that are launched from now on this configuration."""
    Path("dask").mkdir(exist_ok=True)
    Path("dask/jobqueue.yaml").write_text(json.dumps(sections))
    monkeypatch.setenv("DASK_CONFIG", str(Path("dask").absolute()))


def study(replicates=100, **factors):
    return {"seed": 1, "replicates": replicates, "grid": [GRID | factors]}


def own_study(source, replicates, **analysis):
    """Write own.toml, whose analysis "mine" is the function `estimate` in this source."""
    analysis = {"name": "mine", "function": "mine:estimate"} | analysis
    lines = [f"replicates = {replicates}"]
    for heading, table in (("grid", GRID), ("analysis", analysis)):
        lines += [f"[[{heading}]]", *(f"{key} = {json.dumps(table[key])}" for key in table)]
    Path("mine.py").write_text(source)
    Path("own.toml").write_text("\n".join(lines))
    return "own.toml"


def run(config, out="cube.zarr", **options):
    return jstl.run(config, out, **({"workers": 0, "progress": False} | options))


def flags(factors):
    return [f"--{name.replace('_', '-')}={value}" for name, value in factors.items()]


def z_limit(comparisons, replicates=10**6):
    """The |z| that correct code passes in any of so many comparisons once in a thousand runs."""
    return stats.t.isf(0.001 / (2 * comparisons), replicates - 1)


def original_factors(scenario):
    """Those that the plain reference of the paper's model takes."""
    return dict(list(vars(scenario).items())[:8])


def counts_of(data):
    """The reference's histories as jstl's counts."""
    tags = np.array([[a + b for a, b in history] for history, _ in data], np.int8)
    return count_histories(tags, np.array([*data.values()], float), np.array([r for _, r in data]))


def design_of(model, occasions, groups=1, intervals=None):
    table = {"ch": [" ".join(["11"] * occasions)] * groups, "group": list("ABCD"[:groups])}
    model = replace(model, entry=Entry(("group",) * (groups > 1)))
    return specify(jstl.read(table, intervals=intervals), model).design


def fit_counts(groups, model=None):
    """The solution for each group's batch of counts."""
    return solve(design_of(model or Model(), groups[0].occasions, len(groups)), groups)


def rows_of(data):
    """The reference's histories as (text, signed count)."""
    return [
        (" ".join(f"{a}{b}" for a, b in history), -count if removed else count)
        for (history, removed), count in data.items()
    ]


def frame(*groups):
    """The reference's histories of one or two groups, as a user's table."""
    rows = [(*row, "AB"[g]) for g, data in enumerate(groups) for row in rows_of(data)]
    return pd.DataFrame(rows, columns=["ch", "freq", "group"])


def animals(source, **options):
    """How many have each (tags by occasion, removed, group)."""
    data, found = read(source, Reading.among(options)), Counter()
    for i, tags in enumerate(data.tags_seen):
        label = data.groups[data.group[i]] if data.groups else ""
        found["".join(map(str, tags)), bool(data.removed[i]), label] += int(data.animals[i])
    return found


def saved(content, name="data.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def assert_same_cube(one, other):
    """Every value, to the last bit."""
    one, other = (jstl.select(cube).load() for cube in (one, other))
    assert one.done.all()
    xr.testing.assert_equal(one, other)


# numpy 2.5 mended its binomial sampler, so it draws other numbers than the releases' cubes hold.
SAME_STREAMS = np.lib.NumpyVersion(np.__version__) < "2.5.0"


def make_extensible(cube, config):
    """A newer numpy must be refused. The cube is then given that numpy's fingerprints."""
    if SAME_STREAMS:
        return
    with pytest.raises(jstl.InputError, match="other random numbers"):
        run(config, cube, replicates=5)
    fresh = run(config, "fingerprints.zarr", replicates=1).attrs
    file = Path(cube, "zarr.json")
    metadata = json.loads(file.read_text())
    for name in {"streams", "history_streams"} & metadata["attributes"].keys():
        metadata["attributes"][name] = fresh[name]
    file.write_text(json.dumps(metadata))


def public_functions():
    named = [(jstl, name) for name in jstl.__all__]
    named += [(jstl.plots, name) for name in jstl.plots.__all__]
    return [(home, name) for home, name in named if inspect.isfunction(getattr(home, name))]


def warns(result, code):
    return any(warning.code == code for warning in result.warnings)


def chunks_done(cube):
    return len(list(Path(cube).glob("done/c.*[0-9]")))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def listening(processes):
    connections = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):  # a child such as squeue can end at any moment
            connections += process.net_connections()
    return [each.laddr for each in connections if each.status == psutil.CONN_LISTEN]


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("JSTL_TEST_EVERYTHING") else pytest.skip)(reason)


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.S | re.M)


def analysed_counts(every, first):
    """The cube's variables, by (replicate, analysis), for the three analyses of every study."""
    each = analyse_counts(every, first, Survey(every.occasions))
    return {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
