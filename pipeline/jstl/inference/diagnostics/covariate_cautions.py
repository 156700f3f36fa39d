"""The warnings about a formula's covariates, when their values may not mean what they seem to."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import is_number, resembles_a_code
from jstl.data.histories import Histories
from jstl.inference.formula.parsing import parsed, spelt
from jstl.inference.solve.estimates import Settings
from jstl.model.parameters import Model
from jstl.notices import Notice
from jstl.numerics.arrays import Array

_WITH_A_UNIT = re.compile(r"[-+]?\d+(?:[.,]\d+)? ?(\D{1,5})")
_FEW_LEVELS = 4  # so few values may well be classes, such as 10 mg and 20 mg, or ages 1, 2 and 3+


def covariate_cautions(data: Histories, model: Model, settings: Settings) -> Iterator[Notice]:
    by_occasion = settings.by_occasion
    names = [spelt(name) for text in model.formulas.values() for name in parsed(text).variables]
    for name in dict.fromkeys(names):
        if by_occasion and name in by_occasion.columns and name not in by_occasion.levels:
            values = by_occasion.columns[name]
        elif name in data.cells and name not in data.levels:
            values = data.covariate(name)
        else:
            continue
        if values.dtype == float:
            yield from _code_warnings(name, np.unique(values[np.isfinite(values)]))
        else:
            yield from _text_warnings(name, values)


def _code_warnings(name: str, distinct: Array) -> Iterator[Notice]:
    """Warn of a value such as 999 that lies more than the others' range away from them."""
    extremes = np.unique(np.concatenate([distinct[:3], distinct[-3:]]))
    codes = [value for value in extremes if resembles_a_code(value)]
    others = np.setdiff1d(distinct, codes)
    if len(others) < 2:
        return
    low, high = others[0], others[-1]
    far = [f"{code:g}" for code in codes if max(low - code, code - high) > high - low]
    if far:
        yield (
            Notice(
                "missing_value_code",
                f"The covariate {name} holds {' and '.join(far)}, though its other values run from "
                f"{low:g} to {high:g}. If that is a code for a missing value, the estimated effect "
                f"of {name} is wrong: replace the code with a blank.",
            )
        )


def _text_warnings(name: str, values: NDArray[Any]) -> Iterator[Notice]:
    """Warn of a measurement that became a factor because of a unit, or of a word among numbers."""
    levels = set(values) - {None}
    words = sorted(level for level in levels if not is_number(level))
    units = {match[1] if (match := _WITH_A_UNIT.fullmatch(word)) else None for word in words}
    has_a_unit = len(units) == 1 and None not in units
    if len(levels) > _FEW_LEVELS and (has_a_unit or 0 < len(words) < len(levels) / 2):
        yield (
            Notice(
                "numbers_as_factor",
                f"The covariate {name} holds {words[0]!r}, which is not a number, so it was fitted "
                f"as a factor with {len(levels):,} levels. To fit a slope, write every value as a "
                "number.",
            )
        )
