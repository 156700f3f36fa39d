"""Workers in SLURM jobs, of which none outlives its driver."""

import secrets
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from distributed.utils import get_ip_interface

from jstl_cluster import slurm
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.keeper import Keeper
from jstl_cluster.local import companion
from jstl_cluster.names import job_name
from jstl_cluster.patient import NO_DRIVER_ADVICE, Say, check, patiently
from jstl_cluster.pool import Pool
from jstl_cluster.profile import Profile
from jstl_cluster.scheduler import OwnPool, most_workers, own_pool
from jstl_cluster.scripts import example_worker_script, sweeper_script, worker_script
from jstl_cluster.tls import temporary_key

_CANCEL_SECONDS = 40  # a driver that is near its walltime must still have time to requeue


class JobPool(Pool):
    def __init__(self, workers: OwnPool, keeper: Keeper) -> None:
        super().__init__(workers.client)
        self.workers, self.keeper, self.dashboard = workers, keeper, workers.dashboard

    def tend(self) -> str:
        if self.keeper.failure:
            raise self.keeper.failure
        silence = self.workers.tend()
        self.threads = self.workers.threads
        if self.workers.dropped:
            return silence
        waiting, trouble = self.keeper.waiting, self.keeper.trouble
        if self.threads or waiting == trouble:
            return trouble
        return f"{waiting}; {trouble}" if trouble else waiting


@contextmanager
def job_pool(
    profile: Profile, logs: Path, module: str, tasks: int, dashboard: bool, say: Say
) -> Iterator[Pool]:
    """Enough jobs for so many `tasks`, up to the profile's. Their workers import `module`."""
    run, driver = secrets.token_hex(3), slurm.this_job()
    workers, sweeper = job_name(logs, "worker", run), job_name(logs, "sweeper", run)
    logs.mkdir(parents=True, exist_ok=True)
    for left_by_a_kill in logs.glob("*keys-*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    with temporary_key(logs) as key, own_pool(_scheduler_host(profile), key, dashboard) as pool:
        wanted, allowed = min(profile.jobs, tasks), max(1, most_workers() // profile.cores)
        if wanted > allowed:
            say(f"The limit on open files (ulimit -Hn) allows only {allowed} worker job(s).")
        keeper = Keeper(
            profile,
            logs,
            job=(workers, worker_script(profile, logs, workers, module, pool.address, key)),
            wanted=min(wanted, allowed),
            working=lambda: {name.partition("-")[0] for name in pool.worker_names()},
            sweeper=driver and sweeper_script(profile, sweeper, workers, driver),
        )
        with _kept_then_cancelled(keeper, [workers, *[sweeper] * bool(driver)], say):
            yield JobPool(pool, keeper)


def check_workers(profile: Profile, logs: Path, say: Say) -> None:
    """Raise now if the scheduler has no address, or SLURM would refuse the worker jobs."""
    _scheduler_host(profile)
    try:
        check(example_worker_script(profile, logs), say)
    except (SetupError, ClusterError) as error:
        if not slurm.this_job():
            raise
        raise type(error)(f"{error}\n{NO_DRIVER_ADVICE}") from None


@contextmanager
def _kept_then_cancelled(keeper: Keeper, names: list[str], say: Say) -> Iterator[None]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    watchdog = companion("jstl_cluster.watchdog", *names, start_new_session=True, **quiet)
    try:
        keeper.start()
        yield
    finally:
        keeper.stop()
        try:
            for name in names:
                patiently(partial(slurm.cancel, name), say, _CANCEL_SECONDS)
            if not keeper.unsure:
                watchdog.kill()
            with suppress(subprocess.TimeoutExpired):
                watchdog.communicate(timeout=10)
        except ClusterError as error:
            say(
                f"The worker jobs are not yet cancelled: {error}. A process in the background "
                "goes on trying, and `jstl cancel` ends them too."
            )
            with suppress(subprocess.TimeoutExpired):
                watchdog.communicate(timeout=0)


def _scheduler_host(profile: Profile) -> str:
    try:
        if profile.scheduler_interface:
            return str(get_ip_interface(profile.scheduler_interface))
        return socket.gethostbyname(socket.gethostname())
    except (ValueError, OSError) as error:
        raise SetupError(
            f"the profile needs a scheduler_interface of this machine: {error}"
        ) from None
