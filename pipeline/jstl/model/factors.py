"""Checking the values that make a scenario, wherever they were typed."""

import math
from typing import Any

from jstl.checks import Written, builtin, is_number, probability, whole_number
from jstl.errors import InputError
from jstl.model.scenario import Scenario
from jstl.wording import argument

MOST_OCCASIONS = 100
MOST_ANIMALS = 10**10
MOST_DEPENDENCE = 10


def factor(name: str, value: object, written: Written = argument) -> Any:
    """One checked value of the factor `name`."""
    if name == "superpopulation":
        return whole_number(name, value, 1, MOST_ANIMALS, written)
    if name == "occasions":
        return whole_number(name, value, 2, MOST_OCCASIONS, written)
    if name == "dependence":
        return dependence(value, written)
    if name != "deaths_before_first_capture":
        return probability(name, value, written)
    value = builtin(value)
    if not isinstance(value, bool):
        raise InputError(f"{written(name, value)}: write true or false, without quotes")
    return value


def dependence(value: Any, written: Written = argument) -> float:
    value = builtin(value)
    if not is_number(value) or abs(value) > MOST_DEPENDENCE:
        raise InputError(
            f"{written('dependence', value)}: give a log odds ratio from -{MOST_DEPENDENCE} to "
            f"{MOST_DEPENDENCE}, where 0 is independence"
        )
    return round(float(value), 12) + 0.0


def entry_shares(
    weights: Any, occasions: int, written: Written = argument
) -> tuple[float, ...] | None:
    """Weights scaled to sum to 1, or None if they are equal, so that a pattern has one form."""
    if weights is None:
        return None
    weights = builtin(weights)
    given = written("entry", weights)
    if not isinstance(weights, list) or not all(map(is_number, weights)):
        raise InputError(f"{given}: give one list of numbers, a weight for each occasion")
    if len(weights) != occasions:
        raise InputError(
            f"{given} has {len(weights)} weights for {occasions} occasions: give one for each"
        )
    total = sum(map(float, weights)) if max(map(abs, weights)) < 1e308 else math.inf
    if min(weights) < 0 or not 0 < total < math.inf:
        raise InputError(f"{given}: no weight may be negative, and one must be above 0")
    shares = tuple(round(float(weight) / total, 12) + 0.0 for weight in weights)
    return shares if len(set(shares)) > 1 else None


def checked_seed(seed: object, written: Written = argument) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1, written)


def checked_scenario(entry: object = None, **factors: object) -> Scenario:
    values = {name: factor(name, value) for name, value in factors.items()}
    return Scenario(**values, entry=entry_shares(entry, values["occasions"]))
