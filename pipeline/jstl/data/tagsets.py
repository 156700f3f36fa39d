"""The code for what was seen of an animal at one occasion, as a small integer.

The code is 0 if the animal was not caught. Otherwise it is CAUGHT, plus the set of tags that were
present, plus UNREAD times the set of tags that were not looked for. A set of tags is a sum of the
bits FIRST_TAG and SECOND_TAG.
"""

import numpy as np
from numpy.typing import NDArray

from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG, SECOND_TAG
from jstl.numerics.arrays import Mask

Sightings = NDArray[np.int8]  # (history, occasion)
TagSets = NDArray[np.int8]  # (history, occasion)

UNREAD, CAUGHT = 4, 16

# The ways to write one occasion: as a count of tags, as a digit for each tag (a spreadsheet may cut
# 01 to 1), or in the signs of the R package marked.
AS_COUNT = {"0": 0, "1": CAUGHT + FIRST_TAG, "2": CAUGHT + BOTH_TAGS}
AS_PAIR = {"0": 0, "00": 0, "1": CAUGHT + SECOND_TAG, "01": CAUGHT + SECOND_TAG}
AS_PAIR |= {"10": CAUGHT + FIRST_TAG, "11": CAUGHT + BOTH_TAGS}
_SIGNS = {"+": 1, "-": 0, "u": UNREAD}
AS_ONE_SIGN = {"0": 0} | {sign: CAUGHT + FIRST_TAG * value for sign, value in _SIGNS.items()}
AS_SIGNS = {"0": 0} | {
    first + second: CAUGHT + FIRST_TAG * _SIGNS[first] + SECOND_TAG * _SIGNS[second]
    for first in _SIGNS
    for second in _SIGNS
}


def present(sightings: Sightings) -> TagSets:
    return sightings & BOTH_TAGS


def unread(sightings: Sightings) -> TagSets:
    return sightings // UNREAD & BOTH_TAGS


def absent(sightings: Sightings) -> TagSets:
    """The tags that were looked for and not found."""
    return (BOTH_TAGS & ~present(sightings) & ~unread(sightings)) * (sightings > 0)


def lost_so_far(sightings: Sightings) -> TagSets:
    """The tags that are absent at a capture, and were present at an earlier one."""
    return absent(sightings) & np.bitwise_or.accumulate(present(sightings), axis=1)


def from_tagsets(tagsets: NDArray[np.integer]) -> Sightings:
    """The codes for sets of tags, where an empty set means that the animal was not caught."""
    return (tagsets + CAUGHT * (tagsets > 0)).astype(np.int8)


def at_first_capture(sightings: Sightings) -> Mask:
    return (np.cumsum(sightings > 0, axis=1, dtype=np.int8) == 1) & (sightings > 0)


def overlooked(sightings: Sightings, added: TagSets) -> TagSets:
    """The tags that were not found, and yet were seen later without having been replaced."""
    later, missing = np.zeros(len(sightings), np.int8), absent(sightings)
    for j in reversed(range(sightings.shape[1])):
        later &= ~added[:, j]
        missing[:, j] &= later
        later |= present(sightings[:, j])
    return missing


def comes_back(sightings: Sightings, added: TagSets | None = None) -> Mask:
    """(history): whether a tag is seen again after a capture at which it was absent."""
    added = np.zeros_like(sightings) if added is None else added
    return np.any(overlooked(sightings, added), axis=1)


def looks_live_dead(sightings: Sightings) -> bool:
    """Whether these could be MARK's live-dead pairs: no capture follows a second digit of 1."""
    dead = np.logical_or.accumulate(sightings & SECOND_TAG > 0, axis=1)
    return bool(dead.any() and not (dead[:, :-1] & (sightings[:, 1:] > 0)).any())


def tag_counts(sightings: Sightings) -> NDArray[np.int8]:
    return np.array([0, 1, 1, 2], np.int8)[present(sightings)]


def spelled(sightings: Sightings, tags: int = 2, between: str = " ") -> list[str]:
    """Each history in digits, such as 11 00 01."""
    digits = ["00", "01", "10", "11"] if tags == 2 else ["0", "1", "1", "1"]
    return _joined(np.array(digits)[present(sightings)], between)


def in_signs(sightings: Sightings, tags: int = 2) -> list[str]:
    """Each history in the signs of the R package marked, such as ++,0,-u."""
    words = np.full(2 * CAUGHT, "?", "U2")
    for word, code in (AS_SIGNS if tags == 2 else AS_ONE_SIGN).items():
        words[code] = word
    return _joined(words[sightings], ",")


def _joined(cells: NDArray[np.str_], between: str) -> list[str]:
    return [between.join(row.tolist()) for row in cells]
