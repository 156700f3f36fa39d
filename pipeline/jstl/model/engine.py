"""The likelihood of a design for a batch of data sets, summed over the entry groups.

An *engine* is a design that is bound to a batch of data sets, and this is the only module that
chooses one. The count engine takes the designs and data for which the m-array is a sufficient
statistic. The hidden Markov engine takes any design and any data. Both use the design's parameters,
so the code that calls them cannot tell them apart.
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

_BATCH_SECONDS = 0.025  # to evaluate one batch; a larger batch outgrows the processor's cache


def counts_are_sufficient(design: Design) -> bool:
    """Return whether each group's m-array is a sufficient statistic for this design.

    The answer holds for ordinary data, as `DataSets.is_ordinary` defines them.
    """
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
    """Choose the engine for this design and these data, and return it with a summary of the data.

    `data` may be each group's counts, if counts are sufficient. `as_histories` forces the hidden
    Markov engine, so that a study's ordinary data sets are fitted in the same way as those that are
    not ordinary.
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
    """A design that is bound to a batch of data sets, with one likelihood for each entry group."""

    design: Design
    groups: Sequence[GroupLikelihood]
    scars: Array | None = None  # S (occasion, batch): the histories that begin with a scar

    @property
    def seconds(self) -> float:
        """A very rough estimate of the time for one Newton step on one data set."""
        return sum(group.seconds for group in self.groups) + 2e-10 * self.design.size**3

    @property
    def overhead(self) -> float:
        """The seconds that a step costs however small its batch is."""
        return sum(group.overhead for group in self.groups)

    @property
    def largest_batch(self) -> int:
        """The largest number of data sets that should be evaluated together."""
        return max(1, int(_BATCH_SECONDS / self.seconds))

    def take(self, rows: Index) -> Engine:
        """Select some data sets of the batch."""
        scars = None if self.scars is None else self.scars[:, rows]
        return Engine(self.design, [group.take(rows) for group in self.groups], scars)

    def at(self, x: Array, slack: float = 0.0) -> Point:
        """Evaluate at the parameters x (parameter, batch). `slack` is passed to `entry.pool`."""
        design = self.design
        indices = list(map(np.append, design.rate_parameters, design.entry_places))
        groups = [
            group.at(x[index], slack) for group, index in zip(self.groups, indices, strict=True)
        ]
        return Point(self, indices, groups)


@dataclass(frozen=True)
class Point:
    """All the groups at given values of the parameters.

    A group's derivatives cover only the parameters that the group depends on.
    """

    engine: Engine
    parameter_indices: Sequence[Index]  # for each group, the parameters that it depends on
    groups: Sequence[GroupPoint]

    @cached_property
    def loglik(self) -> Derivatives:
        """The log-likelihood, with its gradient and Hessian in all the parameters."""
        loglik = self.total([group.loglik for group in self.groups])
        scars, probability = self.engine.scars, self.engine.design.scar_probability
        if scars is None or not probability:
            return loglik
        return loglik.plus(self._loglik_of_scars(scars, probability))

    def _loglik_of_scars(self, scars: Array, probability: float) -> Derivatives:
        """Return the Poisson log-likelihood of the number of scars at each occasion.

        The mean is s r[j], where s is the probability of seeing a scar, and r[j] is the expected
        number of recycled first captures in all the groups.
        """
        by_group = [group.recycled for group in self.groups]
        recycled = np.sum([r.value for r in by_group], axis=0)
        r_gradient = reduce(np.add, (self.widened(g, r.gradient) for g, r in enumerate(by_group)))
        relative = ratio(scars, recycled)
        _, gradient, hessian = self.total(
            [weighted_sum([(relative - probability, r)]) for r in by_group]
        )
        hessian -= np.einsum("ptb,qtb->pqb", ratio(relative, recycled) * r_gradient, r_gradient)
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
        """Return each group's numbers of animals, with or without the correction."""
        if corrected not in self._populations:
            self._populations[corrected] = [group.population(corrected) for group in self.groups]
        return self._populations[corrected]

    def total(self, parts: Sequence[Derivatives]) -> Derivatives:
        """Sum one function from each group, with derivatives in all the parameters."""
        size, batch = self.size, len(parts[0].value)
        if len(parts) == 1 and len(parts[0].gradient) == size:
            return parts[0]
        total = Derivatives(np.zeros(batch), np.zeros((size, batch)), np.zeros((size, size, batch)))
        for part, indices in zip(parts, self.parameter_indices, strict=True):
            indices = indices[: len(part.gradient)]
            total.value[:] += part.value
            total.gradient[indices] += part.gradient
            total.hessian[np.ix_(indices, indices)] += part.hessian
        return total

    def widened(self, group: int, gradient: Array) -> Array:
        """Expand a gradient in one group's parameters to a gradient in all the parameters."""
        if len(gradient) == self.size:
            return gradient
        wide = np.zeros((self.size, *gradient.shape[1:]))
        wide[self.parameter_indices[group][: len(gradient)]] = gradient
        return wide

    def added(self, parts: Iterable[tuple[int, Linearised]]) -> Linearised:
        """Sum the estimates of some groups. Each part is a group's index and its estimates."""
        wide = [
            (value, self.widened(g, gradient), from_counts, self.widened(g, with_score))
            for g, (value, gradient, from_counts, with_score) in parts
        ]
        return Linearised(*(reduce(np.add, field) for field in zip(*wide, strict=True)))


def sizes_with_random_recycling(point: Point, returns: Array, true_size: float) -> Linearised:
    """Return the uncorrected N and N[j] of a planned study, with their true sampling variance.

    The point must be of the count engine: see `CountPopulation.with_random_recycling`.
    """
    (population,) = point.populations(corrected=False)
    assert isinstance(population, CountPopulation)
    return population.with_random_recycling(returns, true_size)
