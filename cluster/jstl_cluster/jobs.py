"""Keeping SLURM worker jobs alive: Dask neither replaces a lost job nor notices a hopeless one."""

import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client

from jstl_cluster import slurm
from jstl_cluster.errors import ClusterError
from jstl_cluster.pool import DASK_SETTINGS, Pool, serve_dashboard
from jstl_cluster.profile import Profile
from jstl_cluster.scripts import log_file
from jstl_cluster.workers import WorkerJob, example_script, jobqueue_cluster, scheduler_host

_FALSE_STARTS = 3  # in a row and with no worker, before giving up
_LONGEST_PAUSE = 600  # seconds
_DEAF_POLLS = 10
# Reasons for waiting that time does not cure.
_NEVER = re.compile(
    r"Partition(Time|Node)Limit|PerJobLimit|BadConstraints|Invalid|NeverSatisfied|launch.failed"
)


class JobPool(Pool):
    def __init__(
        self, client: Client, cluster: Any, profile: Profile, logs: Path, wanted: int
    ) -> None:
        super().__init__(client)
        self.cluster, self.profile, self.logs, self.wanted = cluster, profile, logs, wanted
        self.connected: set[str] = set()  # jobs that have had a worker
        self.idle_since: dict[str, float] = {}  # running jobs with no worker now
        self.false_starts = self.deaf_polls = 0
        self.next_submit = self.next_poll = 0.0
        self.waiting = "submitting worker jobs"
        self.trouble, self.pause = "", 5

    def tend(self) -> str:
        super().tend()
        names = [str(worker.name) for worker in list(self.cluster.scheduler.workers.values())]
        working = {name.rpartition("-")[0] if self.profile.cores > 1 else name for name in names}
        if working - self.connected:
            self.connected |= working
            self.false_starts, self.trouble = 0, ""
        if not working:
            self.next_submit = min(self.next_submit, time.monotonic() + 1)

        now = time.monotonic()
        if now >= self.next_poll and self.cluster.workers:
            self.next_poll = now + self.profile.poll_seconds
            self._drop_lost_jobs(working, now)
        if now >= self.next_submit and len(self.cluster.worker_spec) < self.wanted:
            self.next_submit = now + 1  # sites ask for a second between submissions
            self.cluster.scale(jobs=len(self.cluster.worker_spec) + 1)
        return self.trouble if self.threads else self.waiting

    def _drop_lost_jobs(self, working: set[str], now: float) -> None:
        # Listed before asking, so that a job submitted meanwhile does not seem to have ended.
        jobs = {
            n: job for n, job in list(self.cluster.workers.items()) if job.job_id or job.refusal
        }
        try:
            queue = slurm.queue(self.cluster.job_name)
        except ClusterError:
            self.deaf_polls += 1  # a busy controller often fails to answer once
            if self.deaf_polls < _DEAF_POLLS:
                return
            raise
        self.deaf_polls = 0

        reasons = {job.reason for job in queue.values() if job.state == "PENDING"}
        self.waiting = "waiting in the queue" if reasons else "waiting for workers to start"
        reasons = reasons - {"None"}
        if reasons:
            self.waiting += f" ({', '.join(sorted(reasons))})"
        for name, job in jobs.items():
            fault = self._fault(name, job, queue.get(job.job_id), name in working, now)
            if not fault:
                continue
            self.cluster.sync(self.cluster.scale_down, [name])
            if name in self.connected:  # it did its work, so its replacement need not wait
                self.next_submit = now
            elif working:  # a bad node or a submit limit: go on with fewer, and ask less often
                self.trouble = f"going on with fewer workers: {fault.splitlines()[0]}"
                self.pause = min(2 * self.pause, _LONGEST_PAUSE)
                self.next_submit = now + self.pause
            else:
                self.false_starts += 1
                if self.false_starts >= _FALSE_STARTS:
                    raise ClusterError(fault)

    def _fault(
        self, name: str, job: WorkerJob, queued: slurm.Queued | None, working: bool, now: float
    ) -> str:
        """Why this job is of no more use, or nothing if it may still be."""
        if job.refusal:
            return job.refusal
        if queued is None:
            return f"worker job {job.job_id} ended before it connected. {self._log(job)}"
        if queued.state == "PENDING" and _NEVER.search(queued.reason):
            raise ClusterError(
                f"SLURM will never start worker job {job.job_id} ({queued.reason}): "
                "check the profile's partition, walltime and sizes"
            )
        if working or queued.state != "RUNNING":
            self.idle_since.pop(name, None)
        elif now - self.idle_since.setdefault(name, now) > self.profile.startup_seconds:
            return (
                f"worker job {job.job_id} ran for {self.profile.startup_seconds} s without "
                f"connecting: check the profile's setup lines and interfaces. {self._log(job)}"
            )
        return ""

    def _log(self, job: WorkerJob) -> str:
        path = log_file(self.logs, "worker", job.job_id)
        if not path.exists():
            return (
                f"It left no log in {self.logs}, so the compute nodes probably cannot see that "
                "folder: write to a file system that they share"
            )
        lines = path.read_text(errors="replace").splitlines()
        # In a chain of Python errors, the first is the cause.
        first = [line for line in lines[:-10] if re.match(r"\w*Error: ", line)][:1]
        tail = [*first, *["..."] * len(first), *lines[-10:]]
        return "\n    ".join([f"From {path}", *(tail or ["(empty)"])])


@contextmanager
def job_pool(profile: Profile, logs: Path, tasks: int, dashboard: bool = False) -> Iterator[Pool]:
    """Workers in SLURM jobs, of which none outlives this context."""
    name = f"jstl-worker-{secrets.token_hex(4)}"
    # Replacing jobs is our business, so Dask must not close them when a worker restarts.
    settings = DASK_SETTINGS | {"distributed.deploy.lost-worker-timeout": "1000h"}
    logs.mkdir(parents=True, exist_ok=True)
    try:
        with (
            dask.config.set(settings),
            jobqueue_cluster(profile, logs, name, dashboard) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            pool = JobPool(client, cluster, profile, logs, min(profile.jobs, tasks))
            pool.dashboard = serve_dashboard(cluster.scheduler, dashboard)
            yield pool
    finally:
        slurm.cancel(name)


def check_workers(profile: Profile, logs: Path) -> None:
    """Raise now if the scheduler has no address, or SLURM would refuse the worker jobs."""
    scheduler_host(profile)
    slurm.check(example_script(profile, logs))
