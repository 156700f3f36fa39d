"""Our figures beside those of Malcolm-White, McMahon & Cowen (2020)."""

from pathlib import Path

import numpy as np
import pandas as pd

from jstl.model.arrays import Array
from jstl.model.scenario import FACTORS
from jstl.results.digest import Digest
from jstl.results.tables import Table
from jstl.study.config import load_study

FACTOR = 4 / 3  # the agreement asked of SEs, SDs and RMSEs from 100 replicates each

_KEYS = list(FACTORS[:-1])


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published_data" / f"{name}.csv")


def paper_scenarios(digest: Digest) -> Digest:
    """The scenarios that the paper ran and that have results, with or without early deaths."""
    theirs = {tuple(getattr(s, name) for name in _KEYS) for s in load_study("paper").scenarios}
    rows = digest.scenarios
    same = np.array([row in theirs for row in rows[_KEYS].itertuples(index=False, name=None)])
    same &= digest.size("relative_bias")[2] > 0
    return digest.part(rows[same & (rows["entry"] == "equal" if "entry" in rows else True)])


def precision_cells(digest: Digest) -> pd.DataFrame:
    """The usable cells of Web Tables 1-16, with `published`, `ours` and whether they `agree`."""
    table = published("precision").fillna({"defect": ""})
    cells = table[table["converged"] == "yes"].melt(
        [*_KEYS, "parameter", "analysis", "defect"], ["se", "sd", "rmse"], "measure", "published"
    )
    spoilt = [row.measure in row.defect.split() for row in cells.itertuples()]
    cells = cells[~np.array(spoilt)].drop(columns="defect").replace({"measure": {"se": "mean_se"}})
    cells = _beside(digest, cells).dropna(subset="ours")
    return cells.assign(agree=(cells["ours"] / cells["published"]).between(1 / FACTOR, FACTOR))


def main_table(digest: Digest, suffix: str) -> Table:
    cells = _beside(digest, published("relative_bias").assign(measure="relative_bias"))
    caption = "The paper's main table: relative bias, theirs and ours (Monte Carlo SE)."
    table = Table(f"published-bias{suffix}", caption, cells[[*_KEYS, "parameter", "analysis"]])
    table.add("published", cells["relative_bias"].to_numpy(), digits=2)
    table.add("ours", cells["ours"].to_numpy(), cells["mcse"].to_numpy())
    return table


def precision_table(cells: pd.DataFrame, suffix: str) -> Table:
    caption = "The usable cells of Web Tables 1–16, theirs and ours (Monte Carlo SE)."
    labels = cells[[*_KEYS, "parameter", "analysis", "measure"]]
    table = Table(f"published-precision{suffix}", caption, labels)
    table.add("published", cells["published"].to_numpy(), digits=4)
    table.add("ours", cells["ours"].to_numpy(), cells["mcse"].to_numpy(), digits=4)
    return table


def recycled_table(digest: Digest, suffix: str) -> Table:
    cells = _located(digest, published("recycled_fraction"))
    value, mcse, _ = digest.get("mean", "recycled_fraction")
    place = cells["row"].to_numpy(int), cells["occasion"].to_numpy(int) - 1
    caption = "The recycled fraction: one run in Web Tables 17–19, and our mean (Monte Carlo SE)."
    table = Table(f"published-recycled{suffix}", caption, cells[[*_KEYS, "occasion"]])
    table.add("published", cells["recycled_fraction"].to_numpy(), digits=2)
    table.add("ours", value[place], mcse[place])
    return table


def _located(digest: Digest, cells: pd.DataFrame) -> pd.DataFrame:
    """The cells whose scenario is in `digest`, with its `row` there."""
    ours = digest.scenarios[_KEYS].assign(row=np.arange(len(digest.scenarios)))
    return cells.astype({"double_tagged": float}).merge(ours, on=_KEYS)


def _beside(digest: Digest, cells: pd.DataFrame) -> pd.DataFrame:
    cells = _located(digest, cells)
    ours: Array = np.empty((len(cells), 2))
    for (measure, analysis, parameter), rows in cells.groupby(["measure", "analysis", "parameter"]):
        found = digest.get(measure, analysis=analysis, parameter=parameter)[:2]
        ours[rows.index] = np.transpose(found)[rows["row"]]
    return cells.assign(ours=ours[:, 0], mcse=ours[:, 1])
