"""Turning a fit into the grid of a study: its estimates and its field protocol become the truth."""

import math
from typing import Any, NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import at_first_capture, unread
from jstl.errors import InputError
from jstl.inference.formula.parsing import spelt
from jstl.inference.solve.estimates import Estimates
from jstl.inference.solve.quantities import entry_values, rate_estimates
from jstl.model.design import RateDesign
from jstl.model.factors import MOST_GROUPS
from jstl.model.parameters import RATES
from jstl.notices import Notice

_ALWAYS = (*RATES, "double_tagged")  # the factors that are written even when they are 0

# The uncorrected N gets a warning if more than this proportion of the animals seen are recycled
# ones with no scar.
_NOTABLE_RECYCLING = 0.05


class FittedGrid(NamedTuple):
    values: dict[str, Any]
    factor: str | None  # the covariate that the study's groups stand for, as a formula names it
    levels: list[Any]  # the covariate's value in each group
    notes: list[str]  # for the user. Each that says what the study simplifies is a Notice.


def fitted_grid(fit: Estimates, correct: bool) -> FittedGrid:
    """The grid of a fit. An InputError names any part of the fit that cannot be simulated."""
    data, solution = fit.data, fit.solution
    if solution.design.cjs:
        raise InputError("a Cormack-Jolly-Seber model has no N and no entry probabilities")
    factor, levels = _factor(fit)
    group_shares = _group_shares(fit, correct) if factor else []
    rates = {name: _rate(fit, solution.design.rates[name], group_shares) for name in RATES}
    size = (fit.corrected if correct else fit.sizes)[0].estimate
    entry = entry_values(solution, range(solution.design.groups), correct)[:, 0]
    if math.isnan(size + entry.sum()):
        raise InputError("its superpopulation size or its entry probabilities are not identifiable")

    values = {"superpopulation": round(size), "occasions": data.occasions, "entry": _rounded(entry)}
    values |= {"intervals": list(data.intervals)} if data.intervals else {}
    values |= rates | {"dependence": _rate(fit, solution.design.rates["dependence"], [])}
    values |= _field_work(data)
    notes: list[str] = []
    if factor:
        group_levels = ", ".join(
            f"group {number} is {level}" for number, level in enumerate(levels, 1)
        )
        notes.append(f"The groups are the levels of {spelt(factor)}: {group_levels}.")
    if (
        solution.design.groups > 1
        or len(getattr(solution.design.rates.get("entry"), "lookup", ())) > 1
    ):
        notes.append(
            Notice(
                "study_simplified",
                "A study simulates one set of entry probabilities for all animals, so the entry "
                "probabilities of the groups are pooled.",
            )
        )
    if "mixture" in getattr(solution.design.rates.get("entry"), "axes", ()):
        notes.append(
            Notice(
                "study_simplified",
                "A study simulates one set of entry probabilities for all animals, so the entry "
                "probabilities of the mixture classes are pooled.",
            )
        )
    if unread(data.sightings).any():
        notes.append(
            Notice(
                "study_simplified", "The data have unread tags, but in the study every tag is read."
            )
        )
    if (
        not correct
        and fit.recycled[0] - data.animals @ data.recycled > _NOTABLE_RECYCLING * data.animals.sum()
    ):
        notes.append(
            Notice(
                "study_simplified",
                "The superpopulation size is not corrected for recycling, so it is too large.",
            )
        )
    if solution.c_hat > 1:
        notes.append(
            Notice(
                "study_simplified",
                "The study simulates no overdispersion, so it overstates the power of data like "
                "these.",
            )
        )
    written = {key: value for key, value in values.items() if value or key in _ALWAYS}
    return FittedGrid(written, factor, levels, notes)


def _factor(fit: Estimates) -> tuple[str | None, list[Any]]:
    """The one individual covariate that the rates use, if any, and its value in each group."""
    used = {
        name: variable
        for rate, terms in fit.specification.terms.items()
        for name, variable in terms.columns.variables.items()
        if variable.axis == "kind" and rate != "entry"
    }
    if not used:
        return None, []
    (name, variable), kinds = next(iter(used.items())), len(fit.solution.design.group_of_kind)
    names = " and ".join(map(spelt, used))
    if len(used) > 1 or len(np.unique(variable.codes)) != kinds:
        raise InputError(
            f"its model uses {names}, and a study can simulate only one grouping of the animals"
        )
    if kinds > MOST_GROUPS or (variable.levels is None and kinds > 6):
        raise InputError(f"{names} is a continuous covariate, and a study can simulate only groups")
    return name, variable.values.tolist()


