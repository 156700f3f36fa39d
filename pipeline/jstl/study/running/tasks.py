"""The work of one task: simulate, fit and write what one chunk still lacks."""

import socket
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import zarr

from jstl.errors import RunError
from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.model.streams import fingerprint
from jstl.numerics.arrays import distinct_rows
from jstl.study.analyses.analysis import ANALYSES, ANALYSIS, MESSAGE, Analysis
from jstl.study.analyses.replicates import FunctionCaller, Results, analysed
from jstl.study.analyses.study_design import term_names
from jstl.study.config.functions import Code
from jstl.study.cube.chunk_values import Values, blank_values, complete, finished_fits
from jstl.study.cube.chunks import Chunk
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.permit import Permit
from jstl.study.cube.schema import PENDING, RESULTS
from jstl.study.cube.store import Cube, read, write_chunk
from jstl.study.running.function_calls import FunctionCalls

_NO_MAXIMUM = "no maximum was found, as when the data rule out a fixed rate, or leave a rate open"


class Axes(NamedTuple):
    """The cube's axes that depend on the whole study, and not only on one chunk's scenarios."""

    occasions: int
    terms: tuple[str, ...] = ()
    own_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Task:
    permit: Permit
    chunk: Chunk
    done: int  # how many of the chunk's replicates are already done
    is_begun: bool  # whether the chunk holds any result yet
    seed: int
    scenarios: tuple[Scenario, ...]
    analyses: dict[str, Analysis]
    sources: tuple[Code, ...]
    axes: Axes
    streams: str  # the fingerprint of the cube's random streams
    seconds: float  # roughly the time that the task takes on one core

    @property
    def size(self) -> int:
        return self.chunk.size - self.done


def tasks_for(
    cube: Cube, missing: Iterable[tuple[Chunk, int]], permit: Permit, sources: tuple[Code, ...] = ()
) -> list[Task]:
    """`missing` has each chunk with the number of its replicates that are done."""
    study, (_, begun) = cube.study, cube.written()
    axes = Axes(study.occasions, study.terms, study.own_names)
    return [
        Task(
            permit=permit,
            chunk=chunk,
            done=done,
            is_begun=chunk.key in begun,
            seed=study.seed,
            scenarios=study.scenarios[chunk.scenarios],
            analyses=study.analyses,
            sources=sources,
            axes=axes,
            streams=cube.attrs["streams"],
            seconds=float(study.costs[chunk.scenarios].mean()) * (chunk.size - done),
        )
        for chunk, done in missing
    ]


def perform(task: Task) -> None:
    task.permit.check()
    host = socket.gethostname()
    if fingerprint() != task.streams:
        raise RunError(
            f"a worker on {host}, with numpy {np.__version__}, draws other random numbers than "
            "those that the cube was begun with: install the same versions of jstl and numpy on "
            "every machine"
        )
    old = _stored(task) if task.is_begun else {}
    if old:
        task.permit.check()  # otherwise the values just read may be another cube's
    analyses = list(task.analyses.values())
    uses_blas = analyses[len(ANALYSES) :] or any(s.fits_need_histories for s in task.scenarios)
    calls = FunctionCalls(task.permit, task.chunk, task.analyses, task.sources)
    try:
        with _one_thread() if uses_blas else nullcontext():
            values = compute(
                task.seed,
                task.scenarios,
                task.chunk.replicates,
                task.axes,
                task.analyses,
                calls.call,
                old,
            )
    except MemoryError:
        raise RunError(
            f"a worker on {host} ran out of memory. The finished results are kept: give the "
            "workers more memory, or use fewer workers, and repeat the command to resume"
        ) from None
    for place in calls.finish():  # replicates for which a function ran out of memory
        was_finished = finished_fits(old)[place] if old else np.zeros(len(analyses), bool)
        values["status"][place][~was_finished] = PENDING
        complete(values, task.analyses)
    write_chunk(task.permit, task.chunk, values)


def compute(
    seed: int,
    scenarios: Sequence[Scenario],
    replicates: slice,
    axes: Axes,
    analyses: Mapping[str, Analysis] = ANALYSIS,
    call_function: FunctionCaller | None = None,
    old: Values | None = None,
) -> Values:
    """Simulate and analyse replicates, in arrays with the cube's axes. `old` results are reused."""
    numbers, listed = np.arange(replicates.start, replicates.stop), list(analyses.values())
    size = {"scenario": len(scenarios), "replicate": len(numbers), "analysis": len(listed)}
    size |= {"parameter": len(PARAMETERS), "occasion": axes.occasions}
    values = blank_values(size | {"term": len(axes.terms), "own_name": len(axes.own_names)})
    if old:
        for name, stored in old.items():
            values[name][...] = stored
        values["status"][~finished_fits(old)] = PENDING
        complete(values, analyses)

    # Replicates that lack the same analyses are done together.
    lacking = (values["status"] == PENDING).reshape(-1, len(listed))
    examples, pattern = distinct_rows(lacking)
    for number, example in enumerate(examples):
        to_run = {a: listed[a] for a in np.flatnonzero(lacking[example]).tolist()}
        wanted = [numbers[row] for row in (pattern == number).reshape(len(scenarios), -1)]
        for results in analysed(seed, scenarios, wanted, to_run, call_function) if to_run else ():
            _put(
                values,
                results._replace(replicate=results.replicate - numbers[0]),
                scenarios,
                listed,
                axes,
            )
    failed = values["status"] == Status.failed
    values[MESSAGE][failed] = [message or _NO_MAXIMUM for message in values[MESSAGE][failed]]
    complete(values, analyses)
    return values


def _put(
    values: Values,
    results: Results,
    scenarios: Sequence[Scenario],
    analyses: Sequence[Analysis],
    axes: Axes,
) -> None:
    """Copy results into the chunk's arrays.

    A result has only its scenario's occasions and its analysis's terms and names, so it may fill
    only part of the last axis.
    """
    place = [results.scenario, results.replicate]
    last_axis: dict[str, Any] = {}
    if results.analysis is not None:
        analysis, survey = (
            analyses[results.analysis],
            scenarios[np.ravel(results.scenario)[0]].survey,
        )
        place.append(results.analysis)
        last_axis["term"] = [axes.terms.index(name) for name in term_names(analysis, survey)]
        last_axis["own_name"] = [axes.own_names.index(name) for name in analysis.estimates]
    for name, array in results.values.items():
        dim = RESULTS[name].dims[-1]
        if dim in last_axis:
            index = [np.expand_dims(part, -1) for part in place]
            values[name][*index, np.array(last_axis[dim], np.intp)] = array
        elif values[name].ndim > len(place):
            values[name][*place, : np.shape(array)[-1]] = array
        else:
            values[name][*place] = array


def _stored(task: Task) -> Values:
    """What the chunk holds, or nothing if any of that is damaged."""
    group: Any = with_io_retries(zarr.open_consolidated)(task.permit.cube, mode="r", zarr_format=3)
    arrays = group.metadata.consolidated_metadata.flattened_metadata
    stored: Any = {name: read(group[name], task.chunk.region) for name in RESULTS if name in arrays}
    return {} if any(values is None for values in stored.values()) else stored


def _one_thread() -> Any:
    """Limit BLAS to one thread. More would change the order of sums, and so the last digits."""
    import scipy.linalg  # noqa: F401  (scipy loads a second BLAS, which must be limited too)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
