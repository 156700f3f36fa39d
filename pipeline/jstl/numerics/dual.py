"""Automatic differentiation by dual numbers, so that no formula's derivative is written by hand.

Gradients come from forward-mode automatic differentiation. A `Dual` carries its gradient with
respect to the parameters, and arithmetic on it looks like arithmetic on an array.

A Hessian is only ever needed for one sum, such as the log-likelihood, so it is not carried forward.
It is collected in a single reverse-mode sweep back through the recorded operations.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jstl.numerics.arrays import Array, Mask, in_any_order, recurrence, sum_if_constant

if TYPE_CHECKING:
    from jstl.numerics.sparse import Picks, Sums

# One operation's step of the reverse sweep. It takes the adjoint of the result, which is the
# derivative of the final sum with respect to that result. It returns the adjoints of the operands,
# and the matrix S such that the operation adds S + S' to the Hessian (None if it is linear).
Pullback = Callable[[Array], tuple[list[Array], Array | None]]

_creation_order = count()
_MANY_ROWS = 200  # above this, `_outer` uses BLAS if the order of summation is free


class Dual:
    """A value (row, batch) and its gradient (parameter, row, batch). The rows are often times.

    A value that is constant in time has one row, which stands for every time, even when it is
    sliced. A gradient may leave out the last parameters, if the value does not depend on them.
    """

    __slots__ = ("gradient", "operands", "order", "pullback", "value")
    __array_ufunc__ = None  # makes numpy leave array * dual to `__rmul__`

    def __init__(
        self,
        value: Array,
        gradient: Array,
        operands: tuple[Dual, ...] = (),
        pullback: Pullback = lambda weight: ([], None),
    ) -> None:
        self.value, self.gradient = value, gradient
        self.operands, self.pullback = operands, pullback
        self.order = next(_creation_order)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, times: slice) -> Dual:
        if len(self) == 1:
            return self

        def pullback(weight: Array) -> tuple[list[Array], None]:
            spread = np.zeros_like(self.value)
            spread[times] = weight
            return [spread], None

        return Dual(self.value[times], self.gradient[:, times], (self,), pullback)

    def __add__(self, other: Dual | Array | Mask | float) -> Dual:
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.gradient, (self,), lambda w: ([w], None))
        left, right = _gradients(self, other)
        return Dual(self.value + other.value, left + right, (self, other), lambda w: ([w, w], None))

    __radd__ = __add__

    def __sub__(self, other: Dual | float) -> Dual:
        if not isinstance(other, Dual):
            return self + -other
        left, right = _gradients(self, other)
        return Dual(
            self.value - other.value, left - right, (self, other), lambda w: ([w, -w], None)
        )

    def __rsub__(self, other: float) -> Dual:
        return Dual(other - self.value, -self.gradient, (self,), lambda w: ([-w], None))

    def __mul__(self, other: Dual | Array | Mask | float) -> Dual:
        if not isinstance(other, Dual):
            value, gradient = self.value * other, self.gradient * other
            return Dual(value, gradient, (self,), lambda w: ([w * other], None))
        wider, narrower = (
            (self, other) if len(self.gradient) >= len(other.gradient) else (other, self)
        )
        gradient = wider.gradient * narrower.value
        gradient[: len(narrower.gradient)] += wider.value * narrower.gradient
        return Dual(
            self.value * other.value,
            gradient,
            (self, other),
            lambda w: ([w * other.value, w * self.value], _outer(w, self.gradient, other.gradient)),
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Dual) -> Dual:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Array | float) -> Dual:
        value = other / self.value
        first = -value / self.value
        return self.mapped(value, first, -2 * first / self.value)

    def __pow__(self, power: float) -> Dual:
        value = self.value**power
        first = power * value / self.value
        return self.mapped(value, first, (power - 1) * first / self.value)

    def log(self) -> Dual:
        inverse = 1 / self.value
        return self.mapped(np.log(self.value), inverse, -inverse * inverse)

    def exp(self) -> Dual:
        value = np.exp(self.value)
        return self.mapped(value, value, value)

    def through(self, linear: Picks | Sums) -> Dual:
        """Apply a linear map to the rows, which either selects some of them or adds them up."""
        value, gradient = linear(self.value), linear(self.gradient)
        return Dual(value, gradient, (self,), lambda w: ([linear.transposed(w)], None))

    def products(self, powers: Array) -> Dual:
        """Raise the value at each time to `powers` (row, time), and multiply over time."""
        log = self.log()
        sums = Dual(
            np.einsum("rt,tb->rb", powers, log.value),
            np.einsum("rt,ptb->prb", powers, log.gradient),
            (log,),
            lambda w: ([np.einsum("rt,rb->tb", powers, w)], None),
        )
        return sums.exp()

    def mapped(self, value: Array, first: Array, second: Array) -> Dual:
        """Apply the chain rule for a function whose value and first two derivatives are given."""
        return Dual(
            value,
            first * self.gradient,
            (self,),
            lambda w: ([w * first], _outer(w * second / 2, self.gradient, self.gradient)),
        )

    def delayed(self) -> Dual:
        """Move each interval's value to the occasion that ends it. The first occasion gets 0."""
        value = np.zeros((len(self) + 1, self.value.shape[-1]))
        gradient = np.zeros((len(self.gradient), *value.shape))
        value[1:], gradient[:, 1:] = self.value, self.gradient
        return Dual(value, gradient, (self,), lambda w: ([w[1:]], None))


