"""Box plots of the estimates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullLocator

from jstl.numerics.arrays import Array
from jstl.results.digest import Digest
from jstl.results.measures import computed
from jstl.views.figures.canvas import (
    FORECAST,
    TRUTH,
    analyses_left_out,
    brief,
    by_survival_and_capture,
    canvas,
    footnote,
    key,
    short,
    styled,
    styles,
    thin,
)


@styled
def estimates(digest: Digest, parameter: str) -> Figure:
    is_size = parameter == "superpopulation"
    # The correction does not change the rates.
    colours = {
        a: style_of_analysis["color"]
        for a, style_of_analysis in styles(digest).items()
        if is_size or a != "corrected"
    }
    titles, panels, thinned = by_survival_and_capture(digest)
    rows = [panel.scenarios.loc[thin(panel.scenarios.index, 5)] for panel in panels]
    chosen = digest.cube[["estimate", "done", "truth", "forecast"]].sel(
        scenario=np.concatenate([part.index for part in rows]),
        parameter=parameter,
        analysis=list(colours),
    )
    chosen = computed(chosen).transpose("scenario", "analysis", "replicate")
    values, done = chosen["estimate"].to_numpy(), chosen["done"].to_numpy()

    legend = [Patch(color=colour, label=brief(name)) for name, colour in colours.items()]
    lines = [key("truth", **TRUTH), *([key("forecast for R", **FORECAST)] if is_size else [])]
    figure, axes = canvas(
        f"Estimates of {parameter}\n{digest.describe(digest.setting_factors())}",
        [f"{title}\n " for title in titles],
        "retention",
        "estimate",
        [*legend, *lines],
        own_scales=True,
    )
    start = 0
    for ax, part in zip(axes, rows, strict=True):
        here, x = slice(start, start + len(part)), np.arange(len(part), dtype=float)
        start += len(part)
        samples = [
            [sample[finished] for sample in scenario]
            for scenario, finished in zip(values[here], done[here], strict=True)
        ]
        marks = [(chosen["truth"].to_numpy()[here], TRUTH)]
        if is_size:
            marks.append((chosen["forecast"].to_numpy()[here, 0], FORECAST))
        for level, style in marks:
            ax.plot(*_dashes(x - 0.46, x + 0.46, level, level), zorder=4, **style)
        _boxes(
            ax,
            samples,
            np.concatenate([level for level, _ in marks]),
            [*colours.values()],
            logarithmic=is_size,
        )
        ax.set_xlim(-0.5, len(part) - 0.5)
        ax.set_xticks(
            x, [f"{value:g}".removeprefix("0" * (len(x) > 3)) for value in part["retention"]]
        )
    if sum(map(len, rows)) < sum(len(panel.scenarios) for panel in panels):
        thinned += " Not every retention is shown."
    footnote(
        figure,
        "Counts are of estimates above (▲) or below (▼) the scale, or missing (?).",
        digest.fits_behind("mean", among=list(colours), parameter=parameter),
        thinned,
        analyses_left_out(digest),
    )
    return figure


def _boxes(
    ax: Axes, samples: list[list[Array]], marks: Array, colours: list[str], logarithmic: bool
) -> None:
    """Draw boxes of the quartiles, whiskers to 1.5 interquartile ranges, and outliers as dots.

    The whiskers and the `marks` set the scale.
    """
    width = 0.84 / len(samples[0])
    boxes = []
    for i, scenario in enumerate(samples):
        for a, sample in enumerate(scenario):
            sample = sample[np.isfinite(sample)]
            if len(sample):
                q1, middle, q3 = np.percentile(sample, [25, 50, 75])
                near = sample[np.abs(sample - (q1 + q3) / 2) <= 2 * (q3 - q1)]
                x = i - 0.42 + (a + 0.5) * width
                boxes.append((a, sample, [x, near.min(), q1, middle, q3, near.max()]))
    numbers = np.array([box[2] for box in boxes]).reshape(-1, 6)
    ends = np.r_[numbers[:, 1], numbers[:, 5], marks]
    ends = ends[np.isfinite(ends)]  # a mask can hide a truth too
    low, high = (ends.min(), ends.max()) if len(ends) else (0.0, 1.0)
    if logarithmic and high > 8 * low > 0:
        low, high = low / 1.15, high * 1.15
        ax.set_yscale("log")
        steps = [1, 3] if high < 300 * low else [1]
        ax.set_yticks([s * 10.0**e for e in range(14) for s in steps if low < s * 10.0**e < high])
        ax.yaxis.set_major_formatter(FuncFormatter(short))
        ax.yaxis.set_minor_locator(NullLocator())
    else:
        margin = 0.08 * (high - low) or 0.05 * high or 0.05
        low, high = low - margin, high + margin
    ax.set_ylim(low, high)

    for a, colour in enumerate(colours):
        of_analysis = [box for box in boxes if box[0] == a]
        if not of_analysis:
            continue
        x, least, q1, middle, q3, most = np.transpose([box[2] for box in of_analysis])
        left, right = x - 0.42 * width, x + 0.42 * width
        corners = np.transpose([[left, q1], [right, q1], [right, q3], [left, q3]], (2, 0, 1))
        ax.add_collection(
            PolyCollection(list(corners), facecolor=(colour, 0.45), edgecolor=colour), autolim=False
        )
        lines = np.r_[x, left], np.r_[x, right], np.r_[least, middle], np.r_[most, middle]
        ax.plot(*_dashes(*lines), color=colour, linewidth=1.1)
        dots = [
            (box[0], y)
            for _, s, box in of_analysis
            for y in thin(np.sort(s[(s < box[1]) | (s > box[5])]), 200)
        ]
        ax.plot(*np.reshape(dots, (-1, 2)).T, ".", color=colour, markersize=2)

    every = np.concatenate([sample for scenario in samples for sample in scenario])
    counts = {"▲": every > high, "▼": every < low, "?": np.isnan(every)}
    text = "  ".join(f"{sign}{where.sum()}" for sign, where in counts.items() if where.any())
    text = text if len(every) else "no results yet"
    ax.text(
        0.5, 1.02, text, transform=ax.transAxes, ha="center", va="bottom", size=9.5, color="#444"
    )


def _dashes(x0: Array, x1: Array, y0: Array, y1: Array) -> tuple[Array, Array]:
    """Many segments as one broken line, which draws much faster than many lines."""
    gap = np.full(len(x0), np.nan)
    return np.ravel([x0, x1, gap], "F"), np.ravel([y0, y1, gap], "F")
