"""What `jstl.fit` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jstl.histories.estimates import Row
from jstl.histories.printout import in_full
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class FitResult:
    """One model fitted to one data set. docs/python.md explains each attribute."""

    model: str
    status: str
    loglik: float
    estimable: int
    observed: int
    read: dict[str, Any]
    warnings: list[str]
    inflation: float
    recycled: float
    _rows: Sequence[Row]
    _corrected_rows: Sequence[Row] | None

    @property
    def aic(self) -> float:
        return 2 * self.estimable - 2 * self.loglik

    @property
    def parameters(self) -> pd.DataFrame:
        return _frame(self._rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        return None if self._corrected_rows is None else _frame(self._corrected_rows)

    def to_dict(self) -> dict[str, Any]:
        """What `jstl fit --json` prints: plain values, with None for what is unknown."""
        names = "status model loglik aic estimable observed inflation recycled read warnings"
        found = {name: getattr(self, name) for name in names.split()}
        found["parameters"] = [_record(row) for row in self._rows]
        if self._corrected_rows is not None:
            found["corrected"] = [_record(row) for row in self._corrected_rows]
        return json_ready(found)

    def __repr__(self) -> str:
        return in_full(self)


def _record(row: Row) -> dict[str, Any]:
    return {
        key: value
        for key, value in row._asdict().items()
        if isinstance(value, float) or value not in (None, "")
    }


def _frame(rows: Sequence[Row]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=Row._fields).astype({"occasion": "Int64"})
