"""The warnings about how the data were collected: few recaptures, uneven effort and gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.histories import Histories
from jstl.inference.formula.parsing import parsed, spelt
from jstl.inference.solve.estimates import Settings
from jstl.model.parameters import Model
from jstl.notices import Notice
from jstl.numerics.arrays import Index
from jstl.wording import argument

_FEW_RECAPTURES = 20
_LIKE_EFFORT = 0.8  # the correlation with the number of visits that marks a covariate as effort
_UNEQUAL_EFFORT = 1.25  # the ratio of the most visits in an occasion to the fewest
_CAPTURES_IN_A_VISIT = 3  # with fewer on average, the number of visits only follows the catch


def sampling_cautions(data: Histories, model: Model, settings: Settings) -> Iterator[Notice]:
    yield from _sparse_data_warnings(data)
    yield from _one_cohort_warnings(data, model)
    yield from _effort_warnings(data, model, settings)
    yield from _long_interval_warnings(data, model, settings)


def _sparse_data_warnings(data: Histories) -> Iterator[Notice]:
    caught = data.animals @ data.caught
    recaptures = int(caught.sum() - data.animals.sum())
    if 0 < recaptures < _FEW_RECAPTURES:
        few = "is only 1 recapture" if recaptures == 1 else f"are only {recaptures} recaptures"
        yield (
            Notice(
                "few_recaptures",
                f"There {few}. With so few, the estimates may be far from the truth, and their "
                "standard errors are unreliable. Rely on the confidence intervals instead.",
            )
        )
    if not caught.all():
        empty = ", ".join(np.array(data.occasion_names)[caught == 0])
        yield (
            Notice(
                "empty_occasion",
                f"No animal was caught at occasion {empty}. If there was no sampling then, keeping "
                "that occasion biases the estimates. Either leave it out and give the lengths of "
                f"the intervals with {argument('intervals')}, or let capture probability vary by "
                "occasion.",
            )
        )


def _one_cohort_warnings(data: Histories, model: Model) -> Iterator[Notice]:
    first = np.unique(data.caught.argmax(axis=1))
    if not model.cjs and len(first) == 1 and first[0] < data.occasions - 1:
        yield Notice(
            "one_cohort",
            f"Every animal was first caught at occasion {data.occasion_names[first[0]]}. If new "
            "animals were not tagged after that, the numbers of animals mean nothing and the rates "
            f"are biased. Use {argument('cjs', True)}, which follows only the tagged animals.",
        )


def _effort_warnings(data: Histories, model: Model, settings: Settings) -> Iterator[Notice]:
    """Warn if the occasions pool unequal numbers of visits, and the model ignores that."""
    visits = np.array(data.source.visits)
    captures = (data.animals @ data.caught).sum()
    if not len(visits) or captures < _CAPTURES_IN_A_VISIT * visits.sum():
        return
    if visits.max() < _UNEQUAL_EFFORT * visits[visits > 0].min():
        return
    used = parsed(model.capture.as_formula).variables
    covariates = settings.by_occasion.columns if settings.by_occasion else {}
    follows_effort = any(_follows(covariates.get(spelt(name)), visits) for name in used)
    if not follows_effort and not {"time", "occasion"} & set(used):
        yield (
            Notice(
                "unequal_effort",
                f"The occasions pool unequal numbers of visits ({', '.join(map(str, visits))}), "
                "but the model of capture probability does not allow for that. If more visits mean "
                "more effort, abundance will seem to rise and fall with the effort. Give the "
                f"effort in a table with {argument('occasion_covariates')}, and use it as in "
                f"{argument('capture', '~ log(effort)')}.",
            )
        )


def _follows(covariate: NDArray[Any] | None, visits: Index) -> bool:
    """Whether a covariate of the occasions could be a measure of this effort."""
    if covariate is None or covariate.dtype != float:
        return False
    known = np.isfinite(covariate)
    if np.ptp(covariate[known]) == 0 or np.ptp(visits[known]) == 0:
        return False
    return bool(np.corrcoef(covariate[known], visits[known])[0, 1] > _LIKE_EFFORT)


def _long_interval_warnings(data: Histories, model: Model, settings: Settings) -> Iterator[Notice]:
    """Warn if one year's covariate stands for the years in which there was no fieldwork too."""
    if data.unit != "year" or not data.intervals or settings.by_occasion is None:
        return
    long = [
        j for j, years in enumerate(data.intervals) if years > 1.5 * max(1, min(data.intervals))
    ]
    used = parsed(model.survival.formula).variables if model.survival.formula else ()
    covariates = [spelt(name) for name in used if spelt(name) in settings.by_occasion.columns]
    if long and covariates:
        yield (
            Notice(
                "long_interval",
                f"The interval after {data.occasion_names[long[0]]} spans several years, but "
                f"survival in all of them uses one row's value of {covariates[0]}. Unless that "
                "value is already the mean over those years, the covariate's effect is "
                "underestimated.",
            )
        )
