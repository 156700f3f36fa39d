"""Studies beyond the paper's, the explorer, and the speed beside the first release."""

import math
import os
import shutil
import statistics
import subprocess
import time
from pathlib import Path

import jstl
from browser import opened
from general_support import TABLES
from support import ROOT, study
from timing import command, table

FIRST_RELEASE = "dcf7347"
KINDS = ("zip", "nc", "parquet", "csv")  # of export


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


def beside_the_first_release():
    """In turn, so that a machine whose speed drifts slows both alike."""
    Path("old").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
    subprocess.run(["tar", "-x", "-C", "old"], input=archive, check=True)
    old = {
        "PYTHONPATH": os.pathsep.join(
            f"{Path.cwd()}/old/{part}" for part in ("pipeline", "cluster")
        )
    }

    def pair(*arguments):
        seconds = []
        for environment in (old, {}):
            shutil.rmtree("out", ignore_errors=True)
            seconds.append(command(*arguments, "--out=out", environment=environment).seconds)
        return seconds

    command("run", "paper", environment=old)
    rows = []
    for line, repeats in (("run paper --replicates 1000 --workers 0", 5), ("report paper.zarr", 3)):
        pairs = [pair(*line.split()) for _ in range(repeats)]
        before, now = map(statistics.median, zip(*pairs, strict=True))
        ratios = ", ".join(f"{one / other:.2f}" for one, other in pairs)
        rows.append([f"`jstl {line}`", f"{before:.1f}", f"{now:.1f}", ratios])
    table(["seconds for", FIRST_RELEASE, "now", "ratio in each pair"], rows)
