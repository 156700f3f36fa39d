"""Binding a model to a data set's occasions and covariates, to give its design matrices.

Animals that have the same values of all the model's covariates are of one *kind*, and share their
rows of the design matrices.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.data.tagsets import absent, present
from jstl.errors import InputError
from jstl.inference.formula.design_matrix import MOST_COEFFICIENTS, Columns, Terms, rate_terms
from jstl.inference.formula.entry_design import EntryDesign, entry_design
from jstl.inference.formula.parsing import parsed
from jstl.inference.formula.variables import Variable, variable
from jstl.model.data_sets import DataSets
from jstl.model.design import Design, RateDesign
from jstl.model.parameters import RATE_TABLE, Form, Model
from jstl.numerics.arrays import Array, Index, combinations
from jstl.wording import argument

Variables = dict[str, dict[str, Variable]]  # by rate, and then by name


@dataclass(frozen=True)
class Specification:
    model: Model
    design: Design
    terms: dict[str, Terms]  # for each rate that is not fixed, and for any formula for entry
    kind: Index  # of each history in the data
    # The entry groups that each reported size sums over: all of them under None, and under a
    # group's name those of that group, if its size is estimated separately.
    members: dict[str | None, list[int]]


def model_variables(
    data: Histories, model: Model, by_occasion: OccasionCovariates | None
) -> Variables:
    """The variables of entry and of each rate that is not fixed, with covariates by history."""
    names = {
        rate: parsed(form.formula).variables if form.formula else form.factors
        for rate, form in model.all_forms.items()
        if form.fixed is None
    }
    names["entry"] = model.entry.factors
    if model.entry.formula:
        names["entry"] += ("time", *parsed(model.entry.formula).variables)
    variables = {}
    for rate, used in names.items():
        with _naming_the_rate(rate, model):
            variables[rate] = {
                name: variable(name, rate, data, by_occasion, model.cjs) for name in used
            }
    return variables


def specify(
    data: Histories, model: Model, by_occasion: OccasionCovariates | None = None
) -> Specification:
    kind, data_group, variables = _by_kind(data, model_variables(data, model, by_occasion))
    animals = np.bincount(kind, data.animals, len(data_group)).astype(float)
    terms, rates = _rates(data, model, variables, animals)

    factors = (variables["entry"][name].codes for name in model.entry.factors)
    entry = EntryDesign(combinations(np.zeros_like(data_group), *factors)[1])
    if model.entry.formula:
        with _naming_the_rate("entry", model):
            if "mixture" in variables["entry"] and "share" not in rates:
                raise InputError(
                    "only a model with mixture in the formula for survival or capture has classes "
                    "for entry to depend on"
                )
            form, parameters = Form(formula=model.entry.formula), _parameter_count(rates)
            columns = Columns("entry", form, variables["entry"], animals, data.occasions, False)
            entry = entry_design(columns, entry.group_of_kind, model.entry.is_free, parameters)
    if entry.terms:
        terms["entry"], rates["entry"] = entry.terms, entry.terms.design
    design = Design(
        occasions=data.occasions,
        rates=rates,
        group_of_kind=entry.group_of_kind,
        cjs=model.cjs,
        free_entry=entry.is_free,
        subtracts_recycled=model.correct and not entry.is_free and "share" not in rates,
        scar_probability=model.scar_probability,
    )
    members: dict[str | None, list[int]] = {None: list(range(design.groups))}
    is_nested = len(combinations(entry.group_of_kind, data_group)[0]) == design.groups
    for number, name in enumerate(data.groups if model.entry_by_group and is_nested else ()):
        members[name] = np.unique(entry.group_of_kind[data_group == number]).tolist()
    return Specification(model, design, terms, kind, members)


def _rates(
    data: Histories, model: Model, variables: Variables, animals: Array
) -> tuple[dict[str, Terms], dict[str, RateDesign]]:
    terms: dict[str, Terms] = {}
    rates: dict[str, RateDesign] = {}
    for rate, form in model.all_forms.items():
        lengths = np.ones(data.occasions - RATE_TABLE[rate].by_interval)
        if data.intervals and RATE_TABLE[rate].per_unit_of_time:
            lengths = np.array(data.intervals)
        if form.fixed is not None:
            rates[rate] = _constant(rate, lengths, len(animals), np.zeros(0, np.intp), form.fixed)
            continue
        with _naming_the_rate(rate, model):
            columns = Columns(rate, form, variables[rate], animals, data.occasions, model.cjs)
            terms[rate] = rate_terms(rate, columns, lengths, _parameter_count(rates))
        rates[rate] = terms[rate].design
    if sum(len(of_rate.names) for of_rate in terms.values()) > MOST_COEFFICIENTS:
        largest = max(terms, key=lambda rate: len(terms[rate].names))
        with _naming_the_rate(largest, model):
            raise InputError(
                f"this formula has {len(terms[largest].names)} coefficients, which takes the model "
                f"past the limit of {MOST_COEFFICIENTS} in all"
            )
    if any("mixture" in rate.axes for rate in rates.values()):
        for name in ("share", "scarred_share") if data.recycled.any() else ("share",):
            rates[name] = _constant(
                name, np.ones(1), len(animals), np.array([_parameter_count(rates)])
            )
    return terms, rates


def _parameter_count(rates: dict[str, RateDesign]) -> int:
    return sum(len(rate.place) for rate in rates.values())


def data_sets(data: Histories, kind: Any = 0, data_set: Any = 0, batch: int = 1) -> DataSets:
    """The histories as an engine takes them.

    `data` may hold a whole `batch` of data sets. `data_set` then says which one each history is in.
    """
    everyone = np.zeros(len(data.animals), np.intp)
    return DataSets(
        caught=data.caught,
        present=present(data.sightings),
        absent=absent(data.sightings).astype(np.int8),
        added=data.added,
        removed=data.removed,
        permanent=data.permanent,
        recycled=data.recycled,
        kind=everyone + kind,
        animals=data.animals.astype(float),
        data_set=everyone + data_set,
        batch=batch,
    )


def _by_kind(data: Histories, variables: Variables) -> tuple[Index, Index, Variables]:
    """Each history's kind, each kind's group in the data, and the covariates by kind."""
    # A group with no animal still has its rates, so it borrows the first history's covariates.
    has_groups = any("group" in of_rate for of_rate in variables.values())
    empty = np.setdiff1d(np.arange(len(data.groups) * has_groups), data.group)
    history = np.append(np.arange(len(data.group)), np.zeros_like(empty))
    group = np.append(data.group, empty) * has_groups
    covariates = [v for of_rate in variables.values() for v in of_rate.values() if v.axis == "kind"]
    example, kind = combinations(group, *(covariate.codes[history] for covariate in covariates))

    def by_kind(name: str, covariate: Variable) -> Variable:
        if name == "group":
            return replace(covariate, values=np.array(data.groups, object)[group[example]])
        if covariate.axis == "kind":
            return replace(covariate, values=covariate.values[history[example]])
        return covariate

    variables = {
        rate: {name: by_kind(name, one) for name, one in of_rate.items()}
        for rate, of_rate in variables.items()
    }
    return kind[: len(data.group)], group[example], variables


def _constant(
    name: str, lengths: Array, kinds: int, place: Index, fixed: float | None = None
) -> RateDesign:
    """A rate that has no formula: it is fixed, or it is one coefficient on the logit scale."""
    one_row, matrix = np.zeros(1, np.intp), np.ones((1, len(place)))
    spans = None if fixed is None else np.zeros(0)
    profile = np.zeros(kinds, np.intp)
    return RateDesign(name, lengths, profile, (), one_row, matrix, place, spans, fixed)


@contextmanager
def _naming_the_rate(rate: str, model: Model) -> Iterator[None]:
    """Begin the message of any InputError with the rate's argument and formula."""
    try:
        yield
    except InputError as error:
        text = model.entry.formula if rate == "entry" else model.all_forms[rate].as_formula
        raise InputError(f"{argument(rate, text)}: {error}") from None
