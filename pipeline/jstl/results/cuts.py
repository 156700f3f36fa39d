"""Restoring the shape of a cube that a user has cut or masked with xarray, or refusing it."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from jstl.errors import InputError
from jstl.model.scenario import FACTORS
from jstl.study.cube.schema import COORDINATES, PENDING, RESULTS, TRUTHS

_DIMENSIONS = ("scenario", "replicate", "analysis", "parameter", "occasion")
_REMEDY = "use jstl.select to choose part of a cube, because it keeps all that is needed"


def require(cube: xr.Dataset, names: Iterable[str]) -> None:
    """Refuse a cube in which any of these variables is missing or empty."""
    for name in names:
        if name not in cube.variables:
            raise InputError(f"the cube has no `{name}`: {_REMEDY}")
        if not cube[name].size:
            raise InputError(f"nothing is left of the cube's `{name}`")


def finished(cube: xr.Dataset) -> xr.DataArray:
    """Which results are finished, by scenario and replicate, and by analysis if that is known.

    While one analysis is being recomputed, a replicate is not `done`, but its other analyses are
    still valid. A replicate that is not `done` and has a status for every analysis was read in the
    middle of being written, so none of its results count.
    """
    if "status" not in cube or "analysis" not in cube["status"].dims:
        return cube["done"]
    has_status = cube["status"] != PENDING
    return cube["done"] | (has_status & ~has_status.all("analysis"))


def unmasked(cube: xr.Dataset) -> xr.Dataset:
    """Remove the extra dimensions that xarray's `where` gives to every variable.

    A value is kept if the mask kept it anywhere along those dimensions. A masked value is NaN, so
    no measure includes it.
    """
    restored = {}
    for name, variable in (RESULTS | TRUTHS).items():
        if name not in cube:
            continue
        values = cube[name]
        if name == "recycled_fraction" and "R" in values.indexes.get("analysis", ()):
            values = values.sel(analysis="R", drop=True)  # it is a measure of R
        gained = [dim for dim in values.dims if dim in COORDINATES and dim not in variable.dims]
        if gained:
            kept = values.fillna(-np.inf).max(gained)
            values = kept.where(kept > -np.inf)
        if name == "done" and values.dtype != bool:
            values = values != 0  # a masked replicate (NaN) still counts as done
        restored[name] = values.variable
    return cube.assign(restored)


def with_all_dimensions(cube: xr.Dataset) -> xr.Dataset:
    """The cube in its usual form, with length 1 for any dimension that `sel` or `isel` dropped."""
    require(cube, [*_DIMENSIONS, *FACTORS, "done", "true_entry"])
    declared = RESULTS | TRUTHS | COORDINATES
    cube = unmasked(cube.drop_vars([name for name in cube.data_vars if name not in declared]))
    for dim in _DIMENSIONS:
        if cube[dim].ndim and cube[dim].dims != (dim,):
            raise InputError(f"the cube has lost its {dim} dimension: {_REMEDY}")
        if len(set(np.ravel(cube[dim]).tolist())) < cube[dim].size:
            raise InputError(f"the cube holds some {dim} twice: give each a different label")

    def shaped(name: str) -> xr.Variable:
        variable, dims = cube[name].variable, declared[name].dims
        lost = [dim for dim in dims if dim in cube.dims and dim not in variable.dims]
        if lost or not set(variable.dims) <= set(dims):
            raise InputError(f"the cube's `{name}` is no longer by {', '.join(dims)}: {_REMEDY}")
        return variable.set_dims(dims)  # type: ignore[no-untyped-call]

    restored = xr.Dataset(
        {name: shaped(str(name)) for name in cube.data_vars},
        {name: shaped(str(name)) for name in cube.coords if name in declared},
        cube.attrs,
    )
    users_coords = {
        name: value.variable for name, value in cube.coords.items() if name not in declared
    }
    return restored.assign_coords(users_coords)
