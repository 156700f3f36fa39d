"""Fits as people read them, in a terminal or a notebook."""

import math
from collections.abc import Iterator, Mapping, Sequence

from jstl.inference.averaging import Average
from jstl.inference.result import Fit, ranked
from jstl.inference.rows import SIZES, Row
from jstl.output import aligned, figure
from jstl.views.blocks import Block, Grid, as_html, as_text, as_warnings
from jstl.views.estimate_tables import (
    coefficient_table,
    key_to_intervals,
    occasion_table,
    parameter_table,
)
from jstl.views.histories import what_was_read
from jstl.views.rounding import rounded

_RATES_IN_WORDS = {
    "survival": "survival is apparent survival",
    "capture": "capture is the capture probability",
    "retention": "retention is the probability that one tag stays on",
    "dependence": "dependence is how strongly two tags are lost together",
    "share": "share is the proportion of animals in a hidden class",
}


class ShownFit(Fit):
    """A `Fit` that shows itself. `jstl.Fit` explains its attributes."""

    def __repr__(self) -> str:
        return as_text([*in_full(self), *as_warnings(self.warnings)])

    def _repr_html_(self) -> str:
        return as_html([*in_full(self), *as_warnings(self.warnings)])


class ShownAverage(Average):
    """An `Average` that shows itself. `jstl.Comparison` explains its attributes."""

    def __repr__(self) -> str:
        return as_text([*on_average(self), *as_warnings(self.warnings)])

    def _repr_html_(self) -> str:
        return as_html([*on_average(self), *as_warnings(self.warnings)])


class Comparison(list[ShownFit]):
    """Several models fitted to one data set, as `jstl.compare` returns them.

    A comparison is a list of `Fit`, ranked by AIC or QAIC with the best first. It prints, and
    shows in a notebook, with the best model's estimates and the model selection table.

    Attributes
    ----------
    average : object or None
        The model-averaged estimates, if ``average=True`` was given. The average has the
        `superpopulation`, `parameters`, `corrected`, `derived`, `warnings` and `to_dict()` of a
        `Fit`, and `weights`, a dict of the Akaike weight that each model had in it.
    """

    average: ShownAverage | None = None

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        if not self:
            return ["No fits."]
        fits = ranked(self)
        return [
            *in_full(fits[0], self.average),
            *ranking(fits),
            *on_average(self.average),
            *as_warnings(fits[0].warnings + (self.average.warnings if self.average else [])),
        ]


def in_full(fit: Fit, average: Average | None = None) -> list[Block]:
    return [*headline(fit, average), what_was_read(fit.read), *its_estimates(fit)]


def headline(fit: Fit, average: Average | None = None) -> list[Block]:
    """The estimate of N. Only a doubt about the animals' identity or N's meaning precedes it."""
    doubts = [
        f"Caution: {note}"
        for note in fit.read["notes"]
        if any(warning.startswith(note) for warning in fit.read["warnings"])
    ]
    doubts += [f"Caution: {text}" for text in fit.warnings if text.code == "one_cohort"]
    if not _named(fit.rows, "superpopulation"):
        return [*doubts]
    corrected = ", corrected for recycling" * (fit.corrected_rows is not None)
    answer = [
        f"Superpopulation size N{corrected}: {_size_in_words(fit.corrected_rows or fit.rows)}"
    ]
    if average and average.rows:
        size = _size_in_words(average.corrected_rows or average.rows)
        answer = [f"{answer[0]}, by the best model", f"Averaged over the models: {size}"]
    explanation = ["N counts every animal that was present at one occasion or more."]
    if corrected:
        explanation += _about_the_correction(fit)
    return [*doubts, "\n".join(answer), "\n".join(explanation)]


