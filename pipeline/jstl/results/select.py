"""Choosing part of a cube by the values of its factors."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jstl.errors import InputError, choices
from jstl.model.arrays import Mask
from jstl.study.cube import open_cube

Source = xr.Dataset | str | Path


def select(cube: Source, **where: Any) -> xr.Dataset:
    """The part of a cube, or of its measures, that has these values. No dimension is dropped.

    Each name is a factor or a dimension, and each value is one value or a list of them:
    `select(cube, survival=0.9, retention=[0.2, 0.5], analysis="R")`.
    """
    whole = cube if isinstance(cube, xr.Dataset) else open_cube(cube)
    known = [str(name) for name, coordinate in whole.coords.items() if coordinate.ndim == 1]
    chosen: dict[str, Mask] = {}
    for name, wanted in where.items():
        if name not in known:
            raise InputError(f"cannot select by {name!r}: {choices(name, known)}")
        dim = str(whole[name].dims[0])
        found = matches(name, whole[name].to_numpy(), wanted)
        chosen[dim] = found & chosen.get(dim, True)
        if not chosen[dim].any():
            asked = " and ".join(f"{k}={','.join(map(str, _each(v)))}" for k, v in where.items())
            raise InputError(f"no scenario has {asked} together")
    return whole.isel({dim: np.flatnonzero(mask) for dim, mask in chosen.items()})


def _each(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, set | list | tuple) else np.ravel(wanted).tolist()


def matches(name: str, values: NDArray[Any], wanted: Any) -> Mask:
    """Where `values` equal one of those wanted, which may be text from a command line."""
    found = np.zeros(len(values), bool)
    for one in _each(wanted):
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
        found |= same
    if not found.any():
        raise InputError(f"{name}={wanted!r} selects nothing")
    return found
