"""A study's likelihood-ratio tests: whether two analyses are nested, and the p-values."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc

from jstl.model.design import Design, RateDesign, possible_cells
from jstl.model.scenario import Survey
from jstl.numerics.arrays import Array, Index
from jstl.study.analyses.analysis import Analysis
from jstl.study.analyses.study_design import analysis_specification, parameter_count

_SHORTFALL = 0.1  # a statistic may be this far below 0 through rounding alone


@np.errstate(invalid="ignore")
def p_values(analyses: Mapping[str, Analysis], loglik: Array, aic: Array) -> dict[int, Array]:
    """The p-values of each analysis that has a null, keyed by the analysis's position.

    The last axis of `loglik` and `aic` is the analysis. The degrees of freedom are the difference
    in the numbers of estimable parameters. The p-value is NaN if that difference is not positive,
    or if the larger model fits worse than the null because its maximum was missed.
    """
    estimable, names, by_analysis = np.round(aic / 2 + loglik), list(analyses), {}
    for number, analysis in enumerate(analyses.values()):
        if analysis.against:
            null = names.index(analysis.against)
            df = estimable[..., number] - estimable[..., null]
            statistic = 2 * (loglik[..., number] - loglik[..., null])
            is_valid = (df > 0) & (statistic > -_SHORTFALL)
            by_analysis[number] = chdtrc(np.where(is_valid, df, np.nan), np.maximum(statistic, 0))
    return by_analysis


def why_not_nested(null: Analysis, other: Analysis, survey: Survey) -> str:
    """The reason that `null` is not nested in `other`, or "" if it is nested."""
    specifications = [analysis_specification(analysis, survey) for analysis in (null, other)]
    small, large = (specification.design for specification in specifications)
    kinds = [specification.kind for specification in specifications]
    if small.classes != large.classes:
        return "a test of the number of classes in a mixture has no chi-square distribution"
    for name in ("survival", "capture", "retention", "dependence"):
        in_null, in_other = small.rates[name], large.rates[name]
        if in_other.fixed is not None and in_null.fixed != in_other.fixed:
            return f"it fixes {name}, and the null does not fix it at that value"
        if in_other.fixed is None and not _spans(*_links(large, [in_other, in_null], kinds[::-1])):
            return f"the null's {name} is no special case of this analysis's {name}"
    if not large.free_entry and small.subtracts_recycled != large.subtracts_recycled:
        return (
            "when entry has a formula, correct changes the model, so either both analyses must set "
            "correct or neither"
        )
    if not large.cjs and not _spans(*map(_entry_links, (large, small), kinds[::-1])):
        return "the null's entry is no special case of this analysis's entry"
    if parameter_count(small, survey) >= parameter_count(large, survey):
        return "it has no more parameters than the null"
    return ""


def _links(design: Design, rates: list[RateDesign], kinds: list[Index]) -> list[Array]:
    """Each rate's design matrix (cell, parameter), at the same cells."""
    axes = sorted({"time"}.union(*(rate.axes for rate in rates)))
    cells = possible_cells(rates[0].name, axes, design.occasions, design.cjs)
    matrices = []
    for rate, kind in zip(rates, kinds, strict=True):
        shape = len(kind), len(cells["time"])
        rows = np.broadcast_to(rate.rows(cells | {"kind": kind[:, None]}), shape).ravel()
        is_zero = rate.name == "dependence" and rate.fixed == 0
        matrices.append(
            rate.matrix[rows] if rate.fixed is None else np.full((len(rows), 1), 1.0 - is_zero)
        )
    return matrices


def _entry_links(design: Design, kind: Index) -> Array:
    """The design matrix (group x class x later occasion, parameter) of the log odds of entry."""
    group, hidden_class, later = np.indices((len(kind), 2, design.occasions - 1)).reshape(3, -1)
    columns = [np.zeros((len(group), 0))]
    if design.free_entry:
        cell = design.group_of_kind[kind[group]] * (design.occasions - 1) + later
        columns.append(np.eye(cell.max() + 1)[cell])
    if "entry" in design.rates:
        cells = {"kind": kind[group], "time": later + 1, "mixture": hidden_class}
        columns.append(design.rates["entry"].matrix[design.rates["entry"].rows(cells)])
    return np.hstack(columns)


def _spans(large: Array, small: Array) -> bool:
    """Whether every column of `small` is a linear combination of the columns of `large`."""
    return np.allclose(large @ np.linalg.lstsq(large, small, rcond=None)[0], small, atol=1e-6)
