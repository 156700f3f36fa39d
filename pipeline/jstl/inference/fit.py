"""Fitting models by maximum likelihood, to give each a `Fit` with its intervals and warnings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstl.data.description import in_brief
from jstl.data.histories import Histories
from jstl.errors import InputError
from jstl.inference.diagnostics.cautions import cautions
from jstl.inference.formula.default_entry import describe_entry, entry_for
from jstl.inference.formula.parsing import spelt
from jstl.inference.formula.specification import data_sets
from jstl.inference.formula.words import build_model, describe
from jstl.inference.intervals.choice import with_intervals
from jstl.inference.result import Fit, ranked
from jstl.inference.rows import Row
from jstl.inference.solve.estimates import Estimates, Settings, coefficients, covariance, estimates
from jstl.inference.solve.maximum import solve
from jstl.inference.solve.quantities import size_values, sizes
from jstl.model.parameters import Form, Model
from jstl.notices import Notice, of_reading
from jstl.numerics.arrays import summing_in_any_order
from jstl.wording import argument

PLAUSIBLE_DEPENDENCE = 1.5  # branded seals give 1.2 to 1.9


def fit_models(
    data: Histories, models: Sequence[Mapping[str, Form]], settings: Settings
) -> list[Fit]:
    """A fit for each of `models`, ranked with the best first."""
    fits = [fit_model(data, model, settings) for model in built_models(data, models, settings)]
    if len({fit.entry for fit in fits}) > 1:  # then each model's description must name its entry
        fits = [
            fit if "entry=" in fit.model else replace(fit, model=f"{fit.model} entry={fit.entry}")
            for fit in fits
        ]
    # A group's size is not a parameter of the likelihood, so AIC counts the same number of sizes in
    # every model.
    most = max(fit._maximum.design.groups for fit in fits)
    fits = ranked(
        replace(fit, estimable=fit.estimable + most - fit._maximum.design.groups) for fit in fits
    )
    for name in settings.at:
        if not any(name in fit.variables for fit in fits):
            raise InputError(f"{argument('at')}: no formula has the variable {name}")
    return fits


def built_models(
    data: Histories, models: Sequence[Mapping[str, Form]], settings: Settings
) -> list[Model]:
    """The distinct models. Those that state no entry share one default, so that AICs compare."""
    words = [forms["entry"].formula if "entry" in forms else settings.entry for forms in models]
    if settings.cjs and (settings.correct or any(words)):
        other = argument("correct" if settings.correct else "entry")
        raise InputError(
            f"{argument('cjs')} gives no entry probabilities and no N, because the "
            f"Cormack-Jolly-Seber model conditions on first capture. So leave out {other}"
        )
    built = [build_model(forms, data, settings.cjs, settings.scar_probability) for forms in models]
    if settings.cjs:
        return list(dict.fromkeys(built))
    entries = {word: entry_for(word, data, built, settings.by_occasion) for word in set(words)}
    return list(
        dict.fromkeys(
            replace(model, entry=entries[word], correct=settings.correct)
            for model, word in zip(built, words, strict=True)
        )
    )


@summing_in_any_order()
def fit_model(data: Histories, model: Model, settings: Settings) -> Fit:
    fitted = estimates(data, model, settings)
    if not settings.recycling:
        fitted = replace(fitted, corrected=fitted.sizes, recycled=(0.0, math.nan))
    fitted, confidence, interval_warnings = with_intervals(fitted, settings)
    rates = _with_fixed(fitted.rates, model)
    inflation, inflation_to_warn_of = _inflation(fitted, settings.recycling)
    pooled = _pools_the_groups(fitted, model)
    remarks = list(settings.remarks)
    if pooled and settings.c_hat_by_group:
        remarks.append(
            Notice(
                "pooled_groups",
                "c-hat was estimated by testing each group separately, so it does not allow for "
                f"pooling the groups, as this model does. Use {argument('group_column', 'none')} "
                "to estimate c-hat from the pooled data.",
            )
        )
    return Fit(
        model=describe(model),
        entry=None if model.cjs else describe_entry(model.entry),
        status=fitted.status.name,
        loglik=fitted.loglik,
        estimable=fitted.estimable,
        observed=int(data.animals.sum()),
        c_hat=settings.c_hat,
        confidence=confidence,
        read=in_brief(data) | {"pooled": pooled},
        warnings=[
            *of_reading(data.warnings),
            *cautions(data, model, fitted, settings, inflation_to_warn_of),
            *interval_warnings,
            *remarks,
        ],
        inflation=inflation,
        recycled=fitted.recycled[0],
        recycled_se=fitted.recycled[1],
        sensitivity=_sensitivity(data, model, settings, fitted),
        rows=rates + fitted.sizes,
        corrected_rows=rates + fitted.corrected if settings.correct else None,
        derived_rows=fitted.derived,
        terms=coefficients(fitted),
        _covariance=covariance(fitted),
        _predictors=fitted.predictors,
        _maximum=fitted.solution.of_data_sets(slice(None)),
        _model=model,
    )


def _pools_the_groups(fitted: Estimates, model: Model) -> bool:
    """Whether the data have groups that the model uses neither as `group` nor by their column."""
    data = fitted.data
    columns = {column["name"] for column in data.source.columns if column["role"] == "group"}
    variables = (terms.columns.variables for terms in fitted.specification.terms.values())
    used = {spelt(name) for names in variables for name in names}
    uses_them = model.by_group or model.entry_by_group or not columns.isdisjoint(used)
    return len(data.groups) > 1 and not uses_them


def _with_fixed(rates: list[Row], model: Model) -> list[Row]:
    fixed = [
        Row(rate, None, None, form.fixed, note="fixed")
        for rate, form in model.all_forms.items()
        if form.fixed is not None and (rate, form) != ("dependence", Model.dependence)
    ]
    return sorted(rates + fixed, key=lambda row: [*model.all_forms, "share"].index(row.name))


@np.errstate(all="ignore")
def _inflation(fitted: Estimates, recycling: bool) -> tuple[float, float]:
    """The ratio of N to the corrected N, minus 1, and the inflation to quote in a warning.

    The second is the same as the first, unless N is not identifiable. It is then the inflation of
    the last identifiable abundance.
    """
    if not fitted.sizes:
        return math.nan, math.nan
    groups = range(fitted.solution.design.groups)
    uncorrected, true = (
        size_values(fitted.solution, groups, corrected)[:, 0] for corrected in (False, recycling)
    )
    ratios = np.where(true > 0, uncorrected / true - 1, np.nan).tolist()
    known = [value for value in [*ratios[1:], *ratios[:1]] if not math.isnan(value)]
    return ratios[0], known[-1] if known else math.nan


def _sensitivity(
    data: Histories, model: Model, settings: Settings, fitted: Estimates
) -> dict[str, Any] | None:
    """The corrected N at a plausible dependence, if no marks or scars can estimate that."""
    has_marks_or_scars = data.permanent.any() or data.recycled.any() or model.scar_probability
    settled = has_marks_or_scars or data.tags == 1 or model.retention.fixed == 1
    if (
        not settings.correct
        or settled
        or math.isnan(fitted.corrected[0].estimate)
        or model.dependence.fixed in (None, PLAUSIBLE_DEPENDENCE)
    ):
        return None
    design, histories = fitted.solution.design, data_sets(data, fitted.specification.kind)
    dependence = replace(design.rates["dependence"], fixed=PLAUSIBLE_DEPENDENCE)
    design = replace(design, rates=design.rates | {"dependence": dependence})
    solution = solve(design, histories, fitted.solution.x, settings.c_hat)
    size = sizes(solution, range(design.groups), corrected=True).superpopulation
    value, se = size.estimate.item(), size.se.item()
    rows = (row for shown in fitted.shown for row in shown.rows(solution))
    names = fitted.data.occasion_names
    at_bound = ", ".join([row.label_with(names) for row in rows if row.note == "boundary"][:5])
    result: dict[str, Any] = {
        "dependence": PLAUSIBLE_DEPENDENCE,
        "superpopulation": value,
        "se": se,
    }
    if at_bound:
        result["note"] = (
            f"That fit ends at a bound of 0 or 1, in {at_bound}, so its N is only a rough guide."
        )
    return result
