"""What to expect of a planned study: its bias, its precision, and what would improve it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstl.checks import probability, whole_number
from jstl.docstrings import with_shared_docs
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS, checked_scenario, checked_seed
from jstl.model.m_array import TWO_ONE, TWO_TWO
from jstl.model.scenario import Scenario
from jstl.model.varying import as_written
from jstl.numerics.arrays import Array
from jstl.output import json_ready
from jstl.planning.forecast import forecast
from jstl.planning.marks import permanent_marks, scars
from jstl.planning.precision import Precision, bias_if_independent, precision
from jstl.planning.simulated import by_analysis, check_of, replicated, simulated_plan
from jstl.wording import argument

_FEW_RECAPTURES = 100
_FEW_DOUBLE_RECAPTURES = 20


@with_shared_docs
def design(
    *,
    superpopulation: int,
    occasions: int,
    survival: float | Mapping[str, Any],
    capture: float | Mapping[str, Any],
    retention: float | Mapping[str, Any],
    double_tagged: float,
    entry: Sequence[float] | None = None,
    dependence: float = 0,
    permanent: float = 0,
    retagging: float = 0,
    removal: float = 0,
    intervals: Sequence[float] | None = None,
    limit: float = 0.05,
    check: int = 0,
    seed: int = 0,
) -> dict[str, Any]:
    """Forecast a planned study's bias and precision.

    That is in closed form, or else by simulating it: with rates that vary, re-tagging, removals
    or uneven intervals.

    Parameters
    ----------
    {scenario}
    limit : float
        The relative bias in N that can be tolerated.
    check : int
        A number of replicates to simulate as well.
    seed : int
        For those replicates, and for the tables of permanent marks and scars.

    Returns
    -------
    dict
        What ``jstl design --json`` prints: the `relative_bias` of N, the `sd` of each analysis,
        the `retention_needed` and `most_occasions` to stay within the limit, the precision that
        `scars` would buy, `warnings`, and more. A plan that is simulated says nothing of the limit
        or of scars.

    Examples
    --------
    >>> plan = jstl.design(superpopulation=1000, occasions=10, survival=0.9, capture=0.9,
    ...                    retention=0.2, double_tagged=1)
    >>> round(plan["relative_bias"], 4)
    1.9534
    """
    scenario = checked_scenario(
        entry,
        intervals,
        superpopulation=superpopulation,
        occasions=occasions,
        survival=survival,
        capture=capture,
        retention=retention,
        double_tagged=double_tagged,
        dependence=dependence,
        permanent=permanent,
        retagging=retagging,
        removal=removal,
    )
    limit = probability("limit", limit)
    check = whole_number("check", check, 0, 100_000)
    seed = checked_seed(seed)
    if not scenario.capture:
        raise InputError(f"{argument('capture', 0)}: no animal would be caught")

    given = {name: as_written(value) for name, value in vars(scenario).items()}
    if not scenario.has_closed_form:
        replicates = check or (100 if scenario.has_marks else 1000)
        return json_ready({"scenario": given} | simulated_plan(scenario, replicates, seed))
    unmarked = replace(scenario, permanent=0.0)
    limits, spread = forecast([scenario]), precision(unmarked)
    with np.errstate(invalid="ignore"):
        by_occasion = limits.abundance[0, :, 0] / scenario.abundance - 1
    result = {
        "scenario": given,
        "relative_bias": float(_bias([scenario])[0]),
        "abundance_relative_bias": by_occasion.tolist(),
        "recycled_fraction": limits.recycled_fraction[:, 0].tolist(),
        "recaptures": float(spread.recaptures.sum()),
        "sd": by_analysis(*spread[:2]),
        "limit": limit,
        **_remedies(scenario, limit),
        "warnings": list(_warnings(scenario, spread)),
    }
    if scenario.dependence:
        result["if_independent"] = bias_if_independent(unmarked)
    if scenario.permanent:
        result["relative_bias_unmarked"] = float(_bias([unmarked])[0])
        result["permanent_marks"] = permanent_marks(scenario, seed)
    if any(limits.recycled_fraction[:, 0] > 0):
        result["scars"] = scars(unmarked, seed)
    if check:
        result["check"] = check_of(unmarked, replicated(unmarked, check, seed))
    return json_ready(result)


def _bias(scenarios: Sequence[Scenario]) -> Array:
    return forecast(scenarios).superpopulation[0] / scenarios[0].superpopulation - 1


def _remedies(scenario: Scenario, limit: float) -> dict[str, Any]:
    """One change at a time, with all else as planned."""
    limit += 1e-12  # for rounding
    retentions = np.arange(1001) / 1000
    too_much = _bias([replace(scenario, retention=value) for value in retentions]) > limit
    lengths = range(2, MOST_OCCASIONS + 1)
    too_long = _bias([replace(scenario, occasions=k, entry=None) for k in lengths]) > limit
    affordable = int(too_long.argmax()) if too_long.any() else len(lengths)
    shares = [
        replace(scenario, double_tagged=share)
        for share in sorted({0.0, 0.25, 0.5, 0.75, 1.0, scenario.double_tagged})
    ]
    return {
        "retention_needed": float(retentions[np.flatnonzero(too_much).max(initial=-1) + 1]),
        "most_occasions": lengths[affordable - 1] if affordable else None,
        "double_tagging": [
            {
                "double_tagged": option.double_tagged,
                "relative_bias": float(bias),
                "corrected_sd": float(precision(replace(option, permanent=0.0)).parameters[-1, -1]),
            }
            for option, bias in zip(shares, _bias(shares), strict=True)
        ],
    }


def _warnings(scenario: Scenario, spread: Precision) -> Iterator[str]:
    total, doubles = spread.recaptures.sum(), spread.recaptures[[TWO_ONE, TWO_TWO]].sum()
    advice = f"so large-sample figures may mislead. {argument('check', 1000)} simulates the study."
    if scenario.confounds_death_and_tag_loss:
        yield (
            "With no double tags, death and tag loss look alike, so N cannot be estimated unless "
            "you know the retention, or count scars."
        )
    if total < _FEW_RECAPTURES:
        yield f"Only about {total:.0f} recaptures are expected, {advice}"
    elif scenario.double_tagged and doubles < _FEW_DOUBLE_RECAPTURES:
        yield f"Only about {doubles:.0f} recaptures of double-tagged animals are expected, {advice}"
    elif scenario.survival + 2 * spread.parameters[0, 0] > 1:
        yield f"Survival will often be estimated at its bound of 1, {advice}"
