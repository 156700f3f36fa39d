"""Validation of the values that define a scenario, from a config, the command line or Python.

A *factor* is one such value, as in a factorial simulation study. Each check returns the value in a
standard form, or raises an InputError. `written` formats the value as the user typed it.
"""

import math
from collections.abc import Mapping
from typing import Any

from jstl.checks import Written, builtin, is_number, probability, whole_number
from jstl.errors import InputError, choices
from jstl.model.parameters import RATES
from jstl.model.scenario import Scenario
from jstl.model.varying import WAYS, WAYS_WITH_SHARES, Varying
from jstl.wording import argument

MOST_OCCASIONS = 100
MOST_ANIMALS = 10**10
MOST_DEPENDENCE = 10
MOST_GROUPS = 50
CONSTANT = "constant"  # the name of a rate that does not vary
_TABLE_KEYS = ("name", *WAYS, "shares", "untagged")


def factor(name: str, value: object, written: Written = argument) -> Any:
    """Check one value of the factor `name`, and return it in its standard form."""
    if name == "superpopulation":
        return whole_number(name, value, 1, MOST_ANIMALS, written)
    if name == "occasions":
        return whole_number(name, value, 2, MOST_OCCASIONS, written)
    if name == "dependence":
        return dependence(value, written)
    if name in RATES and isinstance(value, Mapping):
        return _varying(name, value, written)
    if name != "deaths_before_first_capture":
        return probability(name, value, written)
    value = builtin(value)
    if not isinstance(value, bool):
        raise InputError(f"{written(name, value)}: write true or false, without quotes")
    return value


def _varying(rate: str, table: Mapping[Any, Any], written: Written) -> Varying:
    """Check a table that describes a varying rate, such as {"by_age": [0.9, 0.8]}."""
    given = written(rate, dict(table))
    for key in table:
        if key not in _TABLE_KEYS:
            raise InputError(f"{given}: unknown key {key!r}: {choices(key, _TABLE_KEYS)}")
    ways = [way for way in WAYS if way in table]
    if len(ways) != 1:
        raise InputError(f"{given}: say how the rate varies with just one of {', '.join(WAYS)}")
    (way,) = ways
    if ("shares" in table) != (way in WAYS_WITH_SHARES):
        raise InputError(
            f"{given}: classes and shares go together, and so do by_group and shares. The shares "
            "are the proportions of the animals that belong to each class or group"
        )

    def probabilities(key: str) -> tuple[float, ...]:
        values = builtin(table[key])
        if not isinstance(values, list) or not 1 <= len(values) <= MOST_OCCASIONS:
            raise InputError(f"{given}: {key} needs a list of 1 to {MOST_OCCASIONS} probabilities")
        return tuple(probability(key, x, lambda _, x: f"{given}: {x!r} in {key}") for x in values)

    values, shares = probabilities(way), probabilities("shares") if "shares" in table else ()
    if shares and (len(shares) != len(values) or abs(sum(shares) - 1) > 0.011):
        noun = "class" if way == "classes" else "group"
        raise InputError(f"{given}: give a share for each {noun}. The shares must sum to 1")
    if way == "by_group" and not (2 <= len(values) <= MOST_GROUPS and min(shares) > 0):
        raise InputError(f"{given}: give 2 to {MOST_GROUPS} groups, each with a share above 0")
    name, untagged = f"{way} {' '.join(f'{value:g}' for value in values + shares)}", None
    if "untagged" in table:
        if rate == "retention":
            raise InputError(
                f"{given}: untagged is only for survival and capture, because it is the rate of "
                "animals that were never tagged"
            )
        untagged = probability(
            "untagged", table["untagged"], lambda _, x: f"{given}: untagged = {x!r}"
        )
        name += f" untagged {untagged:g}"
    name = table.get("name", name)
    if not isinstance(name, str) or name.strip().lower() in ("", CONSTANT) or "," in name:
        raise InputError(
            f"{given}: give a name in quotes. It cannot be empty, contain a comma "
            f"or be {CONSTANT!r}"
        )
    return Varying(name.strip(), way, values, shares, untagged)


def check_together(scenario: Scenario, written: Written = argument) -> None:
    """Check that a scenario's varying rates agree with each other and with its occasions."""
    for name, rate in scenario.varying.items():
        times = "occasions" if name == "capture" else "intervals"
        needed = scenario.occasions - (name != "capture")
        if rate.way == "by_occasion" and len(rate.values) != needed:
            raise InputError(
                f"{written(name, rate.table)} has {len(rate.values)} values, and "
                f"{scenario.occasions} occasions need {needed}: one for each of the {times}"
            )
    for way, noun in zip(WAYS_WITH_SHARES, ("classes", "groups"), strict=True):
        rates = {name: rate for name, rate in scenario.varying.items() if rate.way == way}
        if len({rate.shares for rate in rates.values()}) > 1:
            tables = " and ".join(written(name, rate.table) for name, rate in rates.items())
            raise InputError(
                f"{tables}: all rates have the same {noun}, so give each the same shares"
            )


def interval_lengths(
    lengths: Any, occasions: int, written: Written = argument
) -> tuple[float, ...] | None:
    """Check the times between occasions.

    The result is None if all are 1, so that equal scenarios have only one representation.
    """
    if lengths is None:
        return None
    lengths = builtin(lengths)
    given = written("intervals", lengths)
    if not isinstance(lengths, list) or not all(is_number(x) and 1e-6 <= x <= 1e6 for x in lengths):
        raise InputError(f"{given}: give a list of the times between occasions, each above 0")
    if len(lengths) != occasions - 1:
        raise InputError(
            f"{given} has {len(lengths)} values, and {occasions} occasions have {occasions - 1} "
            "intervals: give one for each"
        )
    return None if set(lengths) == {1} else tuple(round(float(length), 12) for length in lengths)


def dependence(value: Any, written: Written = argument) -> float:
    """Check a log odds ratio between the fates of an animal's two tags."""
    value = builtin(value)
    if not is_number(value) or abs(value) > MOST_DEPENDENCE:
        raise InputError(
            f"{written('dependence', value)}: give a log odds ratio from -{MOST_DEPENDENCE} to "
            f"{MOST_DEPENDENCE}, where 0 means that an animal's two tags are lost independently"
        )
    return round(float(value), 12) + 0.0


def entry_shares(
    weights: Any, occasions: int, written: Written = argument
) -> tuple[float, ...] | None:
    """Check the entry weights, and scale them into entry probabilities that sum to 1.

    The result is None if they are equal, so that equal scenarios have only one representation.
    """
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
        raise InputError(f"{given}: no weight may be negative, and at least one must be above 0")
    shares = tuple(round(float(weight) / total, 12) + 0.0 for weight in weights)
    return shares if len(set(shares)) > 1 else None


def checked_seed(seed: object, written: Written = argument) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1, written)


def checked_scenario(entry: object = None, intervals: object = None, **factors: object) -> Scenario:
    """Check every factor, alone and together, and return the scenario that they define."""
    values = {name: factor(name, value) for name, value in factors.items()}
    k = values["occasions"]
    scenario = Scenario(
        **values, entry=entry_shares(entry, k), intervals=interval_lengths(intervals, k)
    )
    check_together(scenario)
    return scenario
