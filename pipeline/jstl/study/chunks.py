"""How a study is cut into chunks. One task owns one chunk of every result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jstl.model.streams import BLOCK
from jstl.study.config import Study
from jstl.study.schema import RESULTS, VARIABLES, sizes


class Chunk(NamedTuple):
    key: str  # "3.0": its place among the chunks, as in the names of its files
    scenarios: slice
    replicates: slice

    @property
    def region(self) -> tuple[slice, slice]:
        return self.scenarios, self.replicates

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.region)


class Chunking(NamedTuple):
    scenarios: int
    replicates: int

    @classmethod
    def suited_to(cls, study: Study) -> Chunking:
        """A dozen tasks or more, of 400 to 4,000 replicates each.

        Smaller tasks spend their time on overhead and fill file quotas. Larger ones leave cores
        idle, and lose more work when a worker dies.
        """
        blocks = math.ceil(study.replicates / BLOCK)
        per_task = min(max(len(study.scenarios) * blocks // 12, 4), 40)
        across = math.ceil(blocks / math.ceil(blocks / min(per_task, 10)))
        return cls(min(per_task // across, len(study.scenarios)), across * BLOCK)

    def count(self, study: Study) -> int:
        down = math.ceil(len(study.scenarios) / self.scenarios)
        return down * math.ceil(study.replicates / self.replicates)

    def chunks(self, study: Study) -> Iterator[Chunk]:
        """All scenarios' early replicates come first, so that a partial cube is of most use."""
        for column, replicates in enumerate(_cut(study.replicates, self.replicates)):
            for row, scenarios in enumerate(_cut(len(study.scenarios), self.scenarios)):
                yield Chunk(f"{row}.{column}", scenarios, replicates)

    def files(self, study: Study) -> int:
        """Files and folders in the whole cube, which is what quotas count."""
        return self.count(study) * len(RESULTS) + 3 * len(VARIABLES) - len(RESULTS) + 2


def bytes_per_replicate(study: Study) -> int:
    """Before compression, so an upper bound."""
    size = sizes(study)
    return sum(
        np.dtype(variable.dtype).itemsize * math.prod(size[dim] for dim in variable.dims[2:])
        for variable in RESULTS.values()
    )


def _cut(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