def _size_in_words(rows: Sequence[Row]) -> str:
    (row,) = _named(rows, "superpopulation")
    if math.isnan(row.estimate):
        return "not estimable by this model from these data"
    estimate, se, lower, upper = rounded(row)
    errors = [] if se == "-" else [f"SE {se}"]
    if lower != "-":
        errors.append(f"95% CI {lower} " + ("or more" if math.isinf(row.upper) else f"to {upper}"))
    return f"{estimate} ({'; '.join(errors)})" if errors else estimate


def _about_the_correction(fit: Fit) -> Iterator[str]:
    yield f"Without the correction, N is {_size_in_words(fit.rows)}."
    if not math.isnan(fit.recycled):
        yield (
            f"About {_animals(fit.recycled, fit.recycled_se)} of the {fit.observed:,} tag "
            "histories belong to recycled animals, which lost all their tags and were tagged "
            "again as new."
        )
    if fit.sensitivity:
        dependence, size, se, *note = fit.sensitivity.values()
        yield (
            "These data cannot show whether an animal's two tags are lost together, and the "
            "correction assumes that they are not. If they were lost together as often as in "
            f"elephant seals (a log odds ratio of {dependence:g}), the corrected N would be "
            + " ".join([f"{_animals(size, se)}.", *note])
        )


def _animals(number: float, se: float) -> str:
    text = rounded(Row("abundance", None, None, number, se))
    return f"{text.estimate} (SE {text.se})"


def _named(rows: Sequence[Row], name: str, group: str | None = None) -> list[Row]:
    return [row for row in rows if row.name == name and row.group == group]


def _any_known(rows: Sequence[Row]) -> bool:
    return not all(math.isnan(row.estimate) for row in rows)


def its_estimates(fit: Fit) -> list[Block]:
    entry = f"\nEntry: {fit.entry}" if fit.entry and "entry=" not in fit.model else ""
    heading = (
        f"Model: {fit.model}{entry}\nStatus: {fit.status}   log-likelihood: {fit.loglik:.4f}   "
        f"parameters: {fit.estimable}   AIC: {fit.aic:.2f}   AICc: {figure(fit.aicc, 2)}"
    )
    if fit.c_hat != 1:
        heading += (
            f"\nc-hat: {fit.c_hat:.4g}   QAIC: {fit.qaic:.2f}   QAICc: {figure(fit.qaicc, 2)}   "
            "The SEs and confidence intervals allow for this overdispersion."
        )
    names = fit.read["occasion_names"]
    coefficients = [coefficient_table(fit.terms)] if "~" in fit.model else []
    return [heading, *_rates(fit, names), *coefficients, *_population(fit, names)]


def _rates(result: Fit | Average, occasion_names: Sequence[str]) -> list[Block]:
    rates = [row for row in result.rows if row.name not in SIZES]
    meanings = [
        text for name, text in _RATES_IN_WORDS.items() if any(r.name == name for r in rates)
    ]
    sizes = [row for row in result.corrected_rows or result.rows if row.name == "superpopulation"]
    key = f"Here {', '.join(meanings[:-1])}, and {meanings[-1]}." if meanings[1:] else ""
    if any(row.name == "survival" and "Age" in dict(row.at) for row in rates):
        key += " Age 0 is the first interval after tagging, when any transients leave."
    if sizes and result.corrected_rows:
        key += " The superpopulation is corrected for recycling."
    return [parameter_table(rates + sizes, occasion_names), *filter(None, [key.strip()])]