def _gradients(*numbers: Dual) -> list[Array]:
    """Return the gradients of these numbers, padded with zeros to the same parameters."""
    size = max(len(number.gradient) for number in numbers)
    return [_padded(number.gradient, size) for number in numbers]


def _padded(array: Array, size: int, axes: int = 1) -> Array:
    """Pad each of the first `axes` axes with zeros, so that it has `size` parameters."""
    if array.shape[:axes] == (size,) * axes:
        return array
    padded = np.zeros((*(size,) * axes, *array.shape[axes:]))
    padded[tuple(map(slice, array.shape[:axes]))] = array
    return padded


def concatenated(parts: Sequence[Dual]) -> Dual:
    """Stack the rows of several dual numbers, one after another."""
    ends = np.cumsum([len(part) for part in parts]).tolist()
    return Dual(
        np.concatenate([part.value for part in parts]),
        np.concatenate(_gradients(*parts), axis=1),
        tuple(parts),
        lambda w: ([w[start:end] for start, end in zip([0, *ends], ends, strict=False)], None),
    )


def linear(x: Array, matrix: Array) -> Dual:
    """Return matrix @ x, for the parameters x (parameter, batch) and a matrix (row, parameter)."""
    gradient = np.broadcast_to(matrix.T[:, :, None], (*matrix.T.shape, x.shape[-1]))
    return Dual(np.einsum("rp,pb->rb", matrix, x), gradient)


def monomial(x: Array, powers: Array, offset: Array) -> Dual:
    """Return exp(powers @ x + offset), for x (parameter, batch) and powers (time, parameter)."""
    value = np.exp(np.einsum("tp,pb->tb", powers, x) + offset[:, None])
    gradient = powers.T[:, :, None] * value
    return Dual(value, gradient, (), lambda w: ([], _outer(w / 2, gradient, powers.T[:, :, None])))


def dual_recurrence(
    source: Dual | Array, carry: Dual, times: int, *, backward: bool = False
) -> Dual:
    """Solve the linear recurrence of `arrays.recurrence` over `times` rows, with derivatives."""
    if not isinstance(source, Dual):
        source = Dual(source, np.zeros((len(carry.gradient), 1, 1)))
    start, to = slice(None, -1), slice(1, None)
    if backward:
        start, to = to, start
    shape = (times, carry.value.shape[-1])
    value = recurrence(np.broadcast_to(source.value, shape), carry.value, backward=backward)
    gradient = np.empty((len(carry.gradient), *shape))
    gradient[...] = source.gradient
    gradient[:, to] += carry.gradient * value[start]
    gradient = recurrence(gradient, carry.value, backward=backward)

    def pullback(weight: Array) -> tuple[list[Array], Array]:
        total = recurrence(weight, carry.value, backward=not backward)
        return [total, total[to] * value[start]], _outer(
            total[to], carry.gradient, gradient[:, start]
        )

    return Dual(value, gradient, (source, carry), pullback)


