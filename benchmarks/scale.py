"""How cost grows, and whether a run survives being killed."""

import os
import random
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

from general_support import own_module
from jstl.model.scenario import Scenario
from jstl.model.varying import Varying
from jstl.study.config.study import load_study
from jstl.study.cube.chunks import Chunking, bytes_per_replicate
from jstl.study.running.tasks import Axes, compute
from support import assert_same_cube, chunks_done
from timing import JSTL, command, cpu_seconds, fresh_run, table


def growth():
    """Simulating and fitting the paper's 54 combinations of rates and tagging."""
    scenarios = load_study("paper").scenarios[:54]

    def cost(size, k):
        changed = [replace(s, superpopulation=size, occasions=k) for s in scenarios]
        return (
            f"{cpu_seconds(lambda: compute(0, changed, slice(0, 100), Axes(k))) / 5400 * 1e6:,.0f}"
        )

    sizes, lengths = [10**3, 10**5, 10**8], [5, 10, 20, 40]
    table(
        ["N, at 10 occasions", *(f"{n:,}" for n in sizes)],
        [["µs a replicate", *(cost(n, 10) for n in sizes)]],
    )
    table(
        ["occasions, at N = 100,000", *lengths],
        [["µs a replicate", *(cost(10**5, k) for k in lengths)]],
    )


def engines():
    """The cost of one replicate under the three usual analyses, and memory as replicates grow."""
    plain = Scenario(1000, 6, 1, survival=0.85, capture=0.6, retention=0.7)
    truths = {
        "counts drawn, count engine": (plain, 1000),
        "histories drawn, count engine": (
            replace(plain, retention=Varying("wearing", "by_age", (0.85, 0.7, 0.55))),
            100,
        ),
        "histories drawn, hidden Markov engine": (replace(plain, permanent=0.15), 10),
    }

    def cost(truth, size, replicates):
        scenarios = [replace(truth, superpopulation=size)]
        seconds = cpu_seconds(lambda: compute(0, scenarios, slice(0, replicates), Axes(6)))
        return f"{seconds / replicates * 1e3:.3g}"

    sizes = [10**3, 10**5, 10**7]
    rows = [
        [name, *(cost(truth, n, count) for n in sizes)] for name, (truth, count) in truths.items()
    ]
    table(["ms a replicate, at N =", *(f"{n:,}" for n in sizes)], rows)
    config = own_module(Path())
    for replicates in (10, 100):
        peak = fresh_run(config, f"--replicates={replicates}", "--workers=2").largest_mb
        print(f"A study with every feature, at {replicates} replicates: {peak:.0f} MB")


def main():
    # In turn, so that a machine whose speed drifts slows both alike.
    pairs = [
        [fresh_run("paper", "--replicates=1000", f"--workers={n}").seconds for n in (1, 2)]
        for _ in range(5)
    ]
    low, _, middle, _, high = sorted(one / two for one, two in pairs)
    print(f"\nTwo workers against one, in 5 pairs: {middle:.2f} ({low:.2f} to {high:.2f})")

    rows = []
    for replicates, repeats in [(100, 3), (1000, 3), (10_000, 1)]:
        cost = fresh_run("paper", f"--replicates={replicates}", "--workers=2", repeats=repeats)
        summary = command("summary", "cube.zarr", "--csv=all.csv")
        rows.append(
            [
                f"{replicates:,}",
                f"{cost.seconds:.1f}",
                f"{cost.driver_mb:.0f}",
                f"{cost.largest_mb:.0f}",
                f"{summary.seconds:.0f} s, {summary.largest_mb:.0f} MB",
            ]
        )
    table(["replicates", "seconds", "driver MB", "largest MB", "`summary --csv`"], rows)
    atlas = load_study("atlas")
    size = bytes_per_replicate(atlas) * len(atlas.scenarios) * atlas.replicates
    print(f"atlas: {Chunking.suited_to(atlas).files(atlas):,} files, up to {size / 1e9:.1f} GB")


def kills():
    """Twenty kills of the whole process group, from start-up onward, each followed by a resume."""
    arguments, rng, progress = ["run", "paper", "--replicates=3000"], random.Random(), []
    command(*arguments, "--out=unbroken.zarr")
    for _ in range(20):
        run = subprocess.Popen(
            [*JSTL, *arguments], stderr=subprocess.DEVNULL, start_new_session=True
        )
        time.sleep(rng.uniform(0.3, 4.5))
        os.killpg(run.pid, signal.SIGKILL)
        assert run.wait() == -signal.SIGKILL
        progress.append(chunks_done("paper.zarr"))
    command(*arguments)
    assert_same_cube(Path("paper.zarr"), Path("unbroken.zarr"))
    print(f"Chunks done at each kill: {progress}, of {chunks_done('paper.zarr')}. Identical.")
