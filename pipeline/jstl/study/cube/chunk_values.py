"""A chunk's results in memory: starting them, completing them, and moving them to a new layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.inference.solve.maximum import Status
from jstl.numerics.arrays import Mask
from jstl.study.analyses.analysis import Analysis
from jstl.study.analyses.likelihood_ratio import p_values
from jstl.study.analyses.study_design import analysis_specification, parameter_count
from jstl.study.config.revision import Revision
from jstl.study.cube.chunks import Chunk
from jstl.study.cube.provenance import has_changed_since_format_2
from jstl.study.cube.schema import PENDING, RESULTS, sizes
from jstl.study.cube.store import Cube, damage, read

Values = dict[str, NDArray[Any]]  # of one chunk, by variable


def blank_values(size: Mapping[str, int]) -> Values:
    """The arrays of a chunk in which nothing is done yet."""
    return {
        name: np.full([size[dim] for dim in variable.dims], variable.fill, variable.in_memory)
        for name, variable in RESULTS.items()
    }


def finished_fits(values: Values) -> Mask:
    """Which fits are finished, by (scenario, replicate, analysis).

    Before format 3, which added `aic`, a fit counted only if its replicate's `done` flag was set.
    """
    has_status = values["status"] != PENDING
    return has_status if "aic" in values else has_status & values["done"][..., None]


def complete(values: Values, analyses: Mapping[str, Analysis]) -> None:
    """Compute the likelihood-ratio p-values and `done` in place, and blank the pending fits."""
    pending = values["status"] == PENDING
    for name, variable in RESULTS.items():
        if "analysis" in variable.dims:
            values[name][pending] = variable.fill
    for number, analysis in enumerate(analyses.values()):
        if not analysis.function:
            values["p_value"][..., number] = np.nan
    for number, p_value in p_values(analyses, values["loglik"], values["aic"]).items():
        values["p_value"][..., number] = p_value
    values["done"] = np.all(~pending, axis=-1)


def kept_values(cube: Cube, revision: Revision, chunk: Chunk) -> Values:
    """The cube's results for a chunk of the new layout, or {} if it has none there."""

    def stored(name: str) -> NDArray[Any]:
        values = read(cube.group[name], chunk.region)
        if values is None:
            raise damage(cube.path, f"a chunk of {name} cannot be read")
        return values

    if np.all(stored("status") == PENDING):
        return {}
    old, study = {name: stored(name) for name in cube.results}, revision.study
    old["status"][~finished_fits(old)] = PENDING
    if revision.redoes_failures:
        old["status"][old["status"] == Status.failed] = PENDING

    size = sizes(study) | dict(zip(("scenario", "replicate"), chunk.shape, strict=True))
    values = blank_values(size)
    labels = {
        "analysis": (
            [revision.old_names.get(name) for name in study.analyses],
            [*cube.study.analyses],
        ),
        "term": (study.terms, cube.study.terms),
        "own_name": (study.own_names, cube.study.own_names),
    }
    for name, old_values in old.items():
        places = [
            _matches(*labels[dim]) if dim in labels else (range(length), range(length))
            for dim, length in zip(RESULTS[name].dims, old_values.shape, strict=True)
        ]
        targets, sources = zip(*places, strict=True)
        values[name][np.ix_(*targets)] = old_values[np.ix_(*sources)]
    if "aic" not in old:
        _add_aic(values, revision, chunk)
    complete(values, study.analyses)
    return values


def _matches(new: Sequence[str | None], old: Sequence[str]) -> tuple[list[int], list[int]]:
    """The positions in `new` and in `old` of the labels that both have."""
    shared = [place for place, label in enumerate(new) if label in old]
    return shared, [old.index(new[place]) for place in shared]


def _add_aic(values: Values, revision: Revision, chunk: Chunk) -> None:
    """Compute the AIC, which older formats lack, for fits whose parameters were all identifiable.

    Any other fit is marked as pending if a likelihood-ratio test needs its AIC.
    """
    analyses, status = revision.study.analyses, values["status"]
    tested = {
        name
        for alternative, analysis in analyses.items()
        if analysis.against
        for name in (alternative, analysis.against)
    }
    for number, (name, analysis) in enumerate(analyses.items()):
        if analysis.function:
            continue
        known = np.isin(status[..., number], [Status.ok, Status.boundary])
        known &= not has_changed_since_format_2(analysis)
        for row in np.flatnonzero(known.any(axis=1)):
            survey = revision.study.scenarios[chunk.scenarios.start + row].survey
            count = parameter_count(analysis_specification(analysis, survey).design, survey)
            aic = 2 * (count - values["loglik"][row, :, number])
            values["aic"][row, :, number] = np.where(known[row], aic, np.nan)
        if name in tested:
            status[..., number][~known] = PENDING
