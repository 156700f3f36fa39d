"""Abundance by occasion from fits to real data."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jstl.views.figures.canvas import COLOURS, MARKERS, canvas, footnote, key, styled

_MOST_GROUPS = 11


@styled
def fitted_abundance(series: Mapping[str, pd.DataFrame], labels: Mapping[str, str]) -> Figure:
    """`series` holds a fit's parameters for each analysis, and `labels` the legend's words."""
    rows = {name: table[table["name"] == "abundance"] for name, table in series.items()}
    groups = next(iter(rows.values()))["group"].dropna().unique().tolist()
    shown = [None, *groups[:_MOST_GROUPS]]
    figure, axes = canvas(
        "Abundance by occasion",
        [("all groups" if groups else " ") if group is None else group[:20] for group in shown],
        "occasion",
        "animals",
        [key(labels.get(name, name), name) for name in rows],
        own_scales=True,
    )
    unknown = 0
    for ax, group in zip(axes, shown, strict=True):
        for i, (name, table) in enumerate(rows.items()):
            own = table[table["group"].isna() if group is None else table["group"] == group]
            x = own["occasion"].to_numpy(float) + 0.07 * (i - (len(rows) - 1) / 2)
            bars = 2 * own["se"]
            ax.errorbar(
                x, own["estimate"], bars, capsize=2, color=COLOURS[name], marker=MARKERS[name]
            )
            unknown += int(own["estimate"].isna().sum())
        ax.set(xlim=(0.5, len(own) + 0.5), ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(12 // min(len(shown), 3), integer=True))
    footnote(
        figure,
        "Bars are 2 SEs.",
        f"{unknown} unidentified estimate(s) are not shown." if unknown else "",
        f"{_MOST_GROUPS} of {len(groups)} groups are shown." if groups[_MOST_GROUPS:] else "",
    )
    return figure
