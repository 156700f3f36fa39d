"""Choosing part of a cube by the values of its factors."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jstl.checks import builtin, file_path
from jstl.errors import InputError, choices
from jstl.numerics.arrays import Mask
from jstl.study.cube.dataset import open_cube
from jstl.wording import argument

Source = xr.Dataset | str | Path


def select(cube: Source, **where: Any) -> xr.Dataset:
    """Select part of a simulation study's results by the values of its factors.

    Unlike xarray's ``sel``, this function never drops a dimension.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), a part of one, or the result of `measures`.
    **where : value or list
        The values to keep of any coordinate: a factor such as `survival`, or a dimension such as
        `analysis`.

    Returns
    -------
    xarray.Dataset
        The part of the cube that meets all the conditions.

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.select(cube, survival=0.9, retention=[0.2, 0.5]).retention.values.tolist()
    [0.2, 0.5, 0.2, 0.5]
    """
    if isinstance(cube, xr.DataArray):
        raise InputError(f"{argument('cube')} needs a whole cube, and not one variable of it")
    whole = cube if isinstance(cube, xr.Dataset) else open_cube(file_path("cube", cube))
    known = [str(name) for name, coordinate in whole.coords.items() if coordinate.ndim == 1]
    chosen: dict[str, Mask] = {}
    for name, wanted in where.items():
        if name not in known:
            raise InputError(f"cannot select by {name!r}: {choices(name, known)}")
        dim = str(whole[name].dims[0])
        matching = matches(name, _values(whole, name, wanted), wanted)
        chosen[dim] = matching & chosen.get(dim, True)
        if not chosen[dim].any():
            asked = " and ".join(f"{k}={','.join(map(str, _each(v)))}" for k, v in where.items())
            raise InputError(f"no scenario has {asked} together")
    return whole.isel({dim: np.flatnonzero(mask) for dim, mask in chosen.items()})


def _values(cube: xr.Dataset, name: str, wanted: Any) -> NDArray[Any]:
    """The values to match. A rate that varies can be selected by its name or by its mean."""
    names = cube.coords.get(f"{name}_name")
    if names is not None and set(map(str, _each(wanted))) <= set(names.to_numpy().tolist()):
        return names.to_numpy()
    return cube[name].to_numpy()


def _each(wanted: Any) -> list[Any]:
    wanted = builtin(list(wanted) if isinstance(wanted, set) else wanted)
    return [one for part in wanted for one in _each(part)] if isinstance(wanted, list) else [wanted]


def matches(name: str, values: NDArray[Any], wanted: Any) -> Mask:
    """Where `values` equal one of those wanted, which may be text from a command line."""
    listed, matching = _each(wanted), np.zeros(len(values), bool)
    if values.dtype != bool and any(isinstance(one, bool) for one in listed):
        raise InputError(f"{name}= takes values, and not a mask: for that, use the cube's `isel`")
    for one in listed:
        if values.dtype.kind in "iuf":
            try:
                same = np.isclose(values, float(one), rtol=1e-11, atol=0)
            except (TypeError, ValueError):
                same = np.zeros(len(values), bool)
        else:
            same = np.array([str(value).lower() == str(one).lower() for value in values], bool)
        if not same.any():
            levels = list(dict.fromkeys(values.tolist()))
            shown = ", ".join(map(str, levels[:20])) + (", ..." if levels[20:] else "")
            raise InputError(f"nothing has {name}={one}: the values are {shown}")
        matching |= same
    if not matching.any():
        raise InputError(f"{name}={wanted!r} selects nothing")
    return matching
