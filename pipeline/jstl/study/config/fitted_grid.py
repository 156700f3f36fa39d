"""A fit as the grid of a study: its estimates as true values, and its field work as it was done."""

import math
from typing import Any, NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import at_first_capture, unread
from jstl.errors import InputError
from jstl.inference.estimates import Estimates
from jstl.inference.formulas import spelt
from jstl.inference.quantities import entry_values, rate_estimates
from jstl.model.design import RateDesign
from jstl.model.factors import MOST_GROUPS
from jstl.model.parameters import RATES

_NOTABLE = 0.05  # the share of the animals seen that are recycled ones with no scar


class FittedGrid(NamedTuple):
    values: dict[str, Any]
    factor: str | None  # the covariate that the study's groups stand for, as a formula names it
    levels: list[Any]  # its value in each group
    notes: list[str]  # on what is simplified


def fitted_grid(found: Estimates, correct: bool) -> FittedGrid:
    """Raises an InputError that names the part of the fit that no truth can express."""
    data, solution = found.data, found.solution
    if solution.design.cjs:
        raise InputError("a Cormack-Jolly-Seber model has no N and no entry probabilities")
    factor, levels = _factor(found)
    group_shares = _group_shares(found, correct) if factor else []
    rates = {name: _rate(found, solution.design.rates[name], group_shares) for name in RATES}
    size = (found.corrected if correct else found.sizes)[0].estimate
    entry = entry_values(solution, range(solution.design.groups), correct)[:, 0]
    if math.isnan(size + entry.sum()):
        raise InputError("its superpopulation size or its entry probabilities are not identifiable")

    values = {"superpopulation": round(size), "occasions": data.occasions, "entry": _rounded(entry)}
    values |= {"intervals": list(data.intervals)} if data.intervals else {}
    values |= rates | {"dependence": _rate(found, solution.design.rates["dependence"], [])}
    values |= _field_work(data)
    notes = []
    if factor:
        which = ", ".join(f"group {number} is {level}" for number, level in enumerate(levels, 1))
        notes.append(f"The groups are the levels of {spelt(factor)}: {which}.")
    if (
        solution.design.groups > 1
        or len(getattr(solution.design.rates.get("entry"), "lookup", ())) > 1
    ):
        notes.append(
            "A study simulates one set of entry probabilities for all animals, so the entry "
            "probabilities of the groups are pooled."
        )
    if "mixture" in getattr(solution.design.rates.get("entry"), "axes", ()):
        notes.append(
            "A study simulates one set of entry probabilities for all animals, so the entry "
            "probabilities of the mixture classes are pooled."
        )
    if unread(data.sightings).any():
        notes.append("The data have unread tags, but in the study every tag is read.")
    if (
        not correct
        and found.recycled[0] - data.animals @ data.recycled > _NOTABLE * data.animals.sum()
    ):
        notes.append("The superpopulation size is not corrected for recycling, so it is too large.")
    if solution.c_hat > 1:
        notes.append(
            "The study simulates no overdispersion, so it overstates the power of data like these."
        )
    return FittedGrid(
        {key: own for key, own in values.items() if own or key in _ALWAYS}, factor, levels, notes
    )


_ALWAYS = (*RATES, "double_tagged")


def _factor(found: Estimates) -> tuple[str | None, list[Any]]:
    """The one covariate of animals that the rates use, if any, and its level in each kind."""
    used = {
        name: variable
        for rate, terms in found.specification.terms.items()
        for name, variable in terms.columns.variables.items()
        if variable.axis == "kind" and rate != "entry"
    }
    if not used:
        return None, []
    (name, variable), kinds = next(iter(used.items())), len(found.solution.design.group_of_kind)
    names = " and ".join(map(spelt, used))
    if len(used) > 1 or len(np.unique(variable.codes)) != kinds:
        raise InputError(
            f"its model uses {names}, and a study can simulate only one grouping of the animals"
        )
    if kinds > MOST_GROUPS or (variable.levels is None and kinds > 6):
        raise InputError(f"{names} is a continuous covariate, and a study can simulate only groups")
    return name, variable.values.tolist()


def _group_shares(found: Estimates, correct: bool) -> list[float]:
    design = found.solution.design
    sizes = np.zeros(len(design.group_of_kind))
    for group, population in enumerate(found.solution.point.populations(correct)):
        apparent = population.apparent_entrants().sum(axis=(0, 1, 3))
        sizes[design.group_of_kind == group] = (
            apparent * population.entrants.value.sum() / apparent.sum()
        )
    return _rounded(sizes / sizes.sum())


def _rate(found: Estimates, rate: RateDesign, group_shares: list[float]) -> Any:
    """A number, or a table as a config has it."""
    if rate.fixed is not None:
        return rate.fixed
    k, ways = found.data.occasions, [*rate.axes, *["kind"] * (len(rate.lookup) > 1)]

    def values(of: RateDesign = rate, **cells: Any) -> list[float]:
        rows = np.atleast_1d(of.rows({"kind": 0} | cells))
        estimates = rate_estimates(found.solution, of, of.matrix[rows]).numbers.estimate[:, 0]
        if np.isnan(estimates).any():
            raise InputError(
                f"some of its {of.name} estimates are not identifiable or are infinite"
            )
        return _rounded(estimates)

    if not ways:
        return values()[0]
    table: dict[str, Any] = {"name": "fitted"}
    match ways if rate.name in RATES else None:
        case ["time"]:
            return table | {"by_occasion": values(time=np.arange(len(rate.lengths)))}
        case ["kind"]:
            return table | {
                "by_group": values(kind=np.arange(len(group_shares))),
                "shares": group_shares,
            }
        case ["mixture"]:
            (second,) = values(found.solution.design.rates["share"])
            return table | {
                "classes": values(mixture=np.arange(2)),
                "shares": _rounded([1 - second, second]),
            }
        case ["just_tagged"]:
            by_age = values(just_tagged=np.array([1, 0]))
            return table | {"by_age": by_age, "untagged": by_age[1]}
        case ["tag_age"] | ["age"] if (
            rate.name != "retention" or "age" not in ways or not found.data.added.any()
        ):
            by_age = values(**{ways[0]: np.arange(k - 1) + (rate.name == "capture")})  # type: ignore[arg-type]
            while by_age[1:] and by_age[-1] == by_age[-2]:  # the last value goes on
                by_age.pop()
            return table | {"by_age": by_age}
    names = " and ".join(map(spelt, found.specification.terms[rate.name].columns.variables))
    raise InputError(
        f"its {rate.name} varies with {names}. In a study, the true survival, capture or "
        "retention probability can vary with only one of occasion, age, mixture class and group, "
        "and the true dependence between tags is constant"
    )


def _field_work(data: Histories) -> dict[str, float]:
    first, animals = at_first_capture(data.sightings), data.animals
    retagged = data.added > 0
    short = data.caught & ~first & (data.tags_seen < 2) & (unread(data.sightings) == 0)
    shares = {
        "double_tagged": animals @ (data.tags_seen[first] == 2) / animals.sum(),
        "permanent": animals @ data.permanent / animals.sum(),
        "retagging": (animals @ retagged).sum() / max((animals @ (short | retagged)).sum(), 1),
        "removal": animals @ data.removed / (animals @ data.caught).sum(),
    }
    return dict(zip(shares, _rounded(list(shares.values())), strict=True))


def _rounded(values: Any) -> list[float]:
    """A rate for each day can be very near 1, and then needs more digits."""
    return [float(f"{value:.5g}") if value < 0.99 else round(float(value), 9) for value in values]
