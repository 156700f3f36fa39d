"""Checking the estimates that a user's function returns, and converting them for the cube."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jstl.checks import builtin
from jstl.errors import choices
from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS
from jstl.model.wald import Estimate
from jstl.numerics.arrays import Array
from jstl.study.analyses.analysis import MESSAGE

Variables = dict[str, Any]  # the cube's variables that an analysis gives, by name

_LONGEST_MESSAGE = 300


def failure(message: str, place: str = "") -> Variables:
    """A failed analysis. `place` is the file and line at fault."""
    text = " ".join(message.split())[:_LONGEST_MESSAGE] + (f" ({place})" if place else "")
    return {"status": Status.failed, MESSAGE: text.encode(errors="replace").decode()}


def checked_estimates(result: Any, occasions: int, own_names: Sequence[str] = ()) -> Variables:
    """The cube's variables, from a function's `result`.

    `own_names` are the extra estimates that its analysis lists. The variables `own_*` hold them in
    that order.
    """
    if not isinstance(result, Mapping) or not result:
        raise TypeError(f"the function must return a dict of estimates, not {result!r:.40}")
    known = (*PARAMETERS, "abundance", "p_value", *own_names)
    for name in result:
        if name not in known:
            raise KeyError(
                f"the function returned {name!r}: {choices(name, known)}. A name of your own "
                "must be listed in its [[analysis]], under estimates"
            )
    numbers, extra = (_with_errors(result, names) for names in (PARAMETERS, own_names))
    p_value = _as_numbers("p_value", result.get("p_value"))
    if p_value.shape != (1,) or p_value[0] < 0 or p_value[0] > 1:
        raise ValueError("p_value must be one number from 0 to 1")
    abundance = _as_numbers("abundance", result.get("abundance", [None] * occasions))
    if abundance.shape != (occasions,) or np.isinf(abundance).any():
        raise ValueError(f"abundance must be a list of {occasions} estimates, none infinite")
    nothing = np.isnan(np.concatenate([numbers[:, 0], extra[:, 0], abundance, p_value])).all()
    return {
        **dict(zip(Estimate._fields, numbers.T, strict=True)),
        **{f"own_{name}": values for name, values in zip(Estimate._fields, extra.T, strict=True)},
        "abundance": abundance,
        "p_value": p_value[0],
        "status": Status.unidentified if nothing else Status.ok,
    }


def _with_errors(result: Mapping[str, Any], names: Sequence[str]) -> Array:
    """An array (name, field) of each estimate, with its SE and limits if they were given."""
    numbers = np.full((len(names), len(Estimate._fields)), np.nan)
    for row, name in zip(numbers, names, strict=True):
        given = _as_numbers(name, result.get(name))
        if given.shape not in ((1,), (4,)):
            raise ValueError(f"{name} must be an estimate, or (estimate, se, lower, upper)")
        row[: len(given)] = given
        if np.isinf(row[0]) or row[1] < 0 or row[2] > row[3]:
            raise ValueError(f"{name} is infinite, or has a negative SE or its ends reversed")
    return numbers


def _as_numbers(name: str, given: Any) -> Array:
    values = np.array(builtin(given), object, ndmin=1)
    if any(isinstance(value, bool | str) for value in values.flat):
        raise TypeError(f"{name} must be given as numbers, not {given!r:.40}")
    return np.array(values.tolist(), float)
