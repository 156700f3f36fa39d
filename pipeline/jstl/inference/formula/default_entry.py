"""The default model for the entry probabilities, chosen to suit the formulas of the rates.

If males die sooner, the animals that are present at the first occasion are more often female than
later recruits are. A model that gave both sexes the same entry probabilities would distort the
rates to explain that. So by default, entry depends on every individual covariate that the rates
use.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.errors import InputError
from jstl.inference.formula.parsing import as_typed, parsed
from jstl.inference.formula.specification import model_variables
from jstl.inference.formula.variables import Variable
from jstl.model.factors import MOST_GROUPS
from jstl.model.parameters import Entry, Model
from jstl.numerics.arrays import combinations
from jstl.wording import argument

_LEAST_PER_CELL = 5  # first captures, on average, for each entry group and occasion


def entry_for(
    word: str | None,
    data: Histories,
    models: Sequence[Model],
    by_occasion: OccasionCovariates | None,
) -> Entry:
    """One entry model for all `models`, from "shared", "group", a formula or None (the default)."""
    if word is None:
        return _default(data, models, by_occasion)
    if word == "shared":
        return Entry()
    entry = Entry(("group",)) if word == "group" else Entry(formula=word, is_free=False)
    if len(data.groups) < 2 and (word == "group" or "group" in parsed(word).variables):
        raise InputError(f"{argument('entry', word)} needs groups: give {argument('group_column')}")
    if word == "group":
        return entry
    with_formula = [replace(model, entry=entry) for model in models]
    return replace(entry, factors=_default(data, with_formula, by_occasion).factors)


def _default(
    data: Histories, models: Sequence[Model], by_occasion: OccasionCovariates | None
) -> Entry:
    factors, measurements = _covariates(data, models, by_occasion)
    most_groups = data.animals.sum() / data.occasions / _LEAST_PER_CELL
    crossed: list[str] = []
    terms = []
    group, groups = np.zeros_like(data.group), 1
    for name, factor in factors.items():
        levels = len(np.unique(factor.codes))
        examples, finer = combinations(group, factor.codes)
        term = as_typed(name) if factor.levels else f"C({as_typed(name)})"
        # One factor alone always gets free entry, however few its animals are.
        if len(examples) <= min(max(levels, groups, most_groups), MOST_GROUPS):
            crossed.append(name)
            group, groups = finer, len(examples)
        elif levels <= min(most_groups, MOST_GROUPS):
            terms.append(f"{term} + {term}:Time")
        elif levels <= MOST_GROUPS:  # the factor only changes the share that is present at first
            terms.append(term)
    terms += [f"{term} + {term}:Time" for term in map(as_typed, measurements)]
    return Entry(tuple(crossed), " + ".join(["~ time", *terms]) if terms else None)


def describe_entry(entry: Entry) -> str:
    """A formula that would give the same entry model."""
    if not entry.is_free:
        return str(entry.formula)
    free = " * ".join(["~ time", *map(as_typed, entry.factors)])
    return free + (entry.formula or "").removeprefix("~ time")


def _covariates(
    data: Histories, models: Sequence[Model], by_occasion: OccasionCovariates | None
) -> tuple[dict[str, Variable], list[str]]:
    """The individual covariates that the models use: factors (`group` first), and measurements.

    A measurement is listed in each form that the models give it, such as x and I(x ** 2).
    """
    used: dict[str, Variable] = {}
    as_numbers: set[str] = set()
    functions: list[tuple[str, str]] = []
    for model in models:
        for of_rate in model_variables(data, model, by_occasion).values():
            used |= {
                name: variable for name, variable in of_rate.items() if variable.axis == "kind"
            }
        for text in model.formulas.values():
            as_numbers |= parsed(text).numbers
            functions += parsed(text).functions

    factors, measurements = {}, []
    for name in sorted(used, key=lambda name: (name != "group", name)):
        values = len(np.unique(used[name].codes))
        if values == 1 and name != "group":
            continue
        if used[name].levels or values == 2 or (name not in as_numbers and values <= MOST_GROUPS):
            factors[name] = used[name]
        else:
            measurements += [
                text for argument_name, text in functions if argument_name == name
            ] or [name]
    return factors, list(dict.fromkeys(measurements))
