"""SLURM's commands, each with a time limit and with its own words in the error."""

import os
import re
import subprocess
from typing import NamedTuple

from jstl_cluster.errors import ClusterError, SetupError

_PATIENCE_SECONDS = 120


class Queued(NamedTuple):
    state: str
    reason: str


def check(script: str) -> None:
    """Ask whether SLURM would take this job, without submitting it."""
    try:
        _call("sbatch", "--test-only", stdin=script)
    except ClusterError as error:
        raise SetupError(f"{error}\nCheck the profile's account, partition and sizes.") from None


def submit(script: str) -> str:
    """The new job's number."""
    return _call("sbatch", "--parsable", stdin=script).split()[-1].partition(";")[0]


def queue(name: str) -> dict[str, Queued]:
    """Our jobs of this name that have not ended, by number."""
    listing = _call("squeue", "--noheader", "--all", f"--name={name}", "--format=%i|%T|%r")
    rows = (line.split("|", 2) for line in listing.splitlines() if "|" in line)
    return {job: Queued(state, reason) for job, state, reason in rows}


def cancel(name: str, *jobs: str) -> None:
    """End our jobs of this name: those given, or else all."""
    _call("scancel", f"--name={name}", f"--user={os.getuid()}", *jobs)


def this_job() -> str | None:
    """The number of the job that this process runs in, if any."""
    return os.environ.get("SLURM_JOB_ID")


def requeue(job: str) -> None:
    _call("scontrol", "requeue", job)


def _call(*command: str, stdin: str = "") -> str:
    # A job's own settings, such as SLURM_MEM_PER_CPU, would leak into the jobs that it submits.
    # And SBATCH_ACCOUNT and its like would overrule what the script says.
    options = re.findall(r"^#SBATCH --([a-z-]+)", stdin, re.MULTILINE)
    overruling = [f"SBATCH_{option.upper().replace('-', '_')}" for option in options]
    unwanted = ("SLURM_", "SQUEUE_", "SCANCEL_", *overruling)
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("SLURM_CONF") or not name.startswith(unwanted)
    }
    try:
        done = subprocess.run(
            command,
            input=stdin,
            env=environment,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            timeout=_PATIENCE_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a clean-up in half
        )
    except FileNotFoundError:
        raise SetupError(
            f"{command[0]} is not on the PATH: run this on a login node of a SLURM cluster"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {_PATIENCE_SECONDS} s") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} refused: {(done.stderr or done.stdout).strip()}")
    return done.stdout
