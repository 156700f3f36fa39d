"""SLURM's commands, each tried once, with a time limit and with its own words in the error."""

import os
import re
import subprocess
from typing import NamedTuple

from jstl_cluster.errors import NoAnswerError, RefusalError, SetupError, SubmitLimitError

_COMMAND_SECONDS = 120

_NO_ANSWER = re.compile(
    r"(?i)timed out|unable to contact|temporarily una|zero bytes|standby mode|try again"
    r"|communication.* failure|connection (refused|reset)|unexpected message|transport endpoint"
)
# Every breach of a site's policy ends in one sentence about "job submit limit, user's size and/or
# time limits". Only the line before it, if there is one, says which it was.
_NAMED_LIMIT = re.compile(r"error: ((?:QOS|Assoc|Max)[A-Z]\w+)")
# Reasons for waiting that time does not cure.
_NEVER = re.compile(
    r"Per(Job|Node)|^QOSMin|Partition(Config|TimeLimit|NodeLimit)|BadConstraints|Invalid"
    r"|NotAllowed|NeverSatisfied|MaxMemPerLimit"
)
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"),
    *("PREEMPTED", "REVOKED", "TIMEOUT"),
)

# sbatch lets these variables overrule a script. Most bear their option's name.
_MEMORY = ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU")
_VARIABLES_OF = {"mem": _MEMORY, "mem-per-cpu": _MEMORY, "time": ("TIMELIMIT",)}
_NEVER_PASSED = ("ARRAY_INX", "ERROR", "NO_REQUEUE", "REQUEUE", "SIGNAL", "WAIT", "CLUSTERS")


class Job(NamedTuple):
    number: str  # "12"; in an array "12_3", or "12_[4-9]" for those that wait
    state: str
    reason: str
    name: str

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def hopeless(self) -> bool:
        return self.state == "PENDING" and bool(_NEVER.search(self.reason))

    @property
    def submission(self) -> str:
        """The number that sbatch gave."""
        return self.number.partition("_")[0]


def test(script: str) -> None:
    """Ask whether SLURM would take this job, without submitting it."""
    try:
        _call("sbatch", "--test-only", script=script)
    except RefusalError as error:
        # A test also fails while the nodes are drained, when the job itself would be taken.
        if not re.search("configuration is not available|inactive or drain", str(error)):
            raise


def submit(script: str) -> str:
    """The new job's number. Sites add banners before and after it."""
    answer = _call("sbatch", "--parsable", script=script)
    found = re.search(r"^(?:Submitted batch job )?(\d+)(?:;\S+)?\s*$", answer, re.MULTILINE)
    if not found:
        raise NoAnswerError(f"sbatch gave no job number: {answer.strip()!r}")
    return found[1]


def jobs(user: int | None = None, cluster: str | None = None) -> list[Job]:
    """A user's jobs, or ours. SLURM remembers those that have ended for a few minutes."""
    listing = _call(
        *("squeue", "--noheader", "--all", "--states=all", "--format=%i|%T|%r|%j"),
        f"--user={os.getuid() if user is None else user}",
        cluster=cluster,
    )
    rows = [line.strip().split("|", 3) for line in listing.splitlines()]
    return [Job(*row) for row in rows if len(row) == 4]


def cancel(name: str, *numbers: str, cluster: str | None = None) -> None:
    """End our jobs of this name: those given, or else all."""
    _call("scancel", f"--name={name}", f"--user={os.getuid()}", *numbers, cluster=cluster)


def requeue(job: str) -> None:
    _call("scontrol", "requeue", job)


def largest_array() -> int | None:
    """The most elements that the site allows in one array, if it says."""
    limits = re.findall(
        r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", _call("scontrol", "show", "config")
    )
    return min(map(int, limits), default=None)


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    return os.environ.get("SLURM_JOB_ID")


def chosen_cluster() -> str | None:
    """The cluster that the user's environment picks, at a site with several."""
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")


def _environment(script: str, cluster: str | None) -> dict[str, str]:
    """Ours, less what would overrule the script, or leak from this job into the next."""
    overruling = {*_NEVER_PASSED}
    for option in re.findall(r"^#SBATCH --([a-z-]+)", script, re.MULTILINE):
        overruling.update(_VARIABLES_OF.get(option, [option.upper().replace("-", "_")]))

    def passed(name: str) -> bool:
        if name.startswith("SBATCH_"):
            return name.removeprefix("SBATCH_") not in overruling
        return name.startswith("SLURM_CONF") or not name.startswith(
            ("SLURM_", "SQUEUE_", "SCANCEL_")
        )

    environment = {name: value for name, value in os.environ.items() if passed(name)}
    cluster = cluster or chosen_cluster()
    if cluster:
        environment["SLURM_CLUSTERS"] = cluster
    return environment


def _call(*command: str, script: str = "", cluster: str | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            env=_environment(script, cluster),
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a clean-up in half
        )
    except FileNotFoundError:
        raise SetupError(
            f"{command[0]} is not on the PATH: run this on a login node of a SLURM cluster"
        ) from None
    except PermissionError as error:
        raise RefusalError(f"{command[0]} cannot be run here: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    # scancel exits with 0 even when it could not pass a request on.
    unheard = command[0] == "scancel" and _NO_ANSWER.search(done.stderr)
    if done.returncode or unheard:
        raise _failure(command[0], (done.stderr or done.stdout).strip())
    return done.stdout


def _failure(program: str, said: str) -> Exception:
    if _NO_ANSWER.search(said):
        return NoAnswerError(said.splitlines()[-1])
    named = _NAMED_LIMIT.search(said)
    if named and "Submit" in named[1]:
        return SubmitLimitError(named[1])
    if not named and "job submit limit" in said:
        return SubmitLimitError(said.splitlines()[-1])
    return RefusalError(f"{program} refused: {said}")
