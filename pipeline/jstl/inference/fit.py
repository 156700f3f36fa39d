"""What `jstl.fit` returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jstl.inference.estimates import Covariance, Row
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Fit:
    """One model fitted to one data set. `jstl.fit` explains each attribute."""

    model: str
    status: str
    loglik: float
    estimable: int
    observed: int
    read: dict[str, Any]
    warnings: list[str]
    inflation: float
    recycled: float
    rows: Sequence[Row]
    corrected_rows: Sequence[Row] | None
    _covariance: Covariance = field(compare=False)

    @property
    def aic(self) -> float:
        return 2 * self.estimable - 2 * self.loglik

    @property
    def parameters(self) -> pd.DataFrame:
        return _frame(self.rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        return None if self.corrected_rows is None else _frame(self.corrected_rows)

    @property
    def covariance(self) -> pd.DataFrame:
        import pandas as pd

        labels, matrix = self._covariance
        return pd.DataFrame(matrix, index=labels, columns=labels, copy=True)

    def to_dict(self) -> dict[str, Any]:
        """What `jstl fit --json` prints: plain values, with None for what is unknown."""
        names = "status model loglik aic estimable observed inflation recycled read warnings"
        found = {name: getattr(self, name) for name in names.split()}
        found["parameters"] = [_record(row) for row in self.rows]
        if self.corrected_rows is not None:
            found["corrected"] = [_record(row) for row in self.corrected_rows]
        return json_ready(found)


def ranked(fits: Iterable[Fit]) -> list[Fit]:
    """By AIC, the best first."""
    return sorted(fits, key=lambda fit: (math.isnan(fit.aic), fit.aic))


def _record(row: Row) -> dict[str, Any]:
    return {
        key: value
        for key, value in row._asdict().items()
        if isinstance(value, float) or value not in (None, "")
    }


def _frame(rows: Sequence[Row]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=Row._fields).astype({"occasion": "Int64"})
