"""A cube's performance measures as a tidy table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError
from jstl.model.fit import Status
from jstl.model.scenario import ANALYSES, FACTORS, PARAMETERS
from jstl.results.measures import SUBJECTS, batches, computed, measures
from jstl.results.performance import MEASURES
from jstl.results.select import Source, matches, select

COLUMNS = ("analysis", "parameter", "occasion", "measure", "value", "mcse", "n")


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
