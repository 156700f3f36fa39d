"""Running a study: choosing the workers, and feeding them the chunks that are not yet done."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

# threadpoolctl sets an environment variable, which `jstl._imported` can undo only if it is set now.
import threadpoolctl  # noqa: F401

from jstl.checks import builtin, file_path, label, switch
from jstl.errors import InputError, RunError, dask_settings_errors
from jstl.study.config.study import Config, Study, load_study
from jstl.study.cube.lock import sole_driver
from jstl.study.cube.permit import Permit, revoke_permits
from jstl.study.running.call_notes import Call, out_of_memory, watching_slow_calls
from jstl.study.running.jobs import forget_others_submission, refuse_if_submitted
from jstl.study.running.progress import Reporter
from jstl.study.running.throughput import DRIVER, ThroughputMeter
from jstl.study.running.workers import PoolMaker, Where, cluster_errors
from jstl_cluster.pool import ctrl_c_as_an_interrupt

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from jstl.study.config.functions import Code
    from jstl.study.cube.store import Cube
    from jstl.study.running.tasks import Task


def run(
    config: Config,
    out: str | Path | None = None,
    *,
    replicates: int | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
    redo: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Run a simulation study, or resume, extend or revise one.

    The results are written to a cube, which is a folder of arrays labelled by scenario, replicate
    and analysis.

    Give at most one of `workers`, `cluster` and `client`. If you give none, the study runs on every
    core of this machine, or of the batch job that Python is running in. The results are the
    same wherever the study runs.

    Parameters
    ----------
    config : path, str or dict
        A TOML file, the name of a study that comes with jstl, or a dict with the same keys as the
        file.
    out : path, optional
        The cube's folder. By default it is the config's name with ``.zarr``.
    replicates : int, optional
        The number of data sets to simulate for each scenario, in place of the config's number. If
        an existing cube has fewer replicates, it is extended.
    workers : int, optional
        The number of worker processes on this machine. With 0, the study runs in this process,
        without Dask.
    cluster : path or str, optional
        A cluster profile: a TOML file, or the name of a profile that comes with jstl. The workers
        then run as jobs of SLURM, PBS, LSF or Grid Engine.
    client : distributed.Client, optional
        A Dask client that you have made. jstl leaves it open.
    progress : bool
        Whether to show progress on standard error.
    redo : str or sequence of str, optional
        The names of analyses to compute again, for example after you change their model or
        function. The name "failed" stands for every fit that failed.

    Returns
    -------
    xarray.Dataset
        The finished cube. Its values are read from disk only when they are needed.

    Examples
    --------
    >>> grid = dict(superpopulation=1000, occasions=5, double_tagged=1, survival=0.9,
    ...             capture=0.5, retention=[0.5, 0.9])
    >>> cube = jstl.run({"grid": [grid]}, "pilot.zarr", replicates=20, workers=0, progress=False)
    >>> cube.done.shape
    (2, 20)
    """
    where = Where(workers=workers, cluster=cluster, client=client)
    study = load_study(config, replicates)
    path, given = cube_path(config, out), builtin(redo)
    names = [] if given is None else given if isinstance(given, list) else [given]
    names = [label("redo", name) for name in names]
    callers_random = random.getstate()  # Dask draws from it, even on import
    try:
        with ctrl_c_as_an_interrupt(), dask_settings_errors():
            fill_cube(study, path, where, Reporter(switch("progress", progress)), names)
        from jstl.study.cube.dataset import open_cube

        return open_cube(path)
    finally:
        random.setstate(callers_random)


def cube_path(config: Config, out: str | Path | None) -> Path:
    if out is None:
        out = "study.zarr" if isinstance(config, Mapping) else f"{Path(config).stem}.zarr"
    if "://" in str(out):
        raise InputError(f"{out}: a cube is a folder on a file system, not a URL")
    return file_path("out", out).resolve()


