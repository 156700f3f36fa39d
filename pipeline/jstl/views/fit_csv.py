"""Fits as a tidy CSV file, in which users' text stays text."""

from collections.abc import Sequence
from typing import TextIO

from jstl.inference.averaging import Average
from jstl.inference.result import Fit
from jstl.output import csv_line

_HEADER = (
    "analysis name group occasion estimate se lower upper note model status loglik aic at interval "
    "c_hat qaic weight"
)


def write_csv(
    file: TextIO, fits: Sequence[tuple[str, Fit]], average: Average | None = None
) -> None:
    """A row for each estimate of each (analysis, fit), and then of the average."""
    file.write(csv_line(_HEADER.split()))
    parts: list[tuple[str, Fit | Average, list[object], list[object]]] = [
        (name, fit, [fit.model, fit.status, fit.loglik, fit.aic], [fit.c_hat, fit.qaic, fit.weight])
        for name, fit in fits
    ]
    if average:
        parts.append(
            ("fitted", average, ["average", None, None, None], [fits[0][1].c_hat, None, None])
        )
    for analysis, result, about, rank in parts:
        for name, rows in ((analysis, result.rows), ("corrected", result.corrected_rows or [])):
            file.writelines(
                csv_line([name, *row[:8], *about, row.values, row.interval, *rank]) for row in rows
            )
