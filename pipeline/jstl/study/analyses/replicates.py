"""The Monte Carlo loop of a study: simulating replicates and analysing them in batches.

Analyses for which the m-array is sufficient are fitted to the counts of many replicates at once,
even across scenarios. The other analyses are given each replicate's histories.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jstl.data.histories import Histories, merged
from jstl.inference.formula.specification import data_sets
from jstl.model.engine import counts_are_sufficient
from jstl.model.m_array import Counts, join
from jstl.model.scenario import Scenario, Survey
from jstl.model.simulate_histories import TagHistories
from jstl.model.streams import BLOCK, simulate_block, simulate_replicates, stream
from jstl.numerics.arrays import Index
from jstl.study.analyses.analysis import Analysis
from jstl.study.analyses.batch import analyse_counts, analyse_histories
from jstl.study.analyses.cost import distinct_histories
from jstl.study.analyses.own_estimates import failure
from jstl.study.analyses.study_design import analysis_specification, suits

# The size of a batch, in replicates x occasions². It is large enough to keep numpy busy, and small
# enough for the processor's cache.
_BATCH = 400_000
_HISTORY_CELLS = 1_000_000  # histories x occasions, of all the replicates that are drawn together

# Calls a user's function, given the indices of the scenario, the replicate and the analysis.
FunctionCaller = Callable[[int, int, int, Histories], Mapping[str, Any]]


class Results(NamedTuple):
    """Values for some of the cube's variables, and the indices at which they belong.

    The first axis of each value is the axis to which the indices broadcast.
    """

    scenario: Any
    replicate: Any
    analysis: int | None  # None for a variable that has no such axis
    values: Mapping[str, Any]


class _SimulatedCounts(NamedTuple):
    """The counts of some replicates of one scenario, which wait to be fitted in a batch."""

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
    """Simulate the replicates of each scenario, and yield the results of every analysis.

    `replicates[i]` lists the replicates of scenario i. `analyses` is keyed by each analysis's index
    in the cube.
    """
    for survey in dict.fromkeys(scenario.survey for scenario in scenarios):
        k = survey.occasions
        from_counts = {
            a: analysis for a, analysis in analyses.items() if _needs_only_counts(analysis, survey)
        }
        sizes = [
            analysis_specification(analysis, survey).design.size
            for analysis in from_counts.values()
        ]
        blocks_per_fit = max(1, _BATCH // (BLOCK * k ** (3 if max(sizes, default=0) > 3 else 2)))
        same_survey = [i for i, scenario in enumerate(scenarios) if scenario.survey == survey]
        waiting = []
        parts = [
            (i, numbers)
            for i in same_survey
            for numbers in _split_by_block(replicates[i], blocks_per_fit)
        ]
        for i, numbers in parts:
            from_histories = dict(analyses)
            if not scenarios[i].fits_need_histories:
                from_histories = {
                    a: analysis for a, analysis in from_histories.items() if a not in from_counts
                }
            counted = yield from _simulate_and_analyse(
                seed, scenarios[i], i, numbers, from_histories, call_function
            )
            waiting += counted if from_counts else []
            if sum(len(part.replicates) for part in waiting) > 0.75 * blocks_per_fit * BLOCK:
                yield from _results_from_counts(waiting, survey, from_counts)
                waiting = []
        if waiting:
            yield from _results_from_counts(waiting, survey, from_counts)


def _needs_only_counts(analysis: Analysis, survey: Survey) -> bool:
    """Return whether the analysis can be fitted to a single group's m-array."""
    if analysis.function or analysis.data == "scars" or analysis.confidence == "bootstrap":
        return False
    if survey.groups or not suits(analysis, survey):
        return False
    return counts_are_sufficient(analysis_specification(analysis, survey).design)


def _split_by_block(replicates: Index, blocks: int) -> list[Index]:
    """Split the replicates into parts that each lie within `blocks` consecutive blocks."""
    part = replicates // (BLOCK * blocks)
    return [replicates[part == number] for number in np.unique(part)]


