"""Keeping the wanted number of worker jobs in the queue, and replacing those that fail.

Dask itself neither watches nor replaces batch jobs.
"""

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from jstl_cluster.batch import QueuedJob
from jstl_cluster.batch_job import BatchJob
from jstl_cluster.errors import ClusterError, NoAnswerError, RefusalError, SubmitLimitError
from jstl_cluster.names import log_file
from jstl_cluster.profile import Profile
from jstl_cluster.retries import (
    PATIENCE_SECONDS,
    SETTLE_SECONDS,
    never_starts,
    pauses,
    retry_reason,
)

_FALSE_STARTS = 3  # failed jobs in a row, with no worker connected, before giving up
_LONGEST_PAUSE = 600  # seconds between submissions that keep failing
_RETURN_SECONDS = 15  # how long a job that has lost all its workers may take to restart one


class JobSupervisor(threading.Thread):
    """Submits and watches worker jobs in a thread, so that a slow scheduler delays no work.

    The driver reads `waiting` (why there is no worker yet), `trouble` (a problem that the run
    survives) and `failure` (an error that ends the run). `working` returns the numbers of the jobs
    that have a connected worker. `sweeper` is a clean-up job, which is submitted once some worker
    job has to wait in the queue.
    """

    def __init__(
        self,
        profile: Profile,
        logs: Path,
        job: BatchJob,
        wanted: int,
        working: Callable[[], set[str]],
        sweeper: BatchJob | None,
    ) -> None:
        super().__init__(daemon=True)
        self.profile, self.logs, self.wanted = profile, logs, wanted
        self.job, self.advice = job, job.no_worker_advice
        self.working, self.sweeper = working, sweeper
        self.waiting = "submitting worker jobs"
        self.trouble = ""
        self.failure: Exception | None = None
        self.unconfirmed = False  # whether a submission timed out, and may have made a job

        self._jobs: set[str] = set()  # the jobs that have not yet ended or been dropped
        self._known: set[str] = set()  # every job so far, including the ended and the dropped
        self._connected: set[str] = set()  # the jobs that have ever had a worker
        self._idle_since: dict[str, float] = {}  # running jobs with no worker now
        self._unstartable: set[str] = set()
        self._others = 0  # the user's other jobs in the queue
        self._false_starts = 0
        self._at_limit_since: float | None = None
        self._next_poll = self._next_submit = 0.0
        self._submit_pauses = pauses(_LONGEST_PAUSE)
        self._stopping, self._submitting = threading.Event(), threading.Lock()

    def stop(self) -> None:
        """Stop submitting jobs. This waits for a submission, but not for a listing of the queue."""
        self._stopping.set()
        with self._submitting:
            pass

    def run(self) -> None:
        answered, waits, pause = time.monotonic(), pauses(), 0.0
        while not self._stopping.wait(pause):
            try:
                if self._ask_scheduler():
                    answered, waits = time.monotonic(), pauses()
                pause = 0.2
            except NoAnswerError as error:
                pause = max(next(waits), SETTLE_SECONDS * self.unconfirmed)
                self.waiting = self.trouble = f"{retry_reason(error)}: trying again"
                if not self._jobs and time.monotonic() - answered > PATIENCE_SECONDS:
                    self.failure = ClusterError(f"{retry_reason(error)}. {self.advice}")
            except Exception as error:  # the driver's thread raises it
                self.failure = error
                return

    def _ask_scheduler(self) -> bool:
        """Submit a job or poll the queue if either is due, and return whether one was."""
        working = self.working()
        self._connected |= working
        if working:
            self._false_starts = 0
        elif not self._jobs and self._at_limit_since is None:
            self._next_submit = min(self._next_submit, time.monotonic() + 1)
        now = time.monotonic()
        if len(self._jobs) < self.wanted and now >= self._next_submit and not self.unconfirmed:
            self._submit(working)
        elif self.unconfirmed or now >= self._next_poll:
            self._poll()
        else:
            return False
        return True

    def _submit(self, working: set[str]) -> None:
        try:
            number = self._send(self.job)
        except NoAnswerError:
            self.unconfirmed = True
            raise
        except SubmitLimitError as error:
            self._wait_for_room(error)
        except RefusalError as error:
            self._failed_start(f"{error}\n{self.advice}", bool(working or self._jobs))
        else:
            self._jobs.add(number)
            self._known.add(number)
            self._at_limit_since = None
            self.trouble = ""
            self._next_submit = time.monotonic() + 1  # sites ask for a second between submissions

    def _send(self, job: BatchJob) -> str:
        with self._submitting:
            if self._stopping.is_set():
                raise ClusterError("the run has ended")
            return job.submit()

    def _wait_for_room(self, error: SubmitLimitError) -> None:
        now = time.monotonic()
        self.trouble = f"{retry_reason(error)}: continuing with {len(self._jobs)} worker job(s)"
        self._next_submit = now + min(
            next(self._submit_pauses), _LONGEST_PAUSE if self._jobs else 30
        )
        if not self._jobs:
            self.waiting = self.trouble = f"{retry_reason(error)}: waiting for room in the queue"
        if self._jobs or self._others or "Grp" in str(error) or self._at_limit_since is None:
            self._at_limit_since = now
        elif now - self._at_limit_since > self.profile.startup_seconds:
            raise ClusterError(
                f"{retry_reason(error)}, and you have no other job that could make room by ending: "
                "use another partition or account, or use `jstl submit --array`"
            )

    def _poll(self) -> None:
        try:
            listed = [job for job in self.job.system.jobs() if not job.ended]
        except RefusalError as error:  # a listing cannot be invalid, so the scheduler is at fault
            raise NoAnswerError(str(error)) from None
        self._next_poll = time.monotonic() + self.profile.poll_seconds
        queue = {job.number: job for job in listed if job.name == self.job.job_name}
        this_job = self.job.system.this_job()
        self._others = sum(job.number not in (*queue, this_job) for job in listed)
        self.unconfirmed = False
        if "does not answer" in self.trouble:
            self.trouble = ""

        for number in sorted(queue.keys() - self._known):  # from a submission that timed out
            if len(self._jobs) < self.wanted:
                self._jobs.add(number)
            else:
                self._cancel(number)
            self._known.add(number)
        reasons = {job.reason for job in queue.values() if job.state == "PENDING"}
        if queue:
            self.waiting = "waiting in the queue" if reasons else "waiting for workers to start"
        if reasons - {"None"}:
            self.waiting += f" ({', '.join(sorted(reasons - {'None'}))})"

        working = self.working()
        self._connected |= working
        for number in sorted(self._jobs):
            fault = self._fault(number, queue.get(number), number in working)
            if fault:
                self._drop(number, number in queue, fault, bool(working))
        if reasons and self.sweeper and len(self._jobs) == self.wanted:
            sweeper, self.sweeper = self.sweeper, None
            with suppress(RefusalError):  # it is only a safeguard
                self._send(sweeper)

    def _fault(self, number: str, job: QueuedJob | None, working: bool) -> str:
        """Why this job is of no more use, or "" if it may still be useful."""
        if job is None:
            return (
                f"worker job {number} ended before it connected to the driver. {self._log(number)}"
            )
        if job.state == "PENDING" and job.failed_to_launch:
            return f"worker job {number} could not be launched on its node ({job.reason})"
        # Such a job is dropped only at its second poll, because a reason may be shown once and then
        # go.
        if job.can_never_start and number in self._unstartable:
            if self._jobs <= self._unstartable:
                raise ClusterError(never_starts(job))
            return never_starts(job)
        self._unstartable = (
            self._unstartable | {number} if job.can_never_start else self._unstartable - {number}
        )
        if working or job.state in ("PENDING", "CONFIGURING"):
            self._idle_since.pop(number, None)
            return ""
        idle = time.monotonic() - self._idle_since.setdefault(number, time.monotonic())
        if number in self._connected:
            return (
                "its workers have gone" if job.state != "RUNNING" or idle > _RETURN_SECONDS else ""
            )
        if idle <= self.profile.startup_seconds:
            return ""
        return (
            f"worker job {number} ran for {self.profile.startup_seconds} s without connecting to "
            "the driver: check the profile's setup lines and network interfaces. "
            f"{self._log(number)}"
        )

    def _drop(self, number: str, queued: bool, fault: str, others_work: bool) -> None:
        if queued:
            self._cancel(number)
        self._jobs.remove(number)
        if number in self._connected:  # the job did work, so its replacement need not wait
            self._next_submit, self._submit_pauses = 0.0, pauses(_LONGEST_PAUSE)
        else:
            self._failed_start(f"{fault}\n{self.advice}", others_work)

    def _failed_start(self, fault: str, can_go_on: bool) -> None:
        """Handle a job that was refused or failed to start.

        If other jobs are alive, as when only one node is bad, continue and submit less often.
        Otherwise give up after a few failures in a row.
        """
        if can_go_on:
            self.trouble = f"continuing with fewer workers: {fault.splitlines()[0]}"
            self._next_submit = time.monotonic() + 10 + next(self._submit_pauses)
            return
        self._next_submit = time.monotonic() + 1
        self._false_starts += 1
        if self._false_starts >= _FALSE_STARTS:
            raise ClusterError(fault)

    def _cancel(self, number: str) -> None:
        with suppress(RefusalError):  # the job has ended already
            self.job.cancel(number)

    def _log(self, number: str) -> str:
        """The end of a job's log, or why it cannot be read, for an error message."""
        path = log_file(self.logs, "worker", number)
        try:
            lines = path.read_text("utf-8", "replace").splitlines()
        except FileNotFoundError:
            return (
                f"The job left no log in {self.logs}, so the compute nodes probably cannot see "
                "that folder: put the cube on a file system that they share"
            )
        except OSError as error:
            return f"The job's log, {path}, cannot be read at present: {error.strerror}"
        # In a chain of Python errors, the first is the cause.
        first = [line for line in lines[:-10] if re.match(r"\w*Error: ", line)][:1]
        tail = [*first, *["..."] * len(first), *lines[-10:]]
        return "\n    ".join([f"The job's log, {path}, says:", *(tail or ["(empty)"])])
