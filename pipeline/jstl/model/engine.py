"""An engine is a design bound to a batch of data sets. This is the only place where one is chosen.

The count engine takes the designs and data for which counts are sufficient. The hidden Markov
engine takes any. Both have the design's parameters, so nothing above this file can tell them apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from jstl.model.counts.group import CountGroup
from jstl.model.counts.population import CountPopulation
from jstl.model.data_sets import DataSets, Summary
from jstl.model.design import Design
from jstl.model.group import GroupLikelihood, GroupPoint, Linearised, Population
from jstl.model.m_array import Counts
from jstl.model.parameters import RATES
from jstl.numerics.arrays import Array, Index, ratio
from jstl.numerics.dual import Derivatives, weighted_sum

_BATCH_SECONDS = 0.025  # for one evaluation of a batch: a larger one outgrows the cache


def counts_are_sufficient(design: Design) -> bool:
    """Whether the m-array of each group says all that ordinary data can about this design."""
    rates = [design.rates[name] for name in RATES]
    return (
        all(rate.on_log_scale and rate.varies_only_with("time") for rate in rates)
        and design.rates["dependence"].fixed is not None
        and len(design.group_of_kind) == design.groups
        and design.profiles_entry
        and not design.scar_probability
    )


def engine_for(
    design: Design, data: DataSets | Sequence[Counts], as_histories: bool = False
) -> tuple[Engine, Summary]:
    """`data` may be each group's counts, if those are sufficient.

    `as_histories` keeps ordinary data with others of the same study that are not ordinary.
    """
    if isinstance(data, DataSets):
        group = design.group_of_kind[data.kind]
        parts = [data.only(group == g) for g in range(design.groups)] if group.any() else [data]
        parts += [data.only(slice(0))] * (design.groups - len(parts))
        if as_histories or not counts_are_sufficient(design) or not data.is_ordinary.all():
            from jstl.model.hmm.group import HiddenMarkovGroup  # scipy.sparse is slow to load

            groups = [HiddenMarkovGroup.of(design, g, part) for g, part in enumerate(parts)]
            scars = data.total(data.recycled, data.first, design.occasions)
            return Engine(design, groups, scars), Summary.of_histories(data, design)
        data = [part.counts() for part in parts]
    assert counts_are_sufficient(design)
    counted = [CountGroup.of(design, g, counts) for g, counts in enumerate(data)]
    return Engine(design, counted), Summary.of_counts(data)


@dataclass(frozen=True)
class Engine:
    design: Design
    groups: Sequence[GroupLikelihood]
    scars: Array | None = None  # S (occasion, batch): the histories that begin with one

    @property
    def seconds(self) -> float:
        """Very roughly, for one step of Newton's method in one data set."""
        return sum(group.seconds for group in self.groups) + 2e-10 * self.design.size**3

    @property
    def overhead(self) -> float:
        """The seconds that a step costs however small its batch is."""
        return sum(group.overhead for group in self.groups)

    @property
    def largest_batch(self) -> int:
        return max(1, int(_BATCH_SECONDS / self.seconds))

    def take(self, rows: Index) -> Engine:
        scars = None if self.scars is None else self.scars[:, rows]
        return Engine(self.design, [group.take(rows) for group in self.groups], scars)

    def at(self, x: Array, slack: float = 0.0) -> Point:
        """Evaluate at the parameters x (parameter, batch)."""
        design = self.design
        own = list(map(np.append, design.rate_parameters, design.entry_places))
        groups = [group.at(x[index], slack) for group, index in zip(self.groups, own, strict=True)]
        return Point(self, own, groups)


@dataclass(frozen=True)
class Point:
    """All the groups at given parameters. Each has derivatives only in its `own` parameters."""

    engine: Engine
    own: Sequence[Index]
    groups: Sequence[GroupPoint]

    @cached_property
    def loglik(self) -> Derivatives:
        loglik = self.total([group.loglik for group in self.groups])
        scars, probability = self.engine.scars, self.engine.design.scar_probability
        if scars is None or not probability:
            return loglik
        return loglik.plus(self._loglik_of_scars(scars, probability))

    def _loglik_of_scars(self, scars: Array, probability: float) -> Derivatives:
        """The scars at each occasion are Poisson, with the mean s r[j] over all the groups."""
        by_group = [group.recycled for group in self.groups]
        recycled = np.sum([own.value for own in by_group], axis=0)
        of_recycled = reduce(np.add, (self.widened(g, r.gradient) for g, r in enumerate(by_group)))
        relative = ratio(scars, recycled)
        _, gradient, hessian = self.total(
            [weighted_sum([(relative - probability, r)]) for r in by_group]
        )
        hessian -= np.einsum("ptb,qtb->pqb", ratio(relative, recycled) * of_recycled, of_recycled)
        mean = probability * recycled
        value = np.sum(scars * np.log(mean + (scars == 0)) - mean, axis=0)
        return Derivatives(value, gradient, hessian)

    @property
    def size(self) -> int:
        return self.engine.design.size

    @cached_property
    def _populations(self) -> dict[bool, list[Population]]:
        return {}

    def populations(self, corrected: bool) -> list[Population]:
        if corrected not in self._populations:
            self._populations[corrected] = [group.population(corrected) for group in self.groups]
        return self._populations[corrected]

    def total(self, parts: Sequence[Derivatives]) -> Derivatives:
        """The sum of one function for each group."""
        size, batch = self.size, len(parts[0].value)
        if len(parts) == 1 and len(parts[0].gradient) == size:
            return parts[0]
        total = Derivatives(np.zeros(batch), np.zeros((size, batch)), np.zeros((size, size, batch)))
        for part, own in zip(parts, self.own, strict=True):
            own = own[: len(part.gradient)]
            total.value[:] += part.value
            total.gradient[own] += part.gradient
            total.hessian[np.ix_(own, own)] += part.hessian
        return total

    def widened(self, group: int, gradient: Array) -> Array:
        """From a gradient in one group's parameters to one in all."""
        if len(gradient) == self.size:
            return gradient
        wide = np.zeros((self.size, *gradient.shape[1:]))
        wide[self.own[group][: len(gradient)]] = gradient
        return wide

    def added(self, parts: Iterable[tuple[int, Linearised]]) -> Linearised:
        """The sum of some groups' estimates, each given with the number of its group."""
        wide = [
            (value, self.widened(g, gradient), from_counts, self.widened(g, with_score))
            for g, (value, gradient, from_counts, with_score) in parts
        ]
        return Linearised(*(reduce(np.add, field) for field in zip(*wide, strict=True)))


def sizes_with_random_recycling(point: Point, returns: Array, true_size: float) -> Linearised:
    """For a planned study under the paper's model: see `CountPopulation.with_random_recycling`."""
    (population,) = point.populations(corrected=False)
    assert isinstance(population, CountPopulation)
    return population.with_random_recycling(returns, true_size)
