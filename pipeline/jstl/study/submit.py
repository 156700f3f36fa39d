"""Submitting a study to SLURM, as a driver or as a job array, and queueing a driver again."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from jstl.errors import RunError
from jstl.study.config import Study, find_config, load_study
from jstl.study.jobs import Record, refuse_if_submitted
from jstl.study.lock import busy, driver_of, sole_driver
from jstl.study.permit import Permit
from jstl.study.progress import Reporter
from jstl.study.run import disk_errors, sole_access
from jstl.study.where import cluster_errors, logs_folder
from jstl_cluster import patient, slurm
from jstl_cluster.names import job_name, log_file
from jstl_cluster.profile import Profile, find_profile, load_profile
from jstl_cluster.scripts import array_script, driver_script, example_worker_script

_IDLE_REQUEUES = 2  # walltimes in a row with no replicate done, before giving up


@dataclass(frozen=True)
class Submission:
    """A study and where to run it. Mistakes are found now, so that none waits in the queue."""

    study: Study
    cube: Path
    profile: Profile
    driver_arguments: list[str]

    @classmethod
    @cluster_errors()
    def of(
        cls, config: str, cluster: Path, cube: Path, replicates: int | None, array: bool | None
    ) -> Submission:
        study, profile = load_study(config, replicates), load_profile(cluster)
        arguments = ["-m", "jstl", "run", str(find_config(config)), "--out", str(cube)]
        arguments += [
            "--cluster",
            str(find_profile(cluster)),
            "--replicates",
            str(study.replicates),
        ]
        return cls(
            study, cube, profile if array is None else replace(profile, array=array), arguments
        )

    @property
    def logs(self) -> Path:
        return logs_folder(self.cube)

    @cluster_errors()
    def dry_run(self, reporter: Reporter) -> str:
        """The job scripts, with stand-ins for what is not yet known."""
        scripts = self._scripts()
        self._admit(reporter)
        return "\n# ---- The driver submits workers like this one ----\n\n".join(scripts)

    @cluster_errors()
    def send(self, reporter: Reporter) -> tuple[str, Path] | None:
        """The job's number and its log, or None if nothing is left to do."""
        for script in self._scripts():
            patient.check(script, reporter.say)
        if self.profile.array:
            with disk_errors(self.cube):
                return self._send_array(reporter)
        if not self._admit(reporter):
            return None
        with self._sole_submission(reporter):
            job = self._submit("driver", partial(slurm.submit, self._scripts()[0]), reporter)
        return job, log_file(self.logs, "driver", job)

    @contextmanager
    def _sole_submission(self, reporter: Reporter) -> Iterator[None]:
        """The lock on the logs keeps out a second one, and leaves the cube's lock to the driver."""
        with sole_driver(self.logs, reporter.say):
            refuse_if_submitted(self.cube, reporter.say, without_record=True)
            yield

    def _scripts(self) -> list[str]:
        if self.profile.array:
            return [self._array_script(self.cube / ".run-CODE", 1)]
        return [
            driver_script(self.profile, self.logs, self.driver_arguments),
            example_worker_script(self.profile, self.logs),
        ]

    def _array_script(self, permit: Path, elements: int) -> str:
        arguments = ["-m", "jstl.cli.element", str(permit), str(elements), str(self.profile.cores)]
        return array_script(self.profile, self.logs, arguments, elements)

    def _admit(self, reporter: Reporter) -> bool:
        """Refuse what the driver would, and say whether it has anything to do."""
        from jstl.study.admit import admit

        refuse_if_submitted(self.cube, reporter.say)
        driver = driver_of(self.cube)
        if driver:
            raise busy(self.cube, driver)
        admission = admit(self.study, self.cube)
        reporter.announce(admission.remarks, admission.warnings)
        return not admission.complete

    def _send_array(self, reporter: Reporter) -> tuple[str, Path] | None:
        from jstl.study.array import elements_for, write_plan
        from jstl.study.tasks import tasks_for

        with (
            self._sole_submission(reporter),
            sole_access(self.study, self.cube, reporter) as (cube, sources),
        ):
            missing = cube.missing()
            if not missing:
                return None
            permit = Permit.issue(self.cube)
            tasks = tasks_for(cube, missing, permit, sources)
            write_plan(permit, tasks)
            elements = elements_for(tasks, self.profile)
            script_for = partial(self._array_script, permit.folder)
            submit = partial(patient.submit_array, script_for, elements, reporter.say)
            job = self._submit("array", submit, reporter)
        return job, log_file(self.logs, "array", f"{job}_0")

    def _submit(self, role: str, submit: Callable[[], str], reporter: Reporter) -> str:
        self.logs.mkdir(parents=True, exist_ok=True)
        record = Record(role, os.getuid(), slurm.chosen_cluster())
        record.write(self.cube)
        try:
            job = patient.submit_once(submit, job_name(self.logs, role), reporter.say)
        except KeyboardInterrupt:
            reporter.say("A job may have been made all the same: `jstl status` will show it.")
            raise
        replace(record, job=job).write(self.cube)
        return job


@cluster_errors()
def requeue_if_warned(signal_number: int, cube: Path, reporter: Reporter) -> bool:
    """SIGUSR1 in a job is the warning that its walltime is near. Queue the job again."""
    job = slurm.this_job()
    if signal_number != signal.SIGUSR1 or not job:
        return False
    record = Record.read(cube)
    if record is None or record.job != job:  # the user's own job script
        record = Record("driver", os.getuid(), slurm.chosen_cluster(), job)
    idle = 0 if reporter.advanced else record.idle_requeues + 1
    if idle >= _IDLE_REQUEUES:
        raise RunError(
            f"no replicate was done in {idle} walltimes in a row ({reporter.waiting or 'starting'})"
            ", so the job is not queued again. Make driver_walltime longer than the workers' wait, "
            "or use `jstl submit --array`, whose jobs keep their place in the queue"
        )
    logs_folder(cube).mkdir(parents=True, exist_ok=True)
    replace(record, requeues=record.requeues + 1, idle_requeues=idle).write(cube)
    reporter.say("The walltime is near, so the job queues itself again.")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM ends the job that it requeues
    patient.requeue(job, reporter.say)
    return True
