"""The result of fitting one model by maximum likelihood, which `jstl.fit` returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from jstl.checks import builtin, label
from jstl.errors import InputError, choices
from jstl.inference.formula.parsing import spelt
from jstl.inference.rows import SIZES, Coefficient, Covariance, Row
from jstl.inference.solve.maximum import Maximum
from jstl.inference.solve.predictions import RatePredictor
from jstl.model.parameters import Model
from jstl.notices import Notice
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd

_JSON_FIELDS = (
    "status model entry loglik aic aicc c_hat qaic qaicc weight confidence estimable observed "
    "inflation recycled recycled_se read warnings"
)


class Superpopulation(NamedTuple):
    """The superpopulation size N: the number of animals that were present at any occasion.

    Attributes
    ----------
    estimate : float
        The estimate of N.
    se : float
        The standard error of the estimate.
    lower, upper : float
        The limits of the 95% confidence interval.
    """

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True, repr=False)
class Fit:
    """One model fitted to one data set, as `jstl.fit` returns it.

    Print a fit, or show it in a notebook, to see its estimates, its warnings and a summary of the
    data. A *recycled* animal is one that lost all its tags and was tagged again as a new animal.

    Attributes
    ----------
    superpopulation : named tuple
        The superpopulation size N of all groups together, as `estimate`, `se`, `lower` and `upper`.
    parameters : pandas.DataFrame
        The real parameters: apparent survival, capture probability, tag retention probability,
        superpopulation size, abundance and entry probability.
    corrected : pandas.DataFrame or None
        The same table, corrected for recycling, if ``correct=True`` was given.
    derived : pandas.DataFrame
        The births (recruitment) and the population growth rate in each interval.
    coefficients : pandas.DataFrame
        The beta parameters, on the link scale.
    covariance : pandas.DataFrame
        The variance-covariance matrix of the rates and the uncorrected superpopulation size.
    model : str
        A description of how each rate varies, such as "survival=occasion capture=constant".
    entry : str or None
        The formula for the entry probabilities. It is "~ time" if they are free at each occasion
        and shared by all animals, as in POPAN. It is None for a fit with ``cjs=True``.
    status : str
        "ok"; "boundary" if an estimate is at a bound; "unidentified" if a parameter is not
        identifiable; or "failed" if no maximum was found.
    loglik : float
        The maximised log-likelihood.
    aic, aicc, qaic, qaicc : float
        Akaike's information criterion, and its forms for small samples and for overdispersion.
    weight : float
        The Akaike weight of this model among the models that were compared.
    c_hat : float
        The variance inflation factor for overdispersion. The standard errors, the confidence
        intervals and QAIC allow for it.
    confidence : str
        The method for the confidence intervals: "wald", "profile" or "bootstrap". Some estimates
        may have another method, which the `interval` column of `parameters` gives.
    estimable : int
        The number of estimable parameters, which AIC counts.
    observed : int
        The number of tag histories. A recycled animal has more than one.
    inflation : float
        The relative excess of the uncorrected N over the corrected N. A value of 0.25 means that
        recycling would make the uncorrected N 25% too high.
    recycled, recycled_se : float
        The estimated number of tag histories that began on a recycled animal, and its standard
        error.
    sensitivity : dict or None
        The corrected `superpopulation` size and its `se` when the `dependence` between the losses
        of an animal's two tags is fixed at a log odds ratio of 1.5. It is given with
        ``correct=True`` when the data have no permanent marks or scars to rule that dependence out.
        The dict also has a `note` if that second fit has an estimate at a bound.
    read : dict
        A summary of the data, with `notes` on everything that jstl inferred or changed in reading
        them.
    warnings : list of str
        Reasons to doubt the estimates, with advice. Each has a `code`, such as "boundary", which
        names its kind.

    See Also
    --------
    jstl.fit : Fit one model.
    jstl.compare : Fit several models and rank them.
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
    warnings: list[Notice]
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
        """Akaike's information criterion, ``-2 loglik + 2 k``, where k is `estimable`."""
        return 2 * self.estimable - 2 * self.loglik

    @property
    def qaic(self) -> float:
        """AIC adjusted for overdispersion, ``-2 loglik / c_hat + 2 k``."""
        return 2 * self.estimable - 2 * self.loglik / self.c_hat

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples, ``aic + 2 k (k + 1) / (n - k - 1)``.

        The sample size n is `observed`. AICc is NaN unless n exceeds k + 1.
        """
        return self.aic + self._small_sample_penalty

    @property
    def qaicc(self) -> float:
        """QAIC with the same correction for small samples as `aicc`."""
        return self.qaic + self._small_sample_penalty

    @property
    def _small_sample_penalty(self) -> float:
        k, spare = self.estimable, self.observed - self.estimable - 1
        return 2 * k * (k + 1) / spare if spare > 0 else math.nan

    @property
    def superpopulation(self) -> Superpopulation:
        """The superpopulation size N of all groups together.

        The named tuple holds the `estimate`, its standard error `se`, and the `lower` and `upper`
        limits of its 95% confidence interval. N is corrected for recycling if ``correct=True`` was
        given. All four numbers are NaN if N is not identifiable. A Cormack-Jolly-Seber fit
        (``cjs=True``) has no N, and raises AttributeError.
        """
        return superpopulation_of(self.corrected_rows or self.rows)

    @property
    def parameters(self) -> pd.DataFrame:
        """The real parameters, with one row for each estimate, not corrected for recycling.

        The columns are:

        - `name`: the parameter, such as "survival", "capture", "retention", "superpopulation",
          "abundance" or "entry".
        - `group` and `occasion`: missing if the parameter does not vary with them. Occasions are
          numbered from 1, and an interval has the number of the occasion at which it starts.
        - `estimate` and `se`: the estimate and its standard error. Survival and retention are per
          unit of time.
        - `lower` and `upper`: the limits of the 95% confidence interval.
        - `note`: "fixed", "boundary" or "unidentified" (not identifiable), and "no upper end" or
          "no lower end" if the confidence interval is unbounded.
        - `at`: the values of any other variables in the rate's formula.
        - `interval`: the method of the confidence interval: "wald", "profile" or "bootstrap".
        """
        return frame_of(self.rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        """The table of `parameters` corrected for recycling, or None without ``correct=True``.

        The correction changes the superpopulation size, the abundances and the entry probabilities.
        """
        return None if self.corrected_rows is None else frame_of(self.corrected_rows)

    @property
    def derived(self) -> pd.DataFrame:
        """The births and the population growth rate in the interval after each `occasion`.

        The rows named "births" give the expected number of animals that enter by birth or
        immigration (recruitment). The rows named "growth" give the ratio of the next abundance to
        this one. Both are for all groups together, and are corrected for recycling if
        ``correct=True`` was given. The columns are those of `parameters`.
        """
        return frame_of(self.derived_rows)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The beta parameters, on the link scale.

        The columns are `rate`, `term`, `estimate`, `se`, `note`, `lower` and `upper`. The 95%
        confidence intervals are always Wald intervals.
        """
        import pandas as pd

        return pd.DataFrame(self.terms, columns=Coefficient._fields)

    @property
    def covariance(self) -> pd.DataFrame:
        """The variance-covariance matrix of the rates and the uncorrected superpopulation size.

        The matrix is on the scale of the real parameters, and has labels such as "survival[2]". Its
        entries are NaN for an estimate that has no standard error.
        """
        import pandas as pd

        labels, matrix = self._covariance
        return pd.DataFrame(matrix, index=labels, columns=labels, copy=True)

    @property
    def variables(self) -> dict[str, Any]:
        """The variables in the model's formulas, by name."""
        return {
            name: predictor.terms.columns.variables[internal_name]
            for predictor in self._predictors.values()
            for name, internal_name in predictor.names.items()
        }

    def predict(self, rate: str, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Estimate a rate at chosen values of the variables in its formula.

        Parameters
        ----------
        rate : {"survival", "capture", "retention", "dependence"}
            The rate to estimate.
        at : dict, optional
            One value or a list of values for any of the rate's variables, such as
            ``{"mass": [10, 20]}``. The other variables keep the values shown in `parameters`.

        Returns
        -------
        pandas.DataFrame
            A column for each variable, followed by `estimate`, `se`, `lower`, `upper` and `note`.
            At values that `parameters` does not show, the 95% confidence intervals are Wald
            intervals.

        Raises
        ------
        InputError
            If the model has no such rate, or the rate does not depend on a variable in `at`.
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
        records = [_prediction_record(row) for row in rows]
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
        """Convert the fit to plain Python values, as `jstl fit --json` prints them.

        Returns
        -------
        dict
            The fit's attributes, with each table as a list of dicts. An unknown number is None.
        """
        result = {name: getattr(self, name) for name in _JSON_FIELDS.split()}
        result["parameters"] = [record_of(row) for row in self.rows]
        result["derived"] = [record_of(row) for row in self.derived_rows]
        result["coefficients"] = [record_of(term) for term in self.terms]
        if self.corrected_rows is not None:
            result["corrected"] = [record_of(row) for row in self.corrected_rows]
            result["sensitivity"] = self.sensitivity
        return json_ready(result)


SomeFit = TypeVar("SomeFit", bound=Fit)


def ranked(fits: Iterable[SomeFit]) -> list[SomeFit]:
    """The fits with their Akaike weights, in order of QAIC (which is AIC if c-hat is 1)."""
    fits = sorted(fits, key=lambda fit: (math.isnan(fit.qaic), fit.qaic))
    likelihoods = [math.exp((fits[0].qaic - fit.qaic) / 2) for fit in fits]
    total = math.fsum(likelihood for likelihood in likelihoods if not math.isnan(likelihood)) or 1
    return [
        replace(fit, weight=likelihood / total)
        for fit, likelihood in zip(fits, likelihoods, strict=True)
    ]


def continuous_covariates(fit: Fit, rate: str) -> dict[str, Any]:
    """The values of each individual covariate that this rate's formula uses as a number."""
    if rate not in fit._predictors:
        return {}
    columns = fit._predictors[rate].terms.columns
    return {
        spelt(name): variable.values
        for name, variable in columns.variables.items()
        if variable.axis == "kind" and variable.levels is None and name not in columns.categorical
    }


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


def _prediction_record(row: Row) -> dict[str, Any]:
    position = {"group": row.group, "occasion": row.occasion}
    numbers = {name: getattr(row, name) for name in ("estimate", "se", "lower", "upper", "note")}
    return (
        {name: value for name, value in position.items() if value is not None}
        | dict(row.at)
        | numbers
    )


def frame_of(rows: Sequence[Row]) -> pd.DataFrame:
    import pandas as pd

    table = pd.DataFrame(rows, columns=Row._fields).astype({"occasion": "Int64"})
    return table.assign(at=[row.values for row in rows])
