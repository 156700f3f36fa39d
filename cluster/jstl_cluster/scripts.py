"""The job scripts of a run. Paths and profile values are quoted, so the shell never runs them."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jstl_cluster.batch_job import BatchJob, Order
from jstl_cluster.errors import SetupError
from jstl_cluster.job_classes import JOB_CLASSES
from jstl_cluster.names import job_name, log_file
from jstl_cluster.profile import Profile


def worker_job(
    profile: Profile, logs: Path, name: str, module: str, scheduler: str, key: Path
) -> BatchJob:
    """A job with a worker on each core. The workers stop at staggered times before the walltime."""
    lifetime = profile.walltime - min(300, profile.walltime // 4)
    stagger = min(120, profile.walltime // 20)
    arguments = ["--workers", str(profile.cores), "--tls-key", key.as_posix()]
    arguments += ["--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"]
    if not profile.asks_for_memory:
        arguments += ["--memory-limit", "0"]
    # dask-jobqueue quotes nothing.
    return JOB_CLASSES[profile.scheduler](
        profile,
        Order(name, _log(logs, "worker")),
        worker_command=f"jstl_cluster.launcher {module}",
        scheduler=shlex.quote(scheduler),
        interface=profile.worker_interface and shlex.quote(profile.worker_interface),
        local_directory=profile.local_directory and shlex.quote(profile.local_directory),
        worker_extra_args=list(map(shlex.quote, arguments)),
    )


def example_worker_job(profile: Profile, logs: Path) -> BatchJob:
    """A worker job with stand-ins for what is known only once the driver runs."""
    name = job_name(logs, "worker")
    return worker_job(profile, logs, name, "MODULE", "tls://SCHEDULER", logs / "KEYS/key")


def driver_job(
    profile: Profile, logs: Path, arguments: Sequence[str], after: str | None = None
) -> BatchJob:
    """A job that runs `python ARGUMENTS`, and gets SIGUSR1 shortly before its time is up."""
    order = Order(job_name(logs, "driver"), _log(logs, "driver"), after=after, stops_in_time=True)
    job: BatchJob = JOB_CLASSES[profile.scheduler](profile.for_driver, order)
    return job.running(_python(profile, arguments))


def array_job(profile: Profile, logs: Path, arguments: Sequence[str], elements: int) -> BatchJob:
    """A job array whose elements each run `python ARGUMENTS ELEMENTS CORES INDEX`."""
    elements = max(elements, JOB_CLASSES[profile.scheduler].fewest_elements)
    order = Order(job_name(logs, "array"), _log(logs, "array"), elements, stops_in_time=True)
    job: BatchJob = JOB_CLASSES[profile.scheduler](profile, order)
    command = _python(profile, [*arguments, str(elements), str(profile.cores)])
    return job.running(f'{command} "{job.element_index}"')


def sweeper_job(profile: Profile, name: str, workers: str, driver: str) -> BatchJob:
    """A clean-up job that cancels the `workers` jobs once the `driver` job has ended.

    A driver that ends normally cancels this job, so it runs only if the driver was lost.
    """
    small = replace(profile.for_driver, memory=256, walltime=300, prologue=(), setup=())
    job: BatchJob = JOB_CLASSES[profile.scheduler](small, Order(name, after=driver))
    return job.running(job.cancelling(workers))


def _log(logs: Path, role: str) -> Path:
    _refuse_unquotable(logs.as_posix().removesuffix(".logs"))
    return log_file(logs, role, "{job}")


def _python(profile: Profile, arguments: Sequence[str]) -> str:
    for argument in arguments:
        _refuse_unquotable(argument)
    return f"exec {shlex.join([profile.python, *arguments])}"


def _refuse_unquotable(text: str) -> None:
    if re.search(r"[\x00-\x1f\x7f\\]", text):
        raise SetupError(
            f"{text!r} contains a line break, a control character or a backslash, which cannot be "
            "written in a job script: choose another name"
        )
