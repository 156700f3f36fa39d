"""The commands of IBM Spectrum LSF 10.1. Each is tried once, with a time limit.

Their exit codes depend on a site's settings, so their words are read instead.
"""

import os
import re

from jstl_cluster.batch import TRIAL, QueuedJob, header_of, run_command
from jstl_cluster.errors import ArraySizeError, NoAnswerError, RefusalError, SubmitLimitError
from jstl_system.resources import this_user, user_name

_COLUMNS = "jobid jobindex stat exit_reason job_name delimiter='|'"
_ROW = re.compile(r"(?m)^(\d+)\|([\d-]*)\|(\w+)\|(.*?)\|(.*?)(?:\[\d+\])?$")
_NO_ANSWER = re.compile(
    r"(?i).*((LSF|LIM) is down|not responding|cannot connect|time(d )?out|failed in an LSF lib).*"
)
_SUBMIT_LIMIT = re.compile(r"(?i)(pending job threshold|job limit) reached")
_ARRAY_SIZE = re.compile(r"(?i)array index (too large|error)")
_NO_JOB = re.compile(r"No (unfinished |matching )?job found|already finished|is not found")
_STATES = {
    **dict.fromkeys(["RUN", "UNKWN"], "RUNNING"),
    **dict.fromkeys(["USUSP", "SSUSP"], "SUSPENDED"),
    **{"DONE": "COMPLETED", "EXIT": "FAILED", "ZOMBI": "NODE_FAIL"},
}
_ENDINGS = {"TERM_OWNER": "CANCELLED", "TERM_RUNLIMIT": "TIMEOUT", "TERM_MEMLIMIT": "OUT_OF_MEMORY"}


def test(script: str, *, program: str) -> None:
    """bsub cannot only test a job, so an empty one with this header is held and then killed."""
    _call(program, "-H", "-J", TRIAL, script=header_of(script))
    cancel(TRIAL)


def submit(script: str, *, program: str) -> str:
    """The new job's number. bsub reads a script's directives only from its standard input."""
    answer = _call(program, script=script)
    number = re.search(r"Job <(\d+)> is submitted", answer)
    if not number:
        raise NoAnswerError(f"{program} gave no job number: {answer.strip()!r}")
    return number[1]


def jobs(user: int | str | None = None) -> list[QueuedJob]:
    """The jobs of a user, by default this one. LSF lists ended jobs for about an hour."""
    name = user_name(this_user() if user is None else user)
    listing = _call("bjobs", "-a", "-noheader", "-u", name, "-o", _COLUMNS)
    return [_queued_job(*row) for row in _ROW.findall(listing)]


def cancel(name: str, *numbers: str, program: str = "bkill") -> None:
    """End our jobs of this name: those with these numbers, or else all of them."""
    # The shorter `bkill -J NAME 0` is one mistake away from ending all of a user's jobs.
    ours = {job.submission for job in jobs() if job.name == name and not job.ended}
    chosen = ours.intersection(numbers) if numbers else ours
    if chosen:
        _call(program, *sorted(chosen))


def largest_array() -> int | None:
    return None  # bsub refuses an array that is too large


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    job = os.environ.get("LSB_JOBID")
    return job and _number(job, os.environ.get("LSB_JOBINDEX", ""))


def _number(job: str, index: str) -> str:
    return f"{job}_{index}" if index.strip("0-") else job  # outside an array the index is 0


def _queued_job(job: str, index: str, stat: str, ending: str, name: str) -> QueuedJob:
    state = _STATES.get(stat, "PENDING")
    if stat == "EXIT":
        state = _ENDINGS.get(ending.partition(":")[0], state)
    return QueuedJob(_number(job, index), state, "held" if stat == "PSUSP" else "None", name)


def _call(*command: str, script: str = "") -> str:
    environment = {name: text for name, text in os.environ.items() if not name.startswith("BSUB_")}
    environment["LSB_NTRIES"] = "1"  # a command would otherwise wait for ever for LSF, or for room
    process = run_command(command, script, environment, "LSF")
    if _ROW.search(process.stdout):
        return process.stdout
    output = f"{process.stderr}\n{process.stdout}".strip()
    silence = _NO_ANSWER.search(output)
    if silence and "is submitted" not in output and (process.returncode or command[0] == "bjobs"):
        raise NoAnswerError(silence[0])
    if not process.returncode or (not script and _NO_JOB.search(output)):
        return output
    limit = _SUBMIT_LIMIT.search(output)
    if limit:
        raise SubmitLimitError(limit[0])
    kind = ArraySizeError if _ARRAY_SIZE.search(output) else RefusalError
    raise kind(f"{command[0]} refused: {output}")
