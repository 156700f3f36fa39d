"""dask-jobqueue's jobs, made safe for a busy site.

Its classes write the header and the worker's command, and name the programs that submit and
cancel. These subclasses quote what goes into the script, and make each call under a time limit.
`JobQueueCluster` is not used, because it waits for ever on a refused job and replaces no lost one.
"""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask

from jstl_cluster import sge, slurm
from jstl_cluster.batch import BatchSystem
from jstl_cluster.directives import Directive, directives_in, name_of
from jstl_cluster.jobqueue import Job, SGEJob, SLURMJob
from jstl_cluster.pool import WORKER_ENVIRONMENT
from jstl_cluster.profile import Profile

_CONFIG_NAME = "jstl"


class BatchJob(Job):  # type: ignore[misc]
    """A job of the size that the profile gives. `options` are those of dask-jobqueue's `Job`.

    The subclasses take a `log`, whose name has "{job}" where the job's number goes.
    """

    system: BatchSystem
    directive_prefix: str
    job_number: str  # the shell variable that holds the job's number

    def __init__(
        self,
        profile: Profile,
        job_name: str,
        directives: Sequence[Directive],
        first_lines: Sequence[str],
        **options: Any,
    ) -> None:
        # The profile already holds every setting that jstl takes from jobqueue.yaml, so the job is
        # given an empty section of Dask's configuration.
        nothing_set = dict.fromkeys(dask.config.get(f"jobqueue.{profile.scheduler}"))
        with dask.config.set({f"jobqueue.{_CONFIG_NAME}": nothing_set}):
            super().__init__(
                config_name=_CONFIG_NAME,
                job_name=job_name,
                name=self.job_number,
                cores=profile.cores,
                processes=profile.cores,
                memory=f"{profile.memory}MiB",
                queue=profile.partition,
                shebang=profile.shebang,
                python=f"exec {shlex.quote(profile.python)}",  # so that signals reach Python
                job_script_prologue=[*first_lines, *_prologue(profile)],
                job_extra_directives=[],
                job_directives_skip=[],
                **{"worker_extra_args": []} | options,
            )
        self.job_header: str = self._finished_header(profile, directives)

    def running(self, command: Sequence[str]) -> "BatchJob":
        """Make this job run `command` in place of the workers, and return the job."""
        self._command_template = f"exec {shlex.join(command)}"
        return self

    def test(self) -> None:
        self.system.test(self.job_script(), program=self.submit_command)

    def submit(self) -> str:
        return self.system.submit(self.job_script(), program=self.submit_command)

    def cancel(self, *numbers: str) -> None:
        """Cancel the jobs submitted from this script: those with these numbers, or else all."""
        self.system.cancel(self.job_name, *numbers, program=self.cancel_command)

    def _finished_header(self, profile: Profile, jstl_directives: Sequence[Directive]) -> str:
        """The header: dask-jobqueue's and jstl's directives, unless skipped, then the profile's."""
        jobqueue_directives = [
            directive
            for line in self.job_header.splitlines()
            for directive in directives_in(line.partition(" ")[2], profile.scheduler)
        ]
        skipped = {*profile.skip_directives, *([] if profile.asks_for_memory else ["--mem"])}
        kept = [
            directive
            for directive in (*jobqueue_directives, *jstl_directives)
            if name_of(directive) not in skipped
        ]
        return "\n".join(f"{self.directive_prefix} {line}" for line in (*kept, *profile.directives))


class SlurmJob(BatchJob, SLURMJob):  # type: ignore[misc]
    system: BatchSystem = slurm
    directive_prefix = "#SBATCH"
    job_number = '"$SLURM_JOB_ID"'

    def __init__(
        self,
        profile: Profile,
        job_name: str,
        log: Path,
        directives: Sequence[Directive] = (Directive("--no-requeue"),),
        **options: Any,
    ) -> None:
        folder = log.parent.as_posix().replace("%", "%%")
        output = Directive.of("--output", f"{folder}/{log.name.format(job='%j')}")
        super().__init__(
            profile,
            job_name,
            [Directive.of("--nodes", 1), *directives, output],
            first_lines=[],
            account=profile.account,
            walltime=math.ceil(profile.walltime / 60),
            job_mem=f"{profile.memory}M",  # dask-jobqueue would round 4200 MiB up to 5 GiB
            **options,
        )


class GridEngineJob(BatchJob, SGEJob):  # type: ignore[misc]
    system: BatchSystem = sge
    directive_prefix = "#$"
    job_number = '"$JOB_ID"'

    def __init__(self, profile: Profile, job_name: str, log: Path, **options: Any) -> None:
        # `SGEJob` asks for neither cores nor memory, and passes on no environment.
        jstl_options = ["-V", "-r n", "-S /bin/bash", "-o /dev/null"]
        set_by_profile = {name_of(directive) for directive in profile.directives}
        if profile.cores > 1 and "-pe" not in set_by_profile:
            jstl_options.append(f"-pe {profile.parallel_environment} {profile.cores}")
        if profile.memory_resource and f"-l {profile.memory_resource}" not in set_by_profile:
            jstl_options.append(f"-l {profile.memory_resource}={profile.memory // profile.cores}M")
        # qsub gives a meaning to : , and $ in a path, so the shell opens the log.
        target = f'{shlex.quote(log.parent.as_posix())}/"{log.name.format(job="$JOB_ID")}"'
        super().__init__(
            profile,
            job_name,
            directives_in(" ".join(jstl_options), "sge"),
            first_lines=[f"exec >>{target} 2>&1 || exit"],
            project=profile.account,
            walltime=profile.walltime,
            **options,
        )


JOB_CLASSES = {"slurm": SlurmJob, "sge": GridEngineJob}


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
