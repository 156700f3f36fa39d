"""Queueing a driver's job again when its walltime is near."""

import signal
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from jstl.errors import RunError
from jstl.study.running.jobs import Record, job_of_this_process
from jstl.study.running.progress import Reporter
from jstl.study.running.workers import cluster_errors, logs_folder
from jstl_cluster import retries, slurm
from jstl_cluster.systems import recorded_system
from jstl_system import signals
from jstl_system.resources import this_user

_IDLE_REQUEUES = 2  # walltimes in a row with no replicate done, before giving up


@cluster_errors()
def requeue_if_warned(
    signal_number: int, cube: Path, reporter: Reporter, successor: Callable[[str], str]
) -> bool:
    """SIGUSR1 in a job is the warning that its walltime is near. Queue the job again.

    SLURM can run the same job again. Elsewhere `successor` submits a new one, given the number of
    this one, because PBS lets no ordinary user requeue a job.
    """
    job, record = job_of_this_process(cube), Record.read(cube)
    is_slurm = recorded_system(logs_folder(cube)) is slurm
    if signal_number != signals.WALLTIME_WARNING or not job:
        return False
    if record is None or record.job != job:  # the user's own job script
        if not is_slurm:
            return False
        record = Record("driver", this_user(), slurm.chosen_cluster(), job)
    idle = 0 if reporter.advanced else record.idle_requeues + 1
    if idle >= _IDLE_REQUEUES:
        raise RunError(
            f"no replicate was done in {idle} walltimes in a row "
            f"({reporter.waiting or 'starting'}), so the job is not queued again. Make "
            "driver_walltime longer than the time that the workers wait in the queue, or use "
            "`jstl submit --array`, whose jobs keep their place in the queue"
        )
    logs_folder(cube).mkdir(parents=True, exist_ok=True)
    record = replace(record, requeues=record.requeues + 1, idle_requeues=idle)
    record.write(cube)
    reporter.say("The walltime is near, so the job queues itself again.")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM ends the job that it requeues
    if is_slurm:
        retries.requeue(job, reporter.say)
    else:
        record = replace(record, job=successor(job))
        record.write(cube)
        reporter.say(f"Job {record.job} will continue the run.")
    return True
