"""What the reader of a layout returns, before it is checked and made into `Histories`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.data.tagsets import Sightings, TagSets
from jstl.data.timeline import Timeline
from jstl.numerics.arrays import Index, Mask


class ParsedHistories(NamedTuple):
    """The captures and tags of each history."""

    sightings: Sightings
    tags: int  # the number that an animal can carry: 1 or 2
    timeline: Timeline | None = None
    added: TagSets | None = None  # the tags that were put on at each capture
    shows_no_tag: bool = False  # whether the coding can show an animal caught with no tag


class AnimalCounts(NamedTuple):
    """The numbers of animals. A history that has a count for each group has an entry for each."""

    row: Index
    number: NDArray[np.int64]  # negative if lost at their last capture
    group: Index
    groups: list[str]  # empty if the file has none


class ParsedTable(NamedTuple):
    """Everything that was read from a table. Each array has an entry for each row of `seen`."""

    seen: ParsedHistories
    animals: AnimalCounts
    lines: Index
    permanent: Mask
    recycled: Mask
    covariates: dict[str, NDArray[np.object_]]  # as text
