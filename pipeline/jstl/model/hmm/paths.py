"""Prefix trees (tries) of the paths that histories take after a release.

A path depends only on its rates and on what was seen, so paths that begin alike can share their
steps of the forward algorithm. Thousands of histories, in all the data sets of a batch, then often
need only a few dozen steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.model.data_sets import DataSets
from jstl.model.states import STATES, TRANSITIONS, can_be_seen_as
from jstl.model.tag_loss import BOTH_TAGS
from jstl.numerics.arrays import Index, Mask, combinations
from jstl.numerics.sparse import Picks, Sums

_TRANSITION_NUMBER = np.full((len(STATES), len(STATES)), -1)
_TRANSITION_NUMBER[*zip(*TRANSITIONS, strict=True)] = range(len(TRANSITIONS))


class _Level(NamedTuple):
    """The nodes of a prefix tree that are the same number of intervals from their release."""

    example: tuple[Index, Index]  # (node): one history and interval that lead to the node
    parent: Index  # (node): the index of the node's parent in the previous level


def _prefix_tree(depth: Index, *keys: NDArray[np.integer]) -> tuple[list[_Level], Index]:
    """Return the levels of the tree, and the node (history, interval) that ends each interval.

    `depth` (history, interval) is the number of intervals since the release, or -1 where there is
    no path. Nodes count from 1, and node 0 stands for no path. Two paths share a node as long as
    all their `keys` have agreed.
    """
    levels, node, before, nodes = [], np.zeros(depth.shape, np.intp), 1, 1
    for step in range(depth.max(initial=-1) + 1):
        history, j = np.nonzero(depth == step)
        parent = node[history, j - 1] - before if step else np.zeros_like(j)
        first, place = combinations(parent, *(key[history, j] for key in keys))
        levels.append(_Level((history[first], j[first]), parent[first]))
        node[history, j] = nodes + place
        before, nodes = nodes, nodes + len(first)
    return levels, node


class SurvivalStep(NamedTuple):
    """One level of `SurvivalPaths`: the selections of each node's parent, φ and p."""

    parent: Picks | None
    survival: Picks
    capture: Picks


class SurvivalPaths:
    """The prefix tree of the survival and capture probabilities that follow a last release."""

    def __init__(self, depth: Index, survival: Index, capture: Index, sizes: tuple[int, int]):
        """`survival` and `capture` (history, interval) are rows in tables of these `sizes`."""
        levels, self.node = _prefix_tree(depth, survival, capture)
        self.nodes = 1 + sum(len(level.parent) for level in levels)
        self.steps = [
            SurvivalStep(
                Picks(level.parent, len(levels[step - 1].parent)) if step else None,
                Picks(survival[level.example], sizes[0]),
                Picks(capture[level.example], sizes[1]),
            )
            for step, level in enumerate(levels)
        ]


class TagStep(NamedTuple):
    """The terms of one product α Γ, without the terms that the data alone make 0."""

    before: Picks | None  # the state from which each term starts, or None at a release
    transition: Picks
    after: Sums


class TagPaths:
    """The prefix tree of a living animal's tag states, from each capture with both tags known.

    The states of node n are rows 4n to 4n + 3, in the order of the bit masks of their tags.
    """

    def __init__(self, data: DataSets, transition: Index, transitions: int) -> None:
        """`transition` (history, interval) says which of the `transitions` matrices Γ applies."""
        first, last = data.first[:, None], data.last[:, None]
        occasion = np.arange(data.caught.shape[1])
        # The states that agree with each capture, as the bits of one number.
        seen = data.present, data.absent, data.permanent[:, None]
        agreeing = sum(can_be_seen_as(state, *seen).astype(np.int8) << state for state in STATES)
        agreeing = np.where(data.caught, agreeing, 0b1111)
        all_known = data.caught & (data.present | data.absent | data.added == BOTH_TAGS)
        released = all_known | (occasion == first)
        restarts = all_known & (occasion > first)
        allowed = np.where(restarts, 1 << (data.present | data.added), agreeing)[:, :-1]
        added = np.where(released, 0, data.added)[:, :-1]

        # After its last capture, only an animal without a permanent mark needs its tags followed.
        followed = (occasion < last) | ~(data.removed | data.permanent)[:, None]
        since_release = occasion - np.maximum.accumulate(occasion * released, axis=1)
        depth = np.where((occasion >= first) & followed, since_release, -1)[:, :-1]
        levels, self.node = _prefix_tree(depth, transition, allowed, added)
        self.nodes = 1 + sum(len(level.parent) for level in levels)
        self.steps: list[TagStep] = []
        possible = np.ones((1, len(STATES)), bool)
        for level in levels:
            keys = transition[level.example], allowed[level.example], added[level.example]
            possible = self._add_step(level.parent, possible, *keys, transitions)

        # A path ends at a capture that starts another path, or at the last capture.
        self.history, j = np.nonzero((restarts | (occasion == last) & (last > first))[:, 1:])
        node, states = self.node[self.history, j], agreeing[self.history, j + 1]
        example, self.outcome = combinations(node, states)
        outcome, state = np.nonzero(_bits(states[example]))
        shape = len(example), len(STATES) * self.nodes
        self.outcomes = Sums(outcome, len(STATES) * node[example][outcome] + state, shape)
        self.ends_unread = bool(np.any(data.caught & (occasion == last) & ~all_known))

    def _add_step(
        self,
        parent: Index,
        possible: Mask,
        transition: Index,
        allowed: NDArray[np.integer],
        added: NDArray[np.integer],
        transitions: int,
    ) -> Mask:
        """Append the step for one level, and return the states (node, state) that it can reach."""
        states = np.arange(len(STATES))
        number = _TRANSITION_NUMBER[states | added[:, None]]
        starts = _bits(allowed) & possible[parent]
        node, before, after = np.nonzero(starts[..., None] & (number >= 0))
        rows = number[node, before, after] * transitions + transition[node]
        self.steps.append(
            TagStep(
                Picks(len(STATES) * parent[node] + before, possible.size) if self.steps else None,
                Picks(rows, len(TRANSITIONS) * transitions),
                Sums.by(len(STATES) * node + after, starts.size),
            )
        )
        reached = np.zeros_like(starts)
        reached[node, after] = True
        return reached


def _bits(numbers: NDArray[np.integer]) -> Mask:
    """Unpack each number's bits into a mask (number, state)."""
    return numbers[:, None] >> np.arange(len(STATES)) & 1 > 0
