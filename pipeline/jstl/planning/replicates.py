"""Simulating scenarios and analysing their replicates, in batches."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jstl.data.histories import Histories, merged
from jstl.inference.analyses import Analysis
from jstl.inference.batch_analyses import analyse_counts, analyse_histories
from jstl.inference.own_estimates import failure
from jstl.inference.specification import data_sets
from jstl.inference.study_design import analysis_specification, suits
from jstl.model.engine import counts_are_sufficient
from jstl.model.m_array import Counts, join
from jstl.model.scenario import Scenario, Survey
from jstl.model.simulate_histories import TagHistories
from jstl.model.streams import BLOCK, simulate_block, simulate_replicates, stream
from jstl.numerics.arrays import Index
from jstl.planning.cost import distinct_histories

# Replicates x occasions² fitted together: enough to keep numpy busy, and small beside the cache.
_BATCH = 400_000
_HISTORY_CELLS = 1_000_000  # histories x occasions, of all the replicates that are drawn together

# Calls a user's function, given the numbers of the scenario, the replicate and the analysis.
FunctionCaller = Callable[[int, int, int, Histories], Mapping[str, Any]]


class Results(NamedTuple):
    """Some of the cube's variables. Each begins with the axis that these indices broadcast to."""

    scenario: Any
    replicate: Any
    analysis: int | None  # None for a variable that has no such axis
    values: Mapping[str, Any]


class _Drawn(NamedTuple):
    scenario: int
    replicates: Index
    every_history: Counts
    first_history: Counts


