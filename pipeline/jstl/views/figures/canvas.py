"""What all figures share: colours, the grid of panels, and the vertical scale."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jstl.numerics.arrays import Array
from jstl.results.digest import Digest

# From Okabe and Ito's palette for colour-blind readers. Markers differ too.
COLOURS = {"R": "#D55E00", "R'": "#0072B2", "corrected": "#009E73"}
MARKERS = {"R": "o", "R'": "s", "corrected": "D"}
_OTHER_COLOURS = ("#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#888888")
_OTHER_MARKERS = "PX*phd8"
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 1}
FORECAST: dict[str, Any] = {"color": "#444444", "linewidth": 1, "linestyle": (0, (2, 1.5))}

# Narrow with large type, so that it can still be read on a phone.
WIDTH = 6.6
styled = mpl.rc_context(
    {
        "font.size": 11,
        "axes.titlesize": 10.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "xtick.labelsize": 10,
        "xtick.major.size": 2.5,
        "ytick.major.size": 2.5,
        "ytick.major.pad": 2,
        "ytick.labelsize": 10,
        "legend.fontsize": 10.5,
        "legend.frameon": False,
        "lines.markersize": 4,
        "lines.linewidth": 1.3,
        "text.parse_math": False,
        "text.usetex": False,
    }
)

Item = TypeVar("Item")
_LINE = 0.2  # inches for a line of text
_AXIS_LABELS = {"capture": "capture probability", "retention": "tag retention probability"}


class NotebookFigure(Figure):
    """A Figure that shows in a notebook without pyplot, which jstl never starts."""

    def _repr_png_(self) -> bytes:
        return drawn(self, "png")


def drawn(figure: Figure, kind: str, **options: Any) -> bytes:
    """The content of a figure's file. matplotlib's own writing hides the error of a full disk."""
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, **options)
    return picture.getvalue()


def canvas(
    title: str,
    panels: Sequence[str],
    xlabel: str,
    ylabel: str,
    legend: Sequence[Artist] = (),
    *,
    columns: int = 3,
    own_scales: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each of `panels`, with room for a `footnote`.

    The layout is worked out in inches, because matplotlib's layout takes longer than drawing.
    """
    columns = 2 if len(panels) == 4 and columns == 3 else min(columns, len(panels))
    rows, high = math.ceil(len(panels) / columns), {1: 2.6, 2: 1.8}.get(columns, 1.35)
    lines = [part for line in title.splitlines() for part in textwrap.wrap(line, 66)]
    per_row = min(len(legend), 4 if len(legend) in (4, 7, 8) else 3) if legend else 1
    top = 0.12 + _LINE * len(lines) + 0.24 * math.ceil(len(legend) / per_row)
    panels, sides = _shared_titles(panels, columns)
    headings = [
        0.08 + 0.18 * max(len(text.splitlines()) for text in panels[i : i + columns])
        for i in range(0, len(panels), columns)
    ]
    left, gap, bottom = 0.85, 0.56 if own_scales else 0.2, 1.1
    wide = (WIDTH - left - (0.42 if sides else 0.17) - gap * (columns - 1)) / columns
    tops = top + np.cumsum([0, *headings]) + np.arange(rows + 1) * (high + 0.2)
    height = tops[-1] + bottom

    figure = NotebookFigure(figsize=(WIDTH, height), dpi=100)
    figure.text(0.5, 1 - 0.08 / height, "\n".join(lines), ha="center", va="top", size=11.5)
    if legend:
        anchor = (0.5, 1 - (0.06 + _LINE * len(lines)) / height)
        figure.legend(
            handles=legend, loc="upper center", bbox_to_anchor=anchor, ncols=per_row,
            borderaxespad=0, columnspacing=1.2, handletextpad=0.5, labelspacing=0.3,
        )  # fmt: skip
    figure.text(0.55, 1.06 / height, _AXIS_LABELS.get(xlabel, xlabel), ha="center", va="top")
    middle = (bottom + (tops[-1] - top) / 2) / height
    figure.text(
        0.012, middle, _AXIS_LABELS.get(ylabel, ylabel), ha="left", va="center", rotation=90
    )
    axes = []
    for i, text in enumerate(panels):
        row, column = divmod(i, columns)
        x, y = left + column * (wide + gap), height - tops[row] - headings[row] - high
        ax = figure.add_axes((x / WIDTH, y / height, wide / WIDTH, high / height))
        ax.set_title(text, y=1, pad=4)
        if sides and column == columns - 1:
            place = (WIDTH - 0.2) / WIDTH, (y + high / 2) / height
            figure.text(*place, sides[row], rotation=-90, ha="center", va="center", size=10.5)
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(short))
        if column and not own_scales:
            ax.tick_params(labelleft=False)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_label_coords(0, 0)  # they are empty, and placing them is slow
        axes.append(ax)
    return figure, axes


def _shared_titles(panels: Sequence[str], columns: int) -> tuple[Sequence[str], list[str]]:
    """In a full grid, a title's first line goes beside its row and its second above its column."""
    lines = [title.split("\n") for title in panels]
    if len(panels) % columns or len(panels) == columns or min(map(len, lines)) < 2:
        return panels, []
    if any(
        title_lines[:2] != [lines[i - i % columns][0], lines[i % columns][1]]
        for i, title_lines in enumerate(lines)
    ):
        return panels, []
    titles = [
        "\n".join(title_lines[1 if i < columns else 2 :]) for i, title_lines in enumerate(lines)
    ]
    return titles, [title_lines[0] for title_lines in lines[::columns]]


