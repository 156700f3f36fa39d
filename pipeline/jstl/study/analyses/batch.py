"""Maximum-likelihood analyses of a batch of simulated data sets, as variables for the cube."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.formula.specification import Specification, data_sets
from jstl.inference.intervals.bootstrap import bootstrap_intervals
from jstl.inference.intervals.profile_likelihood import Allowance, rate_intervals, size_intervals
from jstl.inference.solve.estimates import Settings, estimates
from jstl.inference.solve.maximum import Solution, Status, solve
from jstl.inference.solve.quantities import (
    coefficient_estimates,
    entry_values,
    rate_estimates,
    sizes,
)
from jstl.model.data_sets import DataSets
from jstl.model.design import RateDesign
from jstl.model.m_array import Counts
from jstl.model.parameters import RATES, Model
from jstl.model.scenario import PARAMETERS, Survey
from jstl.model.simulate_histories import TagHistories
from jstl.model.wald import Estimate, logit_interval
from jstl.numerics.arrays import Array, Index, batch_indices, summing_in_any_order
from jstl.numerics.inverse import quadratic_form
from jstl.study.analyses.analysis import ANALYSIS, Analysis
from jstl.study.analyses.study_design import (
    analysis_specification,
    formula_terms,
    model_for,
    parameter_count,
)

# Each array is (batch), or has a parameter, an occasion or a term as its second axis. The terms are
# the analysis's `formula_terms`.
Variables = dict[str, Array]
DataFor = Callable[[str, Specification], DataSets | Sequence[Counts]]  # given the data's name


def analyse_counts(
    every_history: Counts,
    first_history: Counts,
    survey: Survey,
    analyses: Iterable[Analysis] = ANALYSIS.values(),
) -> list[Variables]:
    """Run analyses for which counts are sufficient statistics."""
    counts = {"R": [every_history], "R'": [first_history]}
    return _analysed(lambda name, _: counts[name], analyses, survey, has_scars=False)


def analyse_histories(
    drawn: TagHistories, survey: Survey, seeds: Sequence[int], analyses: Sequence[Analysis]
) -> list[Variables]:
    """Run any analyses that use the same data. A replicate's seed draws its scars and bootstrap."""
    ((name, scars_seen),) = {(analysis.data, analysis.scars_seen) for analysis in analyses}
    if scars_seen < 1:
        each = zip(drawn.by_replicate(len(seeds)), seeds, strict=True)
        drawn = TagHistories.joined(
            [
                one.with_scars_seen(scars_seen, np.random.default_rng([seed, 1]))
                for one, seed in each
            ]
        )
    drawn = drawn.only(~drawn.recycled) if name == "R'" else drawn
    data = Histories.simulated(drawn, name, survey)
    all_sets = data_sets(data, data.group, drawn.replicate, len(seeds))
    # Replicates that happen to have no mark, scar or removal are fitted as they would be alone.
    has_scars, has_removals = (
        all_sets.total(flag)[0] > 0 for flag in (all_sets.recycled, all_sets.removed)
    )
    category = all_sets.is_ordinary + 2 * has_scars + 4 * has_removals
    results = [Variables() for _ in analyses]
    for members in (np.flatnonzero(category == code) for code in np.unique(category)):
        parts = _analysed(
            _of_members(all_sets, members), analyses, survey, has_scars[members[0]].item()
        )
        for variables, part in zip(results, parts, strict=True):
            for key, values in part.items():
                variables.setdefault(key, np.zeros((len(seeds), *values.shape[1:]), values.dtype))
                variables[key][members] = values[: len(members)]

    for variables, analysis in zip(results, analyses, strict=True):
        fitted = np.flatnonzero(variables["status"] != Status.failed)
        for replicate in fitted.tolist() if analysis.confidence == "bootstrap" else ():
            one = data.part(drawn.replicate == replicate)
            for parameter, ends in _bootstrapped(one, analysis, survey, seeds[replicate]).items():
                where = replicate, PARAMETERS.index(parameter)
                variables["lower"][where], variables["upper"][where] = ends
    return results


def _of_members(every: DataSets, members: Index) -> DataFor:
    """The data sets in `members`. In `every`, the `kind` of a history is its group."""
    subset = every.only(np.isin(every.data_set, members)) if len(members) < every.batch else every
    # A batch of one is padded with an empty data set: see `batch_indices`.
    subset = subset._replace(
        data_set=np.searchsorted(members, subset.data_set), batch=max(len(members), 2)
    )
    return lambda _, specification: subset._replace(kind=specification.kind[subset.kind])


def _analysed(
    data_for: DataFor, analyses: Iterable[Analysis], survey: Survey, has_scars: bool
) -> list[Variables]:
    """The variables of each analysis. Analyses with the same data and model share one fit."""
    solutions: dict[tuple[str, Model], Solution] = {}
    results = []
    for analysis in analyses:
        specification = analysis_specification(analysis, survey, has_scars)
        key = analysis.data, specification.model
        if key not in solutions:
            solutions[key] = solve(specification.design, data_for(analysis.data, specification))
        variables = _variables(solutions[key], specification, analysis, survey)
        results.append({name: values.T for name, values in variables.items()})
    return results


