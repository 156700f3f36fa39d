"""Our figures beside those of Malcolm-White, McMahon & Cowen (2020)."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jstl.model.scenario import FACTORS
from jstl.numerics.arrays import Array
from jstl.results.digest import Digest, in_words
from jstl.study.config.study import load_study

FACTOR = 4 / 3  # SEs, SDs and RMSEs from 100 replicates each agree if within this factor

# The factors that the paper varied.
KEYS = ["superpopulation", "occasions", "double_tagged", "survival", "capture", "retention"]


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published_data" / f"{name}.csv")


def paper_scenarios(digest: Digest) -> Digest:
    """The paper's scenarios that have results, with or without deaths before first capture."""
    theirs = {tuple(getattr(s, name) for name in KEYS) for s in load_study("paper").scenarios}
    rows = digest.scenarios
    same = np.array([row in theirs for row in rows[KEYS].itertuples(index=False, name=None)])
    same &= digest.size("relative_bias")[2] > 0
    for name in rows.columns.difference(FACTORS):  # what the paper did not vary
        same &= rows[name].map(partial(in_words, name)).to_numpy() == ""
    return digest.part(rows[same])


def precision_cells(digest: Digest) -> pd.DataFrame:
    """The usable cells of Web Tables 1-16, with `published`, `ours` and whether they `agree`."""
    table = published("precision").fillna({"defect": ""})
    cells = table[table["converged"] == "yes"].melt(
        [*KEYS, "parameter", "analysis", "defect"], ["se", "sd", "rmse"], "measure", "published"
    )
    defective = [row.measure in row.defect.split() for row in cells.itertuples()]
    cells = (
        cells[~np.array(defective)].drop(columns="defect").replace({"measure": {"se": "mean_se"}})
    )
    cells = _beside(digest, cells).dropna(subset="ours")
    return cells.assign(agree=(cells["ours"] / cells["published"]).between(1 / FACTOR, FACTOR))


def bias_cells(digest: Digest) -> pd.DataFrame:
    """The paper's main table, with `published`, `ours` and its `mcse`."""
    cells = published("relative_bias").rename(columns={"relative_bias": "published"})
    return _beside(digest, cells.assign(measure="relative_bias"))


def recycled_cells(digest: Digest) -> pd.DataFrame:
    """Web Tables 17-19, with `published`, `ours` and its `mcse`."""
    cells = published("recycled_fraction").rename(columns={"recycled_fraction": "published"})
    occasions = digest.cube.indexes["occasion"]
    cells = _located(digest, cells[cells["occasion"].isin(occasions)])
    value, mcse, _ = digest.get("mean", "recycled_fraction")
    place = cells["row"].to_numpy(int), occasions.get_indexer(cells["occasion"])
    return cells.assign(ours=value[place], mcse=mcse[place])


def _located(digest: Digest, cells: pd.DataFrame) -> pd.DataFrame:
    """The cells whose scenario is in `digest`, with its `row` there."""
    ours = digest.scenarios[KEYS].assign(row=np.arange(len(digest.scenarios)))
    return cells.astype({"double_tagged": float}).merge(ours, on=KEYS)


def _beside(digest: Digest, cells: pd.DataFrame) -> pd.DataFrame:
    """Add jstl's value (`ours`) and its `mcse` to each published cell."""
    cells = _located(digest, cells)
    ours: Array = np.empty((len(cells), 2))
    for (measure, analysis, parameter), rows in cells.groupby(["measure", "analysis", "parameter"]):
        value_and_mcse = digest.get(measure, analysis=analysis, parameter=parameter)[:2]
        ours[rows.index] = np.transpose(value_and_mcse)[rows["row"]]
    return cells.assign(ours=ours[:, 0], mcse=ours[:, 1])
