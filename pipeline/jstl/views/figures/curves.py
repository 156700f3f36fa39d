"""Bias and abundance, drawn against retention, study length and occasion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jstl.numerics.arrays import Array
from jstl.results.digest import RATES, Digest
from jstl.study.analyses.analysis import ANALYSES
from jstl.views.figures.canvas import (
    FORECAST,
    TRUTH,
    Scale,
    analyses_left_out,
    brief,
    by_survival_and_capture,
    canvas,
    footnote,
    key,
    levels,
    styled,
    styles,
    thin,
)

# For some scenarios and an analysis: x, y and the Monte Carlo SE of y.
Curve = Callable[[Digest, str], tuple[Array, Array, Array]]
# For some scenarios: the forecast of y under R, and the truth.
Guides = Callable[[Digest], tuple[Array, Array]]

_MARKERS = "osDPX*p"  # for retention; triangles mean off the scale


class _Line(NamedTuple):
    panel: int
    scenarios: Digest
    guides: tuple[Array, Array]
    series: dict[str, tuple[Array, Array, Array]]  # by analysis


def bias(digest: Digest) -> Figure:
    def curve(part: Digest, analysis: str) -> tuple[Array, Array, Array]:
        value, mcse, _ = part.size("relative_bias_difference", analysis)
        return part.scenarios["retention"].to_numpy(), value, mcse

    def guides(part: Digest) -> tuple[Array, Array]:
        forecast = recycling_forecast(part)
        return forecast, np.zeros_like(forecast)

    title = "The bias in N that recycling causes"
    return _curves(
        digest, title, "retention", "relative bias difference", _differences(digest), curve, guides
    )


def study_length(digest: Digest) -> Figure:
    def curve(part: Digest, analysis: str) -> tuple[Array, Array, Array]:
        value, mcse, _ = part.size("mean", analysis)
        return part.scenarios["occasions"].to_numpy(), value, mcse

    def guides(part: Digest) -> tuple[Array, Array]:
        truth = part.scenarios["superpopulation"].to_numpy(float)
        return truth * (1 + part.size("forecast_relative_bias")[0]), truth

    lengths = digest.scenarios.groupby(RATES)["occasions"].transform("size")
    digest = digest.part(digest.scenarios[lengths >= min(2, lengths.max())])
    return _curves(
        digest, "N by study length", "occasions", "mean estimate", _all(digest), curve, guides
    )


def abundance_bias(digest: Digest) -> Figure:
    def guides(part: Digest) -> tuple[Array, Array]:
        every, first = (_by_occasion("forecast_relative_bias")(part, a)[1] for a in ANALYSES[:2])
        return every - first, np.zeros_like(every)

    title = "The bias in abundance that recycling causes"
    curve = _by_occasion("relative_bias_difference")
    return _curves(
        digest, title, "occasion", "relative bias difference", _differences(digest), curve, guides
    )


def abundance(digest: Digest) -> Figure:
    truths = digest.cube["true_abundance"].sel(scenario=digest.scenarios.index).to_pandas()

    def guides(part: Digest) -> tuple[Array, Array]:
        forecast = _by_occasion("forecast_relative_bias")(part, "R")[1]
        truth = truths.loc[part.scenarios.index[0]].to_numpy()[: len(forecast)]
        return truth * (1 + forecast), truth

    title = "Mean abundance by occasion"
    return _curves(digest, title, "occasion", "animals", _all(digest), _by_occasion("mean"), guides)


def recycling_forecast(digest: Digest) -> Array:
    """The forecast of the relative bias difference in N."""
    every, first = (digest.size("forecast_relative_bias", a)[0] for a in ANALYSES[:2])
    return every - first


def _all(digest: Digest) -> dict[str, str]:
    return {name: brief(name) for name in styles(digest)}


def _differences(digest: Digest) -> dict[str, str]:
    return {name: f"{label} − R'" for name, label in _all(digest).items() if name != "R'"}


def _by_occasion(measure: str) -> Curve:
    def curve(part: Digest, analysis: str) -> tuple[Array, Array, Array]:
        occasion = part.cube["occasion"].to_numpy()
        sampled = occasion <= part.scenarios["occasions"].iloc[0]
        value, mcse, _ = part.get(measure, "abundance", analysis=analysis)
        return occasion[sampled].astype(float), value[0, sampled], mcse[0, sampled]

    return curve


@styled
def _curves(
    digest: Digest,
    title: str,
    xlabel: str,
    ylabel: str,
    analyses: dict[str, str],
    curve: Curve,
    guides: Guides,
) -> Figure:
    """One panel per survival and capture. Markers show retention, unless it is on the x axis."""
    titles, panels, thinned = by_survival_and_capture(digest)
    markers: dict[float, str] = {}
    if xlabel != "retention":
        retentions = {value for panel in panels for value in levels(panel, "retention", 3)}
        markers = dict(zip(thin(sorted(retentions), len(_MARKERS)), _MARKERS, strict=False))
    parts = [
        (i, part)
        for i, panel in enumerate(panels)
        for part in (thin(panel.split(["retention"]), 3) if markers else [panel])
    ]
    everything = sum(len(part.scenarios) for _, part in parts) == sum(
        len(p.scenarios) for p in panels
    )
    left_out = "" if everything else "Not every retention is shown."
    lines = [
        _Line(i, part, guides(part), {name: curve(part, name) for name in analyses})
        for i, part in parts
    ]
    # Abundance differs so much with survival that one scale would flatten most panels.
    own_scales = ylabel == "animals"
    scales = [
        _scale([line for line in lines if line.panel == i or not own_scales])
        for i in range(len(panels))
    ]

    plain: dict[str, Any] = {"marker": "", "linewidth": 3} if markers else {}
    style_of = styles(digest)
    legend = [key(label, **style_of[name] | plain) for name, label in analyses.items()]
    legend.append(key("forecast", **FORECAST))
    if "R'" in analyses:
        legend.append(key("truth", **TRUTH))
    legend += [
        key(f"retention {value:g}", color="#444444", marker=marker, linestyle="", fillstyle="none")
        for value, marker in markers.items()
    ]
    setting = digest.describe([name for name in digest.setting_factors() if name != xlabel])
    figure, axes = canvas(
        f"{title}\n{setting}", titles, xlabel, ylabel, legend, own_scales=own_scales
    )

    every_x = np.unique(np.concatenate([line.series["R"][0] for line in lines]))
    for i, part, (forecast, truth), series in lines:
        ax, x = axes[i], series["R"][0]
        marker = markers.get(part.scenarios["retention"].iloc[0], ".")
        style = {"marker": marker, "fillstyle": "none", "linewidth": 0.9} if markers else {}
        for name, (_, y, mcse) in reversed(series.items()):
            scales[i].draw(ax, x, y, mcse, **style_of[name] | style)
        lone: dict[str, Any] = {"marker": "_", "markersize": 16} if len(x) == 1 else {}
        ax.plot(x, forecast, zorder=3, **FORECAST, **lone)
        ax.plot(x, truth, zorder=1, **TRUTH, **lone)
    most_ticks = 10 if len(panels) == 1 else 4 if xlabel == "occasion" else 3
    for ax in axes:
        margin = 0.08 * np.ptp(every_x) or 0.1
        ax.set_xlim(every_x[0] - margin, every_x[-1] + margin)
        ticks = thin(every_x, most_ticks)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    measure = "relative_bias_difference" if "difference" in ylabel else "mean"
    of: Any = {"of": "abundance"} if xlabel == "occasion" else {"parameter": "superpopulation"}
    beyond = sum(scale.beyond for scale in scales)
    missing = sum(int(np.isnan(y).sum()) for line in lines for _, y, _ in line.series.values())
    footnote(
        figure,
        "Bars are 2 Monte Carlo SEs.",
        digest.fits_behind(measure, among=list(analyses), **of),
        f"Triangles at the edge mark points ({beyond} off the scale)." if beyond else "",
        f"{missing} points have no result." if missing else "",
        thinned,
        left_out,
        analyses_left_out(digest),
    )
    return figure


def _scale(lines: list[_Line]) -> Scale:
    expected = np.concatenate([np.ravel(line.guides) for line in lines])
    simulated = np.concatenate([y for line in lines for _, y, _ in line.series.values()])
    if any(np.isnan(line.guides[0]).all() for line in lines):  # with no forecast, all is shown
        expected = np.concatenate([expected, simulated])
    return Scale(expected, simulated, reach=0.3)
