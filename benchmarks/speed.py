"""The paper's study: the plain reference, the kernels, their floor, and the whole command."""

import os
import statistics
import time
from itertools import groupby
from pathlib import Path

import numpy as np

import reference
from jstl.model.m_array import join
from jstl.model.simulate_counts import follow
from jstl.model.streams import BLOCK, simulate_block
from jstl.study.config.study import load_study
from jstl.study.cube.permit import Permit
from jstl.study.cube.store import Cube, write_chunk
from jstl.study.running.tasks import Axes, compute
from support import analysed_counts, original_factors
from timing import cpu_seconds, fresh_run, table

SAMPLE = 72  # scenarios for the reference, one replicate of each


def reference_seconds(study):
    """CPU-seconds for the whole study, and their SE: one start, R and R', and no SEs."""

    def replicate(scenario):
        for data in reference.simulate(0, **original_factors(scenario))[:2]:
            reference.fit_constant(data, ftol=2.2e-9)  # scipy's own tolerance

    # A few scenarios cost nearly everything, so sample evenly through them in order of cost.
    ordered = sorted(
        study.scenarios,
        key=lambda s: (s.superpopulation, s.occasions, s.survival * s.retention, s.capture),
    )
    step = len(ordered) // SAMPLE
    costs = [cpu_seconds(lambda s=s: replicate(s), 1) for s in ordered[step // 2 :: step]]
    scale = step * study.replicates
    return sum(costs) * scale, np.sqrt(np.sum(np.diff(costs)[::2] ** 2)) * scale


def floor_seconds(study):
    """Only the simulator's calls to the random generator, replayed."""
    rng, calls = np.random.default_rng(0), []

    def record(animals, chances):
        calls.append((animals.copy(), chances[..., None, :]))
        return np.moveaxis(rng.multinomial(*calls[-1]), -1, 0)

    for scenario in study.scenarios:
        follow(scenario, np.full(BLOCK, scenario.superpopulation), record)

    def replay():
        for call in calls:
            rng.multinomial(*call)

    return cpu_seconds(replay, 5)


def fitting_seconds(cube):
    """All three analyses with their SEs, in the batches that a run uses."""
    batches = [
        [simulate_block(cube.study.seed, scenario, 0) for scenario in alike]
        for chunk in cube.chunking.chunks(cube.study)
        for _, alike in groupby(cube.study.scenarios[chunk.scenarios], lambda s: s.occasions)
    ]

    def fit_all():
        for batch in batches:
            analysed_counts(
                join([b.every_history for b in batch]), join([b.first_history for b in batch])
            )

    return cpu_seconds(fit_all, 5)


def main():
    study, cores = load_study("paper"), os.cpu_count()
    whole = fresh_run("paper", repeats=5)
    cube = Cube.open(Path("cube.zarr"))
    chunks, computing, writing = list(cube.chunking.chunks(study)), [], []
    permit = Permit.issue(cube.path)
    for _ in range(3):
        began = time.process_time()
        values = [
            compute(study.seed, study.scenarios[c.scenarios], c.replicates, Axes(10))
            for c in chunks
        ]
        middle = time.process_time()
        for chunk, own in zip(chunks, values, strict=True):
            write_chunk(permit, chunk, own)
        computing.append((middle - began) / cores)
        writing.append((time.process_time() - middle) / cores)
    computing, writing = statistics.median(computing), statistics.median(writing)

    floor, fitting = floor_seconds(study), fitting_seconds(cube)
    simulating = cpu_seconds(lambda: [simulate_block(0, s, 0) for s in study.scenarios])
    serial = fresh_run("paper", "--replicates=1000", "--workers=0", repeats=3).seconds / 10
    slow, error = reference_seconds(study)
    table(
        ["part", "CPU-seconds", "times the floor"],
        [
            ["the floor: drawing the random numbers", f"{floor:.2f}", 1],
            ["the simulator", f"{simulating:.2f}", f"{simulating / floor:.1f}"],
            ["fitting, with SEs and the correction", f"{fitting:.2f}", f"{fitting / floor:.1f}"],
            ["a whole serial run, as a tenth of 1,000", f"{serial:.2f}", f"{serial / floor:.1f}"],
            ["the plain reference", f"{slow:,.0f} ± {error:,.0f}", f"{slow / floor:,.0f}"],
        ],
    )
    table(
        [f"on {cores} cores", "seconds"],
        [
            [
                "start-up, Dask and exit (the remainder)",
                f"{whole.seconds - computing - writing:.1f}",
            ],
            ["compute", f"{computing:.1f}"],
            ["writing", f"{writing:.1f}"],
            ["**`jstl run paper`**", f"**{whole.seconds:.1f}**"],
            ["the plain reference", f"{slow / cores:,.0f}"],
        ],
    )
    print(
        f"\nRatio: {slow / cores / whole.seconds:,.0f}. Largest process: {whole.largest_mb:.0f} MB"
    )