def _population(result: Fit | Average, occasion_names: Sequence[str]) -> list[Block]:
    """Abundance, births and growth in one table, and then entry and each group."""
    rows = [*(result.corrected_rows or result.rows), *result.derived_rows]
    uncorrected = result.rows if result.corrected_rows else []
    if not _named(rows, "abundance"):
        return []
    corrected = ", corrected for recycling" * bool(uncorrected)
    averaged = ", averaged over the models" * isinstance(result, Average)
    main = {name: _named(rows, name) for name in ("abundance", "births", "growth")}
    parts: list[Block] = [
        f"The population by occasion{corrected}{averaged}. Births (recruitment, with immigration) "
        "and growth (the ratio of abundances) are for the interval that follows.",
        occasion_table(main, occasion_names),
    ]
    shown = [row for column in main.values() for row in column]
    for group in dict.fromkeys(row.group for row in rows if row.name == "abundance"):
        columns = {
            "abundance": [] if group is None else _named(rows, "abundance", group),
            "entry probability": _named(rows, "entry", group),
            "uncorrected abundance": _named(uncorrected, "abundance", group),
        }
        columns = {heading: rows for heading, rows in columns.items() if _any_known(rows)}
        if columns:
            heading = "All animals." if group is None else f"Group {group}."
            if "entry probability" in columns:
                heading += (
                    " The entry probability is the proportion of N that arrives at each occasion."
                )
            parts += [heading, occasion_table(columns, occasion_names)]
            shown += [row for column in columns.values() for row in column]
    return parts + key_to_intervals(shown) + _what_abundance_assumes(result.rows)


def _what_abundance_assumes(rows: Sequence[Row]) -> list[Block]:
    variables = {(row.name, name) for row in rows for name, _ in row.at}
    sentences = []
    if variables & {("survival", "Age"), ("survival", "age")}:
        sentences.append("N, abundance and births include any transients.")
    if ("capture", "caught_before") in variables:
        sentences.append(
            "N and abundance assume that the trap response lasts for only one occasion. The data "
            "cannot reveal a lasting response, which would bias them."
        )
    return [" ".join(sentences)] if sentences else []


def ranking(fits: Sequence[Fit]) -> list[Block]:
    """The model selection table, for fits that come best first."""
    name = "AIC" if fits[0].c_hat == 1 else "QAIC"
    rows = [
        [
            *(fit.model, fit.status, str(fit.estimable), figure(fit.loglik, 4)),
            *(figure(number, 2) for number in (fit.qaicc, fit.qaic, fit.qaic - fits[0].qaic)),
            figure(fit.weight, 3),
        ]
        for fit in fits
    ]
    header = [
        "model",
        "status",
        "parameters",
        "loglik",
        f"{name}c",
        name,
        f"delta {name}",
        "weight",
    ]
    heading = f"The models are ranked by {name}, and the best one is shown above."
    entries = {fit.entry for fit in fits}
    if len(fits) > 1 and len(entries) == 1 and fits[0].entry:
        heading += (
            f" They all have the entry model {fits[0].entry}, and its parameters are counted."
        )
    return [heading, Grid(header, rows, left=(0, 1))]


def on_average(average: Average | None) -> list[Block]:
    if average is None or not average.rows:
        return []
    names = average.occasion_names
    return [
        f"Averaged over the {len(average.weights)} models within 10 AIC units of the best.",
        *_rates(average, names),
        *_population(average, names),
    ]


def side_by_side(fits: Mapping[str, Fit]) -> str:
    """The case study's table, with a column for each analysis."""
    columns = {name: fit.rows for name, fit in fits.items()}
    for fit in fits.values():
        if fit.corrected_rows is not None:
            columns["corrected"] = fit.corrected_rows
    body = [
        [rows[0].label, *(f"{text.estimate} ({text.se})" for text in map(rounded, rows))]
        for rows in zip(*columns.values(), strict=True)
        if rows[0].name != "entry"
    ]
    blank = [""] * (len(columns) - len(fits))
    body.insert(0, ["histories", *(f"{fit.observed:,}" for fit in fits.values()), *blank])
    body.append(["log-likelihood", *(figure(fit.loglik, 3) for fit in fits.values()), *blank])
    body.append(["status", *(fit.status for fit in fits.values()), *blank])
    key = "R is the fit to every tag history, and R' the fit to each animal's first history only."
    return f"{key}\n\n{aligned(['estimate (SE)', *columns], body)}"
