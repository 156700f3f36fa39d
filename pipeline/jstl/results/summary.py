"""A cube's performance measures: lazy and labelled, or as a tidy table."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError, choices
from jstl.model.arrays import Array
from jstl.model.fit import Status
from jstl.model.intervals import log_interval
from jstl.model.scenario import ANALYSES, FACTORS, PARAMETERS
from jstl.results import performance
from jstl.results.performance import MEASURES
from jstl.results.select import Source, matches, select
from jstl.study.cube import damage

SUBJECTS = ("parameters", "abundance", "status", "recycled_fraction")
COLUMNS = ("analysis", "parameter", "occasion", "measure", "value", "mcse", "n")

_FIELDS = ("value", "mcse", "n")
_BLOCK = 20_000  # replicates that one thread holds at a time
_BATCH = 200_000  # and that all threads do


def measures(cube: Source, of: str = "parameters") -> xr.Dataset:
    """The `value`, `mcse` and `n` of each measure, computed when you ask for the numbers.

    `of` is "parameters", "abundance" (by occasion), "status" (the share of fits that ended in
    each way) or "recycled_fraction". Replicates that are not done are left out, and so is
    "relative_bias_difference" if the cube has no R' to take it from.
    """
    if of not in SUBJECTS:
        raise InputError(f"there are no measures of {of!r}: {choices(of, SUBJECTS)}")
    cube = select(cube)
    factors = {name: value.variable for name, value in cube.coords.items() if name in FACTORS}
    found = _measures(cube.drop_vars(factors), of)  # else xarray compares them at every step
    return found.assign_coords(factors)


def _measures(cube: xr.Dataset, of: str) -> xr.Dataset:
    def usable(name: str) -> xr.DataArray:
        values = cube[name].where(cube["done"])
        chunks = {"replicate": -1, "scenario": max(1, _BLOCK // cube.sizes["replicate"])}
        return values.chunk({dim: size for dim, size in chunks.items() if dim in values.dims})

    if of == "status":
        return _over_replicates(_status_shares, tuple(Status.__members__), [usable("status")])
    if of == "recycled_fraction":
        return _over_replicates(_mean_alone, ("mean",), [usable(of)])
    if of == "abundance":
        estimate, se = usable("abundance"), usable("abundance_se")
        kernel, given, fixed = (
            _of_abundance,
            [estimate, se],
            ["true_abundance", "forecast_abundance"],
        )
    else:
        given = [usable(name) for name in ("estimate", "se", "lower", "upper")]
        kernel, estimate, fixed = performance.performance, given[0], ["truth", "forecast"]  # type: ignore[assignment]
    paired = "analysis" in estimate.dims and "R'" in estimate["analysis"].to_numpy().tolist()
    baseline = estimate.sel(analysis="R'", drop=True) if paired else estimate
    found = _over_replicates(kernel, MEASURES, [*given, baseline], [cube[name] for name in fixed])
    return found if paired else found.drop_sel(measure="relative_bias_difference")


def summary(cube: Source, **where: Any) -> pd.DataFrame:
    """All the measures as a tidy table, the one that `jstl summary --csv` writes.

    `where` takes factors, as `select` does, and analysis, parameter, occasion and measure.
    """
    return pd.concat(summary_parts(cube, where), ignore_index=True)


def summary_parts(source: Source, where: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """`summary`, a few scenarios at a time. The index is the scenario's number."""
    cube = _with_all_dimensions(select(source))
    uneven = "entry" in scenario_table(cube)
    cube = select(cube, **{name: value for name, value in where.items() if name not in COLUMNS[:4]})
    levels = {
        "analysis": np.array(ANALYSES),
        "parameter": np.array([*PARAMETERS, *SUBJECTS[1:]]),
        "occasion": cube["occasion"].to_numpy(),
        "measure": np.array([*MEASURES, *Status.__members__]),
    }
    wanted = {
        name: values[matches(name, values, where[name])].tolist()
        for name, values in levels.items()
        if name in where
    }
    asked = {
        name if name in SUBJECTS else "parameters" for name in wanted.get("parameter", SUBJECTS)
    }
    empty = True
    for part in batches(cube):
        rows = pd.concat([_tidy(part, of) for of in SUBJECTS if of in asked])
        for name, values in wanted.items():
            rows = rows[rows[name].isin(values)]
        table = scenario_table(part, uneven).join(rows.sort_index(kind="stable"), how="inner")
        if len(table := table[~(table["occasion"] > table["occasions"]).fillna(False)]):
            empty = False
            yield table
    if empty:
        raise InputError(
            "no measure matches all of these together. Occasions go with abundance and "
            "recycled_fraction, and relative_bias_difference needs R' in the cube"
        )


