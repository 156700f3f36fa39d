"""Fits as people read them, in a terminal or a notebook."""

import math
from collections.abc import Mapping, Sequence

from jstl.inference.estimates import SIZES, Row
from jstl.inference.fit import Fit, ranked
from jstl.output import aligned, figure
from jstl.views.blocks import Block, Grid, as_html, as_text
from jstl.views.histories import what_was_read


class ShownFit(Fit):
    """A `Fit` that shows itself. `jstl.fit` explains its attributes."""

    def __repr__(self) -> str:
        return as_text([*in_full(self), *_warnings(self)])

    def _repr_html_(self) -> str:
        return as_html([*in_full(self), *_warnings(self)])


class Comparison(list[ShownFit]):
    """A list of fits that shows the best in full, and all in a table of AIC."""

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        if not self:
            return ["No fits."]
        fits = ranked(self)
        return [*in_full(fits[0]), *ranking(fits), *_warnings(fits[0])]


def in_full(fit: Fit) -> list[Block]:
    parts: list[Block] = [
        what_was_read(fit.read),
        f"Model: {fit.model}\nStatus: {fit.status}   log-likelihood: {fit.loglik:.4f}   "
        f"parameters: {fit.estimable}   AIC: {fit.aic:.2f}",
        _estimates(fit.rows),
    ]
    if "~" in fit.model:
        rows = [
            [f"{c.rate}: {c.term}", _significant(c.estimate), _significant(c.se), c.note]
            for c in fit.terms
        ]
        parts.append(Grid(["coefficient, on the link scale", "estimate", "SE", ""], rows, (0, 3)))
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
    if fit.sensitivity:
        dependence, size, se = fit.sensitivity.values()
        parts.append(
            "Without permanent marks, the data cannot show whether an animal's two tags fall off "
            f"together. At a dependence of {dependence:g}, as in seals, the corrected "
            f"superpopulation would be {figure(size, 1)} (SE {figure(se, 1)})."
        )
    return parts


def ranking(fits: Sequence[Fit]) -> list[Block]:
    """`fits` come best first."""
    gaps = [fit.aic - fits[0].aic for fit in fits]
    total = math.fsum(math.exp(-gap / 2) for gap in gaps if not math.isnan(gap)) or 1
    rows = [
        [
            *(fit.model, fit.status, str(fit.estimable), figure(fit.loglik, 4)),
            *(figure(fit.aic, 2), figure(gap, 2), figure(math.exp(-gap / 2) / total, 3)),
        ]
        for fit, gap in zip(fits, gaps, strict=True)
    ]
    header = ["model", "status", "parameters", "loglik", "AIC", "delta AIC", "weight"]
    return ["Ranked by AIC; the best is shown above.", Grid(header, rows, left=(0, 1))]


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


def _warnings(fit: Fit) -> list[Block]:
    return [f"Warning: {warning}" for warning in fit.warnings]


def _significant(number: float) -> str:
    """A coefficient for each gram is as small as its unit makes it."""
    return f"{number:.3e}" if 0 < abs(number) < 1e-3 else figure(number, 5)


def _shown(row: Row, number: float) -> str:
    return figure(number, 1 if row.name in ("superpopulation", "abundance") else 5)


def _estimates(rows: Sequence[Row]) -> Grid:
    body = [[row.label, *(_shown(row, number) for number in row[3:7]), row.note] for row in rows]
    return Grid(["", "estimate", "SE", "lower 95%", "upper 95%", ""], body, left=(0, 5))
