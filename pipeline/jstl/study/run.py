"""Running a study: choosing the workers, and feeding them the chunks that are not yet done."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jstl.errors import InputError, RunError
from jstl.model.factors import whole_number
from jstl.study.config import Config, Study, load_study
from jstl.study.lock import sole_driver
from jstl.study.progress import Reporter
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.local import available_cores, local_pool, warm_up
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
    """Run a study into the cube `out`, or resume it, and return the opened cube.

    `config` is a TOML file, a shipped study's name, or a mapping with the same keys. It runs on
    this machine's cores, or else on so many `workers` (0 for this process alone), on SLURM by a
    `cluster` profile, or on your own Dask `client`, which is left open.
    """
    where = Where(workers=workers, cluster=cluster, client=client)
    path = cube_path(config, out)
    fill_cube(load_study(config, replicates), path, where, Reporter(progress))
    from jstl.study.cube import open_cube

    return open_cube(path)


def cube_path(config: Config, out: str | Path | None) -> Path:
    if out is None:
        out = "study.zarr" if isinstance(config, Mapping) else f"{Path(config).stem}.zarr"
    if "://" in str(out):
        raise InputError(f"{out}: a cube is a folder on a file system, not a URL")
    return Path(out).expanduser().resolve()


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

    def prepare(self, cube: Path) -> PoolMaker | None:
        """Check all that can be checked before the cube is made. None means this process."""
        places = ("workers", "cluster", "scheduler", "client")
        if len(given := [name for name in places if getattr(self, name) is not None]) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run: give only one")
        if self.dashboard and (self.scheduler or self.workers == 0):
            raise InputError("--dashboard is for a Dask cluster that jstl starts itself")
        if (client := self.client) is not None:
            return lambda tasks: nullcontext(Pool(client))
        if (address := self.scheduler) is not None:
            return lambda tasks: existing_pool(address)
        if self.cluster is not None:
            from jstl_cluster.jobs import check_workers, job_pool

            profile, logs = load_profile(self.cluster), logs_folder(cube)
            check_workers(profile, logs)
            return lambda tasks: job_pool(profile, logs, tasks, self.dashboard)
        if self.workers is not None and not whole_number("workers", self.workers, 0, 1024):
            return None
        warm_up("jstl.study.tasks")
        workers = int(self.workers or available_cores())
        return lambda tasks: local_pool(min(workers, tasks), self.dashboard)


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
    make_pool = where.prepare(path)
    # Only now, so that local workers load their libraries while we load ours.
    from jstl.study.admit import admit
    from jstl.study.cube import Cube

    try:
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
            worked = _perform_missing(cube, make_pool, reporter)
    except OSError as error:
        raise RunError(
            f"the run into {path} stopped: {error}. What was finished is kept: "
            "mend the cause, and the same command resumes"
        ) from None
    reporter.say(
        f"Finished in {time.monotonic() - began:.1f} s." if worked else "Already complete."
    )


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
