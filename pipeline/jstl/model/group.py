"""The protocols that both engines implement for one entry group of a batch of data sets.

Estimates of numbers of animals are passed on with their gradients, which the delta method needs.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from jstl.numerics.arrays import Array, Index
from jstl.numerics.dual import Derivatives, Dual


class Linearised(NamedTuple):
    """Estimates and the terms of their delta-method variance. Groups add field by field."""

    value: Array  # (quantity, batch)
    gradient: Array  # (parameter, quantity, batch)
    from_counts: Array  # (quantity, batch): the variance if the parameters were known
    with_score: Array  # (parameter, quantity, batch): that error's covariance with the score


class Combination(NamedTuple):
    """The weights of linear combinations of the entrants and the abundances.

    Each array is (quantity, occasion, batch or 1). To first order, every quantity that is derived
    from the numbers of animals is such a combination.
    """

    entrants: Array
    abundance: Array

    @classmethod
    def of_sizes(cls, occasions: int) -> Combination:
        """Make the combinations that give N, and then the abundance N[j] at each occasion."""
        weights = np.eye(occasions + 1)[..., None]
        return cls(weights[:, :1].repeat(occasions, axis=1), weights[:, 1:])


class Population(Protocol):
    """One group's estimated numbers of animals, with or without the correction for recycling."""

    @property
    def entrants(self) -> Dual:
        """N b (occasion, batch), the animals first present. Corrected values may be negative."""

    @property
    def abundance(self) -> Dual:
        """N[j] (occasion, batch), the animals present at each occasion."""

    def count_error(self, combination: Combination) -> tuple[Array, Array]:
        """Return the `from_counts` and `with_score` of these combinations' `Linearised`."""

    def recycled(self) -> Linearised:
        """Estimate the number of histories that began on an animal that had been tagged before.

        The variance is a prediction variance: it measures the error against the number that really
        were recycled, and not against the expected number.
        """

    def apparent_entrants(self) -> Array:
        """Return the uncorrected entrants (occasion, hidden class, kind in the group, batch)."""


class GroupPoint(Protocol):
    """One group at given values of its parameters."""

    @property
    def loglik(self) -> Derivatives:
        """The group's log-likelihood, with its derivatives in the group's parameters."""

    @property
    def recycled(self) -> Dual:
        """r (occasion, batch), the expected first captures that are of recycled animals."""

    def population(self, corrected: bool) -> Population:
        """Return the group's numbers of animals, with or without the correction."""


class GroupLikelihood(Protocol):
    """One group's likelihood for a batch of data sets, as a function of its parameters."""

    @property
    def seconds(self) -> float:
        """A very rough time for one evaluation of one data set. It is the same on any machine."""

    @property
    def overhead(self) -> float:
        """The seconds that an evaluation costs however small its batch is."""

    def take(self, rows: Index) -> GroupLikelihood:
        """Select some data sets of the batch."""

    def at(self, x: Array, slack: float = 0.0) -> GroupPoint:
        """Evaluate at the group's parameters x (parameter, batch). `slack` is for `entry.pool`."""


def combined(population: Population, combination: Combination) -> tuple[Array, Array]:
    """Return the linear combinations (quantity, batch) and their gradient."""
    entrants = population.entrants
    value = np.einsum("qtb,tb->qb", combination.entrants, entrants.value)
    gradient = np.einsum("qtb,ptb->pqb", combination.entrants, entrants.gradient)
    if combination.abundance.any():
        value += np.einsum("qtb,tb->qb", combination.abundance, population.abundance.value)
        gradient += np.einsum("qtb,ptb->pqb", combination.abundance, population.abundance.gradient)
    return value, gradient


def linearised(population: Population, combination: Combination) -> Linearised:
    """Return the linear combinations, with all the terms that their variance needs."""
    return Linearised(*combined(population, combination), *population.count_error(combination))
