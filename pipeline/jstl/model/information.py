"""Inverting a batch of information matrices, some of which are singular."""

from typing import NamedTuple

import numpy as np

from jstl.model.arrays import Array, Index, Mask

# With a unit diagonal, an eigenvalue below this is rounding error and not curvature.
_FLAT = 1e-7


class Inverse(NamedTuple):
    matrix: Array  # (parameter, parameter, batch): positive, and 0 for parameters not free
    flat: Array  # (parameter, parameter, batch): the sum of v v' over flat unit directions v
    lost: Index  # (batch): the number of flat directions


def invert(information: Array, free: Mask, least: float) -> Inverse:
    """Invert over the `free` parameters (parameter, batch).

    A curvature below `least` counts as flat. Negative curvature counts by its size, so that a
    Newton step with this inverse always points uphill.
    """
    size = len(free)
    diagonal = np.arange(size)
    scale = free / np.sqrt(np.abs(information[diagonal, diagonal]) + least / _FLAT)
    scales = scale[:, None] * scale
    scaled = information * scales
    scaled[diagonal, diagonal] += ~free

    inverse, sound = _gauss_jordan(scaled)
    flat, lost = np.zeros(inverse.shape), np.zeros(len(sound), np.intp)
    if len(odd := np.flatnonzero(~sound)):
        values, vectors = np.linalg.eigh(np.moveaxis(scaled[..., odd], -1, 0))
        values = np.abs(values)[:, None, :]
        transposed = vectors.swapaxes(1, 2)
        inverse[..., odd] = np.moveaxis(vectors / np.maximum(values, _FLAT) @ transposed, 0, -1)
        directions = vectors * scale[:, odd].T[:, :, None]
        directions *= (values < _FLAT) / (np.linalg.norm(directions, axis=1)[:, None] + 1e-300)
        flat[..., odd] = np.moveaxis(directions @ directions.swapaxes(1, 2), 0, -1)
        lost[odd] = (values < _FLAT).sum(axis=(1, 2))
    return Inverse(inverse * scales, flat, lost)


def _gauss_jordan(matrix: Array) -> tuple[Array, Mask]:
    """The inverses, and which matrices were clearly positive definite. The others' are junk.

    For small matrices this is many times faster than LAPACK, which takes them one at a time.
    """
    a = matrix.copy()
    sound = np.ones(a.shape[-1], bool)
    for i in range(len(a)):
        sound &= a[i, i] > _FLAT
        pivot = sound / np.maximum(a[i, i], _FLAT)
        column = a[:, i].copy()
        a[:, i] = 0
        a[i, i] = 1
        row = a[i] * pivot
        a -= column[:, None] * row
        a[i] = row
    return a, sound & (np.einsum("ppb->b", a) < 1 / _FLAT)


def quadratic(matrix: Array, left: Array, right: Array) -> Array:
    """left' matrix right, for slopes (parameter, quantity, batch): (quantity, batch)."""
    return np.einsum("pnb,pnb->nb", left, np.einsum("pqb,qnb->pnb", matrix, right))
