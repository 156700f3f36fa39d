"""How far a cube is, and what is becoming of its run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jstl.errors import InputError
from jstl.study.array import FINISHED
from jstl.study.config import Study
from jstl.study.cube import Cube
from jstl.study.jobs import Record, listed_jobs
from jstl.study.lock import driver_of
from jstl.study.pace import DRIVER, replicates_per_second
from jstl.study.where import logs_folder
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.names import log_file, role_of
from jstl_cluster.patient import Say, never_starts
from jstl_cluster.slurm import Job

_PATIENCE_SECONDS = 20


class JobState(NamedTuple):
    role: str
    number: str
    state: str  # queued, requeued, running, suspended, ending or dead
    detail: str = ""


@dataclass
class RunStatus:
    study: Study | None  # unless the driver has yet to make the cube
    done: int
    writer: str = ""  # the process that holds the lock, if SLURM does not list it as a driver
    jobs: list[JobState] = field(default_factory=list)
    unknown: str = ""  # why the jobs' states are not known
    rate: float = 0.0  # replicates a second
    logs: list[Path] = field(default_factory=list)  # those to read

    @property
    def total(self) -> int:
        return len(self.study.scenarios) * self.study.replicates if self.study else 0

    @property
    def complete(self) -> bool:
        return self.study is not None and self.done == self.total


def run_status(path: Path, say: Say) -> RunStatus:
    """It writes nothing. SLURM is asked first, lest a job that has just finished seem dead."""
    record, logs = Record.read(path), logs_folder(path)
    listed, unknown = [], ""
    if logs.is_dir():
        try:
            listed = listed_jobs(path, say, _PATIENCE_SECONDS)
        except (ClusterError, SetupError) as error:
            unknown = str(error) if record else ""
    jobs = [_state(job, logs) for job in listed if not job.ended]
    jobs = [job for job in jobs if job.role != "sweeper"]
    running = [job for job in jobs if job.state == "running"]
    has_driver = any(job.role == "driver" for job in running)
    writer = "" if has_driver else driver_of(path)

    status = _progress(path, submitted=record is not None)
    status.writer, status.jobs, status.unknown = writer, jobs, unknown
    elements = [job.number.partition("_")[2] for job in running if job.role == "array"]
    status.rate = replicates_per_second(path, [DRIVER] if writer or has_driver else elements)
    if record and record.job and not status.complete:
        if unknown:
            status.jobs.append(JobState(record.role, record.job, "unknown"))
        elif not writer:
            _add_the_dead(status, record, listed, logs)
    return status


def _progress(path: Path, submitted: bool) -> RunStatus:
    try:
        cube = Cube.open(path)
    except InputError:
        if submitted and not (path / "zarr.json").exists():
            return RunStatus(None, 0)
        raise
    return RunStatus(cube.study, sum(count for _, count in cube.progress()))


def _state(job: Job, logs: Path) -> JobState:
    role = role_of(job, logs) or ""
    if job.state in ("RUNNING", "CONFIGURING"):
        return JobState(role, job.number, "running")
    if job.state in ("SUSPENDED", "STOPPED"):
        return JobState(role, job.number, "suspended")
    if job.state == "COMPLETING":
        return JobState(role, job.number, "ending")
    has_run = log_file(logs, role, job.number).exists()
    detail = never_starts(job) if job.hopeless else job.reason.removeprefix("None")
    return JobState(role, job.number, "requeued" if has_run else "queued", detail)


def _add_the_dead(status: RunStatus, record: Record, listed: list[Job], logs: Path) -> None:
    """The submission, if it has ended with work left, and else any of its elements that failed."""
    assert record.job
    own = [job for job in listed if job.submission == record.job]
    failed = [job for job in own if job.ended and job.state != "COMPLETED"]
    if all(job.ended for job in own):
        endings = sorted({job.state.lower().replace("_", " ") for job in failed})
        status.jobs.append(JobState(record.role, record.job, "dead", ", ".join(endings)))
        files = [log_file(logs, record.role, record.job)]
        files += sorted(logs.glob(log_file(logs, record.role, f"{record.job}_*").name))
        status.logs = [file for file in files if file.exists() and not _ended_well(file)]
    else:
        status.jobs += [JobState(record.role, j.number, "dead", j.state.lower()) for j in failed]
        files = [log_file(logs, record.role, job.number) for job in failed]
        status.logs = [file for file in files if file.exists()]


def _ended_well(log: Path) -> bool:
    return log.read_bytes().rstrip().endswith(FINISHED.encode())
