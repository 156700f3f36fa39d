"""The work of one task: simulate, fit and write one chunk."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.errors import RunError
from jstl.inference.analyses import ANALYSES
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.model.streams import BLOCK, blocks_of, fingerprint
from jstl.planning.replicates import analysed_batches
from jstl.study.chunks import Chunk
from jstl.study.cube import Cube, write_chunk
from jstl.study.permit import Permit
from jstl.study.schema import RESULTS


@dataclass(frozen=True)
class Task:
    permit: Permit
    chunk: Chunk
    seed: int
    scenarios: tuple[Scenario, ...]
    occasions: int  # the length of the cube's occasion axis
    streams: str  # the cube's fingerprint


def tasks_for(cube: Cube, chunks: Sequence[Chunk], permit: Permit) -> list[Task]:
    study, occasions, streams = cube.study, cube.study.occasions, cube.attrs["streams"]
    return [
        Task(permit, chunk, study.seed, study.scenarios[chunk.scenarios], occasions, streams)
        for chunk in chunks
    ]


def expected_seconds(task: Task) -> float:
    """Of one core, roughly: see "Growth" in docs/performance.md."""
    replicates = len(blocks_of(task.chunk.replicates)) * BLOCK
    return replicates * sum(40 + 1.5 * scenario.occasions**2 for scenario in task.scenarios) / 1e6


def perform(task: Task) -> None:
    task.permit.check()
    if fingerprint() != task.streams:
        raise RunError(
            f"a worker on {socket.gethostname()}, with numpy {np.__version__}, draws other random "
            "numbers than the cube was begun with: give all the same versions of jstl and numpy"
        )
    values = compute(task.seed, task.scenarios, task.chunk.replicates, task.occasions)
    write_chunk(task.permit, task.chunk, values)


def compute(
    seed: int, scenarios: Sequence[Scenario], replicates: slice, occasions: int
) -> dict[str, NDArray[Any]]:
    """The results for `replicates`, which start at a block's start, with the cube's axes."""
    blocks = blocks_of(replicates)
    size = {
        "scenario": len(scenarios),
        "replicate": len(blocks) * BLOCK,
        "analysis": len(ANALYSES),
        "parameter": len(PARAMETERS),
        "occasion": occasions,
    }
    out = {
        name: np.full([size[dim] for dim in variable.dims], variable.fill, variable.dtype)
        for name, variable in RESULTS.items()
    }
    for scenario, replicate, results in analysed_batches(seed, scenarios, blocks):
        for name, values in results.items():
            # A scenario may have fewer occasions than the cube.
            region: Any = (scenario, replicate, *map(slice, values.shape[1:]))
            out[name][region] = values
    return {name: values[:, : replicates.stop - replicates.start] for name, values in out.items()}
