"""The design matrix of the entry probabilities, from their formula.

If the formula gives some group of animals a coefficient for every occasion, that part of it becomes
*free entry*: unconstrained entry probabilities, which can reach their bound of 0. So `~ time * sex`
is the same model as entry by group.
"""

from typing import NamedTuple

import numpy as np

from jstl.inference.formula.design_matrix import Columns, Terms, scaled_basis
from jstl.model.design import RateDesign
from jstl.model.factors import MOST_GROUPS
from jstl.numerics.arrays import Array, Index, combinations


class EntryDesign(NamedTuple):
    group_of_kind: Index
    is_free: bool = True
    terms: Terms | None = None  # what the formula adds to any free entry


def entry_design(
    columns: Columns, group_of_kind: Index, is_free: bool, first_place: int
) -> EntryDesign:
    """`group_of_kind` and `is_free` are those of the model's `Entry`."""
    matrix = columns.at_every_cell()
    free_groups = group_of_kind if is_free else _groups_with_free_entry(columns, matrix)
    if free_groups is not None:
        group_of_kind, matrix = free_groups, _beyond_free_entry(columns, matrix, free_groups)
    kept = np.flatnonzero(matrix.any(axis=0))
    if free_groups is not None and not len(kept):
        return EntryDesign(group_of_kind)

    basis, aliased = scaled_basis(matrix[:, kept])
    design = RateDesign(
        name="entry",
        lengths=np.ones(columns.occasions),
        profile=columns.profile,
        axes=columns.axes,
        lookup=columns.lookup(np.arange(len(matrix))),
        matrix=matrix[:, kept] @ basis,
        place=first_place + np.arange(basis.shape[1]),
    )
    names = [columns.names[column] for column in kept]
    terms = Terms(columns, names, basis, aliased, design)
    return EntryDesign(group_of_kind, free_groups is not None, terms)


def _groups_with_free_entry(columns: Columns, matrix: Array) -> Index | None:
    """(kind): the finest groups to which the formula gives a coefficient for each occasion."""

    def rank(design_matrix: Array) -> int:
        return scaled_basis(design_matrix)[0].shape[1]

    def are_free(groups: Index) -> bool:
        freed = rank(matrix) - rank(_beyond_free_entry(columns, matrix, groups))
        return freed == (int(groups.max()) + 1) * (columns.occasions - 1)

    groups = np.zeros_like(columns.profile)
    if not are_free(groups):
        return None
    for variable in columns.variables.values():
        if variable.axis == "kind":
            _, finer = combinations(groups, variable.codes)
            groups = finer if finer.max() < MOST_GROUPS and are_free(finer) else groups
    return groups


def _beyond_free_entry(columns: Columns, matrix: Array, groups: Index) -> Array:
    """Each column minus its mean in each group at each occasion, which free entry absorbs."""
    _, cell = combinations(groups[columns.cells["kind"]], columns.cells["time"])
    sums = np.zeros((cell.max() + 1, matrix.shape[1]))
    np.add.at(sums, cell, matrix)
    rest = matrix - (sums / np.bincount(cell)[:, None])[cell]
    return rest * (np.linalg.norm(rest, axis=0) > 1e-10 * np.linalg.norm(matrix, axis=0))
