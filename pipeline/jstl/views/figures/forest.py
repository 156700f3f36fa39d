"""One measure for any factors and analyses: a row for a scenario, and a dot for an analysis."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from jstl.model.factors import CONSTANT
from jstl.results.digest import Digest, in_words
from jstl.views.figures.canvas import (
    TRUTH,
    WIDTH,
    NotebookFigure,
    analyses_left_out,
    brief,
    key,
    short,
    styled,
    styles,
    thin,
)

_MOST_ROWS, _MOST_ANALYSES = 40, 10
_RELATIVE = ("relative_bias", "median_relative_bias", "relative_bias_difference")
_TICKS = (-1, -0.2, -0.05, 0, 0.05, 0.2, 0.5, 2, 10)


@styled
def forest(digest: Digest, measure: str, parameter: str) -> Figure:
    table = digest.scenarios
    usual = digest.usual(0.67)
    part = digest.part(table.loc[thin(table.index, _MOST_ROWS)])
    texts = [text or "as in the title" for text in part.labels(usual)]
    labels = [textwrap.wrap(text, 34, max_lines=4) for text in texts]
    style_of = styles(digest, _MOST_ANALYSES)
    shared = ", ".join(
        filter(
            None,
            (
                in_words(name, value)
                for name, value in usual.items()
                if f"{name}_name" not in usual or usual[f"{name}_name"] == CONSTANT
            ),
        )
    )
    shared += ", unless a row says otherwise" * any((table[n] != v).any() for n, v in usual.items())
    of = "N" if parameter == "superpopulation" else parameter
    heading = {"rmse": "RMSE", "sd": "SD", "mean_se": "Mean SE"}.get(measure)
    heading = heading or measure.replace("_", " ").capitalize()
    title = [f"{heading} of {of}", *textwrap.wrap(shared, 66)]

    # The layout, in inches.
    row = max(0.1 * len(style_of), 0.15 * max(map(len, labels))) + 0.08
    top, bottom = 0.2 * len(title) + 0.24 * math.ceil(len(style_of) / 3) + 0.5, 0.95
    height = top + row * len(labels) + bottom
    figure = NotebookFigure(figsize=(WIDTH, height), dpi=100)
    figure.text(0.5, 1 - 0.08 / height, "\n".join(title), ha="center", va="top", size=11.5)
    figure.legend(
        handles=[key(brief(name), linestyle="", **style) for name, style in style_of.items()],
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.2 * len(title) / height),
        ncols=3,
        labelspacing=0.3,
    )
    ax = figure.add_axes((0.4, bottom / height, 0.52, row * len(labels) / height))
    for i, lines in enumerate(labels):
        ax.axhspan(i - 0.5, i + 0.5, color="#f2f2f2" if i % 2 else "white", linewidth=0)
        ax.text(
            -0.02,
            i,
            "\n".join(lines),
            size=9,
            transform=ax.get_yaxis_transform(),
            ha="right",
            va="center",
        )
    missing = 0
    for a, (name, style) in enumerate(style_of.items()):
        value, mcse, n = part.get(measure, analysis=name, parameter=parameter)
        y = np.arange(len(value)) + 0.84 * ((a + 0.5) / len(style_of) - 0.5)
        ax.errorbar(value, y, xerr=2 * mcse, linestyle="", elinewidth=0.9, **style)
        for place, count in zip(y, n, strict=True):
            across = ax.get_yaxis_transform()
            ax.text(
                1.01,
                place,
                f"{count:,}",
                size=7,
                color=style["color"],
                transform=across,
                va="center",
            )
        missing += int(np.isnan(value).sum())
    if measure in (*_RELATIVE, "bias", "coverage"):
        ax.axvline(0.95 if measure == "coverage" else 0, zorder=1.5, **TRUTH)
    ax.set(ylim=(len(labels) - 0.5, -0.5), yticks=[])
    ax.tick_params(top=True, labeltop=True)
    stretched = measure in _RELATIVE and bool(np.ptp(ax.get_xlim()) > 0.5)
    if stretched:
        ax.set_xscale("asinh", linear_width=0.05)
        low, high = ax.get_xlim()
        ax.set_xticks([tick for tick in _TICKS if low < tick < high])
        ax.xaxis.set_minor_locator(NullLocator())
    else:
        ax.locator_params("x", nbins=5)
    ax.xaxis.set_major_formatter(FuncFormatter(short))

    notes = [
        "Bars are 2 Monte Carlo SEs. The numbers on the right count the fits for each point.",
        "The axis is stretched near zero." * stretched,
        f"{missing} points have no result." * bool(missing),
        f"{len(labels)} of {len(table):,} scenarios are shown." * (len(labels) < len(table)),
        analyses_left_out(digest, _MOST_ANALYSES),
    ]
    note = textwrap.fill(" ".join(filter(None, notes)), 88)
    figure.text(0.5, 0.05 / height, note, ha="center", va="bottom", size=9.5)
    return figure
