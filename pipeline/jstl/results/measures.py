"""A cube's performance measures, as labelled arrays that are computed lazily."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from jstl.errors import InputError, choices
from jstl.inference.solve.maximum import Status
from jstl.model.wald import log_interval
from jstl.numerics import montecarlo
from jstl.numerics.arrays import Array
from jstl.results import performance
from jstl.results.cuts import finished, require, unmasked
from jstl.results.notes import warn_if_mixed
from jstl.results.performance import MEASURES
from jstl.results.select import Source, select
from jstl.study.cube.schema import RESULTS, SCENARIO_LABELS
from jstl.study.cube.store import damage
from jstl.wording import argument

# What can be measured, and the variables that it takes.
_NEEDED = {
    "parameters": ("estimate", "se", "lower", "upper", "truth", "forecast"),
    "abundance": ("abundance", "abundance_se", "true_abundance", "forecast_abundance"),
    "status": ("status",),
    "recycled_fraction": ("recycled_fraction",),
    "p_value": ("p_value",),
    "coefficient": ("coefficient", "coefficient_se"),
    "own_estimate": ("own_estimate", "own_se"),
}
SUBJECTS = tuple(_NEEDED)[:4]  # the subjects that every cube has
NAMED_BY = {"coefficient": "term", "own_estimate": "own_name"}  # the dimension of their names
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)

Lazy = TypeVar("Lazy")

_FIELDS = ("value", "mcse", "n")
_BLOCK = 20_000  # replicates that one thread holds at a time
_BATCH = 200_000  # replicates that all threads together hold at a time


def measures(cube: Source, of: str = "parameters") -> xr.Dataset:
    """Compute the bias, coverage and other performance measures of a simulation study.

    The measures leave out unfinished replicates, and any values that you have masked with xarray's
    ``where``.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), or a part of one.
    of : str
        What to measure:

        - "parameters": survival, capture, retention and the superpopulation size N.
        - "abundance": abundance at each occasion.
        - "status": the proportion of fits that were ok, at a boundary, unidentified or failed.
        - "recycled_fraction": the proportion of each occasion's catch that was recycled.
        - "p_value": the power of each test.
        - "coefficient": the coefficients of formulas.
        - "own_estimate": the extra estimates that your own function returns.

    Returns
    -------
    xarray.Dataset
        For each `measure`, its `value`, its Monte Carlo standard error `mcse`, and the number of
        fits `n`. The numbers are computed lazily, when you ask for them. The measure
        "relative_bias_difference" is present only if the cube has R', the analysis of only each
        animal's first history.

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> bias = jstl.measures(cube).sel(measure="relative_bias", parameter="superpopulation")
    >>> dict(bias.value.compute().sizes)
    {'scenario': 12, 'analysis': 3}
    """
    if not isinstance(of, str) or of not in _NEEDED:
        raise InputError(f"{argument('of', of)}: {choices(of, _NEEDED)}")
    cube = select(cube)
    warn_if_mixed(cube)
    return lazy_measures(cube, of)


def subjects_of(cube: xr.Dataset) -> list[str]:
    """The values of `of` that can be measured in this cube."""
    return [of for of, names in _NEEDED.items() if of in SUBJECTS or set(names) <= set(cube)]


def lazy_measures(cube: xr.Dataset, of: str) -> xr.Dataset:
    require(cube, ["done", *_NEEDED[of]])
    cube = unmasked(cube[list({"done", *_NEEDED[of]} | ({"status"} & set(cube)))])
    if any("replicate" not in cube[name].dims for name in cube if name in RESULTS):
        raise InputError(
            "the cube has lost its replicate dimension, over which measures are computed"
        )
    labels = {
        name: cube[name].variable for name in (*SCENARIO_LABELS, "assumes") if name in cube.coords
    }
    measured = _measures(cube.drop_vars(labels), of)  # xarray would compare them at every step
    return measured.assign_coords(
        {name: label for name, label in labels.items() if set(label.dims) <= set(measured.dims)}
    )


def _measures(cube: xr.Dataset, of: str) -> xr.Dataset:
    is_finished = finished(cube)

    def usable(name: str) -> xr.DataArray:
        others = [dim for dim in is_finished.dims if dim not in cube[name].dims]
        values = cube[name].where(is_finished.any(others))
        chunks = {"replicate": -1, "scenario": max(1, _BLOCK // cube.sizes["replicate"])}
        return values.chunk({dim: size for dim, size in chunks.items() if dim in values.dims})

    if of == "status":
        return _over_replicates(_status_shares, tuple(Status.__members__), [usable("status")])
    if of == "recycled_fraction":
        return _over_replicates(_mean_alone, ("mean",), [usable(of)])
    if of == "p_value":
        return _over_replicates(performance.power, ("power",), [usable(of)])
    if of in NAMED_BY:
        given = [usable(name) for name in _NEEDED[of]]
        return _over_replicates(performance.without_a_truth, performance.WITHOUT_A_TRUTH, given)
    kernel: Callable[..., Array] = _of_abundance if of == "abundance" else performance.performance
    *estimated, truth, forecast = _NEEDED[of]
    given = [usable(name) for name in estimated]
    estimate = given[0]
    paired = "analysis" in estimate.dims and "R'" in estimate["analysis"].to_numpy().tolist()
    baseline = estimate.sel(analysis="R'", drop=True) if paired else estimate
    measured = _over_replicates(kernel, MEASURES, [*given, baseline], [cube[truth], cube[forecast]])
    return measured if paired else measured.drop_sel(measure="relative_bias_difference")


def spread(cube: xr.Dataset) -> xr.DataArray:
    """The QUANTILES of each parameter's relative error, for a part that fits in memory."""
    part = computed(cube[["done", "status", "estimate", "truth"]].reset_coords(drop=True))
    errors = (part["estimate"] / part["truth"].where(part["truth"] > 0) - 1).where(finished(part))
    with warnings.catch_warnings(action="ignore"):  # an analysis may have no estimate
        return errors.quantile(QUANTILES, "replicate")


