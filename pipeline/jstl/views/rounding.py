"""An estimate as text, with no more digits than its standard error supports."""

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from jstl.inference.rows import Coefficient, Row

_NUMBERS_OF_ANIMALS = ("superpopulation", "abundance", "births")
_DECIMALS_WITHOUT_AN_ERROR = 3
_MOST_DECIMALS = 9


class Rounded(NamedTuple):
    estimate: str
    se: str
    lower: str
    upper: str


def rounded(row: Row | Coefficient, most_decimals: float = math.inf) -> Rounded:
    """All four numbers end at the second digit of the SE, and numbers of animals are whole."""
    if row.note == "fixed":
        return Rounded(f"{row.estimate:g}", "-", "-", "-")
    decimals = int(min(_decimals(row), most_decimals))
    numbers = row.estimate, row.se, row.lower, row.upper
    return Rounded(*(_written(number, decimals) for number in numbers))


def rounded_alike(rows: Sequence[Row]) -> list[Rounded]:
    """For a column, in which a row that is one digit more precise is rounded as most rows are."""
    usual = median_low(map(_decimals, rows))
    return [rounded(row, usual if _decimals(row) == usual + 1 else math.inf) for row in rows]


def _decimals(row: Row | Coefficient) -> int:
    # An estimate at a bound has no SE, but it may have a confidence interval.
    error = row.se if row.se > 0 else (row.upper - row.lower) / 4
    decimals = _second_digit(error) if 0 < error < math.inf else _DECIMALS_WITHOUT_AN_ERROR
    is_of_animals = isinstance(row, Row) and row.name in _NUMBERS_OF_ANIMALS
    return min(decimals, 0) if is_of_animals else decimals


def _second_digit(number: float) -> int:
    """The decimal place of the second significant digit, which is negative left of the units."""
    return 1 - math.floor(math.log10(abs(number)))


def _written(number: float, decimals: int) -> str:
    if math.isnan(number):
        return "-"
    if (
        math.isinf(number)
        or abs(number) >= 1e12
        or (decimals > _MOST_DECIMALS and abs(number) < 1e-3)
    ):
        return f"{number:z.3g}"
    if decimals < 0 and number:  # a number keeps two digits, however large its SE is
        number = round(number, min(max(decimals, _second_digit(number)), 0))
    return f"{number:z,.{min(max(decimals, 0), _MOST_DECIMALS)}f}"
