"""The likelihood of tag histories, by the forward algorithm of a hidden Markov model.

The notation is that of docs/model.md. The tag states follow Laake et al. (2014), and Zucchini,
MacDonald & Langrock (2016) describe the algorithm. Heterogeneity is a finite mixture of two hidden
classes (Pledger, Pollock & Norris 2010).

Tags are lost independently of death and capture. So the probability of a history is the probability
of its tags, given that the animal lived, times the probability of its survival and captures. Only
χ, the probability of never being recognised again, involves both.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from jstl.model.hmm.layout import TAG_USES, Layout, Tallies
from jstl.model.states import STATES, TRANSITIONS, transition_probabilities
from jstl.numerics.arrays import Array
from jstl.numerics.dual import Derivatives, Dual, concatenated, linear, log_sum
from jstl.numerics.sparse import Picks, Sums

_LEAST_FACTOR = 1e-9


def first_captures(
    entrants: Sequence[Any], survival: Sequence[Any], capture: Sequence[Any]
) -> list[Any]:
    """Return ψ p by occasion: how many of the `entrants` are then caught for the first time."""
    untagged = entrants[0]
    caught = [untagged * capture[0]]
    for new, phi, p in zip(entrants[1:], survival, capture[1:], strict=True):
        untagged = (untagged - caught[-1]) * phi + new
        caught.append(untagged * p)
    return caught


def unscarred_share(recycled: Dual, scars: Array, scar_probability: float | None) -> Dual | float:
    """Return the proportion of recycled animals that showed no scar, and so were taken for new."""
    if scar_probability:
        return 1 - scar_probability
    return 1 - scars / (recycled + (scars == 0)) if scars.any() else 1.0


def _times_shares(by_class: Dual, second_share: Dual) -> tuple[Dual, Dual]:
    """Split an array by class into its two classes, each times its mixing proportion."""
    half = len(by_class) // 2
    return by_class[:half] * (1 - second_share), by_class[half:] * second_share


class Probabilities:
    """The probabilities that one layout needs, at the parameters x (parameter, batch).

    Each is computed when it is first used.
    """

    def __init__(self, layout: Layout, tallies: Tallies, x: Array) -> None:
        self.layout, self.tallies, self.x = layout, tallies, x
        self.survival, self.capture = layout.survival.at(x), layout.capture.at(x)

    def loglik(self) -> Derivatives:
        """Return the log-likelihood, which omits the first captures if entry is profiled out."""
        layout, n = self.layout, self.tallies
        terms = [(n.tag_outcomes, self.tag_states.through(layout.tag_paths.outcomes))]
        if layout.classes == 1:
            terms += zip(n.factors, self._factors(), strict=True)
        else:
            terms.append((n.lives, self.life_probabilities[0] + self.life_probabilities[1]))
        if layout.design.has_entry_parameters:
            terms.append((-n.entered, self.ever_caught))
        return log_sum(terms)

    @cached_property
    def tag_states(self) -> Dual:
        """The forward probabilities α (node x state), from α[j+1] = α[j] Γ[j]."""
        transitions, alpha = self._transitions(), [self._zeros(len(STATES))]
        for step in self.layout.tag_paths.steps:
            terms = transitions.through(step.transition)
            if step.before:
                terms = terms * alpha[-1].through(step.before)
            alpha.append(terms.through(step.after))
        return concatenated(alpha)

    def _transitions(self) -> Dual:
        """Return the entries of every distinct matrix Γ (transition x matrix)."""
        layout, picks = self.layout, self.layout.transition_rates
        retention, dependence = layout.retention.at(self.x), layout.dependence
        first, second, first_alone, second_alone = (
            retention.through(picks[use]) for use in TAG_USES
        )
        odds_ratio: Any = float(np.exp(dependence.rate.fixed or 0))
        if dependence.rate.fixed is None:
            odds_ratio = dependence.at(self.x).exp().through(picks["pair"])
        gamma = transition_probabilities(first, second, odds_ratio, first_alone, second_alone)
        return concatenated([gamma[transition] for transition in TRANSITIONS])

    @cached_property
    def tagless(self) -> Dual:
        """τ (node), the probability that no tag is left, given what has been seen."""
        paths, tagless = self.layout.tag_paths, self.tag_states.through(self.layout.tagless)
        if not paths.ends_unread:
            return tagless
        seen = self.tag_states.through(
            Sums.by(np.arange(paths.nodes).repeat(len(STATES)), paths.nodes)
        )
        return tagless / (seen + (seen.value == 0))

    @cached_property
    def after_release(self) -> tuple[Dual, Dual]:
        """Two probabilities (node) for an occasion after the last release.

        The first is that the animal arrives alive and has not been caught since the release. The
        second is that it does so and is then caught.
        """
        alive, caught = [self._zeros(1)], [self._zeros(1)]
        for step in self.layout.survival_paths.steps:
            arrives = self.survival.through(step.survival)
            if step.parent:
                arrives = arrives * (alive[-1] - caught[-1]).through(step.parent)
            alive.append(arrives)
            caught.append(arrives * self.capture.through(step.capture))
        return concatenated(alive), concatenated(caught)

    @cached_property
    def never_again(self) -> Dual:
        """χ (class x ending), the probability that the animal is never recognised again."""
        layout, (_, caught) = self.layout, self.after_release
        recognisable = (1 - self.tagless).through(layout.later_tags)
        return 1 - (caught.through(layout.later_survival) * recognisable).through(layout.by_ending)

    @cached_property
    def caught_tagless(self) -> Dual:
        """The probability that the next capture is at a given occasion, and with no tag.

        There is a row for each occasion after each ending, in each class. An animal that has lost
        its tags is still the same animal, so it keeps its rates.
        """
        layout, (_, caught) = self.layout, self.after_release
        return caught.through(layout.later_survival) * self.tagless.through(layout.later_tags)

    @cached_property
    def posterior_weight(self) -> Dual:
        """The factor (class x life) that makes `caught_tagless` conditional on the whole history.

        It is the posterior probability of the hidden class, divided by χ.
        """
        chi = self.never_again.through(self.layout.ending_of_life)
        weight = 1 / (chi + (chi.value <= 0))
        if self.layout.classes == 1:
            return weight
        normaliser = 1 / (self.life_probabilities[0] + self.life_probabilities[1])
        return weight * concatenated([joint * normaliser for joint in self.life_probabilities])

    @cached_property
    def recycled(self) -> Dual:
        """r (occasion x class x kind), the expected first captures of recycled animals."""
        layout, endings = self.layout, self.layout.ending_of_life
        animals = self.posterior_weight * np.tile(self.tallies.lives, (layout.classes, 1))
        by_ending = animals.through(Sums.by(endings.index, endings.size))
        captures = self.caught_tagless * by_ending.through(Picks(layout.later_ending, endings.size))
        rows = layout.design.occasions * layout.classes * len(layout.kinds)
        return captures.through(Sums.by(layout.later_arrival, rows))

    @cached_property
    def untagged_rates(self) -> tuple[list[Dual], list[Dual]]:
        """φ and p of animals that were never caught, as lists by time of rows (class x kind)."""
        survival, capture = self.layout.untagged_rates
        return list(map(self.survival.through, survival)), list(map(self.capture.through, capture))

    @cached_property
    def entry(self) -> list[Dual]:
        """Weights proportional to the entry probabilities b, as a list by occasion.

        Each member has the rows (class x kind), or one row for all.
        """
        design, size = self.layout.design, len(self.x)
        k = design.occasions
        weights: list[Any] = [1.0] * k
        if design.free_entry:  # the weights are the last of the parameters
            weights = [linear(self.x, row[None] / k) for row in np.eye(size)[size - k :]]
        if "entry" not in design.rates:
            return weights
        odds = self.layout.entry.at(self.x).exp()
        for j, rows in enumerate(self.layout.entry_odds, 1):
            weights[j] = weights[j] * odds.through(rows)
        if design.free_entry and "mixture" not in design.rates["entry"].axes:
            return weights  # a factor that all of an animal's weights share cancels with its P*
        scale = 1 / reduce(add, weights)
        return [weight * scale for weight in weights]

    @cached_property
    def first_captures(self) -> list[Dual]:
        """ψ p (class x kind) for each occasion, on the same scale as `entry`."""
        return first_captures(self.entry, *self.untagged_rates)

    @cached_property
    def class_shares(self) -> tuple[Dual, Dual]:
        """The mixing proportions 1 - π and π of the two hidden classes."""
        second = self.layout.shares[0].at(self.x)
        return 1 - second, second

    @cached_property
    def ever_caught(self) -> Dual:
        """P* (kind), the probability of ever being caught, on the same scale as `entry`."""
        by_class = reduce(add, self.first_captures)
        if self.layout.classes == 1:
            return by_class
        first, second = _times_shares(by_class, self.class_shares[1])
        return first + second

    @cached_property
    def life_probabilities(self) -> tuple[Dual, Dual]:
        """For each of the two classes, the joint probability (life) of the class and the life."""
        # A factor of 0 has no log, so each has a floor that is far below its usual size.
        floors: list[Any] = [0, 0, _LEAST_FACTOR, _LEAST_FACTOR]
        if self.layout.design.has_entry_parameters:
            ever = sum(caught.value for caught in self.first_captures)
            floors.append(_LEAST_FACTOR * np.tile(ever, (len(self.first_captures), 1)))
        logs = [
            (factor + np.maximum(floor - factor.value, 0)).log().through(exponents)
            for factor, floor, exponents in zip(
                self._factors(), floors, self.layout.factors, strict=True
            )
        ]
        second = self.class_shares[1]
        if "scarred_share" in self.layout.design.rates:
            # Recycled animals are mostly the easily caught ones, so histories that begin with a
            # scar have a separate mixing proportion.
            both = concatenated([table.at(self.x) for table in self.layout.shares])
            second = both.through(self.layout.share_of_life)
        return _times_shares(reduce(add, logs).exp(), second)

    def _factors(self) -> list[Dual]:
        """Return the factors of a life's probability, in the order of `Layout.factors`."""
        factors = [self.survival, self.capture, 1 - self.capture, self.never_again]
        if self.layout.design.subtracts_recycled:
            factors.append(concatenated(self._first_captures_with_recycled()))
        elif self.layout.design.has_entry_parameters:
            factors.append(concatenated(self.first_captures))
        return factors

    def _first_captures_with_recycled(self) -> list[Dual]:
        """Return the weights of first capture at each occasion, with recycled animals included.

        Of the n histories with no scar, those of recycled animals begin in proportion to r[j]. The
        others enter with the entry probabilities b.
        """
        k, kinds, n = self.layout.design.occasions, len(self.layout.kinds), self.tallies
        recycled = self.recycled.through(Sums.by(np.arange(k).repeat(kinds), k))
        in_all = recycled.through(Sums.by(np.zeros(k, np.intp), 1))
        scar_probability = self.layout.design.scar_probability
        some_lack_scars = bool(scar_probability) | (n.scars < in_all.value)
        per_history = some_lack_scars / np.maximum(n.entered.sum(axis=0), 1)
        share = unscarred_share(in_all, n.scars, scar_probability) * per_history
        new = 1 - in_all * share
        return [
            caught * new + self.ever_caught * (recycled[j : j + 1] * share)
            for j, caught in enumerate(self.first_captures)
        ]

    def _zeros(self, rows: int) -> Dual:
        shape = rows, self.x.shape[-1]
        return Dual(np.zeros(shape), np.zeros((len(self.survival.gradient), *shape)))
