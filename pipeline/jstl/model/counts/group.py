"""The count engine for one entry group, which implements the protocols of `model/group.py`."""

from __future__ import annotations

from dataclasses import dataclass

from jstl.model.counts.likelihood import Evaluation, Likelihood, Parameters
from jstl.model.counts.population import CountPopulation
from jstl.model.counts.recycling import recycled_captures
from jstl.model.design import Design
from jstl.model.m_array import Counts
from jstl.numerics.arrays import Array, Index
from jstl.numerics.dual import Derivatives, Dual


@dataclass(frozen=True)
class CountGroup:
    """A `GroupLikelihood` that is computed from one group's m-arrays."""

    likelihood: Likelihood
    all_counts: Counts
    # The data sets of `all_counts` that are in this batch, or None for all. The counts are not
    # copied when a subset is taken, because the search for the maximum never needs them.
    rows: Index | None = None

    @classmethod
    def of(cls, design: Design, group: int, counts: Counts) -> CountGroup:
        return cls(Likelihood.of(counts, Parameters(design, group)), counts)

    @property
    def seconds(self) -> float:
        size = self.likelihood.parameters.powers["capture"].shape[1]
        return 4e-8 * (size + 1) ** 2 * self.all_counts.occasions

    @property
    def overhead(self) -> float:
        return 1e-3

    def take(self, rows: Index) -> CountGroup:
        among_all = rows if self.rows is None else self.rows[rows]
        return CountGroup(self.likelihood.take(rows), self.all_counts, among_all)

    def at(self, x: Array, slack: float = 0.0) -> CountPoint:
        return CountPoint(self, self.likelihood.at(x, slack))


@dataclass(frozen=True)
class CountPoint:
    """A `GroupPoint` of the count engine: one group at given values of its parameters."""

    group: CountGroup
    evaluation: Evaluation

    @property
    def loglik(self) -> Derivatives:
        return self.evaluation.loglik

    @property
    def recycled(self) -> Dual:
        return recycled_captures(self.evaluation, self._counts)

    def population(self, corrected: bool) -> CountPopulation:
        return CountPopulation(self.evaluation, self._counts, corrected)

    @property
    def _counts(self) -> Counts:
        counts, rows = self.group.all_counts, self.group.rows
        return counts if rows is None else counts.take(rows)
