"""Reverse-mode automatic differentiation: the gradient of one sum, for about the cost of the sum.

Values may be complex. A tiny imaginary step in one parameter then gives that parameter's column of
the Hessian, exactly and with no subtraction (the complex-step method). Values may have a
leading axis, for steps in several parameters at once.

Python's own 0 and 1 are passed over at no cost, so a state that no history can be in is free.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jstl.numerics.arrays import Index

STEP = 1e-30  # imaginary
_CACHED = 8192  # numbers in an array

# How an operand's adjoint follows from its result's: a factor, or a function.
Link = tuple["Node", Any]


class Node:
    """An array on a tape, which remembers what it was made from."""

    __slots__ = ("adjoint", "links", "tape", "value")
    __array_ufunc__ = None  # so that array * node comes here

    def __init__(self, value: Any, tape: list[Node], *links: Link) -> None:
        self.value, self.tape, self.links = value, tape, links
        self.adjoint: Any = None
        tape.append(self)

    def __add__(self, other: Any) -> Node:
        if isinstance(other, Node):
            return Node(self.value + other.value, self.tape, (self, 1), (other, 1))
        return self if _is(other, 0) else Node(self.value + other, self.tape, (self, 1))

    def __sub__(self, other: Any) -> Node:
        if isinstance(other, Node):
            return Node(self.value - other.value, self.tape, (self, 1), (other, -1))
        return self + -other

    def __rsub__(self, other: Any) -> Node:
        return Node(other - self.value, self.tape, (self, -1))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Node):
            links = (self, other.value), (other, self.value)
            return Node(self.value * other.value, self.tape, *links)
        if _is(other, 0):
            return 0
        return self if _is(other, 1) else Node(self.value * other, self.tape, (self, other))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        inverse = 1 / self.value
        return other * Node(inverse, self.tape, (self, -inverse * inverse))

    def __pow__(self, power: float) -> Node:
        if power == 1:
            return self
        value = self.value**power
        return Node(value, self.tape, (self, power * value / self.value))

    def log(self) -> Node:
        return Node(np.log(self.value), self.tape, (self, 1 / self.value))

    def exp(self) -> Node:
        value = np.exp(self.value)
        return Node(value, self.tape, (self, value))

    def logistic(self) -> Node:
        # Beyond this a chance would round to 0 or 1, and a history could seem impossible.
        against = np.exp(
            -np.where(np.abs(self.value.real) > 33, 33 * np.sign(self.value.real), self.value)
        )
        value = 1 / (1 + against)
        return Node(value, self.tape, (self, value * value * against))

    def times(self, matrix: Any) -> Node:
        """matrix @ self, for a real matrix."""
        return Node(_product(matrix, self.value), self.tape, (self, partial(_product, matrix.T)))

    def take(self, index: Index) -> Node:
        return Node(
            self.value[..., index], self.tape, (self, partial(_add_at, index, self.value.shape))
        )


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Node) else number


def gradient(result: Node, weights: Any, parameters: Node) -> Any:
    """Of sum(weights * result). It uses up the tape."""
    result.adjoint, tape = weights, result.tape
    while tape:
        node = tape.pop()
        if node.adjoint is None:
            continue
        adjoint = node.adjoint
        for operand, link in node.links:
            share = link(adjoint) if callable(link) else adjoint if _is(link, 1) else adjoint * link
            if operand.value.shape[-1] < share.shape[-1]:  # it was broadcast
                share = share.sum(axis=-1, keepdims=True)
            operand.adjoint = share if operand.adjoint is None else operand.adjoint + share
    return np.zeros_like(parameters.value) if parameters.adjoint is None else parameters.adjoint


def steps(x: Any, parameters: Index, length: int) -> Iterator[tuple[Index, Any]]:
    """Some parameters at a time, and x (step, parameter) with an imaginary step in each.

    As many go together as keep arrays of this `length` in the cache.
    """
    together = max(1, _CACHED // length)
    for start in range(0, len(parameters), together):
        own = parameters[start : start + together]
        yield own, x + 1j * STEP * (np.arange(len(x)) == own[:, None])


def _is(number: Any, whole: int) -> bool:
    return type(number) is int and number == whole


def _product(matrix: Any, vector: Any) -> Any:
    if np.iscomplexobj(vector):  # numpy would make a complex copy of the matrix
        return vector.real @ matrix.T + 1j * (vector.imag @ matrix.T)
    return vector @ matrix.T


def _add_at(index: Index, shape: tuple[int, ...], values: Any) -> Any:
    total = np.zeros(shape, values.dtype)
    if len(shape) == 2:  # numpy is far quicker along one axis
        index = index + shape[1] * np.arange(shape[0])[:, None]
        values = np.broadcast_to(values, index.shape)
    np.add.at(total.ravel(), index.ravel(), values.ravel())
    return total
