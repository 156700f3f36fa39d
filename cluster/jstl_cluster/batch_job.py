"""dask-jobqueue's jobs, made safe for a busy site.

Its classes write the header and the worker's command, and name the programs that submit and
cancel. `BatchJob` and its subclasses quote what goes into the script, and make each call under
a time limit. `JobQueueCluster` is not used, because it waits for ever on a refused job and replaces
no lost one.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask

from jstl_cluster.batch import BatchSystem
from jstl_cluster.directives import DEPENDENCIES, MEMORY_OPTIONS, Directive, directives_in, name_of
from jstl_cluster.jobqueue import Job
from jstl_cluster.pool import WORKER_ENVIRONMENT
from jstl_cluster.profile import Profile
from jstl_system.signals import SECONDS_LEFT

_CONFIG_NAME = "jstl"


@dataclass(frozen=True)
class Order:
    """What jstl wants of a job, whatever the scheduler."""

    name: str
    log: Path | None = None  # its name has "{job}" where the job's number goes
    elements: int = 0  # if it is an array
    after: str | None = None  # the number of a job that must end first
    stops_in_time: bool = False  # whether it is warned before its walltime, and may be run again


class BatchJob(Job):  # type: ignore[misc]
    """A job of the size that the profile gives. `options` are those of dask-jobqueue's `Job`."""

    system: BatchSystem
    directive_prefix: str
    # These two are the shell's expressions for the numbers of the job and of an array's element.
    job_number: str
    element_index: str
    first_element, fewest_elements = 0, 1
    warns_of_walltime = False  # whether the scheduler does so. If not, the job times itself.
    opens_the_log = False  # if not, the script does
    no_worker_advice = (
        "If your cluster does not let a job submit other jobs, or blocks connections between its "
        "nodes, use `jstl submit --array`. A job array needs neither."
    )

    def __init__(
        self,
        profile: Profile,
        order: Order,
        directives: Sequence[Directive],
        first_lines: Sequence[str] = (),
        **options: Any,
    ) -> None:
        if order.after:  # the profile's own dependency was met before the driver started
            kept = (each for each in profile.directives if name_of(each) not in DEPENDENCIES)
            profile = replace(profile, directives=tuple(kept))
        prologue = [*self._opening_the_log(order), *first_lines, *_prologue(profile)]
        if order.stops_in_time and not self.warns_of_walltime:
            seconds = profile.walltime - warning_seconds(profile)
            prologue.append(f"export {SECONDS_LEFT}=$(({seconds} - ${{SECONDS:-0}}))")
        # The profile already holds every setting that jstl takes from jobqueue.yaml, so the job is
        # given an empty section of Dask's configuration.
        nothing_set = dict.fromkeys(dask.config.get(f"jobqueue.{profile.scheduler}"))
        with dask.config.set({f"jobqueue.{_CONFIG_NAME}": nothing_set}):
            super().__init__(
                config_name=_CONFIG_NAME,
                job_name=order.name,
                name=f'"{self.job_number}"',
                cores=profile.cores,
                processes=profile.cores,
                memory=f"{profile.memory}MiB",
                queue=profile.partition,
                shebang=profile.shebang,
                python=f"exec {shlex.quote(profile.python)}",  # so that signals reach Python
                job_script_prologue=prologue,
                job_extra_directives=[],
                job_directives_skip=[],
                **{"worker_extra_args": []} | options,
            )
        self.job_header: str = self._finished_header(profile, directives)

    def running(self, line: str) -> "BatchJob":
        """Make this job run a line of shell code in place of the workers, and return the job."""
        self._command_template = line
        return self

    def test(self) -> None:
        self.system.test(self.job_script(), program=self.submit_command)

    def submit(self) -> str:
        return self.system.submit(self.job_script(), program=self.submit_command)

    def cancel(self, *numbers: str) -> None:
        """Cancel the jobs submitted from this script: those with these numbers, or else all."""
        self.system.cancel(self.job_name, *numbers, program=self.cancel_command)

    def cancelling(self, name: str) -> str:
        """A line of shell code that cancels our jobs of this name."""
        raise NotImplementedError

    def _opening_the_log(self, order: Order) -> list[str]:
        """The script opens its log, which the scheduler might deliver only at the job's end.

        The schedulers also give meanings to characters in a path, such as : and $.
        """
        if self.opens_the_log or not order.log:
            return []
        job = f"{self.job_number}_{self.element_index}" if order.elements else self.job_number
        folder, name = shlex.quote(order.log.parent.as_posix()), order.log.name.format(job=job)
        return [f'exec >>{folder}/"{name}" 2>&1 || exit']

    def _finished_header(self, profile: Profile, jstl_directives: Sequence[Directive]) -> str:
        """The header. The profile's directives replace jstl's, and those dask-jobqueue's."""
        jobqueue_directives = [
            directive
            for line in self.job_header.splitlines()
            for directive in directives_in(line.partition(" ")[2], profile.scheduler)
        ]
        by_name = {name_of(each): each for each in (*jobqueue_directives, *jstl_directives)}
        skipped = {*profile.skip_directives, *map(name_of, profile.directives)}
        if not profile.asks_for_memory:
            skipped.add(MEMORY_OPTIONS[profile.scheduler][0])
        kept = [directive for name, directive in by_name.items() if name not in skipped]
        return "\n".join(f"{self.directive_prefix} {line}" for line in (*kept, *profile.directives))


def warning_seconds(profile: Profile) -> int:
    """How long before its walltime a job is warned. SLURM may do so up to a minute earlier."""
    return min(180, profile.walltime // 6)


def _prologue(profile: Profile) -> list[str]:
    """The lines of a job script that come before its command."""
    too_late = "The walltime is near, and the setup lines of this job script have not finished."
    settings = " ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items())
    return [
        f"""trap 'echo "{too_late}" >&2; exit 1' USR1""",
        *profile.prologue,  # a site's lines are written for a shell that goes on after an error
        "set -e  # if a setup line fails, the job stops, and the error is at the end of its log",
        *profile.setup,
        f"export {settings}",
    ]