def footnote(figure: Figure, *sentences: str) -> None:
    """Finish a figure: add the note, and label the x axis once where a column shares it."""
    below: dict[float, tuple[Any, ...]] = {}
    for ax in reversed(figure.axes):
        # Otherwise the ticks are made on saving, outside `styled`, where $ begins mathematics.
        ax.xaxis.get_major_ticks()
        ax.yaxis.get_major_ticks()
        ticks = ax.get_xticks()
        labels = (ax.get_xlim(), ax.xaxis.get_major_formatter().format_ticks(list(ticks)))
        if below.get(ax.get_position().x0) == labels:
            ax.tick_params(labelbottom=False, bottom=False)
        below[ax.get_position().x0] = labels
    text = textwrap.fill(" ".join(filter(None, sentences)), 88)
    figure.text(0.5, 0.05 / figure.get_figheight(), text, ha="center", va="bottom", size=9.5)


def short(number: float, _: object = None) -> str:
    """A tick label of few characters."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(number) >= size:
            return f"{number / (1e3 if suffix == 'k' else size):.5g}{suffix}"
    return f"{round(number, 10):z.5g}"


def key(label: str, analysis: str | None = None, **style: Any) -> Line2D:
    """A legend entry."""
    if analysis:
        style = {"color": COLOURS[analysis], "marker": MARKERS[analysis]} | style
    return Line2D([], [], label=label, **style)


def styles(digest: Digest, most: int = 6, among: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """The colour and marker of each analysis, for as many as a figure can tell apart."""
    others = zip(_OTHER_COLOURS, _OTHER_MARKERS, strict=True)
    style_of = {}
    for name in among or digest.analyses[:most]:
        colour_and_marker = (
            (COLOURS[name], MARKERS[name]) if name in COLOURS else next(others, None)
        )
        if colour_and_marker:
            style_of[name] = {"color": colour_and_marker[0], "marker": colour_and_marker[1]}
    return style_of


def analyses_left_out(digest: Digest, most: int = 6) -> str:
    shown, total = len(styles(digest, most)), len(digest.analyses)
    return f"{shown} of {total} analyses are shown." if shown < total else ""


def brief(name: str) -> str:
    return name if len(name) <= 20 else f"{name[:19]}…"


def thin(items: Iterable[Item], most: int) -> list[Item]:
    """At most `most` of the items, evenly spaced, including the first and the last."""
    items = list(items)
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def levels(digest: Digest, factor: str, most: int) -> list[Any]:
    return thin(sorted(set(digest.scenarios[factor].tolist())), most)


def by_survival_and_capture(digest: Digest) -> tuple[list[str], list[Digest], str]:
    """The panels' titles and scenarios, and a sentence if a dense grid had to be thinned."""
    pair = ["survival", "capture"]
    every = digest.part(digest.scenarios.sort_values([*pair, "retention", "occasions"])).split(pair)
    shown = every
    if len(every) > 12:
        rows, columns = levels(digest, "survival", 3), levels(digest, "capture", 3)
        shown = [
            part
            for part in every
            if part.scenarios["survival"].iloc[0] in rows
            and part.scenarios["capture"].iloc[0] in columns
        ]
        shown = shown if len(shown) >= 6 else thin(every, 9)
    titles = [part.describe(pair).replace(", ", "\n") for part in shown]
    note = f"{len(shown)} of {len(every)} panels are shown." if len(shown) < len(every) else ""
    return titles, shown, note


class Scale:
    """One vertical scale for several panels, set by the expected values and not by outliers.

    Points beyond it are drawn as triangles at the edge, and counted.
    """

    def __init__(self, expected: Array, simulated: Array, reach: float) -> None:
        expected, simulated = expected[np.isfinite(expected)], simulated[np.isfinite(simulated)]
        low, high = expected.min(initial=0), expected.max(initial=0)
        reach = max(reach, (high - low) / 3)
        near = simulated[(simulated > low - reach) & (simulated < high + reach)]
        low, high = near.min(initial=low), near.max(initial=high)
        margin = 0.08 * (high - low) or reach / 5
        self.low, self.high, self.beyond = low - margin, high + margin, 0

    def draw(self, ax: Axes, x: Array, y: Array, error: Array, **style: Any) -> None:
        """Draw a line, with bars that extend 2 `error` each way."""
        inside = np.where((y >= self.low) & (y <= self.high), y, np.nan)
        ax.plot(x, inside, **style)
        ends = np.stack([inside - 2 * error, inside + 2 * error, inside * np.nan], axis=1)
        ax.plot(np.repeat(x, 3), ends.ravel(), color=style["color"], linewidth=0.8, alpha=0.7)
        for edge, outside, marker in (
            (self.high, y > self.high, "^"),
            (self.low, y < self.low, "v"),
        ):
            if outside.any():
                self.beyond += int(outside.sum())
                at = np.full(outside.sum(), edge)
                ax.plot(x[outside], at, marker, color=style["color"], clip_on=False, markersize=5)
        ax.set_ylim(self.low, self.high)
