"""A pool of workers in batch jobs, which are all cancelled when their driver ends."""

import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.local import python_command, worker_environment
from jstl_cluster.names import job_name
from jstl_cluster.pool import Pool
from jstl_cluster.profile import Profile
from jstl_cluster.retries import Say, check, with_retries
from jstl_cluster.scheduler import DriverPool, address_on, driver_pool, most_workers
from jstl_cluster.scripts import example_worker_job, sweeper_job, worker_job
from jstl_cluster.supervisor import JobSupervisor
from jstl_cluster.systems import SYSTEMS, record_system
from jstl_cluster.tls import shared_key

_CANCEL_SECONDS = 40  # a driver that is near its walltime must still have time to requeue


class JobPool(Pool):
    def __init__(self, workers: DriverPool, supervisor: JobSupervisor) -> None:
        super().__init__(workers.client)
        self.workers, self.supervisor, self.dashboard = workers, supervisor, workers.dashboard

    def tend(self) -> str:
        if self.supervisor.failure:
            raise self.supervisor.failure
        silence = self.workers.tend()
        self.threads = self.workers.threads
        if self.workers.dropped:
            return silence
        waiting, trouble = self.supervisor.waiting, self.supervisor.trouble
        if self.threads or waiting == trouble:
            return trouble
        return f"{waiting}; {trouble}" if trouble else waiting


@contextmanager
def job_pool(
    profile: Profile, logs: Path, module: str, tasks: int, dashboard: bool, say: Say
) -> Iterator[Pool]:
    """A pool with a job for each of the `tasks`, up to the profile's number of jobs.

    The workers import `module` as they start.
    """
    run, driver = secrets.token_hex(3), SYSTEMS[profile.scheduler].this_job()
    workers, sweeper = job_name(logs, "worker", run), None
    if driver and profile.has_drivers:
        sweeper = sweeper_job(profile, job_name(logs, "sweeper", run), workers, driver)
    host = address_on(profile.scheduler_interface)
    with shared_key(logs) as key, driver_pool(host, key, dashboard) as pool:
        record_system(logs, profile.scheduler)
        wanted, allowed = min(profile.jobs, tasks), max(1, most_workers() // profile.cores)
        if wanted > allowed:
            say(f"The limit on open files (ulimit -Hn) allows only {allowed} worker job(s).")
        supervisor = JobSupervisor(
            profile,
            logs,
            job=worker_job(profile, logs, workers, module, pool.address, key),
            wanted=min(wanted, allowed),
            working=lambda: {name.partition("-")[0] for name in pool.worker_names()},
            sweeper=sweeper,
        )
        with _supervised(supervisor, say):
            yield JobPool(pool, supervisor)


def check_workers(profile: Profile, logs: Path, say: Say) -> None:
    """Raise now if the Dask scheduler would have no address, or worker jobs would be refused."""
    address_on(profile.scheduler_interface)
    job = example_worker_job(profile, logs)
    try:
        check(job.test, say)
    except (SetupError, ClusterError) as error:
        if not job.system.this_job():
            raise
        raise type(error)(f"{error}\n{job.no_worker_advice}") from None


@contextmanager
def _supervised(supervisor: JobSupervisor, say: Say) -> Iterator[None]:
    """Supervise the worker jobs, and cancel them on exit. A watchdog does so after a kill."""
    jobs = [supervisor.job, supervisor.sweeper] if supervisor.sweeper else [supervisor.job]
    arguments = [supervisor.profile.scheduler, *(job.job_name for job in jobs)]
    watchdog = subprocess.Popen(
        python_command("jstl_cluster.watchdog", *arguments),
        stdin=subprocess.PIPE,  # it closes however this process ends
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=worker_environment(),
        start_new_session=True,
    )
    try:
        supervisor.start()
        yield
    finally:
        supervisor.stop()
        try:
            for job in jobs:
                with_retries(job.cancel, say, _CANCEL_SECONDS)
            if not supervisor.unconfirmed:
                watchdog.kill()
            with suppress(subprocess.TimeoutExpired):
                watchdog.communicate(timeout=10)
        except ClusterError as error:
            say(
                f"The worker jobs are not yet cancelled: {error}. A background process keeps "
                "trying to cancel them, and you can also end them with `jstl cancel`."
            )
            with suppress(subprocess.TimeoutExpired):
                watchdog.communicate(timeout=0)
