"""Drawing tag histories conditional on a simulated m-array, by multivariate hypergeometric
sampling.

Animals that are released at the same occasion with the same number of tags are exchangeable. So
dealing out their next captures at random gives histories with the same distribution as a simulation
of each animal would.
"""

import numpy as np
from numpy.typing import NDArray

from jstl.model.m_array import ONE_ONE, TWO_ONE, TWO_TWO, Counts
from jstl.model.simulate_histories import TagHistories
from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG, SECOND_TAG

MOST_ANIMALS = 10**9 - 1  # the most that numpy's hypergeometric sampler accepts

# Some histories: their sets of tags (history, occasion), and the animals with each (history).
Part = tuple[NDArray[np.int8], NDArray[np.int64]]


def histories_with(every: Counts, first: Counts, rng: np.random.Generator) -> TagHistories:
    """Draw one replicate's histories, given the counts of every history and of first histories."""
    of_first = _linked(first.first, first.recaptures, rng)
    of_recycled = _linked(every.first - first.first, every.recaptures - first.recaptures, rng)
    tags, animals = _joined([of_first, of_recycled])
    all_false, zero = np.zeros(len(tags), bool), np.zeros(len(tags), np.int32)
    recycled = np.arange(len(tags)) >= len(of_first[0])
    return TagHistories(
        tags > 0, tags, 0 * tags, 0 * tags, all_false, recycled, all_false, zero, zero, animals
    )


def _linked(first: np.ndarray, recaptures: np.ndarray, rng: np.random.Generator) -> Part:
    """Link first captures and recaptures into histories, one occasion at a time."""
    first, recaptures = first[..., 0].astype(np.int64), recaptures[..., 0].astype(np.int64)
    k = first.shape[1]
    # caught[tags - 1][j] lists the histories so far of the animals caught at j with those tags.
    caught = [
        [[(tags * np.eye(1, k, j, np.int8), first[i, j : j + 1])] for j in range(k)]
        for i, tags in enumerate((FIRST_TAG, BOTH_TAGS))
    ]
    ended = []
    for j in range(k):
        for held, kinds in enumerate([(ONE_ONE,), (TWO_ONE, TWO_TWO)]):
            tags, waiting = _joined(caught[held][j])
            for kind in kinds:
                for next_capture in np.flatnonzero(recaptures[kind, j]).tolist():
                    recaught = rng.multivariate_hypergeometric(
                        waiting, recaptures[kind, j, next_capture]
                    )
                    waiting = waiting - recaught
                    seen = _seen_again(
                        tags[recaught > 0], recaught[recaught > 0], j, next_capture, kind, rng
                    )
                    caught[kind == TWO_TWO][next_capture] += seen
            ended.append((tags, waiting))
    return _joined(ended)


def _seen_again(
    tags: NDArray[np.int8],
    animals: NDArray[np.int64],
    j: int,
    next_capture: int,
    kind: int,
    rng: np.random.Generator,
) -> list[Part]:
    """Extend histories that were released at j with a recapture of this `kind`.

    An animal that has lost one of two tags is equally likely to have kept either.
    """
    tags[:, next_capture] = tags[:, j]
    if kind != TWO_ONE:
        return [(tags, animals)]
    other, kept_first = tags.copy(), rng.binomial(animals, 0.5)
    tags[:, next_capture], other[:, next_capture] = FIRST_TAG, SECOND_TAG
    return [(tags, kept_first), (other, animals - kept_first)]


def _joined(parts: list[Part]) -> Part:
    """Stack several sets of histories, and drop the histories that no animal has."""
    tags = np.concatenate([tags for tags, _ in parts])
    animals = np.concatenate([animals for _, animals in parts])
    return tags[animals > 0], animals[animals > 0]
