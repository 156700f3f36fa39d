"""What a replicate costs, roughly: see "Growth" in docs/performance.md."""

from collections.abc import Iterable

from jstl.inference.analyses import ANALYSIS, Analysis
from jstl.model.scenario import Scenario


def seconds_for(scenario: Scenario, analyses: Iterable[Analysis]) -> float:
    """Of one core. It depends on nothing that is measured, so a cube's layout does not either."""
    k, analyses = scenario.occasions, list(analyses)
    seconds = (40 + 1.5 * k**2) / 1e6  # to draw counts, and for the analyses of every study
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
    """They rise with the animals at first, and level off at the number that are possible."""
    possible = 2.0**scenario.occasions * scenario.occasions * (2 if scenario.has_marks else 1)
    possible *= 2.0**scenario.occasions / 4 if scenario.retagging else 1
    return float(min(possible, scenario.superpopulation**0.65 * scenario.occasions / 3))


def _seconds_to_fit(scenario: Scenario, analysis: Analysis, histories: float) -> float:
    k, model = scenario.occasions, analysis.model
    formulas = " ".join(form.formula or "" for form in model.all_forms.values())
    words = formulas.replace("(", " ").replace(")", " ").replace(":", " ").split()
    factors = sum(form.by_occasion for form in model.forms.values())
    factors += sum(word in ("time", "occasion", "age") for word in words)
    size = 3 + k * factors + formulas.count("~") + formulas.count("+")
    if model.is_in_words and analysis.data != "scars" and not scenario.has_marks:
        return 4e-7 * k * size**2 + 1.5e-4 * (analysis.confidence == "bootstrap")
    peaks = 40 if "mixture" in words else 1
    return peaks * k * size * (size + 8) * (4e-7 + 4e-9 * histories)


def _refits(analysis: Analysis) -> float:
    """As many fits as its intervals cost."""
    if analysis.confidence == "bootstrap":
        usual = 1000 if analysis.model.is_in_words else 200
        return (analysis.bootstrap or usual) * (1 + analysis.correct)
    return 40 if analysis.confidence == "profile" else 0
