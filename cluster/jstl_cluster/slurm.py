"""SLURM's commands. Each is tried once, with a time limit, and errors quote its output."""

import os
import re

from jstl_cluster.batch import QueuedJob, run_command
from jstl_cluster.errors import ArraySizeError, NoAnswerError, RefusalError, SubmitLimitError
from jstl_system.resources import this_user

# SLURM's own phrases. A looser pattern, such as "try again", would match a site's refusal too.
_NO_ANSWER = re.compile(
    r"(?i)(socket|connection) timed out|unable to contact|temporarily una|zero bytes|standby mode"
    r"|(communication \w+|message (receive|send)) failure|connection (refused|reset)"
    r"|unexpected message|transport endpoint|rate limit exceeded, please retry"
    r"|unable to create job record|can not be altered now|update not available right now"
)
# sbatch ends with its verdict. The lines before it are the site's, and may say anything.
_VERDICT = re.compile(r"(?:Batch job submission failed|allocation failure): (.*)")
# Every breach of a site's policy ends in one sentence about "job submit limit, user's size and/or
# time limits". Only the line before it, if there is one, says which it was.
_NAMED_LIMIT = re.compile(r"error: ((?:QOS|Assoc|Max)[A-Z]\w+)")
# Reasons for which a job stays pending for ever. Some are sentences, with spaces or underscores.
_LIMIT_OF_A_PARTITION = re.compile(
    r"Per(Job|Node)|^QOSMin|Partition(Config|TimeLimit|NodeLimit)|BadConstraints|NotAllowed"
    r"|MaxMemPerLimit|not.permitted|not.in.group.permitted"
)
_NEVER_ANYWHERE = re.compile(r"Invalid|NeverSatisfied")
_FAILED_LAUNCH = re.compile(r"launch.fail|requeued.held|JobHoldMaxRequeue")

# sbatch lets these variables override a script. Most are named after their option.
_MEMORY = ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU")
_VARIABLES_OF = {"mem": _MEMORY, "mem-per-cpu": _MEMORY, "time": ("TIMELIMIT",)}
_NEVER_PASSED = ("ARRAY_INX", "ERROR", "NO_REQUEUE", "REQUEUE", "SIGNAL", "WAIT", "CLUSTERS")


def test(script: str, *, program: str) -> None:
    """Ask whether SLURM would take this job, without submitting it."""
    try:
        _call(program, "--test-only", script=script)
    except RefusalError as error:
        # A test also fails while the nodes are drained, when the job itself would be taken.
        if not re.search("configuration is not available|inactive or drain", str(error)):
            raise


def submit(script: str, *, program: str) -> str:
    """The new job's number. Sites add banners before and after it."""
    answer = _call(program, "--parsable", script=script)
    number = re.search(r"^(?:Submitted batch job )?(\d+)(?:;\S+)?\s*$", answer, re.MULTILINE)
    if not number:
        raise NoAnswerError(f"sbatch gave no job number: {answer.strip()!r}")
    return number[1]


def jobs(user: int | str | None = None, cluster: str | None = None) -> list[QueuedJob]:
    """The jobs of a user, by default this one. SLURM lists ended jobs for a few minutes."""
    listing = _call(
        *("squeue", "--noheader", "--all", "--states=all", "--format=%i|%T|%r|%P|%j"),
        f"--user={this_user() if user is None else user}",
        cluster=cluster,
    )
    rows = [line.strip().split("|", 4) for line in listing.splitlines()]
    return [_queued_job(*row) for row in rows if len(row) == 5]


def _queued_job(number: str, state: str, reason: str, partitions: str, name: str) -> QueuedJob:
    # For a job that may run in several partitions, SLURM shows the reason of only one of them.
    breaks_its_partition = "," not in partitions and _LIMIT_OF_A_PARTITION.search(reason)
    return QueuedJob(
        number,
        state,
        reason,
        name,
        breaks_a_limit=bool(breaks_its_partition or _NEVER_ANYWHERE.search(reason)),
        failed_to_launch=bool(_FAILED_LAUNCH.search(reason)),
    )


def cancel(name: str, *numbers: str, program: str = "scancel", cluster: str | None = None) -> None:
    """End our jobs of this name: those given, or else all."""
    _call(program, f"--name={name}", f"--user={this_user()}", *numbers, cluster=cluster)


def requeue(job: str) -> None:
    _call("scontrol", "requeue", job)


def largest_array() -> int | None:
    """The most elements that the site allows in one array, if it says."""
    limits = re.findall(
        r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", _call("scontrol", "show", "config")
    )
    return min(map(int, limits), default=None)


def host_names(node_list: str) -> list[str]:
    """The names in a list such as "n[1-2],gpu7"."""
    return _call("scontrol", "show", "hostnames", node_list).split()


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    return os.environ.get("SLURM_JOB_ID")


def chosen_cluster() -> str | None:
    """The cluster that the user's environment picks, at a site with several."""
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")


def _environment(script: str, cluster: str | None) -> dict[str, str]:
    """This process's environment, without what would override the script or leak into a new job."""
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
    done = run_command(command, script, _environment(script, cluster), "SLURM")
    # scancel exits with 0 even when it could not pass a request on.
    unheard = command[0] == "scancel" and _NO_ANSWER.search(done.stderr)
    if done.returncode or unheard:
        raise _failure(command[0], (done.stderr or done.stdout).strip())
    return done.stdout


def _failure(program: str, output: str) -> Exception:
    verdict = _VERDICT.search(output)
    if _NO_ANSWER.search(verdict[1] if verdict else output):
        return NoAnswerError(" ".join(dict.fromkeys(output.splitlines())))
    named = _NAMED_LIMIT.search(output)
    if named and "Submit" in named[1]:
        return SubmitLimitError(named[1])
    if not named and "job submit limit" in output:
        return SubmitLimitError(output.splitlines()[-1])
    kind = ArraySizeError if "array specification" in output else RefusalError
    return kind(f"{program} refused: {output}")
