"""The names of a run's jobs and logs.

A job's name identifies its cube, so jstl needs no list of jobs that could go out of date.
"""

import hashlib
import os
from pathlib import Path

from jstl_cluster.batch import QueuedJob


def job_name(logs: Path, role: str, run: str = "") -> str:
    """A name such as jstl-driver-1f3a9c02, where the code is a hash of the path of the logs."""
    code = hashlib.sha256(os.fsencode(logs)).hexdigest()[:8]
    return "-".join(filter(None, ["jstl", role, code, run]))


def role_of(job: QueuedJob, logs: Path) -> str | None:
    """The job's role in the run with these logs, or None if the job is not part of that run."""
    for role in ("driver", "array", "worker", "sweeper"):
        if job.name.startswith(job_name(logs, role)):
            return role
    return None


def log_file(logs: Path, role: str, job: str) -> Path:
    return logs / f"{role}-{job}.log"
