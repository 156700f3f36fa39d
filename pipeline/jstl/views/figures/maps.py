"""Heat maps over capture and retention, with a panel for each survival."""

from collections.abc import Sequence
from itertools import pairwise

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jstl.numerics.arrays import Array
from jstl.output import figure as digits
from jstl.results.digest import Digest
from jstl.views.figures.canvas import brief, canvas, footnote, levels, styled, thin
from jstl.views.figures.curves import recycling_forecast

# A title, a value for each scenario, and a mark to put after each.
Layer = tuple[str, Array, Sequence[str]]


def safe_designs(digest: Digest) -> Figure:
    value, mcse, n = digest.size("relative_bias_difference")
    noisy = ~(2 * mcse < np.maximum(0.05, np.abs(value))) & (n > 0)
    layers: list[Layer] = [
        ("forecast", recycling_forecast(digest), [""] * len(value)),
        ("simulated", value, np.where(noisy, "?", "").tolist()),
    ]
    note = (
        "Pale cells have little bias. ? means that 2 Monte Carlo SEs exceed both 5% and the value. "
    )
    note += digest.fits_behind("relative_bias_difference", among=["R"], parameter="superpopulation")
    title = "Bias in N from recycling (R − R'), in %"
    return _heat(digest, title, layers, [1, 5, 15, 50, 100], "Purples", note)


def status(digest: Digest, analysis: str) -> Figure:
    layers: list[Layer] = [
        (name, digest.get(name, "status", analysis=analysis)[0], [""] * len(digest.scenarios))
        for name in ("boundary", "unidentified")
    ]
    n = digest.get("ok", "status", analysis=analysis)[2]
    note = (
        f"Monte Carlo SEs are at most {50 / n[n > 0].min() ** 0.5:.2g} percentage points."
        if n.any()
        else ""
    )
    note += f" {digest.fits_behind('ok', 'status', [analysis])}"
    title = f"Boundary and unidentified fits under {brief(analysis)}, in %"
    return _heat(digest, title, layers, [1, 5, 15, 30, 60], "Greys", note)


@styled
def _heat(
    digest: Digest, title: str, layers: list[Layer], edges: list[int], palette: str, note: str
) -> Figure:
    survivals = levels(digest, "survival", 9)
    across, up = levels(digest, "capture", 20), levels(digest, "retention", 20)
    colours = mpl.colormaps[palette](np.linspace(0.06, 0.95, len(edges) + 1))
    names = [f"under {edges[0]}", *(f"{a} to {b}" for a, b in pairwise(edges)), f"over {edges[-1]}"]
    columns = 2 if len(survivals) in (1, 2, 4) else 3
    figure, axes = canvas(
        f"{title}\n{digest.describe(digest.setting_factors())}",
        [f"{name}\nsurvival {value:g}" for name, _, _ in layers for value in survivals],
        "capture",
        "retention",
        [
            Patch(facecolor=c, edgecolor="#999", label=n)
            for c, n in zip(colours, names, strict=True)
        ],
        columns=columns,
    )
    roomy = len(across) <= 5 and len(up) <= 6
    rates = digest.scenarios[["survival", "capture", "retention"]].to_numpy()
    drawn = 0
    for ax, (survival, values, marks) in zip(
        axes, [(s, *layer[1:]) for layer in layers for s in survivals], strict=True
    ):
        image = np.zeros((len(up), len(across), 4))
        for (phi, p, lam), value, mark in zip(rates, 100 * values, marks, strict=True):
            if phi != survival or p not in across or lam not in up:
                continue
            drawn += 1
            x, y = across.index(p), up.index(lam)
            shade = 0 if np.isnan(value) else int(np.digitize(abs(value), edges))
            image[y, x] = 1 if np.isnan(value) else colours[shade]
            text = (digits(value, 0) if roomy or np.isnan(value) else "") + mark
            if text:
                ink = "white" if shade > 3 else "black"
                ax.text(x, y, text, ha="center", va="center", color=ink, size=9.5 if roomy else 8)
        borders = np.arange(len(across) + 1) - 0.5, np.arange(len(up) + 1) - 0.5
        if not image[..., 3].all():
            ax.patch.set(hatch="////", edgecolor="#cccccc", linewidth=0)
        ax.pcolormesh(*borders, image, edgecolors="white", linewidth=0.4, zorder=2)
        for axis, values_on_axis, most in (
            (ax.xaxis, across, 3 if columns == 3 else 5),
            (ax.yaxis, up, 5),
        ):
            ticks = thin(range(len(values_on_axis)), most + (len(values_on_axis) == 4))
            axis.set_ticks(ticks, [f"{values_on_axis[i]:g}" for i in ticks])
    shown = drawn // len(layers)
    footnote(
        figure,
        note,
        "A dash means no result." if any(np.isnan(layer[1]).any() for layer in layers) else "",
        "Hatched cells are not in the study."
        if shown < len(survivals) * len(across) * len(up)
        else "",
        f"{shown} of {len(rates)} scenarios are shown." if shown < len(rates) else "",
    )
    return figure
