"""A cube's performance measures as a tidy table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError
from jstl.inference.solve.maximum import Status
from jstl.model.factors import CONSTANT
from jstl.model.scenario import FACTORS, OPTIONAL_FACTORS, PARAMETERS
from jstl.results.cuts import with_all_dimensions
from jstl.results.measures import NAMED_BY, SUBJECTS, batches, computed, lazy_measures, subjects_of
from jstl.results.notes import warn_if_mixed
from jstl.results.performance import MEASURES
from jstl.results.select import Source, matches, select
from jstl.study.analyses.analysis import ANALYSES, ANALYSIS
from jstl.study.cube.provenance import Provenance
from jstl.study.cube.schema import EQUAL, RATE_NAMES

COLUMNS = ("analysis", "parameter", "occasion", "measure", "value", "mcse", "n")


def summary(cube: Source, **where: Any) -> pd.DataFrame:
    """Tabulate a simulation study's performance measures, as ``jstl summary --csv`` does.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), or a part of one. Any values that you have
        masked with xarray's ``where`` are left out.
    **where : value or list
        The rows to keep, by any of the cube's factors, as in `select`, or by `analysis`,
        `parameter`, `occasion` or `measure`.

    Returns
    -------
    pandas.DataFrame
        A table with one measure in each row. The columns are the factors, `analysis`, `parameter`,
        `occasion`, `measure`, `value`, `mcse` (the Monte Carlo standard error), `n` (the number of
        fits) and the number of the `scenario`. The power of a test is listed as a measure of the
        parameter "p_value".

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> rows = jstl.summary(cube, parameter="superpopulation", analysis="R", measure="bias")
    >>> len(rows), bool(rows.value.max() > 1000)
    (12, True)
    """
    whole = select(cube)
    warn_if_mixed(whole)
    return pd.concat(tidy_parts(whole, where), ignore_index=True)


def tidy_parts(cube: xr.Dataset, where: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """The `summary_parts`, with the extra columns that the CSV file has."""
    for part in summary_parts(cube, where):
        yield with_mixed(part.assign(scenario=part.index), cube)


def with_mixed(table: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    """Add the column `mixed_estimators` if any analysis mixes two versions of its estimator."""
    mixed = Provenance.of(cube.attrs).mixed
    return table.assign(mixed_estimators=table["analysis"].isin(mixed)) if mixed else table


def summary_parts(source: Source, where: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """Yield the summary a few scenarios at a time. The index is the scenario's number."""
    cube = with_all_dimensions(select(source))
    scenarios, analyses = scenario_table(cube), cube.indexes["analysis"].union(ANALYSES, sort=False)
    cube = select(cube, **{name: value for name, value in where.items() if name not in COLUMNS[:4]})
    subject_of = dict.fromkeys(PARAMETERS, "parameters")
    for of, dim in NAMED_BY.items():
        subject_of |= dict.fromkeys(cube.indexes[dim] if of in subjects_of(cube) else (), of)
    levels = {
        "analysis": analyses.to_numpy(),
        "parameter": np.array([*dict.fromkeys([*subject_of, *subjects_of(cube)[1:]])]),
        "occasion": cube["occasion"].to_numpy(),
        "measure": np.array([*MEASURES, *Status.__members__, "power"]),
    }
    wanted = {
        name: values[matches(name, values, where[name])].tolist()
        for name, values in levels.items()
        if name in where
    }
    asked = {subject_of.get(name, name) for name in wanted.get("parameter", subjects_of(cube))}
    if "parameter" in wanted:  # "coefficient" and "own_estimate" each select all of their names
        wanted["parameter"] += [
            name for name, of in subject_of.items() if of in wanted["parameter"]
        ]
    empty = True
    for part in batches(cube):
        rows = pd.concat([_tidy(part, of) for of in subjects_of(cube) if of in asked])
        for name, values in wanted.items():
            rows = rows[rows[name].isin(values)]
        table = scenarios.loc[part.indexes["scenario"]].join(
            rows.sort_index(kind="stable"), how="inner"
        )
        table = table[~(table["occasion"] > table["occasions"]).fillna(False)]
        if len(table):
            empty = False
            yield table
    if empty:
        raise InputError(
            "no measure meets all these conditions. Only abundance and recycled_fraction have "
            "occasions, relative_bias_difference needs R' in the cube, and power needs an analysis "
            "with the key `against`, or a function that returns a p_value"
        )


def scenario_table(cube: xr.Dataset) -> pd.DataFrame:
    """The factors of each scenario, indexed by its number.

    An optional factor is left out if every scenario has its default. `entry` is given as text.
    """
    defaults = dict.fromkeys(OPTIONAL_FACTORS, 0) | dict.fromkeys(RATE_NAMES, CONSTANT)
    defaults["intervals"] = EQUAL
    used = [
        name for name in defaults if name in cube.coords and (cube[name] != defaults[name]).any()
    ]
    table = pd.DataFrame(
        {name: cube[name].to_numpy().tolist() for name in (*FACTORS, *used)},
        index=cube["scenario"].to_numpy(),
    )
    entry = computed(cube[["true_entry"]])["true_entry"].transpose("scenario", ...).to_numpy()
    equal_share = 1 / table[["occasions"]].to_numpy()
    even = (np.isclose(entry, equal_share, 1e-9, 0) | np.isnan(entry)).all(axis=1)
    if not even.all():
        table["entry"] = [
            "equal" if flat else " ".join(f"{b:.4g}" for b in row[~np.isnan(row)])
            for row, flat in zip(entry, even, strict=True)
        ]
        table.loc[np.isnan(entry).all(axis=1), "entry"] = "unknown"  # masked, or cut away
    return table


def assumptions(cube: xr.Dataset) -> dict[str, str]:
    """The assumptions of each analysis, in words."""
    names = np.ravel(cube["analysis"]).tolist()
    if "assumes" not in cube.coords:  # format 1
        return {name: ANALYSIS[name].assumes for name in names}
    return dict(zip(names, np.ravel(cube["assumes"]).tolist(), strict=True))


def partial_note(cube: xr.Dataset) -> str:
    """A note if some replicates are not done, and otherwise nothing."""
    done = int(computed(cube[["done"]].sum())["done"])
    if done == cube["done"].size:
        return ""
    return f"This cube is partial: {done:,} of {cube['done'].size:,} replicates are done."


def _tidy(cube: xr.Dataset, of: str) -> pd.DataFrame:
    measured = computed(lazy_measures(cube, of)).reset_coords(drop=True)
    measured = measured.rename({NAMED_BY[of]: "parameter"}) if of in NAMED_BY else measured
    order = [dim for dim in ("scenario", *COLUMNS[:4]) if dim in measured.dims]
    rows = measured.to_dataframe(order).reset_index(order[1:])
    absent = {"analysis": "R", "parameter": of, "occasion": pd.NA}
    rows = rows.assign(**{name: value for name, value in absent.items() if name not in rows})
    rows = rows[(rows["analysis"] != "R'") | (rows["measure"] != "relative_bias_difference")]
    if of not in SUBJECTS:  # most analyses have no p-value, coefficients or extra estimates
        rows = rows[rows.groupby(["scenario", "analysis", "parameter"])["n"].transform("max") > 0]
    return rows[list(COLUMNS)].astype({"occasion": "Int64"})
