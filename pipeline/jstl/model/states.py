"""The tag states of the hidden Markov model, with their transition and observation probabilities.

A state is the set of tags that a living animal carries: both, the first, the second or none (Laake
et al. 2014). The likelihood, the simulator of histories and the tests of tag loss all take their
transitions from this module.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG, SECOND_TAG, second_given_first
from jstl.numerics.arrays import Array, Mask

NO_TAGS = 0
STATES = (BOTH_TAGS, FIRST_TAG, SECOND_TAG, NO_TAGS)
# Every (before, after) that can happen over an interval. A tag that has fallen never comes back.
TRANSITIONS = tuple(
    (before, after) for before in STATES for after in STATES if after & ~before == 0
)


def transition_probabilities(
    first: Any, second: Any, odds_ratio: Any, first_alone: Any, second_alone: Any
) -> dict[tuple[int, int], Any]:
    """Return the transition matrix Γ for one interval, as a dict keyed by (before, after).

    `first` and `second` are the retention probabilities of the tags as a pair, and `odds_ratio` is
    the dependence ω between them. `first_alone` and `second_alone` apply to a tag whose partner is
    gone.
    """
    independent = isinstance(odds_ratio, int | float) and odds_ratio == 1
    both = first * (second if independent else second_given_first(first, second, odds_ratio))
    return {
        (BOTH_TAGS, BOTH_TAGS): both,
        (BOTH_TAGS, FIRST_TAG): first - both,
        (BOTH_TAGS, SECOND_TAG): second - both,
        (BOTH_TAGS, NO_TAGS): 1 - first - second + both,
        (FIRST_TAG, FIRST_TAG): first_alone,
        (FIRST_TAG, NO_TAGS): 1 - first_alone,
        (SECOND_TAG, SECOND_TAG): second_alone,
        (SECOND_TAG, NO_TAGS): 1 - second_alone,
        (NO_TAGS, NO_TAGS): 0 * first + 1,
    }


def moved(before: Array, transitions: dict[tuple[int, int], Any]) -> Array:
    """Advance the state probabilities (state, ...), in the order of STATES, by one interval."""
    after = np.zeros(before.shape)
    for (old, new), probability in transitions.items():
        after[STATES.index(new)] += before[STATES.index(old)] * probability
    return after


def can_be_seen_as(
    state: int, present: NDArray[np.int8], absent: NDArray[np.int8], permanent: Mask
) -> Mask:
    """Return the observation probability, 1 or 0, of a capture of an animal in this state.

    `present` and `absent` are the tags that were found and not found, and a tag in neither set was
    not read. Only a permanent mark identifies an animal that has no tag.
    """
    agrees = (present & ~state == 0) & (absent & state == 0)
    return agrees & permanent if state == NO_TAGS else agrees
