"""What the reader of a layout finds in a table, before it is checked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.data.tagsets import Sightings, TagSets
from jstl.data.timeline import Timeline
from jstl.numerics.arrays import Index, Mask


class Seen(NamedTuple):
    sightings: Sightings
    tags: int  # that an animal can carry: 1 or 2
    timeline: Timeline | None = None
    added: TagSets | None = None  # the tags that were put on at each capture
    shows_bare: bool = False  # whether the coding can show an animal caught with no tag


class Animals(NamedTuple):
    """Who had each history. One row of `Seen` can give several of these entries."""

    row: Index
    number: NDArray[np.int64]  # negative if lost at their last capture
    group: Index
    groups: list[str]  # empty if the file has none


class Found(NamedTuple):
    """The arrays here have an entry for each row of `seen`."""

    seen: Seen
    animals: Animals
    lines: Index
    permanent: Mask
    recycled: Mask
    covariates: dict[str, NDArray[np.object_]]  # as text
