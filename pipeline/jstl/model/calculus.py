"""Exact first and second derivatives by the chain rule, so that each formula is written once.

A `Smooth` is a number that carries its slope in the parameters, and arithmetic on it looks like
arithmetic on an array. Second derivatives are only ever wanted of one sum, the log-likelihood.
So they are not carried forward: `log_sum` walks back through the operations and collects them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from jstl.model.arrays import Array, Mask, fold, scan

# Given the weight of a result in a sum: the weights of its operands, and the matrix S
# such that the operation itself adds S + S' to the sum's second derivatives.
Rule = Callable[[Array], tuple[list[Array], Array | None]]

_clock = count()


class Smooth:
    """A value (time, batch) and its slope (parameter, time, batch).

    What is constant in time has one row, which stands for every time, in slices too.
    """

    __slots__ = ("born", "operands", "rule", "slope", "value")
    __array_ufunc__ = None  # so that array * smooth comes here

    def __init__(
        self,
        value: Array,
        slope: Array,
        operands: tuple[Smooth, ...] = (),
        rule: Rule = lambda weight: ([], None),
    ) -> None:
        self.value, self.slope, self.operands, self.rule = value, slope, operands, rule
        self.born = next(_clock)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, times: slice) -> Smooth:
        if len(self) == 1:
            return self

        def rule(weight: Array) -> tuple[list[Array], None]:
            spread = np.zeros_like(self.value)
            spread[times] = weight
            return [spread], None

        return Smooth(self.value[times], self.slope[:, times], (self,), rule)

    def __add__(self, other: Smooth) -> Smooth:
        value, slope = self.value + other.value, self.slope + other.slope
        return Smooth(value, slope, (self, other), lambda w: ([w, w], None))

    def __sub__(self, other: Smooth) -> Smooth:
        value, slope = self.value - other.value, self.slope - other.slope
        return Smooth(value, slope, (self, other), lambda w: ([w, -w], None))

    def __rsub__(self, other: float) -> Smooth:
        return Smooth(other - self.value, -self.slope, (self,), lambda w: ([-w], None))

    def __mul__(self, other: Smooth | Array | Mask | float) -> Smooth:
        if not isinstance(other, Smooth):
            value, slope = self.value * other, self.slope * other
            return Smooth(value, slope, (self,), lambda w: ([w * other], None))
        return Smooth(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            (self, other),
            lambda w: ([w * other.value, w * self.value], _outer(w, self.slope, other.slope)),
        )

    __rmul__ = __mul__

    def __rtruediv__(self, other: Array) -> Smooth:
        value = other / self.value
        first = -value / self.value
        return Smooth(
            value,
            first * self.slope,
            (self,),
            lambda w: ([w * first], _outer(-w * first / self.value, self.slope, self.slope)),
        )

    def delayed(self) -> Smooth:
        """From intervals to occasions: each interval's value at the occasion that ends it."""
        value = np.zeros((len(self) + 1, self.value.shape[-1]))
        slope = np.zeros((len(self.slope), *value.shape))
        value[1:], slope[:, 1:] = self.value, self.slope
        return Smooth(value, slope, (self,), lambda w: ([w[1:]], None))


def monomial(x: Array, powers: Array, offset: Array) -> Smooth:
    """exp(powers @ x + offset): x is (parameter, batch), powers (time, parameter)."""
    value = np.exp(np.einsum("tp,pb->tb", powers, x) + offset[:, None])
    slope = powers.T[:, :, None] * value
    return Smooth(value, slope, (), lambda w: ([], _outer(w / 2, slope, powers.T[:, :, None])))


def recur(source: Smooth | Array, carry: Smooth, times: int, *, backward: bool = False) -> Smooth:
    """`scan` over `times` rows, with derivatives."""
    if not isinstance(source, Smooth):
        source = Smooth(source, np.zeros((len(carry.slope), 1, 1)))
    start, to = slice(None, -1), slice(1, None)
    if backward:
        start, to = to, start
    shape = (times, carry.value.shape[-1])
    value = scan(np.broadcast_to(source.value, shape), carry.value, backward=backward)
    slope = np.empty((len(carry.slope), *shape))
    slope[...] = source.slope
    slope[:, to] += carry.slope * value[start]
    slope = scan(slope, carry.value, backward=backward)

    def rule(weight: Array) -> tuple[list[Array], Array]:
        total = scan(weight, carry.value, backward=not backward)
        return [total, total[to] * value[start]], _outer(total[to], carry.slope, slope[:, start])

    return Smooth(value, slope, (source, carry), rule)


class Surface(NamedTuple):
    """A function near a point."""

    value: Array  # (batch)
    gradient: Array  # (parameter, batch)
    hessian: Array  # (parameter, parameter, batch)


def log_sum(terms: Iterable[tuple[Array, Smooth]]) -> Surface:
    """The sum of count * ln(chance) over time and over terms, where 0 ln 0 is 0."""
    values, gradients, halves = [], [], []
    weights: dict[Smooth, Array] = {}

    def credit(node: Smooth, weight: Array) -> None:
        weight = fold(weight, len(node))
        weights[node] = weights[node] + weight if node in weights else weight

    for counts, chance in terms:
        counts = fold(counts, len(chance))
        safe = chance.value + (counts == 0)
        weight = counts / safe
        values.append(np.einsum("tb,tb->b", counts, np.log(safe)))
        gradients.append(np.einsum("tb,ptb->pb", weight, chance.slope))
        halves.append(_outer(weight / safe * -0.5, chance.slope, chance.slope))
        credit(chance, weight)

    half = np.sum(halves, axis=0)
    while weights:
        node = max(weights, key=lambda node: node.born)
        shares, own = node.rule(weights.pop(node))
        if own is not None:
            half += own
        for operand, share in zip(node.operands, shares, strict=True):
            credit(operand, share)
    return Surface(np.sum(values, axis=0), np.sum(gradients, axis=0), half + half.swapaxes(0, 1))


def _outer(weight: Array, a: Array, b: Array) -> Array:
    """The sum over time of weight * a b', for slopes a and b: (parameter, parameter, batch)."""
    if a.shape[1] == 1:
        return a * np.einsum("tb,qtb->qb", weight, b)
    if weight.shape[-1] == 1:  # one data set, perhaps with many parameters: worth BLAS
        b = np.broadcast_to(b, a.shape)
        return ((a * weight)[..., 0] @ b[..., 0].T)[..., None]
    return np.einsum("ptb,qtb->pqb", a * weight, b)
