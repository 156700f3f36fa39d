"""A cube's batch jobs: the record of its last submission, what the queue holds, and cancelling."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from jstl.errors import InputError, RunError
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.lock import driver_of
from jstl.study.cube.permit import revoke_permits
from jstl.study.running.workers import cluster_errors, logs_folder
from jstl_cluster import slurm
from jstl_cluster.batch import BatchSystem, QueuedJob
from jstl_cluster.errors import SetupError
from jstl_cluster.names import role_of
from jstl_cluster.retries import PATIENCE_SECONDS, Say, with_retries
from jstl_cluster.systems import recorded_system
from jstl_system.console import typed
from jstl_system.files import rename
from jstl_system.resources import this_user

_ENDING_SECONDS = 120


@dataclass(frozen=True)
class Record:
    """The record of a submission. It is written first without the job's number."""

    role: str  # driver or array
    user: int | str
    cluster: str | None  # at a SLURM site with several
    job: str | None = None
    requeues: int = 0
    idle_requeues: int = 0  # requeues in a row with no replicate done

    @classmethod
    @with_io_retries
    def read(cls, cube: Path) -> Record | None:
        try:
            return cls(**json.loads(_record_file(cube).read_bytes()))
        except (FileNotFoundError, NotADirectoryError, PermissionError, ValueError, TypeError):
            return None

    @with_io_retries
    def write(self, cube: Path) -> None:
        file = _record_file(cube)
        draft = file.with_suffix(f".{os.getpid()}.partial")
        draft.write_text(json.dumps(asdict(self)))
        rename(draft, file)


def listed_jobs(cube: Path, say: Say, seconds: float = PATIENCE_SECONDS) -> list[QueuedJob]:
    """The cube's jobs that the scheduler knows of, with those that have just ended."""
    record, logs = Record.read(cube), logs_folder(cube)
    ask = partial(recorded_system(logs).jobs, record.user if record else None)
    if record and record.cluster:
        ask = partial(slurm.jobs, record.user, record.cluster)
    return [job for job in with_retries(ask, say, seconds) if role_of(job, logs)]


def job_of_this_process(cube: Path) -> str | None:
    """The number of the job that this process runs in, under the cube's scheduler."""
    return recorded_system(logs_folder(cube)).this_job()


def refuse_if_submitted(cube: Path, say: Say, system: BatchSystem | None = None) -> None:
    """Raise if the cube has a driver or an array in the queue, other than this very job.

    The scheduler that is asked is that of the submission on record, or else `system`. When none is
    asked, the permit still keeps such jobs from writing beside another run.
    """
    record, this_job = Record.read(cube), job_of_this_process(cube)
    if record is None and system is None:
        return
    if record and (record.role, record.job) == ("driver", this_job or ""):
        return
    try:
        jobs = with_retries(system.jobs, say) if system and not record else listed_jobs(cube, say)
    except SetupError:
        return
    for job in jobs:
        role = role_of(job, logs_folder(cube))
        over = job.ended or (role == "array" and job.state == "COMPLETING")
        if role in ("driver", "array") and not over and job.number != this_job:
            raise InputError(
                f"{cube} is already submitted: job {job.submission} is {job.state.lower()}. Wait "
                f"for it, or end it with `{typed(['jstl', 'cancel', cube])}`"
            )


def forget_others_submission(cube: Path) -> None:
    """Delete the record of the last submission, unless this process may be its driver job.

    Once another run has the cube, `jstl status` should not report the end of the old job.
    """
    record = Record.read(cube)
    if record and not (record.role == "driver" and job_of_this_process(cube)):
        with suppress(OSError):
            _record_file(cube).unlink()


@cluster_errors()
def cancel(cube: Path, say: Say) -> list[str]:
    """End all of a cube's jobs, wait until they have gone, and give their numbers."""
    record, ended = Record.read(cube), set[str]()
    end = recorded_system(logs_folder(cube)).cancel
    end_jobs = partial(slurm.cancel, cluster=record.cluster) if record and record.cluster else end
    deadline = time.monotonic() + _ENDING_SECONDS
    while True:
        live = [job for job in listed_jobs(cube, say) if not job.ended]
        if not live and not ended:
            _explain_no_job(cube)
        if not live:
            return sorted(ended, key=int)
        if record and record.user != this_user():
            raise InputError(
                f"the jobs of {cube} belong to another user, and only that user can cancel them"
            )
        if time.monotonic() > deadline:
            raise RunError(
                f"job {live[0].number} is still {live[0].state.lower()}: try again later"
            )
        revoke_permits(cube)  # this also stops a driver that runs in a terminal
        for name in sorted({job.name for job in live if job.state != "COMPLETING"}):
            with_retries(partial(end_jobs, name), say)
        ended |= {job.submission for job in live}
        time.sleep(3)  # long enough for a driver to notice, and to stop submitting jobs


def _explain_no_job(cube: Path) -> None:
    if not cube.exists() and not logs_folder(cube).exists():
        raise InputError(f"there is no cube at {cube}, and no job for it")
    process = driver_of(cube) or driver_of(logs_folder(cube))
    if process:
        raise RunError(
            f"the cube has no job in the queue, but {process} is working on it: stop that process"
        )


def _record_file(cube: Path) -> Path:
    return logs_folder(cube) / "submission.json"
