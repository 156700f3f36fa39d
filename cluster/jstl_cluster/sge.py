"""Grid Engine's commands. Each is tried once, with a time limit, and errors quote its output."""

import os
import re
from xml.etree import ElementTree

from jstl_cluster.batch import QueuedJob, run_command
from jstl_cluster.errors import NoAnswerError, RefusalError, SubmitLimitError
from jstl_system.resources import this_user, user_name

_NO_ANSWER = re.compile(
    r"(?i)commlib error|unable to (contact|send message to) qmaster|failed receiving gdi request"
)
_SUBMIT_LIMIT = re.compile(r"(?i)only \d+ jobs are allowed.*")
_NO_QUEUE = "no suitable queues"


def test(script: str, *, program: str) -> None:
    """Ask whether any queue could run this job, without submitting it."""
    try:
        _call(program, "-w", "v", script=script)
    except RefusalError as error:
        if _NO_QUEUE not in str(error):
            raise
        # The test takes no account of measured resources such as mem_free, and so finds no queue
        # for any job that asks for one.
        _call(program, "-w", "v", script=re.sub(r"(?m)^#\$ -l (?!h_rt=).*", "", script))


def submit(script: str, *, program: str) -> str:
    """The new job's number. Sites add banners before and after it."""
    answer = _call(program, "-terse", script=script)
    number = re.search(r"^(?:Your job (?=\d))?(\d+)(?: \(.*|\s*)$", answer, re.MULTILINE)
    if not number:
        raise NoAnswerError(f"{program} gave no job number: {answer.strip()!r}")
    return number[1]


def jobs(user: int | str | None = None) -> list[QueuedJob]:
    """The jobs of a user, by default this one. Grid Engine forgets a job as soon as it ends."""
    listing = _call("qstat", "-xml", "-u", user_name(this_user() if user is None else user))
    document = re.search(r"(?s)<job_info.*</job_info>", listing)
    try:
        rows = ElementTree.fromstring(document[0] if document else listing).iter("job_list")
    except ElementTree.ParseError:
        raise NoAnswerError(f"qstat gave no list of jobs: {listing.strip()[:200]!r}") from None
    return [_queued_job(row) for row in rows]


def _queued_job(row: ElementTree.Element) -> QueuedJob:
    number, name = row.findtext("JB_job_number", ""), row.findtext("JB_name", "")
    letters = set(row.findtext("state", ""))
    if "E" in letters:
        reason = f"in Grid Engine's error state: see `qstat -j {number}`"
        return QueuedJob(number, "PENDING", reason, name, failed_to_launch=True)
    if "d" in letters:
        return QueuedJob(number, "COMPLETING", "None", name)
    if letters & set("sST"):
        return QueuedJob(number, "SUSPENDED", "None", name)
    if letters & set("rt"):
        return QueuedJob(number, "RUNNING", "None", name)
    return QueuedJob(number, "PENDING", "held" if "h" in letters else "None", name)


def cancel(name: str, *numbers: str, program: str = "qdel") -> None:
    """End our jobs of this name: those with these numbers, or else all of them."""
    try:
        _call(program, *(numbers or [name]))
    except RefusalError as error:
        if not re.search("does not exist|already in deletion", str(error)):
            raise


def largest_array() -> int | None:
    return None


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    return os.environ.get("JOB_ID")


def _call(*command: str, script: str = "") -> str:
    process = run_command(command, script, None, "Grid Engine")
    if not process.returncode:
        return process.stdout
    output = f"{process.stderr}\n{process.stdout}".replace("Exiting.", "").strip()
    if _NO_ANSWER.search(output):
        raise NoAnswerError(output.splitlines()[-1])
    limit = _SUBMIT_LIMIT.search(output)
    if limit:
        raise SubmitLimitError(limit[0])
    raise RefusalError(f"{command[0]} refused: {output}")