def batches(cube: xr.Dataset) -> Iterator[xr.Dataset]:
    """Split the cube into runs of scenarios that fit in memory, however many cores are at work."""
    step = min(max(1, _BATCH // cube.sizes["replicate"]), 500)
    for start in range(0, cube.sizes["scenario"], step):
        yield cube.isel(scenario=slice(start, start + step))


def computed(lazy: Lazy, **options: Any) -> Lazy:
    """Compute a lazy result, and report a damaged chunk as damage to the cube."""
    try:
        return cast(Any, lazy).compute(**options)
    except (RuntimeError, BadZipFile) as error:
        if isinstance(error, RuntimeError) and not str(error).startswith("Zstd"):
            raise
        raise damage("the cube", error) from None


def _over_replicates(
    kernel: Callable[..., Array],
    names: tuple[str, ...],
    by_replicate: list[xr.DataArray],
    fixed: list[xr.DataArray] | None = None,
) -> xr.Dataset:
    fixed = fixed or []
    result = xr.apply_ufunc(
        kernel,
        *by_replicate,
        *fixed,
        input_core_dims=[["replicate"]] * len(by_replicate) + [[]] * len(fixed),
        output_core_dims=[["measure", "field"]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
        dask_gufunc_kwargs={
            "output_sizes": {"measure": len(names), "field": len(_FIELDS)},
            "allow_rechunk": True,
        },
    )
    measured = result.assign_coords(measure=list(names), field=list(_FIELDS)).to_dataset("field")
    return measured.assign(n=measured["n"].astype(int))


def _of_abundance(estimate: Array, se: Array, *others: Array) -> Array:
    return performance.performance(*log_interval(estimate, se), *others)


def _status_shares(status: Array) -> Array:
    shares = [montecarlo.share(np.where(np.isnan(status), np.nan, status == s)) for s in Status]
    return np.stack(shares, axis=-2)


def _mean_alone(values: Array) -> Array:
    return montecarlo.mean(values)[..., None, :]
