"""Checking the values that make a scenario, wherever they were typed."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from jstl.errors import InputError
from jstl.model.scenario import Scenario

MOST_OCCASIONS = 100
MOST_ANIMALS = 10**10


def whole_number(name: str, value: Any, least: int, most: int, place: str = "") -> int:
    if not _is_number(value) or value != int(value):
        raise InputError(f"{name} = {value!r}{place}: give a whole number{_unquoted(value)}")
    number = int(value)
    if not least <= number <= most:
        raise InputError(f"{name} = {value!r}{place}: it must lie between {least} and {most:,}")
    return number


def probability(name: str, value: Any, place: str = "") -> float:
    if not _is_number(value):
        raise InputError(
            f"{name} = {value!r}{place}: give a number between 0 and 1{_unquoted(value)}"
        )
    if not 0 <= value <= 1:
        percent = f"; for {value:g}% write {value / 100:g}" if 2 <= value <= 100 else ""
        raise InputError(f"{name} = {value}{place}: a probability lies between 0 and 1{percent}")
    return round(float(value), 12) + 0.0  # so that 0.1 * 3 is 0.3, and -0.0 is 0


def factor(name: str, value: object, place: str = "") -> Any:
    """One checked value of the factor `name`."""
    if name == "superpopulation":
        return whole_number(name, value, 1, MOST_ANIMALS, place)
    if name == "occasions":
        return whole_number(name, value, 2, MOST_OCCASIONS, place)
    if name != "deaths_before_first_capture":
        return probability(name, value, place)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {value!r}{place}: write true or false, without quotes")
    return bool(value)


def entry_shares(weights: Any, occasions: int, place: str = "") -> tuple[float, ...] | None:
    """Weights scaled to sum to 1, or None if they are equal, so that a pattern has one form."""
    if weights is None:
        return None
    if not isinstance(weights, Sequence | np.ndarray) or not all(map(_is_number, weights)):
        raise InputError(
            f"entry = {weights!r}{place}: give one list of numbers, a weight for each occasion"
        )
    if len(weights) != occasions:
        raise InputError(
            f"entry{place} has {len(weights)} weights for {occasions} occasions: give one for each"
        )
    if min(weights) < 0 or not 0 < (total := sum(map(float, weights))) < math.inf:
        raise InputError(f"entry{place}: no weight may be negative, and one must be above 0")
    shares = tuple(round(float(weight) / total, 12) + 0.0 for weight in weights)
    return shares if len(set(shares)) > 1 else None


def checked_scenario(entry: object = None, **factors: object) -> Scenario:
    values = {name: factor(name, value) for name, value in factors.items()}
    return Scenario(**values, entry=entry_shares(entry, values["occasions"]))


def _is_number(value: Any) -> bool:
    finite = isinstance(value, Integral) or (isinstance(value, Real) and math.isfinite(value))
    return finite and not isinstance(value, bool)


def _unquoted(value: object) -> str:
    return ", without quotes" if isinstance(value, str) else ""
