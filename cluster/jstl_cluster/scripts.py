"""The job scripts of a run. Paths and profile values are quoted, so the shell never runs them."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jstl_cluster.directives import Directive
from jstl_cluster.errors import SetupError
from jstl_cluster.job_classes import JOB_CLASSES, BatchJob, SlurmJob
from jstl_cluster.names import job_name, log_file
from jstl_cluster.profile import Profile
from jstl_system.resources import this_user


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
        name,
        _log(logs, "worker", "{job}"),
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


def driver_job(profile: Profile, logs: Path, arguments: Sequence[str]) -> BatchJob:
    """A job that runs `python ARGUMENTS`, and gets SIGUSR1 shortly before its time is up."""
    name, log = job_name(logs, "driver"), _log(logs, "driver", "{job}")
    job = SlurmJob(profile.for_driver, name, log, _walltime_warning(profile.driver_walltime))
    return job.running(_python(profile, arguments))


def array_job(profile: Profile, logs: Path, arguments: Sequence[str], elements: int) -> BatchJob:
    """A job array whose elements, numbered from 0, each run `python ARGUMENTS`."""
    array = Directive.of("--array", f"0-{elements - 1}%{profile.jobs}")
    name, log = job_name(logs, "array"), _log(logs, "array", "%A_%a")
    job = SlurmJob(profile, name, log, [array, *_walltime_warning(profile.walltime)])
    return job.running(_python(profile, arguments))


def sweeper_job(profile: Profile, name: str, workers: str, driver: str) -> BatchJob:
    """A clean-up job that cancels the `workers` jobs once the `driver` job has ended.

    A driver that ends normally cancels this job, so it runs only if the driver was lost.
    """
    small = replace(profile.for_driver, memory=256, walltime=300, prologue=(), setup=())
    after_driver = Directive.of("--dependency", f"afterany:{driver}")
    job = SlurmJob(small, name, Path("/dev/null"), [after_driver])
    return job.running([job.cancel_command, f"--name={workers}", f"--user={this_user()}"])


def _walltime_warning(walltime: int) -> list[Directive]:
    # SLURM may send the signal up to a minute early, so a short job gets a short warning.
    """The directives by which a job is signalled before its walltime, and may be requeued."""
    return [
        Directive.of("--signal", f"B:USR1@{min(180, walltime // 6)}"),
        Directive("--requeue"),
        Directive.of("--open-mode", "append"),
    ]


def _log(logs: Path, role: str, job: str) -> Path:
    _refuse_unquotable(logs.as_posix().removesuffix(".logs"))
    return log_file(logs, role, job)


def _python(profile: Profile, arguments: Sequence[str]) -> list[str]:
    for argument in arguments:
        _refuse_unquotable(argument)
    return [profile.python, *arguments]


def _refuse_unquotable(text: str) -> None:
    if re.search(r"[\x00-\x1f\x7f\\]", text):
        raise SetupError(
            f"{text!r} contains a line break, a control character or a backslash, which cannot be "
            "written in a job script: choose another name"
        )
