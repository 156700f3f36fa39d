"""Fits as a tidy CSV file, in which users' text stays text."""

from collections.abc import Sequence
from typing import TextIO

from jstl.inference.estimates import Row
from jstl.inference.fit import Fit
from jstl.output import csv_line


def write_csv(file: TextIO, fits: Sequence[tuple[str, Fit]]) -> None:
    """A row for each estimate of each (analysis, fit)."""
    file.write(csv_line(["analysis", *Row._fields[:-1], "model", "status", "loglik", "aic", "at"]))
    for analysis, fit in fits:
        about = [fit.model, fit.status, fit.loglik, fit.aic]
        for name, rows in ((analysis, fit.rows), ("corrected", fit.corrected_rows or [])):
            file.writelines(csv_line([name, *row[:-1], *about, row.values]) for row in rows)