@cluster_errors()
def fill_cube(
    study: Study, path: Path, where: Where, reporter: Reporter, redo: Sequence[str] = ()
) -> None:
    """Make or revise the cube, compute its missing chunks, and report any failed analyses."""
    began = time.monotonic()
    with (
        where.prepared(path, reporter) as make_pool,
        disk_errors(path),
        sole_access(study, path, reporter, redo) as (cube, sources),
    ):
        from jstl.study.running.tasks import tasks_for

        missing = cube.missing()
        if missing:
            permit = Permit.issue(path)
            try:
                total = cube.study.total_replicates
                perform_all(
                    tasks_for(cube, missing, permit, sources), total, DRIVER, make_pool, reporter
                )
            finally:
                permit.revoke()
    reporter.say(
        f"Finished in {time.monotonic() - began:.1f} s." if missing else "Already complete."
    )
    failures = cube.failures() if missing else []
    if failures:
        name, message, _, scenario, replicate = failures[0]
        command = Call(scenario, replicate, name, cube.study.analyses[name].data).replay_command(
            path
        )
        reporter.say(
            f"{sum(failure.replicates for failure in failures):,} analyses failed, and `jstl "
            f"status` lists their messages. The commonest message is from analysis {name!r}: "
            f"{message}\nTo get a data set on which that analysis failed: {command}"
        )


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a RunError that says how to resume."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"the run into {path} stopped: {error}. The finished results are kept: fix the cause, "
            "and repeat the command to resume"
        ) from None


@contextmanager
def sole_access(
    study: Study, path: Path, reporter: Reporter, redo: Sequence[str]
) -> Iterator[tuple[Cube, tuple[Code, ...]]]:
    """Lock the cube, make or revise it to hold `study`, and yield it and its functions' code."""
    # These imports are late, so that the local workers and the driver load their libraries at once.
    from jstl.study.cube.growth import needs_new_layout, tidied, with_new_layout
    from jstl.study.cube.store import Cube
    from jstl.study.running.preflight import plan_run

    if not path.parent.is_dir():
        plan_run(study, path, redo)  # refuse before the lock makes any folder
    refuse_if_submitted(path, reporter.say)
    with sole_driver(path, reporter.say):
        cube, changes, remarks, warnings, complete, damaged = plan_run(study, path, redo)
        revision, sources, provenance, _ = changes
        revoke_permits(path)
        forget_others_submission(path)
        reporter.announce(remarks, warnings)
        if cube is None:
            cube = Cube.create(path, revision.study, provenance.within({}))
        else:
            cube.mark_undone(damaged)
            cube = tidied(cube)
            attrs = provenance.within(cube.attrs)
            is_changed = revision.study.config != cube.study.config
            if needs_new_layout(cube, revision):
                cube = with_new_layout(cube, revision, attrs)
            elif is_changed or (attrs != cube.attrs and not complete):
                cube = cube.reframed(revision.study, attrs)
        yield cube, sources


def perform_all(
    tasks: list[Task], total: int, writer: str, make_pool: PoolMaker | None, reporter: Reporter
) -> None:
    """Run the `tasks` and show progress. `total` counts the finished replicates too."""
    permit, has_functions = tasks[0].permit, bool(tasks[0].sources)
    meter = ThroughputMeter(permit, writer)

    def note(reason: str) -> None:
        reporter.wait(reason)
        meter.post(reporter.done)

    left_undone = []
    with ExitStack() as stack:
        stack.enter_context(reporter.counting(total - sum(task.size for task in tasks), total))
        if has_functions:
            chunks = {task.chunk.key for task in tasks}
            stack.enter_context(watching_slow_calls(permit, chunks, reporter.alert))
        for task in stack.enter_context(closing(_performed(tasks, make_pool, note, reporter))):
            undone = out_of_memory(permit, task.chunk.key) if has_functions else []
            reporter.advance(task.size - len(undone))
            left_undone += undone
    if left_undone:
        call = min(left_undone)
        raise RunError(
            f"{len(left_undone):,} replicate(s) are not done, because a function ran out of "
            f"memory. The first is {call}: {call.detail}. All the other replicates are kept. Give "
            "the workers more memory, or use fewer workers, and repeat the command to "
            f"resume.\nTo get the data of that replicate: {call.replay_command(permit.cube)}"
        )


def _performed(
    tasks: list[Task], make_pool: PoolMaker | None, note: Callable[[str], None], reporter: Reporter
) -> Generator[Task, None, None]:
    """Run the tasks, and yield each one as it ends."""
    from jstl.study.running.function_process import end_reused_process
    from jstl.study.running.tasks import perform

    if make_pool is None:
        try:
            for task in tasks:
                note("")
                perform(task)
                yield task
        finally:
            end_reused_process()
        return
    from jstl_cluster.feed import feed

    with make_pool(len(tasks)) as pool:
        if pool.dashboard:
            reporter.say(pool.dashboard)
        yield from feed(pool, perform, tasks, note)
