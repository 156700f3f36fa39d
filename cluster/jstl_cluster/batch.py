"""What jstl asks of a batch scheduler, and how its commands are called."""

import subprocess
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple, Protocol

from jstl_cluster.errors import NoAnswerError, RefusalError, SetupError

TRIAL = "jstl-trial"  # the name of a job that is submitted only to see whether it is taken

_COMMAND_SECONDS = 120

_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"),
    *("PREEMPTED", "REVOKED", "TIMEOUT"),
)


class QueuedJob(NamedTuple):
    """One row of the queue. Every scheduler's states are given SLURM's names."""

    number: str  # "12", or in a job array "12_3", or "12_[4-9]" for the waiting elements
    state: str
    reason: str
    name: str
    breaks_a_limit: bool = False
    failed_to_launch: bool = False  # whether the job could not start on its node, and is held

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def can_never_start(self) -> bool:
        """Whether the job is pending for a reason that waiting will not remove."""
        return self.state == "PENDING" and (self.breaks_a_limit or self.failed_to_launch)

    @property
    def submission(self) -> str:
        """The job's number at submission, without the index of an array element."""
        return self.number.partition("_")[0]


class BatchSystem(Protocol):
    """The interface of the modules `slurm`, `pbs`, `lsf` and `sge`. Each command is tried once."""

    def test(self, script: str, *, program: str) -> None:
        """Raise if the scheduler would refuse this job. No job is left in the queue."""

    def submit(self, script: str, *, program: str) -> str:
        """Submit a job, and return its number."""

    def jobs(self, user: int | str | None = None) -> list[QueuedJob]:
        """List the jobs of a user, by default this one."""

    def cancel(self, name: str, *numbers: str, program: str = ...) -> None:
        """End our jobs of this name: those with these numbers, or else all of them."""

    def largest_array(self) -> int | None:
        """The most elements that the site allows in one array, if it says."""

    def this_job(self) -> str | None:
        """The number of the job that this process runs in, if any."""


def header_of(script: str) -> str:
    """A script that asks for the same as this one, and does nothing."""
    lines = takewhile(lambda line: line[:1] in "#", script.splitlines())
    return "\n".join([*lines, "true\n"])


def run_command(
    command: Sequence[str], script: str, environment: Mapping[str, str] | None, system: str
) -> subprocess.CompletedProcess[str]:
    """Run one of the `system`'s commands under a time limit, with `script` as its input."""
    try:
        return subprocess.run(
            command,
            input=script,
            env=environment,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # so that Ctrl-C cannot interrupt a submission or a clean-up
        )
    except FileNotFoundError:
        raise SetupError(
            f"{command[0]} is not on the PATH: run jstl on a login node of a cluster with {system}"
        ) from None
    except PermissionError as error:
        raise RefusalError(f"{command[0]} cannot be run here: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
