"""Fits as text and as CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from jstl.histories.estimates import Row
from jstl.model.rates import RATES
from jstl.output import aligned, figure, inert

if TYPE_CHECKING:
    from jstl.histories.result import FitResult


def what_was_read(read: dict[str, Any]) -> str:
    groups = ", ".join(f"{name} ({size:,})" for name, size in read["groups"].items())
    tags = "single marks"
    if read["tags"] == 2:
        tags = f"up to two tags ({read['double_tagged']:,} began with two)"
    lines = [
        f"Read {read['source']}: {read['animals']:,} animals, {read['occasions']} occasions, "
        f"{tags}, {read['losses']:,} lost on capture."
    ]
    if groups:
        lines.append(f"Groups{', pooled' if read['pooled'] else ''}: {groups}.")
    return "\n".join([*lines, *read["notes"]])


def in_full(result: FitResult) -> str:
    parts = [
        what_was_read(result.read),
        f"Model: {result.model}\nStatus: {result.status}   log-likelihood: {result.loglik:.4f}   "
        f"parameters: {result.estimable}   AIC: {result.aic:.2f}",
        _estimates(result._rows),
    ]
    if result._corrected_rows is not None:
        parts += [
            f"Corrected for recycling. About {figure(result.recycled, 0)} of the histories began "
            "on a recycled animal.",
            _estimates([row for row in result._corrected_rows if row.name not in RATES]),
        ]
    return "\n\n".join(parts)


def ranking(results: Sequence[FitResult]) -> str:
    """`results` come best first."""
    gaps = [result.aic - results[0].aic for result in results]
    total = math.fsum(math.exp(-gap / 2) for gap in gaps if not math.isnan(gap)) or 1
    rows = [
        [
            *(result.model, result.status, str(result.estimable), figure(result.loglik, 4)),
            *(figure(result.aic, 2), figure(gap, 2), figure(math.exp(-gap / 2) / total, 3)),
        ]
        for result, gap in zip(results, gaps, strict=True)
    ]
    header = ["model", "status", "parameters", "loglik", "AIC", "delta AIC", "weight"]
    return f"Ranked by AIC; the best is shown above.\n{aligned(header, rows, left=(0, 1))}"


def side_by_side(fits: Mapping[str, FitResult]) -> str:
    columns = {name: result._rows for name, result in fits.items()}
    for result in fits.values():
        if result._corrected_rows is not None:
            columns["corrected"] = result._corrected_rows
    body = [
        [rows[0].label, *(f"{_shown(r, r.estimate)} ({_shown(r, r.se)})" for r in rows)]
        for rows in zip(*columns.values(), strict=True)
        if rows[0].name != "entry"
    ]
    blank = [""] * (len(columns) - len(fits))
    body.insert(0, ["histories", *(str(result.observed) for result in fits.values()), *blank])
    body.append(["log-likelihood", *(figure(result.loglik, 3) for result in fits.values()), *blank])
    body.append(["status", *(result.status for result in fits.values()), *blank])
    return aligned(["estimate (SE)", *columns], body)


def write_csv(file: TextIO, fits: Sequence[tuple[str, FitResult]]) -> None:
    """A row for each estimate of each (analysis, fit)."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["analysis", *Row._fields, "model", "status", "loglik", "aic"])
    for analysis, result in fits:
        about = [result.model, result.status, result.loglik, result.aic]
        for name, rows in ((analysis, result._rows), ("corrected", result._corrected_rows or [])):
            writer.writerows([_cell(value) for value in (name, *row, *about)] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    return inert(value) if isinstance(value, str) else value


def _shown(row: Row, number: float) -> str:
    return figure(number, 1 if row.name in ("superpopulation", "abundance") else 5)


def _estimates(rows: Sequence[Row]) -> str:
    body = [[row.label, *(_shown(row, number) for number in row[3:7]), row.note] for row in rows]
    return aligned(["", "estimate", "SE", "lower 95%", "upper 95%", ""], body, left=(0, 5))
