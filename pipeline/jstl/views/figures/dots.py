"""Figures with a dot for each scenario: coverage, and our precision against the paper's."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from jstl.model.scenario import PARAMETERS
from jstl.results.digest import Digest
from jstl.study.analyses.analysis import ANALYSES
from jstl.views.figures.canvas import (
    COLOURS,
    MARKERS,
    TRUTH,
    analyses_left_out,
    brief,
    canvas,
    footnote,
    key,
    levels,
    short,
    styled,
    styles,
    thin,
)

_BAND = "#dddddd"


@styled
def coverage(digest: Digest) -> Figure:
    retentions = levels(digest, "retention", len(digest.scenarios))
    place = np.searchsorted(retentions, digest.scenarios["retention"])
    jitter = (np.arange(len(place)) * 0.618 % 1 - 0.5) * 0.14
    replicates = max(1, int(digest.get("ok", "status", analysis="R")[2].max()))
    reach = 2 * np.sqrt(0.95 * 0.05 / replicates)
    style_of = styles(digest)
    legend = [key(brief(name), linestyle="", **style) for name, style in style_of.items()]
    figure, axes = canvas(
        f"Coverage of the 95% confidence intervals\n{digest.describe(digest.setting_factors())}",
        PARAMETERS,
        "retention",
        "coverage",
        [*legend, Patch(color=_BAND, label="95% ± 2 MCSE")],
        own_scales=True,
    )
    for ax, parameter in zip(axes, PARAMETERS, strict=True):
        ax.axhspan(0.95 - reach, min(0.95 + reach, 1), color=_BAND, linewidth=0)
        ax.axhline(0.95, **TRUTH)
        names = [a for a in style_of if parameter == "superpopulation" or a != "corrected"]
        lowest = 0.8
        for i, name in enumerate(names):
            value = digest.get("coverage", analysis=name, parameter=parameter)[0]
            x = place + (i - (len(names) - 1) / 2) * 0.81 / max(len(names), 3) + jitter
            ax.plot(x, value, linestyle="", **style_of[name], markersize=3, alpha=0.75)
            lowest = np.nanmin([lowest, *value])
        ax.set(xlim=(-0.6, len(retentions) - 0.4), ylim=(lowest - 0.04, 1.02))
        ticks = thin(range(len(retentions)), 5)
        ax.set_xticks(ticks, [f"{retentions[i]:g}" for i in ticks])
    footnote(
        figure,
        f"Each dot is a scenario. The band is for {replicates:,} intervals, but a rate at a "
        "boundary has no interval.",
        digest.fits_behind("coverage", among=list(style_of)),
        analyses_left_out(digest),
    )
    return figure


@styled
def against_published(cells: pd.DataFrame, title: str) -> Figure:
    """`cells` has the columns parameter, analysis, published and ours."""
    present = [name for name in PARAMETERS if name in set(cells["parameter"])]
    legend = [key(name, name, linestyle="") for name in ANALYSES[:2]]
    figure, axes = canvas(
        title,
        present,
        "published SE, SD or RMSE",
        "value from jstl",
        [*legend, Patch(color=_BAND, label="within 4/3")],
        own_scales=True,
    )
    for ax, parameter in zip(axes, present, strict=True):
        of_parameter = cells[cells["parameter"] == parameter]
        both = of_parameter[["published", "ours"]].to_numpy()
        span = np.array([both[both > 0].min() / 3.2, both.max() * 3.2])
        ax.fill_between(span, span * 0.75, span / 0.75, color=_BAND, linewidth=0)
        for name, rows in of_parameter.groupby("analysis"):
            x, y = rows["published"], rows["ours"]
            ax.plot(x, y, MARKERS[name], color=COLOURS[name], markersize=2.5, alpha=0.75)
        ax.set(xscale="log", yscale="log", xlim=span, ylim=span)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(numticks=4))
            axis.set_major_formatter(FuncFormatter(short))
            axis.set_minor_locator(NullLocator())
    footnote(figure, "Published figures: Malcolm-White, McMahon & Cowen (2020), Web Tables 1–16.")
    return figure
