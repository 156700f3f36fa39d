"""Opening a cube as an xarray Dataset."""

from pathlib import Path

import xarray as xr

from jstl.checks import file_path
from jstl.errors import InputError, dask_settings_errors
from jstl.study.cube.schema import SCENARIO_LABELS
from jstl.study.cube.stale import GLANCE_BYTES, stale_chunks
from jstl.study.cube.storage import CORRUPTION, watched_store_of
from jstl.study.cube.store import Cube, damage


def open_cube(path: str | Path) -> xr.Dataset:
    """Open a cube, which holds the results of a simulation study.

    The values are read from disk only when they are needed.

    Parameters
    ----------
    path : path
        The cube's folder, or its ``.zip``. The cube may be unfinished, or still being written.

    Returns
    -------
    xarray.Dataset
        The results by scenario, replicate and analysis. Where an analysis is not yet done, its
        `status` is -1.

    Examples
    --------
    >>> _ = jstl.run("quick", "quick.zarr", progress=False)
    >>> jstl.open_cube("quick.zarr").estimate.dims
    ('scenario', 'replicate', 'analysis', 'parameter')
    """
    with dask_settings_errors():  # a malformed file would otherwise pass for damage
        import dask  # noqa: F401
    cube = Cube.open(file_path("path", path))
    # Zarr reads a missing file as fill values, which would pass for fits with no estimate.
    flagged, whole = cube.written()
    lost = len(flagged - whole) + len(cube.missing_frame())
    if lost:
        raise damage(path, f"files of {lost} chunk(s) are missing")
    stale = stale_chunks(cube, GLANCE_BYTES)
    if stale:
        raise damage(path, f"{len(stale)} chunk(s) lack results that are marked as done")
    try:
        dataset = xr.open_zarr(watched_store_of(cube.path), consolidated=True, zarr_format=3)
        factors = [name for name in (*SCENARIO_LABELS, "assumes") if name in cube.variables]
        return dataset.assign_coords({name: dataset[name].variable.compute() for name in factors})
    except InputError:  # the cube's layout has changed meanwhile
        raise
    except CORRUPTION as error:
        raise damage(path, error) from None
