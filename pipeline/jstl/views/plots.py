"""Plots of simulation studies and of fitted models, as matplotlib figures.

Call them as in `jstl.plots.bias(cube)`. `fit` and `rate` take a fitted model. The others take a
cube (the results of a simulation study) or its path, and select scenarios as `jstl.select` does.

Except for `analyses` and `power`, a plot of a cube shows one *setting*, which its title names. A
setting is a set of scenarios that differ only in survival, capture and retention. If the selection
has several settings, the plot shows the one with the largest bias.

In the plots, R is the analysis of every tag history, including the new histories of recycled
animals, which lost all their tags and were tagged again. R' is the analysis of only each animal's
first history. R is a label here, and not the programming language.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jstl.errors import InputError, choices
from jstl.inference.result import Fit, continuous_covariates
from jstl.model.scenario import PARAMETERS
from jstl.results.digest import Digest
from jstl.results.performance import MEASURES
from jstl.results.select import Source, select
from jstl.views.figures import boxes, curves, dots, fits, forest, maps
from jstl.views.figures import power as power_curves
from jstl.wording import argument

__all__ = [
    "abundance",
    "abundance_bias",
    "analyses",
    "bias",
    "coverage",
    "estimates",
    "fit",
    "power",
    "rate",
    "safe_designs",
    "status",
    "study_length",
]


def estimates(cube: Source, parameter: str = "superpopulation", **where: Any) -> Figure:
    """Draw box plots of a parameter's estimates under each analysis, with the true value.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    parameter : {"survival", "capture", "retention", "superpopulation"}
        The parameter whose estimates are drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.estimates(cube, "capture").savefig("estimates.png")
    """
    return boxes.estimates(_setting(cube, where), _one_of("parameter", parameter, PARAMETERS))


def analyses(
    cube: Source, measure: str = "relative_bias", parameter: str = "superpopulation", **where: Any
) -> Figure:
    """Draw one performance measure for every analysis, with one row per scenario.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results.
    measure : str
        The performance measure, such as "relative_bias", "rmse" or "coverage".
    parameter : {"survival", "capture", "retention", "superpopulation"}
        The parameter whose estimates are measured.
    **where : value or list
        The scenarios and analyses to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.analyses(cube, "coverage", survival=0.9).savefig("coverage.png")
    """
    digest = Digest.of(select(cube, **where), whole=False)
    measure = _one_of("measure", measure, MEASURES)
    if measure == "relative_bias_difference" and "R'" not in digest.analyses:
        raise InputError("relative_bias_difference needs R' among the analyses")
    return forest.forest(
        digest, measure, _one_of("parameter", parameter, tuple(digest.cube.indexes["parameter"]))
    )


def power(cube: Source, against: str | None = None, **where: Any) -> Figure:
    """Draw the power of each test against one factor, with panels for the other factors.

    Parameters
    ----------
    cube : xarray.Dataset or path
        The results of a study in which an analysis has the key `against`, or a function returns a
        `p_value`.
    against : str, optional
        The factor on the horizontal axis. By default it is the one with the most levels.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> grid = dict(superpopulation=[300, 1000], occasions=5, double_tagged=0, capture=0.6,
    ...             survival={"by_occasion": [0.8, 0.7, 0.6, 0.5]}, retention=1)
    >>> trend = {"name": "trend", "survival": "~ Time", "against": "R"}
    >>> cube = jstl.run({"grid": grid, "analysis": trend}, "trend.zarr", workers=0, progress=False)
    >>> jstl.plots.power(cube, "superpopulation").savefig("power.png")
    """
    digest = Digest.of(select(cube, **where), whole=False)
    if not digest.tested:
        raise InputError(
            "no analysis here has a p-value: in the config, give an analysis the key `against`, "
            "with the name of a simpler model that is nested in it"
        )
    factor = power_curves.factor_with_most_levels(digest) if against is None else against
    return power_curves.power(digest, _one_of("against", factor, tuple(digest.levels)))


def bias(cube: Source, **where: Any) -> Figure:
    """Draw the bias in N that recycling causes, by retention, capture and survival.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.bias(cube).savefig("bias.png")
    """
    return curves.bias(_setting(cube, where))


def study_length(cube: Source, **where: Any) -> Figure:
    """Draw the mean estimate of the superpopulation size N against the number of occasions.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.study_length(cube, survival=0.9).savefig("study_length.png")
    """
    return curves.study_length(_setting(cube, where, free="occasions"))


def abundance_bias(cube: Source, **where: Any) -> Figure:
    """Draw the bias in abundance that recycling causes, by occasion.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.abundance_bias(cube, retention=0.5).savefig("abundance_bias.png")
    """
    return curves.abundance_bias(_setting(cube, where))


def abundance(cube: Source, **where: Any) -> Figure:
    """Draw the mean estimate of abundance at each occasion, with the true abundance.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.abundance(cube, occasion=[1, 2, 3]).savefig("abundance.png")
    """
    return curves.abundance(_setting(cube, where))


def coverage(cube: Source, **where: Any) -> Figure:
    """Draw how often each parameter's 95% confidence interval contains the true value.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.coverage(cube).savefig("coverage.png")
    """
    return dots.coverage(_setting(cube, where))


def status(cube: Source, analysis: str = "R", **where: Any) -> Figure:
    """Draw a heat map of the percentage of fits that are at a boundary or unidentified.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    analysis : str
        The analysis whose fits are counted.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.status(cube, "R'").savefig("status.png")
    """
    digest = _setting(cube, where)
    return maps.status(digest, _one_of("analysis", analysis, tuple(digest.analyses)))


def safe_designs(cube: Source, **where: Any) -> Figure:
    """Draw heat maps of the forecast and simulated bias in N that recycling causes.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A study's results. If there are several settings, the one with the largest bias is drawn.
    **where : value or list
        The scenarios to draw, selected as in `jstl.select`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.plots.safe_designs(cube).savefig("safe_designs.png")
    """
    return maps.safe_designs(_setting(cube, where))


def fit(result: Fit) -> Figure:
    """Draw a fitted model's abundance at each occasion.

    The bars are the 95% confidence intervals.

    Parameters
    ----------
    result : Fit
        The result of `jstl.fit`. If it was corrected for recycling, both the corrected and the
        uncorrected abundance are drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=2000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> jstl.plots.fit(jstl.fit(data, correct=True)).savefig("fit.png")
    """
    if not any(row.name == "abundance" for row in _one_fit(result).rows):
        raise InputError("a fit that is conditional on first capture has no abundance to draw")
    series = {"R": result.parameters, "corrected": result.corrected}
    drawn = {name: table for name, table in series.items() if table is not None}
    labels = {"R": "uncorrected" if "corrected" in drawn else "estimate"}
    return fits.fitted_abundance(drawn, labels, result.read["occasion_names"])


def rate(result: Fit, rate: str = "survival", against: str = "time") -> Figure:
    """Draw a fitted rate against age, time or a covariate, with its 95% confidence interval.

    Parameters
    ----------
    result : Fit
        The result of `jstl.fit`.
    rate : {"survival", "capture", "retention", "dependence"}
        The rate to draw.
    against : str
        The variable on the horizontal axis, which must be in the model for that rate.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=2000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> result = jstl.fit(data, retention="~ tag_age")
    >>> jstl.plots.rate(result, "retention", "tag_age").savefig("wear.png")
    """
    values, at = continuous_covariates(_one_fit(result), rate).get(against), {}
    if values is not None:
        at[against] = np.linspace(values.min(), values.max(), fits.CURVE_POINTS)
    table = result.predict(rate, at)
    column = "occasion" if against == "time" else against
    if column not in fits.variables_of(table):
        raise InputError(f"{rate} does not vary with {against} in this model")
    table = table.sort_values(column, kind="stable")
    return fits.fitted_rate(table, rate, column, result.read["occasion_names"], result.read["unit"])


def _one_fit(result: Fit) -> Fit:
    if not isinstance(result, Fit):
        raise InputError(
            f"{argument('result')} needs one fit, from jstl.fit or from the list of jstl.compare"
        )
    return result


def _setting(cube: Source, where: dict[str, Any], free: str = "") -> Digest:
    """The selected setting with the largest bias. The factor `free` may still vary within it."""
    digest = Digest.of(select(cube, **where))
    return digest.like(digest.worst(), [name for name in digest.setting_factors() if name != free])


def _one_of(name: str, word: str, known: tuple[str, ...]) -> str:
    if not isinstance(word, str) or word not in known:
        raise InputError(f"{argument(name, word)}: {choices(word, known)}")
    return word
