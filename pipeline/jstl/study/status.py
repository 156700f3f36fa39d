"""The facts that `jstl status` shows: how much of a cube is done, and the state of its jobs."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jstl.errors import InputError
from jstl.study.config.study import Study
from jstl.study.cube.damage import crash_damage, frame_is_sound
from jstl.study.cube.lock import driver_of
from jstl.study.cube.permit import permits
from jstl.study.cube.provenance import mixed_note
from jstl.study.cube.stale import GLANCE_BYTES
from jstl.study.cube.store import Cube, Failure
from jstl.study.running.call_notes import Call, slow_calls
from jstl.study.running.jobs import Record, listed_jobs
from jstl.study.running.throughput import DRIVER, replicates_per_second
from jstl.study.running.workers import logs_folder
from jstl.study.submitting.array import FINISHED, OUT_OF_TIME
from jstl_cluster.batch import QueuedJob
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.names import log_file, role_of
from jstl_cluster.retries import Say, never_starts

_PATIENCE_SECONDS = 20


class JobState(NamedTuple):
    role: str
    number: str
    state: str  # queued, requeued, running, suspended, ending, dead or unknown
    detail: str = ""


@dataclass
class RunStatus:
    study: Study | None  # None if the driver has not yet made the cube
    done: int
    by_analysis: dict[str, int] = field(default_factory=dict)  # the fits done, while some are not
    damaged: int = 0  # chunks
    has_sound_labels: bool = True
    writer: str = ""  # the process that holds the lock, if the queue does not list it as a driver
    jobs: list[JobState] = field(default_factory=list)
    unknown: str = ""  # why the jobs' states are not known
    rate: float = 0.0  # replicates a second
    logs: list[Path] = field(default_factory=list)  # the logs of jobs that ended early
    failures: list[Failure] = field(default_factory=list)
    mixed: str = ""  # a warning, if an analysis mixes two estimators
    slow_calls: list[Call] = field(default_factory=list)

    @property
    def total(self) -> int:
        return self.study.total_replicates if self.study else 0

    @property
    def complete(self) -> bool:
        return self.study is not None and self.done == self.total


def run_status(path: Path, say: Say) -> RunStatus:
    """The status of a cube and its jobs. Nothing is written.

    The queue is read before the cube, so that a job that has just finished does not seem dead.
    """
    record, logs = Record.read(path), logs_folder(path)
    listed, unknown = [], ""
    if logs.is_dir() or not path.exists():
        try:
            listed = listed_jobs(path, say, _PATIENCE_SECONDS)
        except (ClusterError, SetupError) as error:
            unknown = str(error) if record else ""
    jobs = [_state(job, logs) for job in listed if not job.ended]
    jobs = [job for job in jobs if job.role != "sweeper"]
    running = [job for job in jobs if job.state == "running"]
    has_driver = any(job.role == "driver" for job in running)
    writer = "" if has_driver else driver_of(path)

    status = _progress(path, submitted=bool(record or jobs))
    status.writer, status.jobs, status.unknown = writer, jobs, unknown
    elements = [job.number.partition("_")[2] for job in running if job.role == "array"]
    status.rate = replicates_per_second(path, [DRIVER] if writer or has_driver else elements)
    if writer or running:
        status.slow_calls = [
            call for permit in permits(path) for call in slow_calls(permit).values()
        ]
    number = record and (record.job or _latest(record.role, listed, logs))
    if record and number and not status.complete:
        if unknown:
            status.jobs.append(JobState(record.role, number, "unknown"))
        elif not writer:
            _add_dead_jobs(status, record.role, number, listed, logs)
    return status


def _progress(path: Path, submitted: bool) -> RunStatus:
    try:
        cube = Cube.open(path)
    except InputError:
        if submitted and not (path / "zarr.json").exists():
            return RunStatus(None, 0)
        raise
    damaged = crash_damage(cube, GLANCE_BYTES)
    done = sum(count for chunk, count in cube.progress() if chunk.key not in damaged)
    status = RunStatus(cube.study, done, failures=cube.failures(), mixed=mixed_note(cube.attrs))
    status.has_sound_labels = frame_is_sound(cube)
    if not status.complete:
        status.damaged = len(damaged)
        status.by_analysis = {name: tally.total() for name, tally in cube.tally(damaged).items()}
    return status


def _state(job: QueuedJob, logs: Path) -> JobState:
    role = role_of(job, logs) or ""
    if job.state in ("RUNNING", "CONFIGURING"):
        return JobState(role, job.number, "running")
    if job.state in ("SUSPENDED", "STOPPED"):
        return JobState(role, job.number, "suspended")
    if job.state == "COMPLETING":
        return JobState(role, job.number, "ending")
    has_run = log_file(logs, role, job.number).exists()
    detail = never_starts(job) if job.can_never_start else job.reason.removeprefix("None")
    return JobState(role, job.number, "requeued" if has_run else "queued", detail)


def _latest(role: str, listed: list[QueuedJob], logs: Path) -> str | None:
    """The latest job number in the queue or the logs, for a submission that recorded none."""
    numbers = [job.submission for job in listed if role_of(job, logs) == role]
    numbers += [re.findall(r"\d+", log.name)[0] for log in logs.glob(f"{role}-[0-9]*.log")]
    return max(numbers, key=int, default=None)


def _add_dead_jobs(
    status: RunStatus, role: str, number: str, listed: list[QueuedJob], logs: Path
) -> None:
    """Add the submission if it ended with work left, or else any of its elements that did."""
    jobs = {job.number: job for job in listed if job.submission == number}
    endings = {
        job.number: job.state.lower().replace("_", " ")
        for job in jobs.values()
        if job.ended and job.state != "COMPLETED"
    }
    # A scheduler soon forgets a job, but its log stays.
    for log in [*logs.glob(f"{role}-{number}.log"), *sorted(logs.glob(f"{role}-{number}_*.log"))]:
        job, text = log.stem.removeprefix(f"{role}-"), log.read_text("utf-8", "replace")
        if (job not in jobs or jobs[job].ended) and not text.rstrip().endswith(FINISHED):
            endings.setdefault(job, "out of time" if OUT_OF_TIME in text else "")
            status.logs.append(log)
    if all(job.ended for job in jobs.values()):
        causes = ", ".join(sorted(filter(None, set(endings.values()))))
        status.jobs.append(JobState(role, number, "dead", causes))
    else:
        status.jobs += [JobState(role, job, "dead", cause) for job, cause in endings.items()]
