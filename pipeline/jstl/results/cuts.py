"""Cubes that a user has cut or masked with xarray: putting their shape right, or saying why not."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from jstl.errors import InputError
from jstl.model.scenario import FACTORS
from jstl.study.cube.schema import COORDINATES, PENDING, RESULTS, TRUTHS

_DIMENSIONS = ("scenario", "replicate", "analysis", "parameter", "occasion")
_REMEDY = "jstl.select chooses part of a cube, and keeps all that is needed"


def require(cube: xr.Dataset, names: Iterable[str]) -> None:
    for name in names:
        if name not in cube.variables:
            raise InputError(f"the cube has no `{name}`: {_REMEDY}")
        if not cube[name].size:
            raise InputError(f"nothing is left of the cube's `{name}`")


def finished(cube: xr.Dataset) -> xr.DataArray:
    """Which results can be trusted: by analysis too, if the cube has its `status`.

    While a cube is revised, a replicate that is not `done` still has its other analyses. One that
    seems to have them all was caught in the middle of being written.
    """
    if "status" not in cube or "analysis" not in cube["status"].dims:
        return cube["done"]
    has_status = cube["status"] != PENDING
    return cube["done"] | (has_status & ~has_status.all("analysis"))


def unmasked(cube: xr.Dataset) -> xr.Dataset:
    """`where` gives every variable the mask's dimensions. Take back those that are not its own.

    A value stays if the mask kept it anywhere. What was masked is NaN, and so in no measure.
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
            values = values != 0  # a replicate that is masked is not thereby unfinished
        restored[name] = values.variable
    return cube.assign(restored)


def with_all_dimensions(cube: xr.Dataset) -> xr.Dataset:
    """The cube in its usual form, with a dimension of 1 for any that `sel` or `isel` took away."""
    require(cube, [*_DIMENSIONS, *FACTORS, "done", "true_entry"])
    declared = RESULTS | TRUTHS | COORDINATES
    cube = unmasked(cube.drop_vars([name for name in cube.data_vars if name not in declared]))
    for dim in _DIMENSIONS:
        if cube[dim].ndim and cube[dim].dims != (dim,):
            raise InputError(f"the cube has lost its {dim} dimension: {_REMEDY}")
        if len(set(np.ravel(cube[dim]).tolist())) < cube[dim].size:
            raise InputError(f"the cube holds some {dim} twice: give each its own label")

    def shaped(name: str) -> xr.Variable:
        variable, dims = cube[name].variable, declared[name].dims
        lost = [dim for dim in dims if dim in cube.dims and dim not in variable.dims]
        if lost or not set(variable.dims) <= set(dims):
            raise InputError(f"the cube's `{name}` is no longer by {', '.join(dims)}: {_REMEDY}")
        return variable.set_dims(dims)  # type: ignore[no-untyped-call]

    whole = xr.Dataset(
        {name: shaped(str(name)) for name in cube.data_vars},
        {name: shaped(str(name)) for name in cube.coords if name in declared},
        cube.attrs,
    )
    own = {name: value.variable for name, value in cube.coords.items() if name not in declared}
    return whole.assign_coords(own)