def _group_shares(fit: Estimates, correct: bool) -> list[float]:
    """The estimated proportion of the superpopulation in each group."""
    design = fit.solution.design
    sizes = np.zeros(len(design.group_of_kind))
    for group, population in enumerate(fit.solution.point.populations(correct)):
        apparent = population.apparent_entrants().sum(axis=(0, 1, 3))
        sizes[design.group_of_kind == group] = (
            apparent * population.entrants.value.sum() / apparent.sum()
        )
    return _rounded(sizes / sizes.sum())


def _rate(fit: Estimates, rate: RateDesign, group_shares: list[float]) -> Any:
    """A fitted rate as a config writes it: a number, or a table if the rate varies."""
    if rate.fixed is not None:
        return rate.fixed
    k, varies_with = fit.data.occasions, [*rate.axes, *["kind"] * (len(rate.lookup) > 1)]

    def values(of: RateDesign = rate, **cells: Any) -> list[float]:
        rows = np.atleast_1d(of.rows({"kind": 0} | cells))
        fitted = rate_estimates(fit.solution, of, of.matrix[rows]).numbers.estimate[:, 0]
        if np.isnan(fitted).any():
            raise InputError(
                f"some of its {of.name} estimates are not identifiable or are infinite"
            )
        return _rounded(fitted)

    if not varies_with:
        return values()[0]
    table: dict[str, Any] = {"name": "fitted"}
    match varies_with if rate.name in RATES else None:
        case ["time"]:
            return table | {"by_occasion": values(time=np.arange(len(rate.lengths)))}
        case ["kind"]:
            return table | {
                "by_group": values(kind=np.arange(len(group_shares))),
                "shares": group_shares,
            }
        case ["mixture"]:
            (second,) = values(fit.solution.design.rates["share"])
            return table | {
                "classes": values(mixture=np.arange(2)),
                "shares": _rounded([1 - second, second]),
            }
        case ["just_tagged"]:
            by_age = values(just_tagged=np.array([1, 0]))
            return table | {"by_age": by_age, "untagged": by_age[1]}
        case ["tag_age"] | ["age"] if (
            rate.name != "retention" or "age" not in varies_with or not fit.data.added.any()
        ):
            by_age = values(**{varies_with[0]: np.arange(k - 1) + (rate.name == "capture")})  # type: ignore[arg-type]
            # The last value holds for all later ages.
            while by_age[1:] and by_age[-1] == by_age[-2]:
                by_age.pop()
            return table | {"by_age": by_age}
    names = " and ".join(map(spelt, fit.specification.terms[rate.name].columns.variables))
    raise InputError(
        f"its {rate.name} varies with {names}. In a study, the true survival, capture or "
        "retention probability can vary with only one of occasion, age, mixture class and group, "
        "and the true dependence between tags is constant"
    )


def _field_work(data: Histories) -> dict[str, float]:
    """The observed rates of double-tagging, permanent marking, re-tagging and loss on capture."""
    first, animals = at_first_capture(data.sightings), data.animals
    retagged = data.added > 0
    lacks_tag = data.caught & ~first & (data.tags_seen < 2) & (unread(data.sightings) == 0)
    shares = {
        "double_tagged": animals @ (data.tags_seen[first] == 2) / animals.sum(),
        "permanent": animals @ data.permanent / animals.sum(),
        "retagging": (animals @ retagged).sum() / max((animals @ (lacks_tag | retagged)).sum(), 1),
        "removal": animals @ data.removed / (animals @ data.caught).sum(),
    }
    return dict(zip(shares, _rounded(list(shares.values())), strict=True))


def _rounded(values: Any) -> list[float]:
    """Round to 5 digits, but keep 9 decimals near 1, where a daily survival probability may be."""
    return [float(f"{value:.5g}") if value < 0.99 else round(float(value), 9) for value in values]
