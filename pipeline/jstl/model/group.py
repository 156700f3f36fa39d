"""What each engine offers for one entry group of a batch of data sets."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from jstl.numerics.arrays import Array, Index
from jstl.numerics.dual import Derivatives, Dual


class Linearised(NamedTuple):
    """Estimates (quantity, batch) and what their variance needs. Groups add, field by field."""

    value: Array
    gradient: Array  # (parameter, quantity, batch)
    from_counts: Array  # the variance there would be if the parameters were known
    with_score: Array  # (parameter, quantity, batch): how that error covaries with the score


class Combination(NamedTuple):
    """Weighted sums of the entrants and the abundances, by (quantity, occasion, batch or 1).

    To first order, every quantity that is derived from the numbers of animals is such a sum.
    """

    entrants: Array
    abundance: Array

    @classmethod
    def of_sizes(cls, occasions: int) -> Combination:
        """N, and then N[j] for each occasion."""
        weights = np.eye(occasions + 1)[..., None]
        return cls(weights[:, :1].repeat(occasions, axis=1), weights[:, 1:])


class Population(Protocol):
    """The numbers of animals, either as they appear or corrected for recycling."""

    @property
    def entrants(self) -> Dual:
        """(occasion, batch): the animals first present, N b. A corrected one may be negative."""

    @property
    def abundance(self) -> Dual:
        """(occasion, batch)."""

    def count_error(self, combination: Combination) -> tuple[Array, Array]:
        """The `from_counts` and `with_score` of a `Linearised`."""

    def recycled(self) -> Linearised:
        """How many histories began on an animal that had been tagged before.

        Its variance is that of the error against the number that really did.
        """

    def apparent_entrants(self) -> Array:
        """(occasion, hidden class, kind in the group, batch), without any correction."""


class GroupPoint(Protocol):
    """A group at given values of its own parameters."""

    @property
    def loglik(self) -> Derivatives: ...

    @property
    def recycled(self) -> Dual:
        """r (occasion, batch): the expected first captures that are of recycled animals."""

    def population(self, corrected: bool) -> Population: ...


class GroupLikelihood(Protocol):
    @property
    def seconds(self) -> float:
        """Very roughly, for one evaluation of one data set. It is the same on any machine."""

    @property
    def overhead(self) -> float:
        """The seconds that an evaluation costs however small its batch is."""

    def take(self, rows: Index) -> GroupLikelihood:
        """Some data sets of the batch."""

    def at(self, own: Array, slack: float = 0.0) -> GroupPoint:
        """Evaluate at the group's own parameters. `slack` is that of `entry.pool`."""


def combined(population: Population, combination: Combination) -> tuple[Array, Array]:
    """The sums (quantity, batch), and their gradient."""
    entrants = population.entrants
    value = np.einsum("qtb,tb->qb", combination.entrants, entrants.value)
    gradient = np.einsum("qtb,ptb->pqb", combination.entrants, entrants.gradient)
    if combination.abundance.any():
        value += np.einsum("qtb,tb->qb", combination.abundance, population.abundance.value)
        gradient += np.einsum("qtb,ptb->pqb", combination.abundance, population.abundance.gradient)
    return value, gradient


def linearised(population: Population, combination: Combination) -> Linearised:
    return Linearised(*combined(population, combination), *population.count_error(combination))
