"""How each scheduler is asked for a job: its directives, and the variables of its scripts."""

import math
import shlex
from dataclasses import replace
from typing import Any

from jstl_cluster import lsf, pbs, sge, slurm
from jstl_cluster.batch import BatchSystem
from jstl_cluster.batch_job import BatchJob, Order, warning_seconds
from jstl_cluster.directives import (
    OF_A_NODE,
    Directive,
    chunk_resources,
    directives_in,
    name_of,
)
from jstl_cluster.jobqueue import LSFJob, PBSJob, SGEJob, SLURMJob
from jstl_cluster.profile import Profile
from jstl_system.resources import this_user, user_name


class SlurmJob(BatchJob, SLURMJob):  # type: ignore[misc]
    system: BatchSystem = slurm
    directive_prefix = "#SBATCH"
    job_number, element_index = "$SLURM_JOB_ID", "$SLURM_ARRAY_TASK_ID"
    warns_of_walltime = opens_the_log = True

    def __init__(self, profile: Profile, order: Order, **options: Any) -> None:
        words, output = ["--nodes=1"], "/dev/null"
        if order.elements:
            words.append(f"--array=0-{order.elements - 1}%{profile.jobs}")
        if order.stops_in_time:
            words += [f"--signal=B:USR1@{warning_seconds(profile)}", "--requeue"]
            words.append("--open-mode=append")
        else:
            words.append(f"--dependency=afterany:{order.after}" if order.after else "--no-requeue")
        if order.log:
            name = order.log.name.format(job="%A_%a" if order.elements else "%j")
            output = f"{order.log.parent.as_posix().replace('%', '%%')}/{name}"
        super().__init__(
            profile,
            order,
            [*directives_in(" ".join(words), "slurm"), Directive.of("--output", output)],
            account=profile.account,
            walltime=math.ceil(profile.walltime / 60),
            job_mem=f"{profile.memory}M",  # dask-jobqueue would round 4200 MiB up to 5 GiB
            **options,
        )

    def cancelling(self, name: str) -> str:
        return f"exec {self.cancel_command} --name={name} --user={this_user()}"


class PbsJob(BatchJob, PBSJob):  # type: ignore[misc]
    system: BatchSystem = pbs
    directive_prefix = "#PBS"
    job_number, element_index = "${PBS_JOBID%%[!0-9]*}", "$PBS_ARRAY_INDEX"
    fewest_elements = 2

    def __init__(self, profile: Profile, order: Order, **options: Any) -> None:
        # Without -V a job has none of our environment. An array needs -r y, before its -J.
        words = ["-V -j oe -o /dev/null", "-r y" if order.stops_in_time else "-r n"]
        if order.elements:  # an old server refuses a limit, so one is given only if it is needed
            limit = f"%{profile.jobs}" if order.elements > profile.jobs else ""
            words.append(f"-J 0-{order.elements - 1}{limit}")
        if order.after:
            words.append(f"-W depend=afterany:{_in_brackets(order.after)}")
        # PBS takes a node's resources only in one -l select, so the profile's are added to ours.
        chunk = {"ncpus": f"{profile.cores}"}
        chunk |= {"mem": f"{profile.memory}mb"} if profile.asks_for_memory else {}
        for directive in profile.directives:
            chunk |= chunk_resources(directive)
        others = tuple(each for each in profile.directives if name_of(each) not in OF_A_NODE)
        resources = list(map("=".join, chunk.items()))
        has_select = "-l select" not in profile.skip_directives  # some sites want them one by one
        minutes, seconds = divmod(profile.walltime, 60)
        super().__init__(
            replace(profile, directives=others),
            order,
            directives_in(" ".join(words), "pbs"),
            first_lines=['cd "$PBS_O_WORKDIR"'],  # a job starts in the home folder
            account=profile.account,
            resource_spec=shlex.quote(
                ":".join(["select=1", *resources]) if has_select else ",".join(resources)
            ),
            walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            **options,
        )

    def cancelling(self, name: str) -> str:
        user = shlex.quote(user_name(this_user()))
        return f"qselect -u {user} -N {name} | xargs -r {self.cancel_command}"


class LsfJob(BatchJob, LSFJob):  # type: ignore[misc]
    system: BatchSystem = lsf
    directive_prefix = "#BSUB"
    job_number, element_index = "${LSB_JOBID}", "$LSB_JOBINDEX"
    first_element = 1

    def __init__(self, profile: Profile, order: Order, **options: Any) -> None:
        words = ["-o /dev/null"]  # LSF would otherwise send mail
        if profile.asks_for_memory:
            # -M only sets a limit, and a number with no unit would be in a unit of the site's.
            words.append(f"-M {profile.memory}MB -R rusage[mem={profile.memory}MB]")
        if order.elements:
            words.append(f"-J {order.name}[1-{order.elements}]%{profile.jobs}")
        if order.after:
            words.append(f"-w ended({_in_brackets(order.after)})")
        super().__init__(
            profile,
            order,
            directives_in(" ".join(words), "lsf"),
            project=profile.account,
            walltime=math.ceil(profile.walltime / 60),
            lsf_units="mb",
            **options,
        )

    def cancelling(self, name: str) -> str:
        return f"exec {self.cancel_command} -J {name} 0"  # without the 0 it ends only the last


class GridEngineJob(BatchJob, SGEJob):  # type: ignore[misc]
    """A worker job. Drivers and arrays are not written for Grid Engine."""

    system: BatchSystem = sge
    directive_prefix = "#$"
    job_number = "$JOB_ID"
    no_worker_advice = "The compute nodes must be able to connect to the driver's machine."

    def __init__(self, profile: Profile, order: Order, **options: Any) -> None:
        # `SGEJob` asks for neither cores nor memory, and passes on no environment.
        words = ["-V -r n -S /bin/bash -o /dev/null"]
        if profile.cores > 1:
            words.append(f"-pe {profile.parallel_environment} {profile.cores}")
        if profile.memory_resource:
            words.append(f"-l {profile.memory_resource}={profile.memory // profile.cores}M")
        super().__init__(
            profile,
            order,
            directives_in(" ".join(words), "sge"),
            project=profile.account,
            walltime=profile.walltime,
            **options,
        )


JOB_CLASSES: dict[str, Any] = {
    "slurm": SlurmJob,
    "pbs": PbsJob,
    "lsf": LsfJob,
    "sge": GridEngineJob,
}


def _in_brackets(number: str) -> str:
    """An element 12_3 as PBS and LSF write it."""
    job, _, index = number.partition("_")
    return f"{job}[{index}]" if index else job
