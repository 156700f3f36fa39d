"""The driver as a SLURM job: submitting it, and queueing it again."""

import signal
from pathlib import Path
from typing import NamedTuple

from jstl.study.config import find_config, load_study
from jstl.study.lock import busy, driver_of
from jstl.study.run import cluster_errors, logs_folder
from jstl_cluster import slurm
from jstl_cluster.profile import find_profile, load_profile
from jstl_cluster.scripts import driver_script, log_file


class Submission(NamedTuple):
    """A checked study and its job scripts."""

    cube: Path
    driver: str
    worker: str
    remarks: list[str]

    @cluster_errors()
    def send(self) -> tuple[str, Path]:
        """Submit the driver, and give its job's number and its log."""
        slurm.check(self.worker)
        slurm.check(self.driver)
        logs = logs_folder(self.cube)
        logs.mkdir(parents=True, exist_ok=True)
        job = slurm.submit(self.driver)
        return job, log_file(logs, "driver", job)


@cluster_errors()
def prepare(config: str, cluster: Path, cube: Path, replicates: int | None) -> Submission:
    """Find now, on the login node, the mistakes that would otherwise wait in the queue."""
    from jstl.study.admit import admit
    from jstl_cluster.workers import example_script

    study, profile, logs = load_study(config, replicates), load_profile(cluster), logs_folder(cube)
    if driver_of(cube):
        raise busy(cube)
    arguments = ["-m", "jstl", "run", str(find_config(config)), "--out", str(cube)]
    arguments += ["--cluster", str(find_profile(cluster)), "--replicates", str(study.replicates)]
    driver = driver_script(profile, logs, arguments)
    _, remarks, warnings = admit(study, cube)
    remarks += [f"Warning: {text}" for text in warnings]
    return Submission(cube, driver, example_script(profile, logs), remarks)


@cluster_errors()
def requeue_if_warned(signal_number: int) -> bool:
    """SIGUSR1 in a job is the warning that its walltime is near. Queue the job again."""
    job = slurm.this_job()
    if signal_number != signal.SIGUSR1 or not job:
        return False
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM ends the job that it requeues
    slurm.requeue(job)
    return True
