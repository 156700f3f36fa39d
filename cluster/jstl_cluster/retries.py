"""Retrying requests to a busy batch scheduler, without ever submitting a job twice."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

from jstl_cluster import slurm
from jstl_cluster.batch import BatchSystem, QueuedJob
from jstl_cluster.errors import (
    ArraySizeError,
    ClusterError,
    NoAnswerError,
    RefusalError,
    SetupError,
    SubmitLimitError,
)

Answer = TypeVar("Answer")
Say = Callable[[str], None]

PATIENCE_SECONDS = 900
SETTLE_SECONDS = 3  # how long a request that timed out may still take to be carried out


def pauses(longest: float = 30) -> Iterator[float]:
    """The seconds to wait before each retry. They double, up to `longest`."""
    pause = 1.0
    while True:
        yield pause
        pause = min(2 * pause, longest)


def retry_reason(error: ClusterError) -> str:
    """Why a request has to be retried, as the start of a message."""
    if isinstance(error, SubmitLimitError):
        return f"the site's limit on submitted jobs is reached ({error})"
    return f"the scheduler's controller does not answer ({error})"


def with_retries(ask: Callable[[], Answer], say: Say, seconds: float = PATIENCE_SECONDS) -> Answer:
    """Call `ask`, and retry for up to `seconds` while the controller is busy or at a job limit."""
    deadline, waits = time.monotonic() + seconds, pauses()
    while True:
        try:
            return ask()
        except (NoAnswerError, SubmitLimitError) as error:
            pause = next(waits)
            if time.monotonic() + pause > deadline:
                raise ClusterError(f"{retry_reason(error)}: try again later") from None
            say(f"{retry_reason(error)}: trying again in {pause:.0f} s")
            time.sleep(pause)


def check(test_job: Callable[[], None], say: Say) -> None:
    """Raise if the scheduler would refuse a job even when the queue has room for it."""

    def test() -> None:
        with suppress(SubmitLimitError):
            test_job()

    try:
        with_retries(test, say)
    except RefusalError as error:
        raise SetupError(f"{error}\nCheck the profile's account, partition and sizes.") from None


def submit_once(system: BatchSystem, submit: Callable[[], str], name: str, say: Say) -> str:
    """Submit exactly one job called `name`, and return its number.

    A submission that timed out may still have made the job, so the queue is checked before a retry.
    """

    def namesakes() -> set[str]:
        return {job.submission for job in with_retries(system.jobs, say) if job.name == name}

    earlier, unconfirmed = namesakes(), False

    def attempt() -> str:
        nonlocal unconfirmed
        if unconfirmed:
            time.sleep(SETTLE_SECONDS)
            new_jobs = namesakes() - earlier
            if new_jobs:
                return min(new_jobs, key=int)
        try:
            return submit()
        except NoAnswerError:
            unconfirmed = True
            raise

    number = with_retries(attempt, say)
    duplicates = namesakes() - earlier - {number} if unconfirmed else set()
    if duplicates:  # the first request came through only after the second
        with_retries(lambda: system.cancel(name, *duplicates), say)
    _refuse_if_unstartable(system, number, name, say)
    return number


def submit_array(system: BatchSystem, submit: Callable[[int], str], elements: int, say: Say) -> str:
    """Submit an array of this many `elements`, or a smaller one if the site's limits demand it."""
    with suppress(RefusalError):
        elements = min(elements, system.largest_array() or elements)
    while True:
        try:
            return submit(elements)
        except (SubmitLimitError, ArraySizeError):
            if elements == 1:
                raise
        elements = 2 * elements // 3
        say(f"The site's limits allow fewer jobs: trying an array of {elements}.")
        time.sleep(1)  # sites ask for a second between submissions


def requeue(number: str, say: Say) -> None:
    """Queue a running SLURM job again. A request that timed out may have done so already."""
    try:
        with_retries(lambda: slurm.requeue(number), say)
    except RefusalError as error:
        states = [job.state for job in with_retries(slurm.jobs, say) if job.number == number]
        if states not in (["PENDING"], ["COMPLETING"], ["REQUEUED"]):
            raise ClusterError(f"{error}\nSubmit the study again to resume it.") from None


def never_starts(job: QueuedJob) -> str:
    """The message for a job that would stay pending for ever."""
    return (
        f"the scheduler will never start job {job.number} ({job.reason}): "
        "check the profile's partition, directives, walltime and sizes"
    )


def _refuse_if_unstartable(system: BatchSystem, number: str, name: str, say: Say) -> None:
    """Cancel the job and raise if it can never start.

    Many sites accept a job that breaks a limit, and leave it pending. `jstl status` checks for such
    jobs too.
    """
    time.sleep(1)  # for the scheduler to give a reason
    try:
        listed = system.jobs()
    except NoAnswerError:
        return
    for job in listed:
        if job.submission == number and job.can_never_start:
            with_retries(lambda: system.cancel(name, number), say)
            raise SetupError(never_starts(job))
