"""The report's plots, as matplotlib figures. Use them as `jstl.plots.bias(cube)`.

Each takes a cube or its path, and factors as `jstl.select` does. A plot shows one setting: one
superpopulation, length and tagging share, which its title names. If several are left, it is the
one with the largest bias.
"""

from typing import Any

from matplotlib.figure import Figure

from jstl.errors import InputError, choices
from jstl.histories.result import FitResult
from jstl.model.scenario import ANALYSES, FACTORS, PARAMETERS
from jstl.results.digest import Digest
from jstl.results.figures import boxes, curves, dots, fits, maps
from jstl.results.select import Source, select

__all__ = [
    "abundance",
    "abundance_bias",
    "bias",
    "coverage",
    "estimates",
    "fit",
    "safe_designs",
    "status",
    "study_length",
]


def estimates(cube: Source, parameter: str = "superpopulation", **where: Any) -> Figure:
    """Box plots of a parameter's estimates by analysis, with the truth."""
    return boxes.estimates(_setting(cube, where), _one_of(parameter, PARAMETERS))


def bias(cube: Source, **where: Any) -> Figure:
    """The relative bias difference in N by retention, capture and survival."""
    return curves.bias(_setting(cube, where))


def study_length(cube: Source, **where: Any) -> Figure:
    """The mean estimate of N by the number of occasions."""
    return curves.study_length(_setting(cube, where, free="occasions"))


def abundance_bias(cube: Source, **where: Any) -> Figure:
    """The relative bias difference in abundance by occasion."""
    return curves.abundance_bias(_setting(cube, where))


def abundance(cube: Source, **where: Any) -> Figure:
    """Mean abundance by occasion, with the truth."""
    return curves.abundance(_setting(cube, where))


def coverage(cube: Source, **where: Any) -> Figure:
    """How often each parameter's interval holds the truth."""
    return dots.coverage(_setting(cube, where))


def status(cube: Source, analysis: str = "R", **where: Any) -> Figure:
    """A map of the boundary and unidentified fits."""
    return maps.status(_setting(cube, where), _one_of(analysis, ANALYSES))


def safe_designs(cube: Source, **where: Any) -> Figure:
    """A heat map of the bias in N, forecast and simulated."""
    return maps.safe_designs(_setting(cube, where))


def fit(result: FitResult) -> Figure:
    """Abundance by occasion from `jstl.fit`, with the corrected one if it was asked for."""
    series = {"R": result.parameters, "corrected": result.corrected}
    drawn = {name: table for name, table in series.items() if table is not None}
    return fits.fitted_abundance(drawn, {"R": "as fitted"})


def _setting(cube: Source, where: dict[str, Any], free: str = "") -> Digest:
    chosen = select(cube, **where)
    whole = {"analysis": len(ANALYSES), "parameter": len(PARAMETERS)}
    if "scenario" not in chosen.dims or any(chosen.sizes.get(d) != n for d, n in whole.items()):
        raise InputError(
            f"a plot needs every analysis and parameter: select by {', '.join(FACTORS)}"
        )
    digest = Digest.of(chosen)
    return digest.like(digest.worst(), [name for name in digest.setting_factors() if name != free])


def _one_of(word: str, known: tuple[str, ...]) -> str:
    if word not in known:
        raise InputError(f"cannot plot {word!r}: {choices(word, known)}")
    return word
