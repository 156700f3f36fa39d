"""Inverting a batch of information matrices, some of which are singular.

Each matrix is scaled to a unit diagonal, and inverted by Gauss-Jordan elimination if it is small or
by Cholesky factorisation if it is large. A matrix that is not clearly positive definite gets an
eigendecomposition instead, which also gives its null space: the directions that are not
identifiable.
"""

from typing import NamedTuple

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask

# With a unit diagonal, an eigenvalue below this is rounding error and not curvature.
_SINGULAR = 1e-7
_SMALL_SIZE = 8  # up to this many parameters, numpy over the whole batch is used and not LAPACK


class Inverse(NamedTuple):
    """The inverses of a batch of information matrices, and the null space of each."""

    matrix: Array  # (parameter, parameter, batch): positive definite in the free ones, else 0
    null_space: Array  # (parameter, parameter, batch): the sum of v v' over unit null vectors v
    nullity: Index  # (batch): the number of null vectors


def invert(information: Array, free: Mask, least: float) -> Inverse:
    """Invert `information` (parameter, parameter, batch) in the `free` ones (parameter, batch).

    A curvature below `least` counts as zero. A negative eigenvalue is replaced by its absolute
    value, so that a Newton step with this inverse always points uphill.
    """
    size = len(free)
    diagonal = np.arange(size)
    scale = free / np.sqrt(np.abs(information[diagonal, diagonal]) + least / _SINGULAR)
    scales = scale[:, None] * scale
    scaled = information * scales
    scaled[diagonal, diagonal] += ~free

    inverse, definite = (_gauss_jordan if size <= _SMALL_SIZE else _cholesky)(scaled)
    null_space, nullity = np.zeros(inverse.shape), np.zeros(len(definite), np.intp)
    singular = np.flatnonzero(~definite)
    if len(singular):
        values, vectors = np.linalg.eigh(np.moveaxis(scaled[..., singular], -1, 0))
        values = np.abs(values)[:, None, :]
        transposed = vectors.swapaxes(1, 2)
        inverse[..., singular] = np.moveaxis(
            vectors / np.maximum(values, _SINGULAR) @ transposed, 0, -1
        )
        directions = vectors * scale[:, singular].T[:, :, None]
        directions *= (values < _SINGULAR) / (np.linalg.norm(directions, axis=1)[:, None] + 1e-300)
        null_space[..., singular] = np.moveaxis(directions @ directions.swapaxes(1, 2), 0, -1)
        nullity[singular] = (values < _SINGULAR).sum(axis=(1, 2))
    return Inverse(inverse * scales, null_space, nullity)


def _gauss_jordan(matrix: Array) -> tuple[Array, Mask]:
    """Return the inverses by Gauss-Jordan elimination, and which are clearly positive definite.

    The inverses of the other matrices are meaningless. For small matrices this is many times faster
    than LAPACK, which takes them one at a time.
    """
    a = matrix.copy()
    definite = np.ones(a.shape[-1], bool)
    for i in range(len(a)):
        definite &= a[i, i] > _SINGULAR
        pivot = definite / np.maximum(a[i, i], _SINGULAR)
        column = a[:, i].copy()
        a[:, i] = 0
        a[i, i] = 1
        row = a[i] * pivot
        a -= column[:, None] * row
        a[i] = row
    return a, definite & (np.einsum("ppb->b", a) < 1 / _SINGULAR)


def _cholesky(matrix: Array) -> tuple[Array, Mask]:
    """Return the inverses by Cholesky factorisation, and which are clearly positive definite."""
    from scipy.linalg import lapack

    inverse, definite = np.zeros(matrix.shape), np.zeros(matrix.shape[-1], bool)
    for i in range(matrix.shape[-1]):
        factor, failed = lapack.dpotrf(matrix[..., i])
        if not failed:
            upper = lapack.dpotri(factor)[0]
            inverse[..., i] = upper + np.triu(upper, 1).T
            definite[i] = np.trace(upper) < 1 / _SINGULAR
    return inverse, definite


def quadratic_form(matrix: Array, left: Array, right: Array) -> Array:
    """Return left' matrix right (quantity, batch), for gradients (parameter, quantity, batch).

    With a covariance matrix and the same gradient on both sides, this is the delta method.
    """
    if matrix.shape[-1] == 1 and len(matrix) > _SMALL_SIZE:
        return (left[..., 0] * (matrix[..., 0] @ right[..., 0])).sum(axis=0)[:, None]
    return np.einsum("pnb,pnb->nb", left, np.einsum("pqb,qnb->pnb", matrix, right))