def _variables(
    solution: Solution, specification: Specification, analysis: Analysis, survey: Survey
) -> dict[str, np.ndarray]:
    """The variables of one analysis, with the batch as the last axis."""
    design, each = solution.design, np.arange(len(solution.loglik))
    unknown, groups = np.full((design.occasions, len(each)), np.nan), range(design.groups)
    size, abundance, entry = Estimate(*unknown[[0] * 4]), Estimate(*[unknown] * 4), unknown
    if not design.cjs:
        size, abundance = sizes(solution, groups, analysis.correct)
        entry = entry_values(solution, groups, analysis.correct)
    if not design.cjs and analysis.confidence == "profile":
        everyone = np.ones((design.groups, len(each)), bool)
        ends = size_intervals(solution, each, 0 * each, everyone, analysis.correct, Allowance())
        size = size._replace(lower=ends[0], upper=ends[1])
    shares = np.bincount(specification.kind, survey.group_shares or [1.0])
    rates = [
        _mean_rate(solution, design.rates[name], shares / shares.sum(), analysis.confidence)
        for name in RATES
    ]
    parameters = Estimate(*map(np.vstack, zip(*rates, size, strict=True)))
    coefficients = [(np.zeros((0, len(each))),) * 2]
    for rate in formula_terms(analysis, survey):
        terms = specification.terms[rate]
        coefficients.append(
            coefficient_estimates(solution, terms.design, terms.basis, terms.aliased)[:2]
        )
    coefficient, coefficient_se = map(np.vstack, zip(*coefficients, strict=True))
    return {
        **parameters._asdict(),
        "abundance": abundance.estimate,
        "abundance_se": abundance.se,
        "entry": entry,
        "status": solution.status,
        "loglik": solution.loglik,
        "aic": 2 * (parameter_count(design, survey) - solution.nullity - solution.loglik),
        "observed": solution.summary.pooled.observed,
        "coefficient": coefficient,
        "coefficient_se": coefficient_se,
    }


@np.errstate(all="ignore")
def _mean_rate(solution: Solution, rate: RateDesign, shares: Array, confidence: str) -> Estimate:
    """The mean rate over times, tags, classes and kinds, for animals tagged at the first occasion.

    The kinds are weighted by `shares`. A mean of several values gets a Wald interval.
    """
    design, nothing = solution.design, np.full(len(solution.loglik), np.nan)
    if rate.fixed is not None:
        return logit_interval(np.where(np.isnan(solution.loglik), np.nan, rate.fixed), nothing)
    if len(rate.matrix) == 1:
        numbers, at_bound, _ = rate_estimates(solution, rate, rate.matrix)
        value, se, lower, upper = (part[0] for part in numbers)
        wanted = at_bound[0] if confidence == "bootstrap" else confidence == "profile"
        sets = batch_indices(~np.isnan(value) & wanted)
        if len(sets):
            each = [rate] * len(sets), [rate.matrix[0]] * len(sets)
            lower[sets], upper[sets] = rate_intervals(solution, sets, *each, Allowance())
        return Estimate(value, se, lower, upper)
    if design.cjs and rate.name == "capture" and "time" in rate.axes:
        return logit_interval(nothing, nothing)  # the first capture probability is not estimated

    shape = design.classes, len(shares), 2, len(rate.lengths)
    hidden_class, kind, tag, time = np.indices(shape).reshape(4, -1)
    age = np.maximum(time, rate.name == "capture")
    cells = {"time": time, "age": age, "tag_age": time, "tag": tag, "mixture": hidden_class}
    rows = np.broadcast_to(
        rate.rows(cells | {"kind": kind, "just_tagged": 1 * (time == 0)}), time.shape
    )
    numbers, _, gradients = rate_estimates(solution, rate, rate.matrix[rows])
    of_kind = (shares * len(shares))[kind, None]
    gradients = gradients * of_kind
    by_class = (numbers.estimate * of_kind).reshape(design.classes, -1, len(nothing)).mean(axis=1)
    gradient, weights = np.zeros_like(solution.x), np.full((design.classes, 1), 1 / design.classes)
    if "mixture" in rate.axes:
        share = design.rates["share"]
        (second,), _, _, _ = (mixing := rate_estimates(solution, share, share.matrix)).numbers
        weights = np.array([1 - second, second])
        gradient[share.place] = mixing.gradient[:, 0] * (by_class[1] - by_class[0])
    mean = (weights * by_class).sum(axis=0)
    gradient[rate.place] = (gradients * weights[hidden_class]).mean(axis=1) * design.classes
    variance = quadratic_form(solution.covariance, gradient[:, None], gradient[:, None])[0]
    return logit_interval(mean, np.sqrt(np.where((mean < 1) & (variance > 0), variance, np.nan)))


@summing_in_any_order()  # the bootstrap's batches depend only on this replicate
@np.errstate(all="ignore")
def _bootstrapped(
    data: Histories, analysis: Analysis, survey: Survey, seed: int
) -> dict[str, tuple[float, float]]:
    """The bootstrap confidence limits of N and of each constant rate."""
    if not len(data.animals):
        return {}
    settings = Settings(correct=analysis.correct, bootstrap=analysis.bootstrap, seed=seed)
    fitted = estimates(data, model_for(analysis, survey), settings)
    if all(row.note for row in fitted.rates + fitted.sizes):
        return {}
    table = "corrected" if analysis.correct else "sizes"
    tables = bootstrap_intervals(
        {"rates": fitted.rates, table: getattr(fitted, table)}, fitted, settings
    )
    return {
        row.name: (row.lower, row.upper)
        for row in tables["rates"] + tables[table]
        if row.name in PARAMETERS and row.interval and row.label == row.name
    }
