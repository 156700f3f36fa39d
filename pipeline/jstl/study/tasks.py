"""The work of one task: simulate, fit and write one chunk."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.errors import RunError
from jstl.model.analyses import analyse
from jstl.model.counts import join
from jstl.model.scenario import ANALYSES, PARAMETERS, Scenario
from jstl.study.chunks import Chunk
from jstl.study.cube import write_chunk
from jstl.study.schema import RESULTS
from jstl.study.streams import BLOCK, fingerprint, simulate_block

# Replicates x occasions² fitted together: enough to keep numpy busy, and small beside the cache.
_BATCH = 200_000


@dataclass(frozen=True)
class Task:
    cube: Path
    chunk: Chunk
    seed: int
    scenarios: tuple[Scenario, ...]
    occasions: int  # the length of the cube's occasion axis
    streams: str  # the cube's fingerprint


def perform(task: Task) -> Chunk:
    if not (task.cube / "zarr.json").exists():
        raise RunError(
            f"a worker on {socket.gethostname()} cannot see {task.cube}: "
            "put the cube on a file system that the workers share"
        )
    if fingerprint() != task.streams:
        raise RunError(
            f"a worker on {socket.gethostname()}, with numpy {np.__version__}, draws other random "
            "numbers than the driver: give both the same versions of jstl and numpy"
        )
    values = compute(task.seed, task.scenarios, task.chunk.replicates, task.occasions)
    write_chunk(task.cube, task.chunk, values)
    return task.chunk


def compute(
    seed: int, scenarios: Sequence[Scenario], replicates: slice, occasions: int
) -> dict[str, NDArray[Any]]:
    """The results for `replicates`, which start at a block's start, with the cube's axes."""
    wanted, first_block = replicates.stop - replicates.start, replicates.start // BLOCK
    blocks = -(-wanted // BLOCK)
    size = {
        "scenario": len(scenarios),
        "replicate": blocks * BLOCK,
        "analysis": len(ANALYSES),
        "parameter": len(PARAMETERS),
        "occasion": occasions,
    }
    out = {
        name: np.full([size[dim] for dim in variable.dims], variable.fill, variable.dtype)
        for name, variable in RESULTS.items()
    }
    for k in {scenario.occasions for scenario in scenarios}:
        places = [
            (i, b) for i, s in enumerate(scenarios) if s.occasions == k for b in range(blocks)
        ]
        together = max(1, _BATCH // (BLOCK * k * k))
        for batch in np.array_split(places, -(-len(places) // together)):
            drawn = [simulate_block(seed, scenarios[i], first_block + b) for i, b in batch.tolist()]
            results = analyse(
                join([block.every_history for block in drawn]),
                join([block.first_history for block in drawn]),
            )
            results["recycled_fraction"] = np.hstack([b.recycled_fraction for b in drawn]).T
            rows = batch[:, 0].repeat(BLOCK)
            columns = (batch[:, 1:] * BLOCK + np.arange(BLOCK)).ravel()
            for name, values in results.items():
                out[name][rows, columns, *map(slice, values.shape[1:])] = values
    return {name: values[:, :wanted] for name, values in out.items()}
