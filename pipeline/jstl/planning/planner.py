"""The bias and precision to expect of a planned study, and what would improve them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jstl.checks import probability, whole_number
from jstl.docstrings import with_shared_docs
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS, checked_scenario, checked_seed
from jstl.model.forecast import forecast
from jstl.model.m_array import TWO_ONE, TWO_TWO
from jstl.model.scenario import Scenario
from jstl.model.varying import as_written
from jstl.numerics.arrays import Array
from jstl.output import json_ready
from jstl.planning.marks import permanent_marks, scars
from jstl.planning.precision import Precision, bias_if_independent, precision
from jstl.planning.simulated import (
    by_analysis,
    run_replicates,
    simulated_plan,
    summarise_replicates,
)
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
    """Forecast the bias and precision of a planned study.

    Animals that lose all their tags and are tagged as new inflate the estimate of the
    superpopulation size, N. The forecast covers three analyses. R (not the language) fits every
    tag history, R' fits only each animal's first history, and "corrected" is R with the bias
    removed.

    The figures come from large-sample formulas. If the plan has rates that vary, re-tagging,
    losses on capture or uneven intervals, they come from simulation instead.

    Parameters
    ----------
    {scenario}
    limit : float
        The largest relative bias in N that you can accept.
    check : int
        The number of replicates to simulate, as a check on the formulas. A plan that has to be
        simulated uses this number too, or by default 1,000 (100 with permanent marks or
        re-tagging).
    seed : int
        The random seed for the replicates, and for the tables of permanent marks and scars.

    Returns
    -------
    dict
        The figures that ``jstl design --json`` prints. Among them, `relative_bias` is the bias of
        N under R, and `sd` holds the standard deviations of the estimates under each analysis.
        `retention_needed` and `most_occasions` are the lowest tag retention probability and the
        longest study that keep the bias within `limit`. `scars` gives the precision if the scars
        of lost tags were recorded, and `warnings` says when the figures may mislead. A plan that
        has to be simulated has no figures for the limit or for scars.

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
        raise InputError(
            f"{argument('capture', 0)}: no animal would be caught. Give a value above 0"
        )

    given = {name: as_written(value) for name, value in vars(scenario).items()}
    if not scenario.has_closed_form:
        replicates = check or (100 if scenario.has_marks else 1000)
        return json_ready({"scenario": given} | simulated_plan(scenario, replicates, seed))
    unmarked = replace(scenario, permanent=0.0)
    large_sample, expected_precision = forecast([scenario]), precision(unmarked)
    with np.errstate(invalid="ignore"):
        by_occasion = large_sample.abundance[0, :, 0] / scenario.abundance - 1
    result = {
        "scenario": given,
        "relative_bias": float(_relative_bias([scenario])[0]),
        "abundance_relative_bias": by_occasion.tolist(),
        "recycled_fraction": large_sample.recycled_fraction[:, 0].tolist(),
        "recaptures": float(expected_precision.recaptures.sum()),
        "sd": by_analysis(*expected_precision[:2]),
        "limit": limit,
        **_remedies(scenario, limit),
        "warnings": list(_warnings(scenario, expected_precision)),
    }
    if scenario.dependence:
        result["if_independent"] = bias_if_independent(unmarked)
    if scenario.permanent:
        result["relative_bias_unmarked"] = float(_relative_bias([unmarked])[0])
        result["permanent_marks"] = permanent_marks(scenario, seed)
    if any(large_sample.recycled_fraction[:, 0] > 0):
        result["scars"] = scars(unmarked, seed)
    if check:
        result["check"] = summarise_replicates(unmarked, run_replicates(unmarked, check, seed))
    return json_ready(result)


def _relative_bias(scenarios: Sequence[Scenario]) -> Array:
    """Return the large-sample relative bias of N under R (scenario), for scenarios of one N."""
    return forecast(scenarios).superpopulation[0] / scenarios[0].superpopulation - 1


def _remedies(scenario: Scenario, limit: float) -> dict[str, Any]:
    """Find the changes that would reduce the bias, each with the rest of the plan unchanged."""
    limit += 1e-12  # so that a rounding error does not count as bias
    retentions = np.arange(1001) / 1000
    too_biased = (
        _relative_bias([replace(scenario, retention=value) for value in retentions]) > limit
    )
    lengths = range(2, MOST_OCCASIONS + 1)
    too_long = _relative_bias([replace(scenario, occasions=k, entry=None) for k in lengths]) > limit
    acceptable = int(too_long.argmax()) if too_long.any() else len(lengths)
    options = [
        replace(scenario, double_tagged=share)
        for share in sorted({0.0, 0.25, 0.5, 0.75, 1.0, scenario.double_tagged})
    ]
    return {
        "retention_needed": float(retentions[np.flatnonzero(too_biased).max(initial=-1) + 1]),
        "most_occasions": lengths[acceptable - 1] if acceptable else None,
        "double_tagging": [
            {
                "double_tagged": option.double_tagged,
                "relative_bias": float(bias),
                "corrected_sd": float(precision(replace(option, permanent=0.0)).parameters[-1, -1]),
            }
            for option, bias in zip(options, _relative_bias(options), strict=True)
        ],
    }


def _warnings(scenario: Scenario, expected: Precision) -> Iterator[str]:
    """Yield a warning if N is not identifiable, and one if the data will be too sparse."""
    total, doubles = expected.recaptures.sum(), expected.recaptures[[TWO_ONE, TWO_TWO]].sum()
    advice = (
        "so these large-sample figures may mislead. "
        f"Add {argument('check', 1000)} to check them by simulation."
    )
    if scenario.confounds_death_and_tag_loss:
        yield (
            "With no double tags, death and tag loss look alike, so N cannot be estimated unless "
            "you know the tag retention probability or count the scars of lost tags."
        )
    if total < _FEW_RECAPTURES:
        yield f"Only about {total:.0f} recaptures are expected, {advice}"
    elif scenario.double_tagged and doubles < _FEW_DOUBLE_RECAPTURES:
        yield f"Only about {doubles:.0f} recaptures of double-tagged animals are expected, {advice}"
    elif scenario.survival + 2 * expected.parameters[0, 0] > 1:
        yield f"Survival will often be estimated at its bound of 1, {advice}"
