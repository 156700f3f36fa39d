"""Simulating scenarios and analysing the replicates, in batches."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jstl.inference.analyses import analyse
from jstl.model.counts import join
from jstl.model.scenario import Scenario
from jstl.model.streams import BLOCK, simulate_block
from jstl.numerics.arrays import Array, Index

# Replicates x occasions² fitted together: enough to keep numpy busy, and small beside the cache.
_BATCH = 200_000


def analysed_batches(
    seed: int, scenarios: Sequence[Scenario], blocks: range
) -> Iterator[tuple[Index, Index, dict[str, Array]]]:
    """These blocks of every scenario, a batch at a time.

    For each replicate in a batch come its scenario's place, its own place among the `blocks`, and
    its results, which have the replicate as their first axis.
    """
    for k in sorted({scenario.occasions for scenario in scenarios}):
        alike = [i for i, scenario in enumerate(scenarios) if scenario.occasions == k]
        places = [(i, b) for i in alike for b in range(len(blocks))]
        together = max(1, _BATCH // (BLOCK * k * k))
        for batch in np.array_split(places, math.ceil(len(places) / together)):
            drawn = [simulate_block(seed, scenarios[i], blocks[b]) for i, b in batch.tolist()]
            results = analyse(
                join([block.every_history for block in drawn]),
                join([block.first_history for block in drawn]),
            )
            results["recycled_fraction"] = np.hstack([block.recycled_fraction for block in drawn]).T
            scenario = batch[:, 0].repeat(BLOCK)
            replicate = (batch[:, 1:] * BLOCK + np.arange(BLOCK)).ravel()
            yield scenario, replicate, results
