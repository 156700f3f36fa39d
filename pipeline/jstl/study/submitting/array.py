"""A study as a job array: sharing out the chunks, and one element's run."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from jstl.errors import InputError
from jstl.study.config.functions import Code
from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.permit import Permit
from jstl.study.cube.store import Cube
from jstl.study.running.progress import Reporter
from jstl.study.running.run import disk_errors, perform_all
from jstl.study.running.tasks import Task, tasks_for
from jstl.study.running.workers import Where, cluster_errors

if TYPE_CHECKING:
    from jstl_cluster.profile import Profile

# `jstl status` looks for these sentences in the logs of array elements.
FINISHED, OUT_OF_TIME = "Finished its share.", "The walltime is near."

_SHARE_OF_WALLTIME = 0.4  # the part to plan on using, since a node may be much slower than expected


def elements_for(tasks: list[Task], profile: Profile) -> int:
    """The number of array elements: the profile's `jobs`, or more if the walltime is too short."""
    seconds_per_element = profile.cores * profile.walltime * _SHARE_OF_WALLTIME
    needed = math.ceil(sum(task.seconds for task in tasks) / seconds_per_element)
    return min(max(profile.jobs, needed), math.ceil(len(tasks) / profile.cores))


def write_plan(permit: Permit, tasks: list[Task]) -> None:
    """Save the chunks and sources, so that elements that start at different times agree on them."""
    plan = {"chunks": [task.chunk.key for task in tasks], "sources": tasks[0].sources}
    permit.write({_plan_file(permit): json.dumps(plan).encode()})


@cluster_errors()
def run_element(
    permit: Permit, element: int, elements: int, cores: int, reporter: Reporter
) -> None:
    """Do what is left of one element's share. It needs no scheduler and no other node.

    The elements may be numbered from 0 or from 1.
    """
    where = Where(workers=cores if cores > 1 else 0)
    with where.prepared(permit.cube, reporter) as make_pool, disk_errors(permit.cube):
        if not permit.folder.exists() and _is_complete(permit.cube):  # this one started late
            reporter.say(FINISHED)
            return
        permit.check()
        cube = Cube.open(permit.cube)
        plan = json.loads(with_io_retries(_plan_file(permit).read_bytes)())
        share = set(plan["chunks"][element % elements :: elements])
        sources = tuple(map(Code._make, plan["sources"]))
        chunks = [chunk for chunk in cube.chunking.chunks(cube.study) if chunk.key in share]
        missing = cube.missing(chunks)
        total = sum(chunk.size for chunk in chunks)
        reporter.say(f"Element {element} of {elements} has {total:,} replicates of {permit.cube}.")
        if missing:
            tasks = tasks_for(cube, missing, permit, sources)
            perform_all(tasks, total, str(element), make_pool, reporter)
        _, written = cube.written()
        if len(written) == cube.chunking.count(cube.study) and not cube.missing():
            permit.revoke()  # this is the last element to finish
    reporter.say(FINISHED)


def _is_complete(cube: Path) -> bool:
    try:
        return not Cube.open(cube).missing()
    except InputError:  # `Permit.check` explains that
        return False


def _plan_file(permit: Permit) -> Path:
    return permit.folder / "plan.json"
