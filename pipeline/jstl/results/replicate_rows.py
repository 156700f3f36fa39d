"""A cube as a tidy table, with a row for each estimate of each replicate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError
from jstl.inference.solve.maximum import Status
from jstl.model.wald import Z, log_interval
from jstl.results.cuts import finished, require, with_all_dimensions
from jstl.results.measures import NAMED_BY, computed, subjects_of
from jstl.results.select import matches, select
from jstl.results.summary import scenario_table, with_mixed

_NUMBERS = ("estimate", "se", "lower", "upper", "truth")
_OF_A_FIT = ("status", "loglik", "observed")
_OF_A_TEST = ("aic", "p_value")  # which older cubes lack
_VARIABLES = {
    "parameters": _NUMBERS,
    "abundance": ("abundance", "abundance_se", "true_abundance"),
    "coefficient": ("coefficient", "coefficient_se"),
    "own_estimate": ("own_estimate", "own_se", "own_lower", "own_upper"),
}
_ROWS = 200_000  # the most rows that are held in memory at a time


def replicate_rows(whole: xr.Dataset, where: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """Yield the table one part at a time, to limit the memory used."""
    require(whole, [*_NUMBERS, *_OF_A_FIT])
    whole = with_all_dimensions(whole)
    scenarios, (subjects, where) = scenario_table(whole), _subjects(whole, where)
    of_fit = [*_OF_A_FIT, *(name for name in _OF_A_TEST if name in whole)]
    variables = [name for of in subjects for name in _VARIABLES[of]]
    require(whole, variables)
    cube = select(whole, **where)[["done", *of_fit, *variables]].reset_coords(drop=True)
    labels = ["replicate", "analysis", "parameter", *["occasion"] * ("abundance" in subjects)]

    rows_per_replicate = sum(cube[_VARIABLES[of][0]][0, 0].size for of in subjects)
    replicate_step = min(cube.sizes["replicate"], max(1, _ROWS // rows_per_replicate))
    scenario_step = max(1, _ROWS // (rows_per_replicate * replicate_step))
    for first in range(0, cube.sizes["scenario"], scenario_step):
        for start in range(0, cube.sizes["replicate"], replicate_step):
            region = {
                "scenario": slice(first, first + scenario_step),
                "replicate": slice(start, start + replicate_step),
            }
            part = computed(cube.isel(region))
            rows = pd.concat([_rows(part, of, of_fit) for of in subjects])
            rows["status"] = np.array([*Status.__members__])[rows["status"].astype(int)]
            rows = rows.astype(dict.fromkeys(["analysis", "parameter", "status"], "string"))
            rows = rows.astype({"occasion": "Int64"}).join(scenarios, on="scenario")
            rows = rows[~(rows["occasion"] > rows["occasions"]).fillna(False)]
            yield with_mixed(rows[["scenario", *scenarios, *labels, *_NUMBERS, *of_fit]], whole)


def _subjects(cube: xr.Dataset, where: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """What `parameter` asks for, and the selection that is left for the cube's own dimensions."""
    if "parameter" not in where:
        return ["abundance" if "occasion" in where else "parameters"], where
    parameters = cube.indexes["parameter"].tolist()
    known = np.array([*parameters, *(of for of in subjects_of(cube)[1:] if of in _VARIABLES)])
    asked = known[matches("parameter", known, where["parameter"])].tolist()
    if "occasion" in where and "abundance" not in asked:
        raise InputError("only abundance has occasions: add abundance to the parameters")
    chosen = [name for name in asked if name in parameters]
    subjects = ["parameters"] * bool(chosen) + [name for name in asked if name not in parameters]
    return subjects, where | {"parameter": chosen or parameters}


def _rows(part: xr.Dataset, of: str, of_fit: list[str]) -> pd.DataFrame:
    """Every column but the factors, for one subject."""
    last = NAMED_BY.get(of, "occasion" if of == "abundance" else "parameter")
    variables = part[[*_VARIABLES[of], *of_fit]].assign(finished=finished(part))
    rows = variables.to_dataframe(["scenario", "replicate", "analysis", last])
    rows = rows[rows["finished"] & rows["status"].notna()].reset_index()
    numbers = [rows[name].to_numpy() for name in _VARIABLES[of]]
    if of == "abundance":
        numbers = [*log_interval(*numbers[:2]), numbers[2]]
    elif of == "coefficient":
        numbers += [numbers[0] - Z * numbers[1], numbers[0] + Z * numbers[1]]
    rows = rows.assign(truth=np.nan).assign(**dict(zip(_NUMBERS, numbers, strict=False)))
    if of == "abundance":
        return rows.assign(parameter=of)
    rows = rows.assign(parameter=rows[last], occasion=None)
    return rows if of == "parameters" else rows[rows["estimate"].notna()]
