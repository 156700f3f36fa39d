"""Numbers of animals from the history engine, plain and corrected. docs/bias.md derives them.

Each history stands for 1 / P* animals. Gradients are by the complex step.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jstl.model.history_engine.forward import Rates, chances, first_captures
from jstl.model.history_engine.inputs import Batch, Inputs, Observed
from jstl.model.history_engine.maximum import Likelihood
from jstl.numerics.arrays import Array, Mask, ratio
from jstl.numerics.tape import STEP, gradient, steps, value_of


class Quantities(NamedTuple):
    value: Array  # (quantity)
    gradient: Array  # (quantity, parameter)
    from_counts: Array  # the variance there would be if the parameters were known
    inner: Array  # the value at `HistoryMaximum.inner`


class GroupSizes(NamedTuple):
    """`plain` and `corrected` hold N, then N[j], then the entry shares."""

    plain: Quantities
    corrected: Quantities
    recycled: Quantities


class _Parts(NamedTuple):
    """Each (quantity, history), for N, then N[j], then the entrants at each occasion."""

    own: Any  # what one of the animals that the history stands for adds, on average
    stands_for: Any  # 1 / P*, and 0 if it began on a scarred animal
    false: Any  # what its animal is expected to add a second time, by losing its last tag
    recycled: Any  # the chance that it is then caught


@np.errstate(all="ignore")
def group_sizes(likelihood: Likelihood, x: Array, inner: Array) -> list[GroupSizes]:
    """For each group that has its own entry."""
    k, value = likelihood.inputs.occasions, totals(likelihood, x)
    elsewhere = value if inner is x else totals(likelihood, inner)
    slopes = np.zeros((*value.shape, len(x)))
    for own, stepped in steps(x, np.arange(len(x)), len(likelihood.batches[0].histories)):
        slopes[..., own] = totals(likelihood, stepped).imag.swapaxes(1, 2) / STEP
    found = []
    for fields in zip(value, slopes, count_variances(likelihood, x, value), elsewhere, strict=True):
        parts = [np.split(field, [2 * k + 1, 4 * k + 2]) for field in fields]
        found.append(GroupSizes(*map(Quantities, *parts)))
    return found


def count_variances(likelihood: Likelihood, x: Array, value: Array) -> Array:
    """(group, quantity): of the `totals`, which are given as `value`, if x were known."""
    inputs, k = likelihood.inputs, likelihood.inputs.occasions
    parts, seen = _every_part(likelihood, x)
    found = []
    for group in range(inputs.groups):
        animals = seen.animals * (seen.group == group)
        plain, corrected, _ = np.split(value[group], [2 * k + 1, 4 * k + 2])
        own = _from_counts(parts, animals, animals @ seen.recycled, plain, corrected)
        found.append(np.concatenate(own))
    return np.array(found)


def stands_for(likelihood: Likelihood, x: Array) -> Array:
    """(history): 1 / P*, and 0 if it began on a scarred animal."""
    order = np.concatenate([batch.histories for batch in likelihood.batches])
    return _every_part(likelihood, x)[0].stands_for[0, np.argsort(order)]


def superpopulation(
    likelihood: Likelihood, x: Array, members: Mask, corrected: bool
) -> tuple[float, Array]:
    """That of some groups together, with its gradient in reverse mode, for searches over x."""
    inputs, seen = likelihood.inputs, likelihood.inputs.observed
    scars = np.bincount(seen.group, seen.animals * seen.recycled).astype(float)
    # To first order, a corrected N is the sum of each history's three parts with these weights.
    weights = np.array([members, -1.0 * corrected * members, 0 * members])
    constant = 0.0
    if corrected and scars.any():
        plain, true, recycled = totals(likelihood, x)[:, [0, 2 * inputs.occasions + 1, -1]].T
        scarred = ratio(scars, recycled)
        false = ratio(plain - true, 1 - scarred)
        weights[1] *= 1 - scarred
        weights[2] = -ratio(false * scarred, recycled) * members
        constant = float((false * scarred) @ members)

    value, slope = constant, np.zeros(len(x))
    for batch in likelihood.batches:
        rates, own = Rates(batch, x), batch.inputs.observed
        found, (of_plain, of_false, of_recycled) = (
            chances(rates, recaptures=corrected),
            weights[:, own.group],
        )
        each = sum(rates.entry()) / found.ever * (batch.entered * of_plain)
        for hidden_class in range(inputs.classes if corrected else 0):
            stripped = found.stripped_given_history(hidden_class)
            each = each + sum(stripped) * of_false
            each = each + sum(first_captures(rates, hidden_class, stripped)) * of_recycled
        value += each.value @ own.animals
        slope += gradient(each, own.animals, rates.parameters)
    return value, slope


def totals(likelihood: Likelihood, x: Any) -> Any:
    """(group, quantity): those of `GroupSizes`, end to end. A step in x adds a middle axis."""
    inputs, k = likelihood.inputs, likelihood.inputs.occasions
    removal = removal_shares(inputs)
    plain, false, recycled, scars = (np.zeros((rows, inputs.groups)) for rows in (1, 1, 1, 1))
    for batch in likelihood.batches:
        seen, parts = batch.inputs.observed, _parts(batch, x, removal)
        animals = seen.animals[:, None] * (seen.group[:, None] == np.arange(inputs.groups))
        plain = plain + (parts.own * parts.stands_for) @ animals
        false, recycled = false + parts.false @ animals, recycled + parts.recycled @ animals
        scars = scars + seen.recycled @ animals
    # Those with a scar are left out of N already, so only the others' share is taken off.
    corrected = plain - false * (1 - ratio(scars, recycled))
    rows = [
        part
        for sizes in (plain, corrected)
        for part in (sizes[: k + 1], sizes[k + 1 :] / sizes[:1])
    ]
    return np.concatenate([*rows, recycled]).T


def removal_shares(inputs: Inputs) -> Array:
    """v (occasion, group): the share of the catch that was removed."""
    seen = inputs.observed
    animals = seen.animals[:, None] * (seen.group[:, None] == np.arange(inputs.groups))
    removed = (np.arange(inputs.occasions)[:, None] == seen.last) & seen.removed
    return ratio(removed @ animals, seen.caught @ animals)


def _every_part(likelihood: Likelihood, x: Array) -> tuple[_Parts, Observed]:
    """With the histories in the same order."""
    removal = removal_shares(likelihood.inputs)
    here = [_parts(batch, x, removal) for batch in likelihood.batches]
    order = np.concatenate([batch.histories for batch in likelihood.batches])
    parts = _Parts(*(np.concatenate(field, axis=-1) for field in zip(*here, strict=True)))
    return parts, likelihood.inputs.observed.only(order)


def _parts(batch: Batch, x: Any, removal: Array) -> _Parts:
    rates, size = Rates(batch, x), (*x.shape[:-1], len(batch.histories))
    found, entry = chances(rates), [share.value for share in rates.entry()]
    entry = [share / sum(entry) for share in entry]
    removed = (
        removal[:, batch.inputs.observed.group] if removal.any() else np.zeros((len(entry), 1))
    )

    def added_by(entrants: Sequence[Any], hidden_class: int) -> Any:
        rows = [sum(entrants), *_present(rates, hidden_class, entrants, removed), *entrants]
        return np.array([np.broadcast_to(value_of(row), size) for row in rows])

    own, false, recycled, ever = np.zeros((4, 1))
    for hidden_class, share in enumerate(map(value_of, rates.shares())):
        own = own + share * added_by(entry, hidden_class)
        ever = ever + share * value_of(sum(first_captures(rates, hidden_class, entry)))
        stripped = list(map(value_of, found.stripped_given_history(hidden_class)))
        false = false + added_by(stripped, hidden_class)
        recycled = recycled + value_of(sum(first_captures(rates, hidden_class, stripped)))
    rates.parameters.tape.clear()  # its nodes refer to it, and would wait for the garbage collector
    each = np.broadcast_to(batch.entered / ever, (1, *size))
    return _Parts(own, each, false, np.broadcast_to(recycled, (1, *size)))


def _present(rates: Rates, hidden_class: int, entrants: Sequence[Any], removed: Array) -> list[Any]:
    """By occasion, the `entrants` that are still there."""
    k = len(entrants)
    capture = [value_of(rates.at("untagged capture", hidden_class, j)) for j in range(k)]
    present: list[Any] = []
    alive = 0
    if "cohort" not in rates.batch.inputs.predictors["survival"].rows:
        for j in range(k):
            present.append(alive + entrants[j])
            if j < k - 1:
                phi = value_of(rates.at("untagged survival", hidden_class, j))
                alive = present[j] * (1 - capture[j] * removed[j]) * phi
        return present
    cohorts: list[Any] = []  # survival depends on the time since first capture
    for j in range(k):
        untagged = alive + entrants[j]
        present.append(untagged + sum(cohorts))
        if j < k - 1:
            alive = (
                untagged
                * (1 - capture[j])
                * value_of(rates.at("untagged survival", hidden_class, j))
            )
            cohorts = [cohort * (1 - capture[j] * removed[j]) for cohort in cohorts]
            cohorts.append(untagged * capture[j] * (1 - removed[j]))
            cohorts = [
                cohort * value_of(rates.at("cohort", hidden_class, j, (first,)))
                for first, cohort in enumerate(cohorts)
            ]
    return present


def _from_counts(
    parts: _Parts, animals: Array, scars: float, plain: Array, corrected: Array
) -> tuple[Array, Array, Array]:
    k = len(plain) // 2
    behind, sizes = parts.stands_for[0], slice(k + 1)
    of_plain = np.zeros(2 * k + 1)
    of_plain[sizes] = parts.own[sizes] ** 2 * (behind * (behind - 1)) @ animals

    # What is fixed is the number of animals, and not the number of apparent entrants.
    false = parts.false @ animals
    true = plain[sizes] - false[sizes]
    of_corrected = of_plain.copy()
    of_corrected[sizes] += (
        plain[sizes] ** 2 / plain[0] - true**2 / true[0] - parts.false[sizes] ** 2 @ animals
    )
    recycled = parts.recycled @ animals
    if scars:  # each stands for several tagless animals
        each = false[0] / recycled[0]
        of_corrected[sizes] += scars * each * (each - 1) * (false[sizes] / false[0]) ** 2
    share = corrected[k + 1 :, None]
    own = ((parts.own[k + 1 :] - share) * behind) ** 2
    of_corrected[k + 1 :] = (
        (own - (parts.false[k + 1 :] - share * parts.false[0]) ** 2) @ animals / corrected[0] ** 2
    )
    return of_plain, of_corrected, parts.recycled * (1 - parts.recycled) @ animals
