"""The Jolly-Seber tag-loss log-likelihood (Cowen & Schwarz 2006), in closed form from the m-array.

The likelihood is a product of a few kinds of probability, each raised to a count. The entry
probabilities are profiled out by `model/entry.py`. "Two engines" in docs/model.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jstl.model.design import Design
from jstl.model.entry import Blocks, missed_and_survives, pool
from jstl.model.m_array import TWO_ONE, TWO_TWO, Counts
from jstl.model.parameters import RATES
from jstl.model.tag_loss import TagLoss, retention_terms
from jstl.numerics.arrays import Array, Index, batch_indices, difference, sum_if_constant, take
from jstl.numerics.dual import Derivatives, Dual, dual_recurrence, log_sum, monomial


class Rates(NamedTuple):
    """One group's apparent survival φ, capture probability p and tag retention λ."""

    survival: Dual  # (interval, batch)
    capture: Dual  # (occasion, batch)
    tags: TagLoss[Dual]  # (interval, batch)


class Parameters:
    """The map from one group's parameters to its rates over whole intervals.

    A rate is exp(powers @ parameters + offset), with a single row if it is the same at all times.
    """

    def __init__(self, design: Design, group: int) -> None:
        self.occasions, self.dependence = design.occasions, design.rates["dependence"].fixed
        self.powers: dict[str, Array] = {}
        self.offset: dict[str, Array] = {}
        for name in RATES:
            rate = design.rates[name]
            lengths, times = rate.lengths, np.arange(len(rate.lengths))
            rows = np.broadcast_to(rate.rows({"kind": group, "time": times}), times.shape)
            if np.ptp(rows) == np.ptp(lengths) == 0:
                rows, lengths = rows[:1], lengths[:1]
            self.powers[name] = lengths[:, None] * design.matrix(name, rows, group)
            self.offset[name] = lengths * np.log(rate.fixed or 1.0)

    def rates(self, x: Array) -> Rates:
        """Return the rates at the parameters x (parameter, batch), which are log rates."""
        phi, p, lam = (monomial(x, self.powers[rate], self.offset[rate]) for rate in RATES)
        return Rates(phi, p, TagLoss(lam, self.dependence))


class Exponents(NamedTuple):
    """The power of each factor in the product over all histories. Each array is (time, batch)."""

    first: Array  # first captures
    survived: Array  # φ
    recaught: Array  # p
    missed: Array  # 1 - p
    carried: Array  # λ
    paired: Array  # κ
    shed: Array  # 1 - κ^d, for one of two tags lost in a gap of d intervals between captures
    last_one: Array  # χ1
    last_two: Array  # χ2


class Evaluation(NamedTuple):
    """One group's likelihood at given parameters, and the parts that estimates are made from."""

    loglik: Derivatives
    rates: Rates
    blocks: Blocks
    never_again: tuple[Dual, Dual]


def never_again(rates: Rates, occasions: int) -> tuple[Dual, Dual]:
    """Return χ1 and χ2 (interval, batch), the probabilities of never being recognised again.

    χ1 follows a release with one tag, and χ2 a release with two. An animal with two tags is seen
    again if either tag is. By inclusion and exclusion, that has twice the probability for one tag,
    less the probability for both. Both tags together act as one tag whose retention is λκ.
    """
    phi, p, tags = rates
    caught, missed = p[1:], 1 - p[1:]

    def seen_again(lasts: Dual) -> Dual:
        return dual_recurrence(lasts * caught, (lasts * missed)[:-1], occasions - 1, backward=True)

    tag_lasts = phi * tags.stays
    one = seen_again(tag_lasts)
    both = seen_again(tag_lasts * tags.partner_stays)
    chi_one = 1 - one
    return chi_one, chi_one - one + both


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of a batch of one group's counts, as a function of its parameters."""

    parameters: Parameters
    exponents: Exponents
    gaps: Array  # (gap, row of retention): the intervals that each gap in `exponents.shed` spans

    @classmethod
    def of(cls, counts: Counts, parameters: Parameters) -> Likelihood:
        """Reduce the counts to the exponents that a model with these parameters needs."""
        rows = {rate: len(powers) for rate, powers in parameters.powers.items()}
        between_captures = np.cumsum(counts.departures - counts.arrivals, axis=1)[:, :-1]
        survived = between_captures.sum(axis=0)
        recaught = counts.arrivals.sum(axis=0)[1:]
        shed, gaps = _shed_by_gap(counts, rows["retention"])
        last = counts.last[:, :-1]
        exponents = Exponents(
            first=counts.first.sum(axis=0),
            survived=sum_if_constant(survived, rows["survival"]),
            recaught=sum_if_constant(recaught, rows["capture"]),
            missed=sum_if_constant(difference(survived, recaught), rows["capture"]),
            carried=sum_if_constant(survived, rows["retention"]),
            paired=sum_if_constant(between_captures[TWO_TWO], rows["retention"]),
            shed=shed,
            last_one=last[0],
            last_two=last[1],
        )
        return cls(parameters, exponents, gaps)

    def take(self, rows: Index) -> Likelihood:
        return Likelihood(self.parameters, Exponents(*take(rows, *self.exponents)), self.gaps)

    def at(self, x: Array, slack: float = 0.0) -> Evaluation:
        """Evaluate at the log rates x (parameter, batch). `slack` is passed to `entry.pool`."""
        n, parameters = self.exponents, self.parameters
        rates = parameters.rates(x)
        phi, p, tags = rates
        lam_over_gap = monomial(
            x,
            self.gaps @ parameters.powers["retention"],
            self.gaps @ parameters.offset["retention"],
        )
        chi_one, chi_two = never_again(rates, parameters.occasions)
        blocks = pool(n.first, p, missed_and_survives(phi, p), slack)
        value, gradient, hessian = log_sum(
            [
                (n.survived, phi),
                (n.recaught, p[1:]),
                (n.missed, 1 - p[1:]),
                *retention_terms(tags, self.gaps, lam_over_gap, n.carried, n.paired, n.shed),
                (n.last_one, chi_one),
                (n.last_two, chi_two),
            ]
        )
        # The terms within blocks are costly, and only the few data sets that pool have any.
        rows = batch_indices(blocks.pooled.any(axis=0))
        if len(rows):
            pooled_rates = parameters.rates(x.take(rows, axis=-1))
            unseen = missed_and_survives(pooled_rates.survival, pooled_rates.capture)
            within = log_sum(blocks.take(rows, pooled_rates.capture, unseen).terms())
            value[rows] += within.value
            gradient[:, rows] += within.gradient
            hessian[..., rows] += within.hessian
        loglik = Derivatives(value + blocks.between(), gradient, hessian)
        return Evaluation(loglik, rates, blocks, (chi_one, chi_two))


def _shed_by_gap(counts: Counts, retention_rows: int) -> tuple[Array, Array]:
    """Count the recaptures that had lost one of two tags (gap, batch).

    The second result (gap, row of retention) holds the intervals that each gap spans.
    """
    k, table = counts.occasions, counts.recaptures[TWO_ONE]
    if retention_rows == 1:  # only a gap's length matters
        lengths = np.arange(1, k)
        return np.stack([table.trace(offset=d) for d in lengths]), lengths[:, None].astype(float)
    release, recapture = np.nonzero(table.any(axis=-1))
    interval = np.arange(k - 1)
    spans = (release[:, None] <= interval) & (interval < recapture[:, None])
    return table[release, recapture], spans.astype(float)
