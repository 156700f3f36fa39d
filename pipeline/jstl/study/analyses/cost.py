"""A rough model of the computing time of one replicate: see "Growth" in docs/performance.md."""

from collections.abc import Iterable

from jstl.model.scenario import Scenario
from jstl.study.analyses.analysis import ANALYSIS, Analysis


def seconds_for(scenario: Scenario, analyses: Iterable[Analysis]) -> float:
    """Estimate the seconds that one core needs to simulate and analyse one replicate.

    Nothing is timed, so the estimate is the same on every machine. So is the layout of a cube,
    which depends on the estimate.
    """
    k, analyses = scenario.occasions, list(analyses)
    seconds = (40 + 1.5 * k**2) / 1e6  # to draw the counts and run the three default analyses
    histories = distinct_histories(scenario)
    if not scenario.counts_suffice:
        seconds += k * (5e-5 + 2e-7 * histories)
    elif not all(analysis.counts_suffice for analysis in analyses):
        seconds += 3e-5 * k**2 + 1e-6 * histories

    fitted = set()
    for analysis in analyses:
        if analysis.function:
            seconds += analysis.seconds
        elif scenario.fits_need_histories or analysis not in ANALYSIS.values():
            fit = _seconds_to_fit(scenario, analysis, histories)
            seconds += fit * ((analysis.data, analysis.model) not in fitted)
            seconds += fit * _refits(analysis)
            fitted.add((analysis.data, analysis.model))
    return seconds


def distinct_histories(scenario: Scenario) -> float:
    """Estimate the number of distinct histories in one replicate.

    The number rises with the superpopulation size, until it reaches roughly the number of histories
    that are possible.
    """
    possible = 2.0**scenario.occasions * scenario.occasions * (2 if scenario.has_marks else 1)
    possible *= 2.0**scenario.occasions / 4 if scenario.retagging else 1
    return float(min(possible, scenario.superpopulation**0.65 * scenario.occasions / 3))


def _seconds_to_fit(scenario: Scenario, analysis: Analysis, histories: float) -> float:
    """Estimate the seconds for one fit, from a rough count of the model's parameters."""
    k, model = scenario.occasions, analysis.model
    formulas = " ".join(form.formula or "" for form in model.all_forms.values())
    words = formulas.replace("(", " ").replace(")", " ").replace(":", " ").split()
    factors = sum(form.by_occasion for form in model.forms.values())
    factors += sum(word in ("time", "occasion", "age") for word in words)
    size = 3 + k * factors + formulas.count("~") + formulas.count("+")
    if model.is_in_words and analysis.data != "scars" and not scenario.has_marks:
        return 4e-7 * k * size**2 + 1.5e-4 * (analysis.confidence == "bootstrap")
    mixture_cost = 40 if "mixture" in words else 1
    return mixture_cost * k * size * (size + 8) * (4e-7 + 4e-9 * histories)


def _refits(analysis: Analysis) -> float:
    """Return the cost of an analysis's confidence intervals, as a number of fits."""
    if analysis.confidence == "bootstrap":
        default = 1000 if analysis.model.is_in_words else 200
        return (analysis.bootstrap or default) * (1 + analysis.correct)
    return 40 if analysis.confidence == "profile" else 0
