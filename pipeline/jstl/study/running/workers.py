"""Where a study's tasks run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from jstl.checks import file_path, whole_number
from jstl.errors import InputError, RunError
from jstl.wording import argument
from jstl_cluster import allocation
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.local import available_cores, local_workers
from jstl_cluster.pool import Pool, UsersPool, existing_pool
from jstl_cluster.retries import Say

if TYPE_CHECKING:
    from distributed import Client

    from jstl.study.running.progress import Reporter

# Makes a pool, given the number of tasks that it is for.
PoolMaker = Callable[[int], AbstractContextManager[Pool]]

_TASKS = "jstl.study.running.tasks"  # what workers import


def logs_folder(cube: Path) -> Path:
    return cube.with_name(f"{cube.name}.logs")


@dataclass(frozen=True)
class Where:
    """Where tasks run. With nothing set, on every core of this machine or allocation."""

    workers: int | None = None
    cluster: str | Path | None = None
    scheduler: str | None = None
    client: Client | None = None
    dashboard: bool = False
    leads_copies: bool = False  # whether it works for every task that srun started

    def __post_init__(self) -> None:
        places = ("workers", "cluster", "scheduler", "client")
        given = [argument(name) for name in places if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run: give only one")
        if self.dashboard and (self.scheduler or self.workers == 0):
            raise InputError(
                f"{argument('dashboard')} works only with a Dask cluster that jstl starts itself"
            )
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(f"{argument('client', self.client)}: give a distributed.Client")

    @contextmanager
    def prepared(self, cube: Path, reporter: Reporter) -> Iterator[PoolMaker | None]:
        """Check what can be checked before the cube is made, and yield a maker of the pool.

        None is yielded if the tasks are to run in this process.
        """
        client, address, say = self.client, self.scheduler, reporter.say
        if client is not None:
            yield lambda tasks: nullcontext(UsersPool(client, reporter.alert))
        elif address is not None:
            yield lambda tasks: existing_pool(address, reporter.alert)
        elif self.cluster is not None:
            from jstl_cluster.jobs import check_workers, job_pool
            from jstl_cluster.profile import load_profile

            profile, logs = load_profile(file_path("cluster", self.cluster)), logs_folder(cube)
            check_workers(profile, logs, say)
            yield lambda tasks: job_pool(profile, logs, _TASKS, tasks, self.dashboard, say)
        elif self.workers is not None and whole_number("workers", self.workers, 0, 1024) == 0:
            yield None
        else:
            nodes = [] if self.workers else self._nodes_to_fill(say)
            with local_workers(_TASKS) as local:
                if nodes:
                    from jstl_cluster.steps import allocation_pool

                    logs = logs_folder(cube)
                    yield lambda n: allocation_pool(nodes, local, logs, n, self.dashboard, say)
                else:
                    workers = int(self.workers or available_cores())
                    yield lambda tasks: local.pool(min(workers, tasks), self.dashboard)

    def _nodes_to_fill(self, say: Say) -> list[allocation.Node]:
        """The nodes of the SLURM allocation, or none if other srun tasks may need their cores."""
        nodes = allocation.allocated_nodes()
        if self.leads_copies or not allocation.shares_the_allocation():
            return nodes
        task_cores, cores = available_cores(), sum(node.cores for node in nodes)
        if task_cores < cores:
            say(
                f"srun gave this task {task_cores} of the allocation's {cores} cores, and the run "
                "uses only those. To use all the cores, run the command without srun."
            )
        return []

    def among_copies(self, cube: Path, say: Say) -> Where | None:
        """Where this copy of the command runs, or None if another copy does the work.

        srun starts a command once for each of its tasks.
        """
        part = allocation.part_among_copies(logs_folder(cube))
        if part is allocation.Copy.LEADER:
            say(
                f"srun started this command {allocation.tasks_in_our_step()} times. This copy "
                "runs the study, and the other copies have ended. You do not need srun to run "
                "jstl."
            )
        if part is allocation.Copy.SPARE:
            return None
        return replace(self, leads_copies=part is allocation.Copy.LEADER)


@contextmanager
def cluster_errors() -> Iterator[None]:
    """Turn the errors of `jstl_cluster` into InputError and RunError."""
    try:
        yield
    except SetupError as error:
        raise InputError(str(error)) from None
    except ClusterError as error:
        raise RunError(str(error)) from None
