"""How a study is cut into chunks. One task owns one chunk of every result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jstl.model.streams import BLOCK
from jstl.study.config.study import Study
from jstl.study.cube.schema import FORMAT_VERSION, RESULTS, VARIABLES, sizes, variables_of

_LEAST_SECONDS, _MOST_SECONDS = 10, 60  # the range of times that a slow task is sized for


class Chunk(NamedTuple):
    key: str  # its row and column, such as "3.0", as in the names of its files
    scenarios: slice
    replicates: slice

    @property
    def region(self) -> tuple[slice, slice]:
        return self.scenarios, self.replicates

    @property
    def shape(self) -> list[int]:
        return [part.stop - part.start for part in self.region]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Chunking(NamedTuple):
    """The number of scenarios and of replicates in each chunk."""

    scenarios: int
    replicates: int

    @classmethod
    def suited_to(cls, study: Study) -> Chunking:
        """A dozen tasks or more, of 400 to 4,000 replicates each, or fewer where those are slow.

        Smaller tasks spend their time on overhead and fill file quotas. Larger ones leave cores
        idle, and lose more work when a worker dies.
        """
        blocks = math.ceil(study.replicates / BLOCK)
        per_task = min(max(len(study.scenarios) * blocks // 12, 4), 40)
        costs = study.costs
        replicate_seconds = max(costs.mean(), costs.max() / 10)
        seconds = min(max(costs.sum() * study.replicates / 24, _LEAST_SECONDS), _MOST_SECONDS)
        per_task = min(per_task, int(seconds / replicate_seconds / BLOCK))
        if not per_task:  # even one block would be too slow, so use part of a block
            return cls(
                1,
                max(
                    n
                    for n in (1, 2, 5, 10, 20, 25, 50)
                    if n == 1 or n * replicate_seconds <= seconds
                ),
            )
        blocks_per_chunk = math.ceil(blocks / math.ceil(blocks / min(per_task, 10)))
        return cls(
            min(per_task // blocks_per_chunk, len(study.scenarios)), blocks_per_chunk * BLOCK
        )

    def count(self, study: Study) -> int:
        rows = math.ceil(len(study.scenarios) / self.scenarios)
        return rows * math.ceil(study.replicates / self.replicates)

    def chunks(self, study: Study) -> Iterator[Chunk]:
        """All scenarios' early replicates come first, so that a partial cube is of most use."""
        for column, replicates in enumerate(_cut(study.replicates, self.replicates)):
            for row, scenarios in enumerate(_cut(len(study.scenarios), self.scenarios)):
                yield Chunk(f"{row}.{column}", scenarios, replicates)

    def files(self, study: Study) -> int:
        """Files and folders in the whole cube, which is what quotas count."""
        results, variables = (
            len(variables_of(study, FORMAT_VERSION, among)) for among in (RESULTS, VARIABLES)
        )
        return self.count(study) * results + 3 * variables - results + 2


def bytes_per_replicate(study: Study) -> int:
    """The size of one replicate's numbers before compression, which is an upper bound."""
    size = sizes(study)
    return sum(
        np.dtype(variable.dtype).itemsize * math.prod(size[dim] for dim in variable.dims[2:])
        for variable in RESULTS.values()
        if variable.dtype != "str"
    )


def _cut(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
