"""Submitting a study as a driver or as a job array, and showing what would be sent."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from jstl.errors import InputError
from jstl.study.config.study import Study, find_config, load_study
from jstl.study.cube.lock import busy, driver_of, sole_driver
from jstl.study.cube.permit import Permit
from jstl.study.running.jobs import Record, refuse_if_submitted
from jstl.study.running.progress import Reporter
from jstl.study.running.run import disk_errors, sole_access
from jstl.study.running.workers import cluster_errors, logs_folder
from jstl_cluster import retries, slurm
from jstl_cluster.batch import BatchSystem
from jstl_cluster.batch_job import BatchJob
from jstl_cluster.job_classes import JOB_CLASSES
from jstl_cluster.names import job_name, log_file
from jstl_cluster.profile import Profile, find_profile, load_profile
from jstl_cluster.scripts import array_job, driver_job, example_worker_job
from jstl_cluster.systems import SYSTEMS, record_system
from jstl_system.resources import this_user


@dataclass(frozen=True)
class Submission:
    """A study and where to run it. Mistakes are found before the job waits in the queue."""

    study: Study
    cube: Path
    profile: Profile
    driver_arguments: list[str]
    redo: Sequence[str]

    @classmethod
    @cluster_errors()
    def of(
        cls,
        config: str,
        cluster: Path,
        cube: Path,
        replicates: int | None,
        array: bool | None,
        redo: Sequence[str] = (),
    ) -> Submission:
        study, profile = load_study(config, replicates), load_profile(cluster)
        if not profile.has_drivers:
            raise InputError(
                f"`jstl submit` needs SLURM, PBS or LSF, and {cluster} is a profile for Grid "
                "Engine: use `jstl run` with the same flags, under nohup or tmux if you want to "
                "log out"
            )
        arguments = ["-m", "jstl", "run", find_config(config).as_posix(), "--out", cube.as_posix()]
        arguments += [
            "--cluster",
            find_profile(cluster).as_posix(),
            "--replicates",
            str(study.replicates),
            *(f"--redo={name}" for name in redo),
        ]
        return cls(
            study,
            cube,
            profile if array is None else replace(profile, array=array),
            arguments,
            redo,
        )

    @property
    def logs(self) -> Path:
        return logs_folder(self.cube)

    @property
    def system(self) -> BatchSystem:
        return SYSTEMS[self.profile.scheduler]

    @cluster_errors()
    def dry_run(self, reporter: Reporter) -> str:
        """The job scripts, with stand-ins for what is not yet known."""
        scripts = [job.job_script() for job in self._jobs()]
        self._check_run(reporter)
        reporter.say(_origins(self.profile))
        return "\n# ---- The driver job above submits worker jobs like the one below ----\n\n".join(
            scripts
        )

    @cluster_errors()
    def send(self, reporter: Reporter) -> tuple[str, Path] | None:
        """Submit the study. Return the job's number and log, or None if the cube is complete."""
        for checked in self._jobs():
            retries.check(checked.test, reporter.say)
        if self.profile.array:
            with disk_errors(self.cube):
                return self._send_array(reporter)
        if not self._check_run(reporter):
            return None
        with self._sole_submission(reporter):
            job = self._submit("driver", self._jobs()[0].submit, reporter)
        return job, log_file(self.logs, "driver", job)

    def send_successor(self, driver: str, reporter: Reporter) -> str:
        """Submit a driver that starts once this one has ended, and return its number."""
        job = driver_job(self.profile, self.logs, self.driver_arguments, after=driver)
        return retries.submit_once(self.system, job.submit, job.job_name, reporter.say)

    @contextmanager
    def _sole_submission(self, reporter: Reporter) -> Iterator[None]:
        """Lock the logs against a second submission. The cube's lock is left to the driver."""
        with sole_driver(self.logs, reporter.say):
            refuse_if_submitted(self.cube, reporter.say, self.system)
            yield

    def _jobs(self) -> list[BatchJob]:
        if self.profile.array:
            return [self._array_job(self.cube / ".run-CODE", 1)]
        return [
            driver_job(self.profile, self.logs, self.driver_arguments),
            example_worker_job(self.profile, self.logs),
        ]

    def _array_job(self, permit: Path, elements: int) -> BatchJob:
        arguments = ["-m", "jstl.cli.element", permit.as_posix()]
        return array_job(self.profile, self.logs, arguments, elements)

    def _check_run(self, reporter: Reporter) -> bool:
        """Make the checks that the driver would make, and return whether any work is left."""
        from jstl.study.running.preflight import plan_run

        refuse_if_submitted(self.cube, reporter.say)
        driver = driver_of(self.cube)
        if driver:
            raise busy(self.cube, driver)
        plan = plan_run(self.study, self.cube, self.redo)
        reporter.announce(plan.remarks, plan.warnings)
        return not plan.complete

    def _send_array(self, reporter: Reporter) -> tuple[str, Path] | None:
        from jstl.study.running.tasks import tasks_for
        from jstl.study.submitting.array import elements_for, write_plan

        with (
            self._sole_submission(reporter),
            sole_access(self.study, self.cube, reporter, self.redo) as (cube, sources),
        ):
            missing = cube.missing()
            if not missing:
                return None
            permit = Permit.issue(self.cube)
            tasks = tasks_for(cube, missing, permit, sources)
            write_plan(permit, tasks)
            elements = elements_for(tasks, self.profile)

            def submit_with(size: int) -> str:
                return self._array_job(permit.folder, size).submit()

            submit = partial(retries.submit_array, self.system, submit_with, elements, reporter.say)
            job = self._submit("array", submit, reporter)
        first = JOB_CLASSES[self.profile.scheduler].first_element
        return job, log_file(self.logs, "array", f"{job}_{first}")

    def _submit(self, role: str, submit: Callable[[], str], reporter: Reporter) -> str:
        self.logs.mkdir(parents=True, exist_ok=True)
        record_system(self.logs, self.profile.scheduler)
        record = Record(role, this_user(), slurm.chosen_cluster() if self.system is slurm else None)
        record.write(self.cube)
        try:
            job = retries.submit_once(self.system, submit, job_name(self.logs, role), reporter.say)
        except KeyboardInterrupt:
            reporter.say(
                "A job may have been submitted before the interruption. If so, `jstl status` "
                "will show it."
            )
            raise
        replace(record, job=job).write(self.cube)
        return job


@cluster_errors()
def dry_run_of_workers(
    study: Study, cube: Path, cluster: Path, reporter: Reporter, redo: Sequence[str]
) -> str:
    """The script of the worker jobs that `jstl run --cluster` would submit."""
    from jstl.study.running.preflight import plan_run

    profile = load_profile(cluster)
    script: str = example_worker_job(profile, logs_folder(cube)).job_script()
    plan = plan_run(study, cube, redo)
    reporter.announce(plan.remarks, plan.warnings)
    reporter.say(_origins(profile))
    return script


def _origins(profile: Profile) -> str:
    return "\n  ".join(
        ["These settings are in use, and every other setting has its default:", *profile.origins]
    )
