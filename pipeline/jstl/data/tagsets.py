"""The tags that an animal carried at each occasion, as a set: 0, or the sum of its tags."""

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Mask

TagSets = NDArray[np.int8]  # (history, occasion)


def repaired(tagsets: TagSets) -> TagSets:
    """A tag that is seen later was there earlier."""
    return np.bitwise_or.accumulate(tagsets[:, ::-1], axis=1)[:, ::-1] * (tagsets > 0)


def comes_back(tagsets: TagSets) -> Mask:
    """(history): a tag is seen after a capture without it."""
    return (repaired(tagsets) != tagsets).any(axis=1)


def tag_counts(tagsets: TagSets) -> NDArray[np.int8]:
    return np.array([0, 1, 1, 2], np.int8)[tagsets]


def spelled(tagsets: TagSets) -> list[str]:
    """Each history as text, such as 11 00 01."""
    pairs = np.array([b"00 ", b"01 ", b"10 ", b"11 "])[tagsets]
    return [row.tobytes()[:-1].decode() for row in pairs]
