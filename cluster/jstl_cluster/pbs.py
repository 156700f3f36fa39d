"""The commands of OpenPBS and PBS Professional. Each is tried once, with a time limit.

The listing comes from `qselect` and plain `qstat -f`. With `-u`, qstat prints a table that cuts
names short, and its JSON is invalid whenever a job's environment holds a value such as 005.
"""

import os
import re
from collections.abc import Sequence

from jstl_cluster.batch import TRIAL, QueuedJob, header_of, run_command
from jstl_cluster.errors import ArraySizeError, NoAnswerError, RefusalError, SubmitLimitError
from jstl_system.resources import this_user, user_name

_ID = r"(\d+)(?:\[(\d*)\])?(?:\.\S+)?"  # 12.server, an array 12[].server, or 12[3].server
_NO_ANSWER = re.compile(
    r"(?i)(cannot|couldn't) connect to|connection (refused|timed out)|communication failure"
    r"|end of file|premature end of message"
)
_SUBMIT_LIMIT = re.compile(r"(?i)(maximum number of jobs|would exceed).*")
# An old server gives the second for a limit on the elements that run at once.
_ARRAY_SIZE = re.compile(r"Array job exceeds|illegal -J value")
_GONE = re.compile(r"Unknown Job Id|Job has finished|invalid for (finished|state of)")
_STATES = {"R": "RUNNING", "E": "COMPLETING", "S": "SUSPENDED", "U": "SUSPENDED"}
_ENDINGS = {"0": "COMPLETED", "-29": "TIMEOUT", "271": "CANCELLED", "": "CANCELLED"}


def test(script: str, *, program: str) -> None:
    """qsub cannot only test a job, so an empty one with this header is held and then deleted."""
    _call(program, "-h", "-N", TRIAL, script=header_of(script))
    cancel(TRIAL)


def submit(script: str, *, program: str) -> str:
    """The new job's number. Sites add banners before and after it."""
    answer = _call(program, script=script)
    numbers = _ids(answer)
    if not numbers:
        raise NoAnswerError(f"{program} gave no job number: {answer.strip()!r}")
    return _number(numbers[-1])


def jobs(user: int | str | None = None) -> list[QueuedJob]:
    """The jobs of a user, by default this one. An array's elements are listed until all end."""
    listed = _described(_selected(user))
    arrays = [
        id_ for id_, job in listed.items() if "[]" in id_ and job["Job_Name"].startswith("jstl-")
    ]
    elements = _described(arrays, "-t")
    return [_queued_job(id_, job) for id_, job in (listed | elements).items() if id_ not in arrays]


def cancel(name: str, *numbers: str, program: str = "qdel") -> None:
    """End our jobs of this name: those with these numbers, or else all of them."""
    ids = [id_ for id_ in _selected(None, "-N", name) if not numbers or _number(id_) in numbers]
    if ids:
        _call(program, *ids)


def largest_array() -> int | None:
    return None  # qsub refuses an array that is too large


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    ids = _ids(os.environ.get("PBS_JOBID", ""))
    return _number(ids[0]) if ids else None


def _ids(text: str) -> list[str]:
    return [line for line in map(str.strip, text.splitlines()) if re.fullmatch(_ID, line)]


def _number(id_: str) -> str:
    return "_".join(filter(None, re.findall(_ID, id_)[0]))


def _selected(user: int | str | None, *options: str) -> list[str]:
    return _ids(_call("qselect", "-u", user_name(this_user() if user is None else user), *options))


def _described(ids: Sequence[str], *options: str) -> dict[str, dict[str, str]]:
    """The attributes of each of these jobs."""
    if not ids:  # qstat would list everybody's jobs
        return {}
    listing = _call("qstat", "-f", *options, *ids).replace("\n\t", "")  # long lines are folded
    _, *parts = re.split(r"(?m)^Job Id: (\S+)", listing)
    return {
        id_: {"Job_Name": ""} | dict(re.findall(r"(?m)^    (\w+) = (.*)", text)[::-1])
        for id_, text in zip(parts[::2], parts[1::2], strict=True)
    }


def _queued_job(id_: str, attributes: dict[str, str]) -> QueuedJob:
    number, name, letter = _number(id_), attributes["Job_Name"], attributes.get("job_state", "")
    if letter in ("X", "F"):
        ending = _ENDINGS.get(attributes.get("Exit_status", ""), "FAILED")
        return QueuedJob(number, ending, "None", name)
    if letter in _STATES:
        return QueuedJob(number, _STATES[letter], "None", name)
    comment = attributes.get("comment", "").removeprefix("Not Running: ")
    return QueuedJob(
        number,
        "PENDING",
        comment or ("held" if letter == "H" else "None"),
        name,
        breaks_a_limit=comment.startswith("Can Never Run"),
        failed_to_launch="too many failed attempts" in comment,
    )


def _call(*command: str, script: str = "") -> str:
    process = run_command(command, script, None, "PBS")
    errors = process.stderr.strip().splitlines()
    # A job may end at any moment. The other jobs that were named are still listed or deleted.
    if not process.returncode or (errors and all(map(_GONE.search, errors))):
        return process.stdout
    output = (process.stderr or process.stdout).partition("usage:")[0].strip()
    if _NO_ANSWER.search(output):
        raise NoAnswerError(output.splitlines()[-1])
    limit = _SUBMIT_LIMIT.search(output)
    if limit:
        raise SubmitLimitError(limit[0])
    kind = ArraySizeError if _ARRAY_SIZE.search(output) else RefusalError
    raise kind(f"{command[0]} refused: {output}")
