"""Abundance and rates from fits to real data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jstl.views.figures.canvas import COLOURS, MARKERS, canvas, footnote, key, styled

CURVE_POINTS = 101
RATE_TITLES = {
    "survival": "Apparent survival",
    "capture": "Capture probability",
    "retention": "Tag retention",
    "dependence": "Dependence of tag loss",
}

_MOST_GROUPS = 11
_CHARACTERS_ACROSS = 72
_SERIES_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
MOST_SERIES = len(_SERIES_COLOURS)


@styled
def fitted_abundance(
    series: Mapping[str, pd.DataFrame], labels: Mapping[str, str], occasion_names: Sequence[str]
) -> Figure:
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
    unknown = unbounded = 0
    for ax, group in zip(axes, shown, strict=True):
        for i, (name, table) in enumerate(rows.items()):
            panel = table[table["group"].isna() if group is None else table["group"] == group]
            x = panel["occasion"].to_numpy(float) + 0.07 * (i - (len(rows) - 1) / 2)
            bars = np.maximum(
                [panel["estimate"] - panel["lower"], panel["upper"] - panel["estimate"]], 0
            )
            unbounded += int(np.isinf(bars).sum())
            bars[np.isinf(bars)] = np.nan
            ax.errorbar(
                x, panel["estimate"], bars, capsize=2, color=COLOURS[name], marker=MARKERS[name]
            )
            unknown += int(panel["estimate"].isna().sum())
        ax.set(xlim=(0.5, len(panel) + 0.5), ylim=(0, None))
        _name_the_occasions(ax, occasion_names, panels=min(len(shown), 3))
    footnote(
        figure,
        "Bars are 95% confidence intervals.",
        f"Intervals with no upper limit ({unbounded}) are not drawn." if unbounded else "",
        f"Estimates that are not identifiable ({unknown}) are not shown." if unknown else "",
        f"{_MOST_GROUPS} of {len(groups)} groups are shown." if groups[_MOST_GROUPS:] else "",
    )
    return figure


@styled
def fitted_rate(
    table: pd.DataFrame, rate: str, against: str, occasion_names: Sequence[str], unit: str | None
) -> Figure:
    """`table` is the rate's predictions. Each combination of its other variables is a series."""
    others = [name for name in variables_of(table) if name != against and table[name].nunique() > 1]
    # Variables such as age and Age, or time and a covariate of the occasions, move together.
    others = [name for name in others if table.groupby(against)[name].nunique().max() > 1]
    series = _distinct_series(table, others, against, occasion_names)
    shown = series[:MOST_SERIES]
    legend = [
        key(name[:40], color=colour)
        for (name, _), colour in zip(shown, _SERIES_COLOURS, strict=False)
        if name
    ]
    title = RATE_TITLES.get(rate, rate.capitalize())
    figure, (ax,) = canvas(f"{title} by {against}", [" "], against, title.lower(), legend)
    for (_, rows), colour in zip(shown, _SERIES_COLOURS, strict=False):
        x, y = rows[against], rows["estimate"]
        if len(rows) >= CURVE_POINTS:
            ax.plot(x, y, color=colour)
            ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        else:
            bars = np.maximum([y - rows["lower"], rows["upper"] - y], 0)
            ax.errorbar(x, y, bars, color=colour, marker="o", capsize=2)
    if against == "occasion":
        _name_the_occasions(ax, occasion_names[: table[against].max()], panels=1)
    elif pd.api.types.is_numeric_dtype(table[against]) and not any(table[against] % 1):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if rate != "dependence":
        ax.set_ylim(0, 1.02)
    unknown = int(table["estimate"].isna().sum())
    held = [name for name in variables_of(table) if table[name].nunique() == 1]
    footnote(
        figure,
        "Bars and bands are 95% confidence intervals.",
        f"The rate is per {unit}." if unit and rate in ("survival", "retention") else "",
        f"The rate is drawn at {_legend(held, [tuple(table[held].iloc[0])], occasion_names)}."
        if held
        else "",
        f"Estimates that are not identifiable ({unknown}) are not shown." if unknown else "",
        f"{len(shown)} of {len(series)} series are shown." if len(shown) < len(series) else "",
    )
    return figure


def _distinct_series(
    table: pd.DataFrame, others: list[str], against: str, occasion_names: Sequence[str]
) -> list[tuple[str, pd.DataFrame]]:
    """The label and rows of each series. A series that lies on an earlier one joins it."""
    if not others:
        return [("", table)]
    series: list[tuple[list[tuple[Any, ...]], pd.DataFrame]] = []
    for values, rows in sorted(table.groupby(others, sort=False), key=lambda each: -len(each[1])):
        for combinations, drawn in series:
            if _points(rows, against) <= _points(drawn, against):
                combinations.append(values)
                break
        else:
            series.append(([values], rows))
    return [(_legend(others, each, occasion_names), rows) for each, rows in series]


def _points(rows: pd.DataFrame, against: str) -> set[tuple[Any, float]]:
    return set(zip(rows[against], rows["estimate"].fillna(-1).round(9), strict=True))


def _legend(
    names: list[str], combinations: list[tuple[Any, ...]], occasion_names: Sequence[str]
) -> str:
    parts = []
    for name, values in zip(names, zip(*combinations, strict=True), strict=True):
        labels = [
            occasion_names[x - 1] if name == "occasion" else f"{x:g}" if isinstance(x, float) else x
            for x in sorted(set(values))
        ]
        listed = ", ".join(map(str, labels))
        parts.append(listed if name == "occasion" else f"{name} {listed}")
    return "; ".join(parts)


def variables_of(table: pd.DataFrame) -> list[str]:
    """The columns of a rate's predictions that come before its numbers."""
    return [
        name for name in table.columns if name not in ("estimate", "se", "lower", "upper", "note")
    ]


def _name_the_occasions(ax: Axes, names: Sequence[str], panels: int) -> None:
    """Label as many occasions as there is room for, when so many panels stand side by side."""
    room = max(_CHARACTERS_ACROSS // panels // (max(map(len, names)) + 2), 1)
    step = -(-len(names) // room)
    ax.set_xticks(range(1, len(names) + 1, step), names[::step])
