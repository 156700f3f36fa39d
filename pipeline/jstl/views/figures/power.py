"""The power of a study's tests, against any one factor."""

import numpy as np
from matplotlib.figure import Figure

from jstl.results.digest import Digest
from jstl.results.performance import LEVEL
from jstl.views.figures.canvas import FORECAST, brief, canvas, footnote, key, styled, styles, thin

_MOST_PANELS = 9
_USUAL_AIM = 0.8


def factor_with_most_levels(digest: Digest) -> str:
    return str(digest.levels.nunique().idxmax())


@styled
def power(digest: Digest, factor: str) -> Figure:
    """There is a panel for each combination of the other factors that vary."""
    levels, tested = digest.levels, digest.tested[:7]
    others = [name for name in levels if name != factor and levels[name].nunique() > 1]
    every = [levels] if not others else [panel for _, panel in levels.groupby(others, sort=False)]
    panels = thin(every, _MOST_PANELS)
    is_number = levels[factor].dtype.kind in "iuf"
    ticks = sorted(set(levels[factor])) if is_number else list(dict.fromkeys(levels[factor]))
    style_of = styles(digest, among=tested)
    figure, axes = canvas(
        f"Power of the tests at the {LEVEL:.0%} level\n{digest.describe(digest.shared_factors())}",
        [
            "\n".join(
                brief(f"{name} {panel[name].iloc[0]}".replace("superpopulation", "N"))
                for name in others
            )
            for panel in panels
        ],
        factor.replace("_", " "),
        "power",
        [key(brief(name), **style) for name, style in style_of.items()],
    )
    for ax, panel in zip(axes, panels, strict=True):
        x = np.array([level if is_number else ticks.index(level) for level in panel[factor]], float)
        part = digest.part(digest.scenarios.loc[panel.index[np.argsort(x)]])
        for name, style in style_of.items():
            value, mcse, _ = part.get("power", "p_value", analysis=name)
            ax.errorbar(np.sort(x), value, 2 * mcse, elinewidth=0.8, **style)
        for height in (LEVEL, _USUAL_AIM):
            ax.axhline(height, **FORECAST)
        ax.set(ylim=(0, 1.03), yticks=[0, 0.2, 0.4, 0.6, 0.8, 1])
        ax.margins(x=0.08)
        if not is_number:
            shown = thin(range(len(ticks)), 6 if len(panels) == 1 else 3)
            ax.set_xticks(
                shown, [str(ticks[i])[: 60 // len(shown) // min(len(panels), 3)] for i in shown]
            )
        else:
            ax.locator_params("x", nbins=6 if len(panels) == 1 else 3)
    footnote(
        figure,
        f"Bars are 2 Monte Carlo SEs. Dashed lines are at {LEVEL:g} and {_USUAL_AIM:g}.",
        digest.fits_behind("power", "p_value", tested),
        f"{len(panels)} of {len(every)} panels are shown." * (len(panels) < len(every)),
        f"{len(tested)} of {len(digest.tested)} tests are shown."
        * (len(tested) < len(digest.tested)),
    )
    return figure