class Derivatives(NamedTuple):
    """The value, gradient and Hessian of a function at one point."""

    value: Array  # (batch)
    gradient: Array  # (parameter, batch)
    hessian: Array  # (parameter, parameter, batch)

    def plus(self, other: Derivatives) -> Derivatives:
        """Add two functions, either of which may leave out the last parameters."""
        size = max(len(self.gradient), len(other.gradient))
        return Derivatives(
            self.value + other.value,
            _padded(self.gradient, size) + _padded(other.gradient, size),
            _padded(self.hessian, size, 2) + _padded(other.hessian, size, 2),
        )


def log_sum(terms: Iterable[tuple[Array, Dual]]) -> Derivatives:
    """Return the sum of count * ln(probability) over all rows and terms, with its derivatives.

    Each term is a pair of counts and probabilities, both (row, batch). 0 ln 0 is taken as 0.
    """
    values, gradients, halves, weights = [], [], [], []
    for counts, probability in terms:
        counts = sum_if_constant(counts, len(probability))
        nonzero = probability.value + (counts == 0)
        weight = counts / nonzero
        values.append(np.einsum("tb,tb->b", counts, np.log(nonzero)))
        gradients.append(np.einsum("tb,ptb->pb", weight, probability.gradient))
        halves.append(_outer(weight / nonzero * -0.5, probability.gradient, probability.gradient))
        weights.append((weight, probability))
    size = max(map(len, gradients))
    hessian = _hessian(weights, np.sum([_padded(half, size, 2) for half in halves], axis=0))
    gradient = np.sum([_padded(term, size) for term in gradients], axis=0)
    return Derivatives(np.sum(values, axis=0), gradient, hessian)


def weighted_sum(terms: Sequence[tuple[Array, Dual]]) -> Derivatives:
    """Return the sum of weight * number over all times and terms, with its derivatives."""
    value = np.sum([np.einsum("tb,tb->b", w, number.value) for w, number in terms], axis=0)
    gradient = np.sum([np.einsum("tb,ptb->pb", w, number.gradient) for w, number in terms], axis=0)
    return Derivatives(value, gradient, _hessian(terms, np.zeros((len(gradient), *gradient.shape))))


def _hessian(terms: Iterable[tuple[Array, Dual]], half: Array) -> Array:
    """Return the Hessian of the sum of weight * number, plus half + half', by a reverse sweep.

    The newest operation is always visited first, so that its adjoint is complete by then.
    """
    adjoints: dict[Dual, Array] = {}
    newest_first: list[tuple[int, Dual]] = []

    def accumulate(node: Dual, weight: Array) -> None:
        weight = sum_if_constant(weight, len(node))
        if node in adjoints:
            adjoints[node] = adjoints[node] + weight
        else:
            adjoints[node] = weight
            heapq.heappush(newest_first, (-node.order, node))

    for weight, number in terms:
        accumulate(number, weight)
    while newest_first:
        _, node = heapq.heappop(newest_first)
        operand_adjoints, curvature = node.pullback(adjoints.pop(node))
        if curvature is not None:
            half[: curvature.shape[0], : curvature.shape[1]] += curvature
        for operand, adjoint in zip(node.operands, operand_adjoints, strict=True):
            accumulate(operand, adjoint)
    return half + half.swapaxes(0, 1)


def _outer(weight: Array, a: Array, b: Array) -> Array:
    """Sum weight * a b' over rows, for gradients a and b, giving (parameter, parameter, batch)."""
    if a.shape[1] == 1:
        return a * np.einsum("tb,qtb->qb", weight, b)
    weighted = weight * b
    if weight.shape[-1] == 1 or (a.shape[1] > _MANY_ROWS and in_any_order.get()):
        left, right = (np.ascontiguousarray(np.moveaxis(part, -1, 0)) for part in (a, weighted))
        return np.moveaxis(left @ right.swapaxes(1, 2), 0, -1)
    return np.einsum("ptb,qtb->pqb", a, weighted)
