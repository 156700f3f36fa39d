"""What `jstl.fit` returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from jstl.checks import builtin, label
from jstl.errors import InputError, choices
from jstl.inference.maximum import Maximum
from jstl.inference.predictions import RatePredictor
from jstl.inference.rows import SIZES, Coefficient, Covariance, Row
from jstl.model.parameters import Model
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = (
    "status model entry loglik aic aicc c_hat qaic qaicc weight confidence estimable observed "
    "inflation recycled recycled_se read warnings"
)


class Superpopulation(NamedTuple):
    """The estimate of N, its standard error, and the ends of its 95% confidence interval."""

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True, repr=False)
class Fit:
    """One model fitted to one data set, as `jstl.fit` returns it.

    A fit prints, and shows in a notebook, with its estimates, what was read and its warnings.

    Attributes
    ----------
    superpopulation : named tuple
        The `estimate` of N for all groups together, its `se`, and the `lower` and `upper` ends of
        its 95% confidence interval. N is corrected for recycling if ``correct=True`` was given.
        All four are NaN if N is not identifiable. A fit with ``cjs=True`` has no N, and raises
        AttributeError.
    parameters : pandas.DataFrame
        The real parameters: apparent survival, capture probability, tag retention, the
        superpopulation, and abundance and entry probability by occasion. The columns are `name`,
        `group`, `occasion`, `estimate`, `se`, `lower`, `upper`, `note`, `at` and `interval`.
    corrected : pandas.DataFrame or None
        The same table, corrected for recycling, if ``correct=True`` was given.
    derived : pandas.DataFrame
        The `births` (the animals that enter) and the population `growth` (the ratio of the next
        abundance to this one) in the interval after each `occasion`, for all groups together. The
        columns are those of `parameters`. Both are corrected if ``correct=True`` was given.
    coefficients : pandas.DataFrame
        The beta parameters, on the link scale. The columns are `rate`, `term`, `estimate`, `se`,
        `note`, `lower` and `upper`. The 95% confidence interval is always Wald's.
    covariance : pandas.DataFrame
        The variance-covariance matrix of the estimated rates and the uncorrected superpopulation,
        on their own scales and labelled as they are printed. It is NaN for an estimate with no SE.
    model : str
        How each rate varies.
    entry : str or None
        The formula of the entry probabilities, which is "~ time" if they are free by occasion and
        shared by all animals. A fit with ``cjs=True`` has None.
    status : str
        "ok"; "boundary" if an estimate is at a bound; "unidentified" if a parameter is not
        identifiable; or "failed" if no maximum was found.
    loglik : float
        The maximised log-likelihood.
    aic, aicc, qaic, qaicc : float
        Akaike's information criterion, and its forms for small samples and for overdispersion.
    weight : float
        The Akaike weight, among the models that were compared.
    c_hat : float
        The variance inflation factor that the SEs, the intervals and QAIC allow for.
    confidence : str
        The kind of confidence interval that was used, wherever it applies.
    estimable : int
        The number of estimable parameters, which AIC counts.
    observed : int
        The number of tag histories.
    inflation : float
        The uncorrected N over the corrected N, less 1.
    recycled, recycled_se : float
        The estimated number of histories that began on a recycled animal, and its SE.
    sensitivity : dict or None
        The corrected N at a dependence of 1.5, where the data cannot rule that dependence out.
        It has a `note` if that fit ends at a bound.
    read : dict
        What was read, with `notes` on all that was inferred or changed.
    warnings : list of str
        Reasons to doubt the estimates.
    """

    model: str
    entry: str | None
    status: str
    loglik: float
    estimable: int
    observed: int
    c_hat: float
    confidence: str
    read: dict[str, Any]
    warnings: list[str]
    inflation: float
    recycled: float
    recycled_se: float
    sensitivity: dict[str, Any] | None
    rows: Sequence[Row]
    corrected_rows: Sequence[Row] | None
    derived_rows: Sequence[Row]
    terms: Sequence[Coefficient]
    _covariance: Covariance = field(compare=False)
    _predictors: Mapping[str, RatePredictor] = field(compare=False)
    _maximum: Maximum = field(compare=False)
    _model: Model = field(compare=False)
    weight: float = 1.0

    @property
    def aic(self) -> float:
        return 2 * self.estimable - 2 * self.loglik

    @property
    def qaic(self) -> float:
        return 2 * self.estimable - 2 * self.loglik / self.c_hat

    @property
    def aicc(self) -> float:
        return self.aic + self._for_few_animals

    @property
    def qaicc(self) -> float:
        return self.qaic + self._for_few_animals

    @property
    def _for_few_animals(self) -> float:
        k, spare = self.estimable, self.observed - self.estimable - 1
        return 2 * k * (k + 1) / spare if spare > 0 else math.nan

    @property
    def superpopulation(self) -> Superpopulation:
        return superpopulation_of(self.corrected_rows or self.rows)

    @property
    def parameters(self) -> pd.DataFrame:
        return frame_of(self.rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        return None if self.corrected_rows is None else frame_of(self.corrected_rows)

    @property
    def derived(self) -> pd.DataFrame:
        return frame_of(self.derived_rows)

    @property
    def coefficients(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.terms, columns=Coefficient._fields)

    @property
    def covariance(self) -> pd.DataFrame:
        import pandas as pd

        labels, matrix = self._covariance
        return pd.DataFrame(matrix, index=labels, columns=labels, copy=True)

    @property
    def variables(self) -> dict[str, Any]:
        """The variables in the model's formulas, by name."""
        return {
            name: predictor.terms.columns.variables[own]
            for predictor in self._predictors.values()
            for name, own in predictor.names.items()
        }

    def predict(self, rate: str, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """A rate at given values of the variables in its formula.

        Parameters
        ----------
        rate : {"survival", "capture", "retention", "dependence"}
            Which rate.
        at : dict, optional
            One value or several for any of its variables. The others are as in `parameters`.

        Returns
        -------
        pandas.DataFrame
            A column for each variable, then `estimate`, `se`, `lower`, `upper` and `note`. At
            values that are not in `parameters`, the intervals are Wald's.
        """
        import pandas as pd

        rows, at = [row for row in self.rows if row.name == rate], {} if at is None else at
        if not isinstance(at, Mapping):
            raise InputError(
                "at must be a dict that gives values for variables, such as {'Age': [0, 1]}"
            )
        if not rows or rate in SIZES:
            known = dict.fromkeys(row.name for row in self.rows if row.name not in SIZES)
            raise InputError(f"this fit has no rate {rate!r}: {choices(rate, known)}")
        predictor = self._predictors.get(rate)
        if predictor:
            shown = {row.key: row for row in rows}
            rows = [shown.get(row.key, row) for row in predictor.shown(at).rows(self._maximum)]
            at = {name: values for name, values in at.items() if name not in predictor.names}
        records = [_values(row) for row in rows]
        for name, given in at.items():
            column, given = "occasion" if name == "time" else name, builtin(given)
            if column not in records[0]:
                raise InputError(f"{rate} does not vary with {name} in this model")
            wanted = {
                label(name, value) for value in (given if isinstance(given, list) else [given])
            }
            records = [record for record in records if str(record[column]) in wanted]
            if not records:
                raise InputError(f"{rate} has no {name} {given!r}")
        return pd.DataFrame(records)

    def to_dict(self) -> dict[str, Any]:
        """What `jstl fit --json` prints: plain values, with None for what is unknown."""
        found = {name: getattr(self, name) for name in _FIELDS.split()}
        found["parameters"] = [record_of(row) for row in self.rows]
        found["derived"] = [record_of(row) for row in self.derived_rows]
        found["coefficients"] = [record_of(term) for term in self.terms]
        if self.corrected_rows is not None:
            found["corrected"] = [record_of(row) for row in self.corrected_rows]
            found["sensitivity"] = self.sensitivity
        return json_ready(found)


SomeFit = TypeVar("SomeFit", bound=Fit)


def ranked(fits: Iterable[SomeFit]) -> list[SomeFit]:
    """By QAIC, which is AIC at a c-hat of 1, with the best first, and each with its weight."""
    fits = sorted(fits, key=lambda fit: (math.isnan(fit.qaic), fit.qaic))
    odds = [math.exp((fits[0].qaic - fit.qaic) / 2) for fit in fits]
    total = math.fsum(own for own in odds if not math.isnan(own)) or 1
    return [replace(fit, weight=own / total) for fit, own in zip(fits, odds, strict=True)]


def superpopulation_of(rows: Sequence[Row]) -> Superpopulation:
    for row in rows:
        if row.name == "superpopulation" and row.group is None:
            known = not math.isnan(row.estimate)
            return Superpopulation(*map(float, row.numbers)) if known else Superpopulation()
    raise AttributeError(
        "a model with cjs=True conditions on first capture, so it has no superpopulation. "
        "Leave out cjs=True to estimate N."
    )


def record_of(row: Row | Coefficient) -> dict[str, Any]:
    record = {key: dict(value) if key == "at" else value for key, value in row._asdict().items()}
    return {key: value for key, value in record.items() if value not in (None, "", {})}


def _values(row: Row) -> dict[str, Any]:
    where = {"group": row.group, "occasion": row.occasion}
    numbers = {name: getattr(row, name) for name in ("estimate", "se", "lower", "upper", "note")}
    return (
        {name: value for name, value in where.items() if value is not None} | dict(row.at) | numbers
    )


def frame_of(rows: Sequence[Row]) -> pd.DataFrame:
    import pandas as pd

    table = pd.DataFrame(rows, columns=Row._fields).astype({"occasion": "Int64"})
    return table.assign(at=[row.values for row in rows])
