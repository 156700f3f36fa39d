"""A model bound to a data set's occasions and covariates, and data as an engine takes them."""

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
from jstl.inference.design_matrix import MOST_COEFFICIENTS, Columns, Terms, rate_terms
from jstl.inference.entry_design import EntryDesign, entry_design
from jstl.inference.formulas import parsed
from jstl.inference.variables import Variable, variable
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
    terms: dict[str, Terms]  # of the rates that are not fixed, and of what entry's formula adds
    kind: Index  # of each history in the data
    # The entry groups behind each label of a size: all together, under None, and each of the
    # data's groups if it has sizes of its own.
    members: dict[str | None, list[int]]


def model_variables(
    data: Histories, model: Model, by_occasion: OccasionCovariates | None
) -> Variables:
    """Those of each rate that is not fixed, and of entry. Covariates are by history."""
    names = {
        rate: parsed(form.formula).variables if form.formula else form.factors
        for rate, form in model.all_forms.items()
        if form.fixed is None
    }
    names["entry"] = model.entry.factors
    if model.entry.formula:
        names["entry"] += ("time", *parsed(model.entry.formula).variables)
    variables = {}
    for rate, own in names.items():
        with _blaming(rate, model):
            variables[rate] = {
                name: variable(name, rate, data, by_occasion, model.cjs) for name in own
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
        with _blaming("entry", model):
            if "mixture" in variables["entry"] and "share" not in rates:
                raise InputError(
                    "only a model with mixture in the formula for survival or capture has classes "
                    "for entry to depend on"
                )
            form, parameters = Form(formula=model.entry.formula), _parameters(rates)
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
        with _blaming(rate, model):
            columns = Columns(rate, form, variables[rate], animals, data.occasions, model.cjs)
            terms[rate] = rate_terms(rate, columns, lengths, _parameters(rates))
        rates[rate] = terms[rate].design
    if sum(len(own.names) for own in terms.values()) > MOST_COEFFICIENTS:
        largest = max(terms, key=lambda rate: len(terms[rate].names))
        with _blaming(largest, model):
            raise InputError(
                f"this formula has {len(terms[largest].names)} coefficients, which takes the model "
                f"past the limit of {MOST_COEFFICIENTS} in all"
            )
    if any("mixture" in rate.axes for rate in rates.values()):
        for name in ("share", "scarred_share") if data.recycled.any() else ("share",):
            rates[name] = _constant(name, np.ones(1), len(animals), np.array([_parameters(rates)]))
    return terms, rates


def _parameters(rates: dict[str, RateDesign]) -> int:
    return sum(len(rate.place) for rate in rates.values())


def data_sets(data: Histories, kind: Any = 0, data_set: Any = 0, batch: int = 1) -> DataSets:
    """`data` may hold a whole `batch`, with the `data_set` that each history belongs to."""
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
    has_groups = any("group" in own for own in variables.values())
    empty = np.setdiff1d(np.arange(len(data.groups) * has_groups), data.group)
    history = np.append(np.arange(len(data.group)), np.zeros_like(empty))
    group = np.append(data.group, empty) * has_groups
    covariates = [v for own in variables.values() for v in own.values() if v.axis == "kind"]
    example, kind = combinations(group, *(covariate.codes[history] for covariate in covariates))

    def by_kind(name: str, own: Variable) -> Variable:
        if name == "group":
            return replace(own, values=np.array(data.groups, object)[group[example]])
        return replace(own, values=own.values[history[example]]) if own.axis == "kind" else own

    variables = {
        rate: {name: by_kind(name, one) for name, one in own.items()}
        for rate, own in variables.items()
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
def _blaming(rate: str, model: Model) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        text = model.entry.formula if rate == "entry" else model.all_forms[rate].as_formula
        raise InputError(f"{argument(rate, text)}: {error}") from None