def _simulate_and_analyse(
    seed: int,
    scenario: Scenario,
    index: int,
    replicates: Index,
    analyses: Mapping[int, Analysis],
    call_function: FunctionCaller | None,
) -> Generator[Results, None, list[_SimulatedCounts]]:
    """Simulate some replicates, and yield the results of `analyses`, which need the histories.

    The generator's return value holds the replicates' counts for the remaining analyses. It is
    empty if counts cannot represent the scenario's data.
    """
    counted = []
    batch = int(
        np.clip(_HISTORY_CELLS / distinct_histories(scenario) / scenario.occasions, 1, BLOCK)
    )
    needs_histories = analyses or not scenario.counts_suffice
    for start in range(0, len(replicates) if needs_histories else 0, batch):
        numbers = replicates[start : start + batch]
        drawn = simulate_replicates(seed, scenario, numbers.tolist())
        yield Results(
            index, numbers, None, {"recycled_fraction": drawn.recycled_fraction(len(numbers))}
        )
        seeds = [0] * len(numbers)
        if any(a.confidence == "bootstrap" or a.scars_seen < 1 for a in analyses.values()):
            seeds = [int(stream(seed, scenario, f"bootstrap {r}").integers(2**63)) for r in numbers]
        yield from _results_from_histories(
            drawn, scenario.survey, index, numbers, seeds, analyses, call_function
        )
        if not scenario.counts_suffice and not scenario.fits_need_histories:
            first = drawn.only(~drawn.recycled)
            counted.append(
                _SimulatedCounts(
                    index, numbers, _counts(drawn, len(numbers)), _counts(first, len(numbers))
                )
            )
    if not scenario.counts_suffice:
        return counted

    blocks, block_index = np.unique(replicates // BLOCK, return_inverse=True)
    counts = simulate_block(seed, scenario, *blocks.tolist())
    rows = block_index * BLOCK + replicates % BLOCK
    yield Results(index, replicates, None, {"recycled_fraction": counts.recycled_fraction.T[rows]})
    if len(rows) == BLOCK * len(blocks):
        return [_SimulatedCounts(index, replicates, counts.every_history, counts.first_history)]
    return [
        _SimulatedCounts(
            index, replicates, counts.every_history.take(rows), counts.first_history.take(rows)
        )
    ]


def _counts(drawn: TagHistories, batch: int) -> Counts:
    """Return the m-arrays of a batch of simulated histories."""
    return data_sets(Histories.simulated(drawn), data_set=drawn.replicate, batch=batch).counts()


def _results_from_histories(
    drawn: TagHistories,
    survey: Survey,
    index: int,
    replicates: Index,
    seeds: Sequence[int],
    analyses: Mapping[int, Analysis],
    call_function: FunctionCaller | None,
) -> Iterator[Results]:
    """Yield the results of fitting each model to the histories, or of calling a user's function."""
    by_data: dict[tuple[str, float], dict[int, Analysis]] = {}
    for a, analysis in analyses.items():
        if not suits(analysis, survey):
            yield Results(
                index, replicates, a, failure("it uses group, and this scenario has none")
            )
        elif not analysis.function:
            by_data.setdefault((analysis.data, analysis.scars_seen), {})[a] = analysis
    for models in by_data.values():
        results = analyse_histories(drawn, survey, seeds, list(models.values()))
        for a, values in zip(models, results, strict=True):
            yield Results(index, replicates, a, values)
    functions = {a: analysis for a, analysis in analyses.items() if analysis.function}
    if not functions or call_function is None:
        return
    for replicate, of_replicate in zip(
        replicates.tolist(), drawn.by_replicate(len(replicates)), strict=True
    ):
        for a, analysis in functions.items():
            histories = Histories.simulated(of_replicate, analysis.data, survey)
            _, histories = merged(histories, [histories.group])  # as when it is replayed
            yield Results(index, replicate, a, {"observed": histories.animals.sum()})
            yield Results(index, replicate, a, call_function(index, replicate, a, histories))


def _results_from_counts(
    parts: list[_SimulatedCounts], survey: Survey, analyses: Mapping[int, Analysis]
) -> Iterator[Results]:
    """Yield the results of fitting each analysis to all these counts as one batch."""
    if len(parts) == 1 and len(parts[0].replicates) == 1:
        parts = 2 * parts  # avoids a batch of one: see `batch_indices`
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
