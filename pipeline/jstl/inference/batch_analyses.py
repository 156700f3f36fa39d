"""Analyses of a batch of simulated populations, as the cube's variables."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.analyses import ANALYSIS, Analysis
from jstl.inference.bootstrap import bootstrap_intervals
from jstl.inference.estimates import Settings, estimates
from jstl.inference.maximum import Solution, Status, solve
from jstl.inference.profile_likelihood import Allowance, rate_intervals, size_intervals
from jstl.inference.quantities import entry_values, rate_estimates, sizes
from jstl.inference.specification import data_sets, study_specification
from jstl.model.data_sets import DataSets
from jstl.model.design import RateDesign
from jstl.model.intervals import Estimate, logit_interval
from jstl.model.m_array import Counts
from jstl.model.parameters import RATES, Model
from jstl.model.scenario import PARAMETERS
from jstl.model.simulate_histories import TagHistories
from jstl.numerics.arrays import Array, batch_indices, summing_in_any_order
from jstl.numerics.inverse import quadratic_form

Variables = dict[str, Array]  # each (batch, analysis), or with a parameter or an occasion too


def analyse_counts(
    every_history: Counts, first_history: Counts, analyses: Iterable[Analysis] = ANALYSIS.values()
) -> Variables:
    """For analyses whose counts are sufficient."""
    counts = {"R": [every_history], "R'": [first_history]}
    return _analysed(counts, analyses, every_history.occasions)


def analyse_histories(
    drawn: TagHistories, seeds: Sequence[int], analyses: Sequence[Analysis]
) -> Variables:
    """For any analyses of the same data. Each replicate has a seed for its scars and bootstrap."""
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
    data = Histories.simulated(drawn, name)
    every = data_sets(data, data_set=drawn.replicate, batch=len(seeds))
    # Replicates that happen to have no mark or scar are fitted as they would be on their own.
    has_scars = every.total(every.recycled)[0] > 0
    sort, variables = every.is_ordinary + 2 * has_scars, Variables()
    for members in (np.flatnonzero(sort == own) for own in np.unique(sort)):
        own = every.only(np.isin(every.data_set, members)) if len(members) < len(seeds) else every
        # A lone replicate gets an empty companion: see `batch_indices`.
        own = own._replace(
            data_set=np.searchsorted(members, own.data_set), batch=max(len(members), 2)
        )
        part = _analysed({name: own}, analyses, data.occasions, has_scars[members[0]].item())
        for key, values in part.items():
            variables.setdefault(key, np.zeros((len(seeds), *values.shape[1:]), values.dtype))
            variables[key][members] = values[: len(members)]

    for place, analysis in enumerate(analyses):
        fitted = np.flatnonzero(variables["status"][:, place] != Status.failed)
        for replicate in fitted.tolist() if analysis.confidence == "bootstrap" else ():
            one = data.part(drawn.replicate == replicate)
            for parameter, (lower, upper) in _bootstrapped(one, analysis, seeds[replicate]).items():
                where = replicate, place, PARAMETERS.index(parameter)
                variables["lower"][where], variables["upper"][where] = lower, upper
    return variables


def _analysed(
    data_by_name: Mapping[str, DataSets | Sequence[Counts]],
    analyses: Iterable[Analysis],
    occasions: int,
    has_scars: bool = False,
) -> Variables:
    """Analyses that differ only after the fit share it."""
    solutions: dict[tuple[str, Model], Solution] = {}
    results = []
    for analysis in analyses:
        data, model = analysis.data, analysis.model
        if (data, model) not in solutions:
            design = study_specification(model, occasions, has_scars).design
            solutions[data, model] = solve(design, data_by_name[data])
        results.append(_variables(solutions[data, model], analysis))
    return {
        name: np.moveaxis(np.stack([result[name] for result in results]), -1, 0)
        for name in results[0]
    }


def _variables(solution: Solution, analysis: Analysis) -> dict[str, np.ndarray]:
    """One analysis, with the batch as the last axis."""
    design, each = solution.design, np.arange(len(solution.loglik))
    unknown = np.full((design.occasions, len(each)), np.nan)
    size, abundance, entry = Estimate(*unknown[[0] * 4]), Estimate(*[unknown] * 4), unknown
    if not design.cjs:
        size, abundance = sizes(solution, [0], analysis.correct)
        entry = entry_values(solution, [0], analysis.correct)
    if not design.cjs and analysis.confidence == "profile":
        ends = size_intervals(
            solution, each, 0 * each, each[None] >= 0, analysis.correct, Allowance()
        )
        size = size._replace(lower=ends[0], upper=ends[1])
    rates = [_mean_rate(solution, design.rates[name], analysis.confidence) for name in RATES]
    parameters = Estimate(*map(np.vstack, zip(*rates, size, strict=True)))
    return {
        **parameters._asdict(),
        "abundance": abundance.estimate,
        "abundance_se": abundance.se,
        "entry": entry,
        "status": solution.status,
        "loglik": solution.loglik,
        "observed": solution.summary.pooled.observed,
    }


@np.errstate(all="ignore")
def _mean_rate(solution: Solution, rate: RateDesign, confidence: str) -> Estimate:
    """Over the times, tags and classes, for an animal that is tagged at the first occasion.

    A mean of several values has Wald's interval.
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
        return logit_interval(nothing, nothing)  # that of the first occasion is not fitted

    hidden_class, tag, time = np.mgrid[: design.classes, :2, : len(rate.lengths)].reshape(3, -1)
    age = np.maximum(time, rate.name == "capture")
    cells = {"time": time, "age": age, "tag_age": time, "tag": tag, "mixture": hidden_class}
    rows = np.broadcast_to(rate.rows(cells | {"just_tagged": 1 * (time == 0)}), time.shape)
    numbers, _, gradients = rate_estimates(solution, rate, rate.matrix[rows])
    by_class = numbers.estimate.reshape(design.classes, -1, len(nothing)).mean(axis=1)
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


@summing_in_any_order()  # its batches depend on nothing but this replicate
@np.errstate(all="ignore")
def _bootstrapped(data: Histories, analysis: Analysis, seed: int) -> dict[str, tuple[float, float]]:
    """The ends for N and for each constant rate."""
    if not len(data.animals):
        return {}
    settings = Settings(correct=analysis.correct, bootstrap=analysis.bootstrap, seed=seed)
    found = estimates(data, analysis.model, settings)
    if all(row.note for row in found.rates + found.sizes):
        return {}
    table = "corrected" if analysis.correct else "sizes"
    tables = bootstrap_intervals(
        {"rates": found.rates, table: getattr(found, table)}, found, settings
    )
    return {
        row.name: (row.lower, row.upper)
        for row in tables["rates"] + tables[table]
        if row.name in PARAMETERS and row.interval and row.label == row.name
    }