def analysed(
    seed: int,
    scenarios: Sequence[Scenario],
    replicates: Sequence[Index],
    analyses: Mapping[int, Analysis],
    call_function: FunctionCaller | None = None,
) -> Iterator[Results]:
    """The results of each scenario's own `replicates`, for the `analyses` by their numbers."""
    for survey in dict.fromkeys(scenario.survey for scenario in scenarios):
        k = survey.occasions
        from_counts = {a: own for a, own in analyses.items() if _needs_only_counts(own, survey)}
        sizes = [analysis_specification(own, survey).design.size for own in from_counts.values()]
        # So many blocks are fitted together.
        together = max(1, _BATCH // (BLOCK * k ** (3 if max(sizes, default=0) > 3 else 2)))
        alike = [i for i, scenario in enumerate(scenarios) if scenario.survey == survey]
        waiting = []
        parts = [(i, own) for i in alike for own in _in_parts(replicates[i], together)]
        for i, own in parts:
            others = dict(analyses)
            if not scenarios[i].fits_need_histories:
                others = {a: analysis for a, analysis in others.items() if a not in from_counts}
            counted = yield from _drawn(seed, scenarios[i], i, own, others, call_function)
            waiting += counted if from_counts else []
            if sum(len(part.replicates) for part in waiting) > 0.75 * together * BLOCK:
                yield from _from_counts(waiting, survey, from_counts)
                waiting = []
        if waiting:
            yield from _from_counts(waiting, survey, from_counts)


def _needs_only_counts(analysis: Analysis, survey: Survey) -> bool:
    if analysis.function or analysis.data == "scars" or analysis.confidence == "bootstrap":
        return False
    if survey.groups or not suits(analysis, survey):
        return False
    return counts_are_sufficient(analysis_specification(analysis, survey).design)


def _in_parts(replicates: Index, blocks: int) -> list[Index]:
    """Each within so many blocks."""
    part = replicates // (BLOCK * blocks)
    return [replicates[part == number] for number in np.unique(part)]


def _drawn(
    seed: int,
    scenario: Scenario,
    place: int,
    replicates: Index,
    analyses: Mapping[int, Analysis],
    call_function: FunctionCaller | None,
) -> Generator[Results, None, list[_Drawn]]:
    """Draw some replicates, and give the results of these `analyses`, which need their histories.

    It returns their counts, unless counts cannot hold them.
    """
    counted = []
    together = int(
        np.clip(_HISTORY_CELLS / distinct_histories(scenario) / scenario.occasions, 1, BLOCK)
    )
    for start in range(
        0, len(replicates) if analyses or not scenario.counts_suffice else 0, together
    ):
        own = replicates[start : start + together]
        drawn = simulate_replicates(seed, scenario, own.tolist())
        yield Results(place, own, None, {"recycled_fraction": drawn.recycled_fraction(len(own))})
        seeds = [0] * len(own)
        if any(own.confidence == "bootstrap" or own.scars_seen < 1 for own in analyses.values()):
            seeds = [int(stream(seed, scenario, f"bootstrap {r}").integers(2**63)) for r in own]
        yield from _from_histories(
            drawn, scenario.survey, place, own, seeds, analyses, call_function
        )
        if not scenario.counts_suffice and not scenario.fits_need_histories:
            first = drawn.only(~drawn.recycled)
            counted.append(_Drawn(place, own, _counts(drawn, len(own)), _counts(first, len(own))))
    if not scenario.counts_suffice:
        return counted

    blocks, place_of_block = np.unique(replicates // BLOCK, return_inverse=True)
    counts = simulate_block(seed, scenario, *blocks.tolist())
    own = place_of_block * BLOCK + replicates % BLOCK
    yield Results(place, replicates, None, {"recycled_fraction": counts.recycled_fraction.T[own]})
    if len(own) == BLOCK * len(blocks):
        return [_Drawn(place, replicates, counts.every_history, counts.first_history)]
    return [
        _Drawn(place, replicates, counts.every_history.take(own), counts.first_history.take(own))
    ]


def _counts(drawn: TagHistories, batch: int) -> Counts:
    return data_sets(Histories.simulated(drawn), data_set=drawn.replicate, batch=batch).counts()


def _from_histories(
    drawn: TagHistories,
    survey: Survey,
    place: int,
    replicates: Index,
    seeds: Sequence[int],
    analyses: Mapping[int, Analysis],
    call_function: FunctionCaller | None,
) -> Iterator[Results]:
    by_data: dict[tuple[str, float], dict[int, Analysis]] = {}
    for a, analysis in analyses.items():
        if not suits(analysis, survey):
            yield Results(
                place, replicates, a, failure("it uses group, and this scenario has none")
            )
        elif not analysis.function:
            by_data.setdefault((analysis.data, analysis.scars_seen), {})[a] = analysis
    for models in by_data.values():
        results = analyse_histories(drawn, survey, seeds, list(models.values()))
        for a, values in zip(models, results, strict=True):
            yield Results(place, replicates, a, values)
    functions = {a: analysis for a, analysis in analyses.items() if analysis.function}
    if not functions or call_function is None:
        return
    for replicate, one in zip(
        replicates.tolist(), drawn.by_replicate(len(replicates)), strict=True
    ):
        for a, analysis in functions.items():
            histories = Histories.simulated(one, analysis.data, survey)
            _, histories = merged(histories, [histories.group])  # as a replay has them
            yield Results(place, replicate, a, {"observed": histories.animals.sum()})
            yield Results(place, replicate, a, call_function(place, replicate, a, histories))


def _from_counts(
    parts: list[_Drawn], survey: Survey, analyses: Mapping[int, Analysis]
) -> Iterator[Results]:
    if len(parts) == 1 and len(parts[0].replicates) == 1:
        parts = 2 * parts  # see `batch_indices`
    every, first = (
        join([part.every_history for part in parts]),
        join([part.first_history for part in parts]),
    )
    scenario = np.concatenate([np.full(len(part.replicates), part.scenario) for part in parts])
    replicate = np.concatenate([part.replicates for part in parts])
    for a, values in zip(
        analyses, analyse_counts(every, first, survey, analyses.values()), strict=True
    ):
        yield Results(scenario, replicate, a, values)
