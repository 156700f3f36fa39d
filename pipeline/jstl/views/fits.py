"""Fits as people read them, in a terminal or a notebook."""

import math
from collections.abc import Mapping, Sequence

from jstl.inference.averaging import Average
from jstl.inference.fit import Fit, ranked
from jstl.inference.rows import SIZES, Coefficient, Row
from jstl.output import aligned, figure
from jstl.views.blocks import Block, Grid, as_html, as_text, as_warnings
from jstl.views.histories import what_was_read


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
            *in_full(fits[0]),
            *ranking(fits),
            *on_average(self.average),
            *as_warnings(fits[0].warnings + (self.average.warnings if self.average else [])),
        ]


def in_full(fit: Fit) -> list[Block]:
    return [what_was_read(fit.read), *its_estimates(fit)]


def its_estimates(fit: Fit) -> list[Block]:
    entry = f"\nEntry: {fit.entry}" if fit.entry and "entry=" not in fit.model else ""
    heading = (
        f"Model: {fit.model}{entry}\nStatus: {fit.status}   log-likelihood: {fit.loglik:.4f}   "
        f"parameters: {fit.estimable}   AIC: {fit.aic:.2f}   AICc: {figure(fit.aicc, 2)}"
    )
    if fit.c_hat != 1:
        heading += (
            f"\nc-hat: {fit.c_hat:.4g}   QAIC: {fit.qaic:.2f}   QAICc: {figure(fit.qaicc, 2)}   "
            "SEs and intervals allow for c-hat."
        )
    parts: list[Block] = [heading, _estimates(fit.rows)]
    if "~" in fit.model:
        parts.append(_coefficients(fit.terms))
    if fit.corrected_rows is not None:
        heading = "Corrected for recycling."
        if not math.isnan(fit.recycled):
            heading += (
                f" About {figure(fit.recycled, 0)} (SE {figure(fit.recycled_se, 0)}) of the "
                "histories began on a recycled animal."
            )
        parts += [
            heading,
            _estimates([row for row in fit.corrected_rows if row.name in SIZES]),
        ]
    parts += _births_and_growth(fit)
    if fit.sensitivity:
        dependence, size, se, *note = fit.sensitivity.values()
        parts.append(
            "Without permanent marks, the data cannot show whether an animal's two tags fall off "
            f"together. At a dependence of {dependence:g}, as in seals, the corrected "
            f"superpopulation would be {figure(size, 1)} (SE {figure(se, 1)})."
            + "".join(f" {text}" for text in note)
        )
    return parts


def ranking(fits: Sequence[Fit], where: str = "above") -> list[Block]:
    """`fits` come best first, and the best is shown `where`."""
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
    return [f"Ranked by {name}; the best is shown {where}.", Grid(header, rows, left=(0, 1))]


def on_average(average: Average | None) -> list[Block]:
    if average is None or not average.rows:
        return []
    parts: list[Block] = [
        f"Averaged over the {len(average.weights)} model(s) within 10 of the best.",
        _estimates(average.rows),
    ]
    if average.corrected_rows is not None:
        sizes = [row for row in average.corrected_rows if row.name in SIZES]
        parts += ["Averaged, and corrected for recycling.", _estimates(sizes)]
    return parts + _births_and_growth(average)


def _births_and_growth(result: Fit | Average) -> list[Block]:
    if not result.derived_rows:
        return []
    corrected = ", corrected for recycling" * (result.corrected_rows is not None)
    heading = (
        f"Expected births and population growth in the interval after each occasion{corrected}."
    )
    return [heading, _estimates(result.derived_rows)]


def side_by_side(fits: Mapping[str, Fit]) -> str:
    columns = {name: fit.rows for name, fit in fits.items()}
    for fit in fits.values():
        if fit.corrected_rows is not None:
            columns["corrected"] = fit.corrected_rows
    body = [
        [rows[0].label, *(f"{_shown(r, r.estimate)} ({_shown(r, r.se)})" for r in rows)]
        for rows in zip(*columns.values(), strict=True)
        if rows[0].name != "entry"
    ]
    blank = [""] * (len(columns) - len(fits))
    body.insert(0, ["histories", *(str(fit.observed) for fit in fits.values()), *blank])
    body.append(["log-likelihood", *(figure(fit.loglik, 3) for fit in fits.values()), *blank])
    body.append(["status", *(fit.status for fit in fits.values()), *blank])
    return aligned(["estimate (SE)", *columns], body)


def _coefficients(terms: Sequence[Coefficient]) -> Grid:
    header = ["coefficient, on the link scale", "estimate", "SE", "lower 95%", "upper 95%", ""]
    body = [
        [f"{c.rate}: {c.term}", *map(_significant, (c.estimate, c.se, c.lower, c.upper)), c.note]
        for c in terms
    ]
    return Grid(header, body, left=(0, 5))


def _significant(number: float) -> str:
    """A coefficient for each gram is as small as its unit makes it."""
    return f"{number:.3e}" if 0 < abs(number) < 1e-3 else figure(number, 5)


def _shown(row: Row, number: float) -> str:
    return figure(number, 1 if row.name in ("superpopulation", "abundance", "births") else 5)


def _estimates(rows: Sequence[Row]) -> Grid:
    header = ["", "estimate", "SE", "lower 95%", "upper 95%"]
    body = [[row.label, *(_shown(row, number) for number in row[3:7])] for row in rows]
    words = {"": [row.note for row in rows]}
    if any(row.interval in ("profile", "bootstrap") for row in rows):
        words = {"interval": [row.interval for row in rows]} | words
    body = [[*numbers, *own] for numbers, *own in zip(body, *words.values(), strict=True)]
    return Grid([*header, *words], body, left=(0, 5, 6))
