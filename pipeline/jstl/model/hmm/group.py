"""The hidden Markov engine for one entry group, behind the protocols of `model/group.py`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from jstl.model.data_sets import DataSets
from jstl.model.design import Design
from jstl.model.entry import Blocks, missed_and_survives, pool
from jstl.model.hmm.layout import Layout, RateTable, Tallies
from jstl.model.hmm.likelihood import Probabilities
from jstl.model.hmm.population import HorvitzThompson, Totals
from jstl.numerics.arrays import Array, Index, ratio
from jstl.numerics.dual import Derivatives, Dual
from jstl.numerics.sparse import Picks

_KINDS_TOGETHER = 3000  # the most in one layout, which limits memory with continuous covariates


@dataclass(frozen=True)
class HiddenMarkovGroup:
    """A `GroupLikelihood` that is computed from one group's histories."""

    design: Design
    layouts: Sequence[Layout]
    untagged: Sequence[tuple[RateTable, Picks]]  # φ and p by time, if entry is profiled out
    tallies: Sequence[Tallies]
    entered: Array  # (occasion, batch): first captures, without those that showed a scar
    removal: Array  # v (occasion, batch): the proportion of the catch that was lost on capture
    scars: Array  # (1, batch): the histories that began with a scar

    @classmethod
    def of(cls, design: Design, group: int, data: DataSets) -> HiddenMarkovGroup:
        """Lay out one group's histories, in several layouts if it has many kinds of animal."""
        k, kinds = design.occasions, np.flatnonzero(design.group_of_kind == group)
        layouts, has_removals = [], bool(data.removed.any())
        for part in np.array_split(kinds, -(-len(kinds) // _KINDS_TOGETHER)):
            histories = (part[0] <= data.kind) & (data.kind <= part[-1])
            layouts.append(Layout(design, group, part, data.only(histories), has_removals))
        untagged = []
        for name in ("survival", "capture") if design.profiles_entry else ():
            time = np.arange(len(design.rates[name].lengths))
            table = RateTable(design, name, group, {"all": {"kind": kinds[0], "time": time}})
            untagged.append((table, Picks(table.rows_of("all", time.shape), table.size)))
        removal = data.total(data.removed, data.last, k)
        if removal.any():
            removal = ratio(
                removal, np.concatenate([data.total(caught) for caught in data.caught.T])
            )
        entered = data.total(~data.recycled, data.first, k)
        tallies = [layout.tallies for layout in layouts]
        return cls(design, layouts, untagged, tallies, entered, removal, data.total(data.recycled))

    @property
    def overhead(self) -> float:
        return 4e-4 * self.design.occasions * len(self.layouts)

    @cached_property
    def seconds(self) -> float:
        steps = 3 * self.design.has_entry_parameters + 2 * ("entry" in self.design.rates)
        of_entry = steps * self.design.occasions
        rows = sum(
            2 * len(layout.later_ending)
            + 3 * (layout.survival_paths.nodes + layout.lives * (layout.classes - 1))
            + 8 * layout.tag_paths.nodes
            + 3 * (layout.survival.size + layout.capture.size)
            + of_entry * layout.classes * len(layout.kinds)
            for layout in self.layouts
        )
        size = self.layouts[0].survival.matrix.shape[1] + self.design.entry_places.shape[1]
        return rows * (5e-9 * (size + 2) + 1.5e-10 * size**2)

    def take(self, rows: Index) -> HiddenMarkovGroup:
        arrays = {name: getattr(self, name)[:, rows] for name in ("entered", "removal", "scars")}
        return replace(self, tallies=[tallies.take(rows) for tallies in self.tallies], **arrays)

    def at(self, x: Array, slack: float = 0.0) -> HiddenMarkovPoint:
        return HiddenMarkovPoint(self, x, slack)


@dataclass(frozen=True)
class HiddenMarkovPoint:
    """A `GroupPoint` of the hidden Markov engine: one group at given values of its parameters."""

    group: HiddenMarkovGroup
    x: Array
    slack: float

    def parts(self) -> Iterator[Probabilities]:
        """Iterate over the probabilities of each layout.

        They are cached if there is only one layout. Several would take too much memory.
        """
        group = self.group
        if len(group.layouts) == 1:
            return iter([self._only_part])
        return (
            Probabilities(layout, tallies, self.x)
            for layout, tallies in zip(group.layouts, group.tallies, strict=True)
        )

    @cached_property
    def _only_part(self) -> Probabilities:
        return Probabilities(self.group.layouts[0], self.group.tallies[0], self.x)

    @cached_property
    def blocks(self) -> Blocks | None:
        """The pooled blocks of occasions if entry is profiled out, and otherwise None."""
        if not self.group.untagged:
            return None
        phi, p = (table.at(self.x).through(by_time) for table, by_time in self.group.untagged)
        return pool(self.group.entered, p, missed_and_survives(phi, p), self.slack)

    @cached_property
    def loglik(self) -> Derivatives:
        parts = [part.loglik() for part in self.parts()]
        if self.blocks:
            parts.append(self.blocks.loglik())
        elif self.group.design.entry_places.size:
            parts.append(self._penalty())
        return reduce(Derivatives.plus, parts)

    def _penalty(self) -> Derivatives:
        """Return a quadratic penalty that holds the mean of the entry weights at 1.

        The likelihood depends only on the ratios of the weights, so their scale would be free.
        """
        k, size = self.group.design.occasions, len(self.x)
        stiffness = (self.group.entered.sum(axis=0) + 1) / k**2
        excess, is_entry = self.x[size - k :].sum(axis=0) - k, np.arange(size) >= size - k
        gradient = np.outer(is_entry, -stiffness * excess)
        hessian = np.outer(is_entry, is_entry)[..., None] * -stiffness
        return Derivatives(-stiffness * excess**2 / 2, gradient, hessian)

    @cached_property
    def _totals(self) -> Totals:
        return Totals(self.parts, self.blocks, self.group.removal, self.group.scars)

    @property
    def recycled(self) -> Dual:
        return self._totals.recycled_by_occasion

    def population(self, corrected: bool) -> HorvitzThompson:
        return HorvitzThompson(self._totals, corrected, self.group.design)
