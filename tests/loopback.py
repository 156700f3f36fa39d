"""The SLURM that slurm/local-slurm.sh starts, and wrappers that make it a busy or a strict site."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from support import need, profile, wait_for

REAL = {name: shutil.which(name) for name in ("sbatch", "squeue", "scancel", "scontrol")}
LONG = ("quick", "--replicates=3000")

TIMED_OUT = 'echo "$0: error: Socket timed out on send/recv operation" >&2; exit 1'
NO_CONTROLLER = 'echo "Unable to contact slurm controller (connect failure)" >&2; exit 1'
OVER_THE_LIMIT = """echo "sbatch: error: QOSMaxSubmitJobPerUserLimit
sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit limit, \
user's size and/or time limits)" >&2; exit 1"""


def need_slurm():
    config = os.environ.get("SLURM_CONF", "")
    need(
        config and Path(config).with_name(".local-slurm").exists() and REAL["sbatch"],
        "no test SLURM: run slurm/local-slurm.sh start, and export SLURM_CONF",
    )


def slurm(program, *arguments):
    return subprocess.check_output([REAL[program], *map(str, arguments)], text=True)


def jobs(state=None, role="", field="%i"):
    """This test's jobs: others may run beside it, from other folders."""
    only = [f"--states={state}"] if state else []
    rows = slurm("squeue", "--noheader", "--array", f"--format=%Z|%j|{field}", *only).splitlines()
    start = f"{Path.cwd()}|jstl-{role}"
    return [row.split("|", 2)[2] for row in rows if row.startswith(start)]


def wait_for_the_end():
    wait_for(lambda: not jobs(), 180)


def site(**settings):
    return profile(base="local-slurm", **settings)


def wrap(program, code):
    """Run `code` before the real program, or in its place if it exits. It has $real and $here.

    `once NAME` is true the first time, and `ours` counts this test's jobs.
    """
    here = shlex.quote(str(Path.cwd()))
    wrapper = Path("bin", program)
    wrapper.write_text(
        f"""#!/bin/bash
real={REAL[program]} here={here}
once() {{ mkdir "$here/once-$1" 2>/dev/null; }}
ours() {{ {REAL["squeue"]} -h -r -o %Z | grep -cxF "$here"; }}
{code}
exec $real "$@"
"""
    )
    wrapper.chmod(0o755)


def submitted(result):
    """The job's number and its log, from what `jstl submit` printed."""
    job, log = re.match(r"Submitted job (\d+)\..*?: (.*)", result.stdout).groups()
    return job, Path(log)


def warn_of_walltime(job):
    slurm("scancel", "--batch", "--signal=USR1", job)


def restart(job):
    """SLURM would wait two minutes, and refuses a restart in the same second as the requeue."""
    wait_for(lambda: job in jobs("PENDING"))
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+3")


def read(log):
    return log.read_text() if log.exists() else ""