def scenario_table(cube: xr.Dataset, with_entry: bool = False) -> pd.DataFrame:
    """The factors by scenario number, with `entry` as text if any scenario's is uneven."""
    table = pd.DataFrame(
        {name: cube[name].to_numpy() for name in FACTORS}, index=cube["scenario"].to_numpy()
    )
    entry = computed(cube[["true_entry"]])["true_entry"].transpose("scenario", ...).to_numpy()
    even = (np.isclose(entry, 1 / table[["occasions"]].to_numpy(), 1e-9, 0) | np.isnan(entry)).all(
        1
    )
    if with_entry or not even.all():
        table["entry"] = [
            "equal" if flat else " ".join(f"{b:.4g}" for b in row[~np.isnan(row)])
            for row, flat in zip(entry, even, strict=True)
        ]
    return table


def batches(cube: xr.Dataset) -> Iterator[xr.Dataset]:
    """Runs of scenarios that fit in memory together, however many cores are at work."""
    step = min(max(1, _BATCH // cube.sizes["replicate"]), 500)
    for start in range(0, cube.sizes["scenario"], step):
        yield cube.isel(scenario=slice(start, start + step))


def computed(lazy: xr.Dataset) -> xr.Dataset:
    try:
        return lazy.compute()
    except RuntimeError as error:  # a chunk failed its checksum
        raise damage("the cube", error) from None


def partial_note(cube: xr.Dataset) -> str:
    """A sentence if some replicates are not done, and else nothing."""
    done = int(computed(cube[["done"]].sum())["done"])
    if done == cube["done"].size:
        return ""
    return f"This cube is partial: {done:,} of {cube['done'].size:,} replicates are done."


def _with_all_dimensions(cube: xr.Dataset) -> xr.Dataset:
    if lost := [dim for dim in ("scenario", "replicate", *COLUMNS[:3]) if dim not in cube.dims]:
        raise InputError(f"the cube has lost its {lost[0]} dimension: choose with jstl.select")
    return cube


def _tidy(cube: xr.Dataset, of: str) -> pd.DataFrame:
    found = computed(measures(cube, of)).reset_coords(drop=True)
    order = [dim for dim in ("scenario", *COLUMNS[:4]) if dim in found.dims]
    rows = found.to_dataframe(order).reset_index(order[1:])
    absent = {"analysis": "R", "parameter": of, "occasion": pd.NA}
    rows = rows.assign(**{name: value for name, value in absent.items() if name not in rows})
    rows = rows[(rows["analysis"] != "R'") | (rows["measure"] != "relative_bias_difference")]
    return rows[list(COLUMNS)].astype({"occasion": "Int64"})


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
    found = result.assign_coords(measure=list(names), field=list(_FIELDS)).to_dataset("field")
    return found.assign(n=found["n"].astype(int))


def _of_abundance(estimate: Array, se: Array, *others: Array) -> Array:
    return performance.performance(*log_interval(estimate, se), *others)


def _status_shares(status: Array) -> Array:
    shares = [performance.share(np.where(np.isnan(status), np.nan, status == s)) for s in Status]
    return np.stack(shares, axis=-2)


def _mean_alone(values: Array) -> Array:
    return performance.mean(values)[..., None, :]
