"""What the reader of a layout finds in a table, before it is checked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.data.tagsets import TagSets
from jstl.numerics.arrays import Index


class Seen(NamedTuple):
    tagsets: TagSets
    tags: int  # that an animal can carry: 1 or 2


class Animals(NamedTuple):
    """Who had each history. One row of a file can give several of these entries."""

    row: Index
    number: NDArray[np.int64]  # negative if lost at their last capture
    group: Index
    groups: list[str]  # empty if the file has none
