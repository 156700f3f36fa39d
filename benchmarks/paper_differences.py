"""The evidence in docs/reproducing.md."""

import numpy as np

import jstl
from jstl.results import published
from jstl.results.claims import verdicts
from jstl.results.digest import Digest
from timing import table


def main():
    cubes = {name: jstl.run(name, progress=False) for name in ("paper", "paper-as-published")}
    rows = []
    for name, cube in cubes.items():
        digest = Digest.of(cube)
        cells = published.precision_cells(digest)
        size = cells.query("parameter == 'superpopulation' and measure == 'rmse'")
        off = (size["ours"] / size["published"] - 1).abs()
        main_rows = published.main_table(digest, "").numbers.query(
            "parameter == 'superpopulation' and analysis == 'R'"
        )
        rows.append(
            [
                f"`{name}`",
                ", ".join(f"{value:.2f}" for value in main_rows["ours"]),
                f"{cells['agree'].sum()} of {len(cells)}",
                f"{(off < 0.05).sum()} of {len(off)}",
                f"{(off > 0.25).sum()} of {len(off)}",
            ]
        )
        print(name, *(" ".join(verdict) for verdict in verdicts(digest)), sep="\n  ")
    table(
        ["study", "bias of N", "cells within 4/3", "RMSE of N within 5%", "off by over 25%"], rows
    )

    theirs = published.published("precision")
    large = theirs.query("parameter == 'survival' and superpopulation == 100000")
    stuck = np.isclose(large["rmse"], 1 - large["survival"], rtol=0.02)
    ours = jstl.select(cubes["paper-as-published"], superpopulation=100_000, analysis=["R", "R'"])
    at_one = (ours.estimate.sel(parameter="survival") == 1).mean("replicate").values
    print(f"\nRMSE of survival within 2% of 1 - survival: {stuck.sum()} of {len(large)} rows")
    print(f"Ours at survival 1: {at_one.mean():.1%} of fits, at most {at_one.max():.0%} in a row")
    size = theirs.query("parameter == 'superpopulation'")
    for table_number, part in size.groupby("web_table"):
        spans = (f"{c} {part[c].min():g} to {part[c].max():g}" for c in ("se", "sd", "rmse"))
        print(f"Web Table {table_number}:", ", ".join(spans))
    nine, ten = (
        theirs.query(f"web_table == {n}")[["se", "sd", "rmse"]].to_numpy() for n in (9, 10)
    )
    print(
        f"Tables 9 and 10 share {np.isclose(nine, ten, equal_nan=True).sum()} of {nine.size} cells"
    )
