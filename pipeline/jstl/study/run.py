"""Running a study: choosing the workers, and feeding them the chunks that are not yet done."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jstl.checks import file_path, switch, whole_number
from jstl.errors import InputError, RunError
from jstl.study.config import Config, Study, load_study
from jstl.study.lock import sole_driver
from jstl.study.progress import Reporter
from jstl.wording import argument
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.local import available_cores, local_workers
from jstl_cluster.pool import Pool, existing_pool
from jstl_cluster.profile import load_profile

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from jstl.study.cube import Cube

# Makes a pool, given the number of tasks that it is for.
PoolMaker = Callable[[int], AbstractContextManager[Pool]]


def run(
    config: Config,
    out: str | Path | None = None,
    *,
    replicates: int | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study into a cube, or resume it.

    Give at most one of `workers`, `cluster` and `client`. With none, it runs on all of this
    machine's cores. The cube is the same wherever it runs.

    Parameters
    ----------
    config : path, str or dict
        A TOML file, a shipped study's name, or a dict with the same keys.
    out : path, optional
        The cube's folder. By default it is the config's name with ``.zarr``.
    replicates : int, optional
        Overrules the config. More than a cube has extends it.
    workers : int, optional
        So many processes on this machine. 0 runs in this process, without Dask.
    cluster : path or str, optional
        A profile, or a shipped profile's name, by which to run the workers as SLURM jobs.
    client : distributed.Client, optional
        Your own Dask client, which is left open.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    xarray.Dataset
        The finished cube, opened lazily.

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
    path = cube_path(config, out)
    fill_cube(study, path, where, Reporter(switch("progress", progress)))
    from jstl.study.cube import open_cube

    return open_cube(path)


def cube_path(config: Config, out: str | Path | None) -> Path:
    if out is None:
        out = "study.zarr" if isinstance(config, Mapping) else f"{Path(config).stem}.zarr"
    if "://" in str(out):
        raise InputError(f"{out}: a cube is a folder on a file system, not a URL")
    return file_path("out", out).resolve()


def logs_folder(cube: Path) -> Path:
    return cube.with_name(f"{cube.name}.logs")


@dataclass(frozen=True)
class Where:
    """Where tasks run. With nothing set, on all of this machine's cores."""

    workers: int | None = None
    cluster: str | Path | None = None
    scheduler: str | None = None
    client: Client | None = None
    dashboard: bool = False

    def __post_init__(self) -> None:
        places = ("workers", "cluster", "scheduler", "client")
        given = [argument(name) for name in places if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run: give only one")
        if self.dashboard and (self.scheduler or self.workers == 0):
            raise InputError(
                f"{argument('dashboard')} is for a Dask cluster that jstl starts itself"
            )
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(f"{argument('client', self.client)}: give a distributed.Client")

    @contextmanager
    def prepared(self, cube: Path) -> Iterator[PoolMaker | None]:
        """Check all that can be checked before the cube is made. None means this process."""
        client, address = self.client, self.scheduler
        if client is not None:
            yield lambda tasks: nullcontext(Pool(client))
        elif address is not None:
            yield lambda tasks: existing_pool(address)
        elif self.cluster is not None:
            from jstl_cluster.jobs import check_workers, job_pool

            profile, logs = load_profile(file_path("cluster", self.cluster)), logs_folder(cube)
            check_workers(profile, logs)
            yield lambda tasks: job_pool(profile, logs, tasks, self.dashboard)
        elif self.workers is not None and whole_number("workers", self.workers, 0, 1024) == 0:
            yield None
        else:
            workers = int(self.workers or available_cores())
            with local_workers("jstl.study.tasks") as local:
                yield lambda tasks: local.pool(min(workers, tasks), self.dashboard)


@contextmanager
def cluster_errors() -> Iterator[None]:
    """The cluster package's errors as jstl's."""
    try:
        yield
    except SetupError as error:
        raise InputError(str(error)) from None
    except ClusterError as error:
        raise RunError(str(error)) from None


@cluster_errors()
def fill_cube(study: Study, path: Path, where: Where, reporter: Reporter) -> None:
    began = time.monotonic()
    with where.prepared(path) as make_pool:
        try:
            with _sole_access(study, path, reporter) as cube:
                worked = _perform_missing(cube, make_pool, reporter)
        except OSError as error:
            raise RunError(
                f"the run into {path} stopped: {error}. What was finished is kept: "
                "mend the cause, and the same command resumes"
            ) from None
    reporter.say(
        f"Finished in {time.monotonic() - began:.1f} s." if worked else "Already complete."
    )


@contextmanager
def _sole_access(study: Study, path: Path, reporter: Reporter) -> Iterator[Cube]:
    """The cube, made or extended to hold `study`, and locked against other runs."""
    # Only now, so that local workers load their libraries while we load ours.
    from jstl.study.admit import admit
    from jstl.study.cube import Cube

    if not path.parent.is_dir():
        admit(study, path)  # refuse before the lock makes any folder
    with sole_driver(path):
        cube, remarks, warnings = admit(study, path)
        reporter.say("\n".join(remarks))
        for warning in warnings:
            reporter.warn(warning)
        cube = cube or Cube.create(path, study)
        if study.replicates > cube.study.replicates or cube.missing_frame():
            cube = cube.reframed(max(study.replicates, cube.study.replicates))
        for leftover in path.glob("*/*.partial"):  # from writers that were killed
            leftover.unlink(missing_ok=True)
        yield cube


def _perform_missing(cube: Cube, make_pool: PoolMaker | None, reporter: Reporter) -> bool:
    from jstl.study.tasks import Task, perform

    study, occasions = cube.study, cube.study.occasions
    missing = [chunk for chunk, done in cube.progress() if done < chunk.size]
    if not missing:
        return False
    streams = cube.attrs["streams"]
    tasks = (
        Task(cube.path, chunk, study.seed, study.scenarios[chunk.scenarios], occasions, streams)
        for chunk in missing
    )
    total = len(study.scenarios) * study.replicates
    with (
        make_pool(len(missing)) if make_pool else nullcontext() as pool,
        reporter.counting(total - sum(chunk.size for chunk in missing), total),
    ):
        if pool is None:
            written = map(perform, tasks)
        else:
            from jstl_cluster.feed import feed

            if pool.dashboard:
                reporter.say(pool.dashboard)
            written = feed(pool, perform, tasks, reporter.wait)  # type: ignore[assignment]
        for chunk in written:
            reporter.advance(chunk.size)
    return True
