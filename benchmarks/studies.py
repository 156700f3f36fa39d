"""Studies beyond the paper's, the explorer, and the time of everyday tasks."""

import math
import os
import shutil
import statistics
import time
from functools import partial
from pathlib import Path

import numpy as np

import jstl
from browser import opened
from general_support import TABLES
from support import study
from timing import ROOT, command, cpu_seconds, table

COMMANDS = (
    "fit birds.csv",
    "run assumptions --out=out",
    "run marks-and-formulas.toml --workers=0 --out=out",
    "report paper.zarr --out=out",
)
KINDS = ("zip", "nc", "parquet", "csv")  # of export

MARKED_STUDY = """
seed = 1
replicates = 200

[[grid]]
superpopulation = 2000
occasions = 6
double_tagged = 1
survival = 0.85
capture = 0.6
retention = 0.7
dependence = 1.5
permanent = 0.15

[[analysis]]
name = "formulas"
survival = "~ I(Age > 0)"
retention = "~ tag_age"
dependence = "constant"
correct = true
"""
SINGLE_FITS = {
    "rates by occasion": ("plain.csv", {"survival": "occasion", "capture": "occasion"}),
    "a continuous covariate": ("mass.csv", {"survival": "~ mass", "capture": "~ mass"}),
    "permanent marks and dependence": ("marked.csv", {"dependence": "constant"}),
    "a mixture": ("mixed.csv", {"capture": "~ mixture"}),
}


def matching():
    """Analyses that match their truths, at N = 100,000 and 4 occasions."""
    by_occasion = {rate: TABLES[rate, "by_occasion"] for rate in ("survival", "retention")}
    wearing = {"retention": TABLES["retention", "by_age"]}
    cases = {
        "survival and retention by occasion, dependence known; corrected": (
            by_occasion | {"dependence": 1},
            {"survival": "occasion", "retention": "occasion", "dependence": 1, "correct": True},
            4000,
        ),
        "tag wear; corrected": (wearing, {"retention": "~ C(tag_age > 0)", "correct": True}, 1000),
        "survival by age; R'": (
            {"survival": TABLES["survival", "by_age"]},
            {"survival": "~ I(Age > 0)", "data": "R'"},
            1000,
        ),
        "dependence estimated, marks and re-tagging; corrected": (
            {"dependence": 1.5, "permanent": 0.15, "retagging": 0.5},
            {"dependence": "constant", "correct": True},
            600,
        ),
    }
    rows = []
    for i, (name, (truth, analysis, replicates)) in enumerate(cases.items()):
        config = study(replicates, superpopulation=10**5, occasions=4, **truth)
        config["analysis"] = {"name": "true", **analysis}
        cube = jstl.run(config, f"{i}.zarr", progress=False)
        found = jstl.summary(cube, analysis="true", parameter="superpopulation").set_index(
            "measure"
        )
        bias = f"{found.value['relative_bias']:.5f} ({found.mcse['relative_bias']:.5f})"
        rows.append([name, f"{replicates:,}", bias, f"{found.value['coverage']:.1%}"])
    table(["truth; analysis", "replicates", "relative bias of N", "coverage"], rows)


def explorer():
    """It takes the cubes from the folder in JSTL_CUBES, or else runs them."""
    rows = []
    for name in ("paper", "assumptions", "atlas"):
        cube = Path(os.environ.get("JSTL_CUBES", "."), f"{name}.zarr")
        jstl.run(name, cube, replicates=100, progress=False)
        writing = command("explore", cube, "--out=page.html")
        with opened(Path("page.html")) as (page, _):
            page.wait_for_selector("#plot[aria-busy=false]")
            first = page.evaluate("performance.now()") / 1000
            began = time.perf_counter()
            page.select_option("#measure", "rmse")
            page.wait_for_selector("#plot[aria-busy=false]")
            again = time.perf_counter() - began
            point = page.evaluate("shown[0]")
        where = {"scenario": point["scenario"], "analysis": "R", "parameter": "superpopulation"}
        (value,) = jstl.summary(cube, measure="rmse", **where).value
        assert math.isclose(value, point["value"], rel_tol=6e-7), (value, point)  # it has 7 digits
        size = Path("page.html").stat().st_size / 1e6
        rows.append([name, f"{writing.seconds:.0f}", f"{size:.1f}", f"{first:.1f}", f"{again:.1f}"])
    table(["study", "seconds to write", "MB", "to the first plot", "to the next"], rows)


def exports():
    rows = []
    for replicates in (100, 1000):
        command("run", "paper", f"--replicates={replicates}")
        costs = [command("export", "paper.zarr", f"--out=paper.{kind}") for kind in KINDS]
        rows.append(
            [f"{replicates:,}", *(f"{c.seconds:.0f} s, {c.largest_mb:.0f} MB" for c in costs)]
        )
    table(["replicates of `paper`", *(f"`.{kind}`" for kind in KINDS)], rows)


def everyday_tasks():
    """The median time of whole commands, and of single fits in a running Python."""
    Path("marks-and-formulas.toml").write_text(MARKED_STUDY)
    Path("birds.csv").write_bytes((ROOT / "examples/birds.csv").read_bytes())
    command("run", "paper")
    rows = [[f"`jstl {line}`", f"{_median_seconds(line):.2g}"] for line in COMMANDS]
    _write_single_data_sets()
    for name, (file, model) in SINGLE_FITS.items():
        fit = partial(jstl.fit, jstl.read(file), correct=True, **model)
        rows.append([f"one fit, with {name}", f"{cpu_seconds(fit, 5):.2g}"])
    table(["task", "seconds"], rows)


def _median_seconds(line):
    seconds = []
    for _ in range(3):
        shutil.rmtree("out", ignore_errors=True)
        seconds.append(command(*line.split()).seconds)
    return statistics.median(seconds)


def _write_single_data_sets():
    plan = {"superpopulation": 2000, "occasions": 6, "double_tagged": 1}
    plan |= {"survival": 0.85, "capture": 0.6, "retention": 0.7}
    truths = {
        "plain.csv": {},
        "marked.csv": {"permanent": 0.15, "dependence": 1.5},
        "mixed.csv": {"capture": {"classes": [0.35, 0.85], "shares": [0.5, 0.5]}},
    }
    for file, truth in truths.items():
        jstl.simulate(**plan | truth).to_csv(file, index=False)
    data = jstl.simulate(**plan)
    each = data.history.repeat(data["count"]).to_frame("ch")
    each["mass"] = np.random.default_rng(0).normal(50, 8, len(each))
    each.to_csv("mass.csv", index=False)
