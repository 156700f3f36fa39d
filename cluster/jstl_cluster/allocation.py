"""The SLURM allocation that this process runs in, and which of its cores the process may use."""

import os
import re
import time
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from jstl_cluster import slurm
from jstl_cluster.local import available_cores

_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # the batch script and salloc's shell have such step numbers
_COPY_SECONDS = 5  # how long to wait for a second copy of the command to appear


class Node(NamedTuple):
    component: int  # its component of a heterogeneous job, or 0 in an ordinary job
    name: str
    cores: int

    @property
    def is_ours(self) -> bool:
        return self.name == os.environ.get("SLURMD_NODENAME")


def allocated_nodes() -> list[Node]:
    """The allocation's nodes, with this process's node first. The list is empty outside a job."""
    nodes = []
    for component, suffix in enumerate((_component_suffixes() or [""]) if slurm.this_job() else []):
        names = os.environ.get(f"SLURM_JOB_NODELIST{suffix}", "")
        counts = _core_counts(os.environ.get(f"SLURM_JOB_CPUS_PER_NODE{suffix}", ""))
        hosts = slurm.host_names(names) if len(counts) > 1 else names.split()
        nodes += [Node(component, *node) for node in zip(hosts, counts, strict=False)]
    return sorted(nodes, key=lambda node: not node.is_ours)


def _component_suffixes() -> list[str]:
    """The suffix of the environment variables of each component of a heterogeneous job.

    srun writes the older word PACK in place of HET.
    """
    for word in ("HET", "PACK"):
        if f"SLURM_JOB_CPUS_PER_NODE_{word}_GROUP_0" in os.environ:
            return [f"_{word}_GROUP_{n}" for n in range(int(os.environ.get("SLURM_HET_SIZE", 1)))]
    return []


def job_options(node: Node) -> list[str]:
    """The options that tell srun which job this node belongs to."""
    suffixes = _component_suffixes()
    if suffixes:
        leader = os.environ.get(f"SLURM_JOB_ID{suffixes[0]}", slurm.this_job())
        return [f"--jobid={leader}", f"--het-group={node.component}"]
    return [f"--jobid={slurm.this_job()}"]


def _core_counts(written: str) -> list[int]:
    """The number of cores on each node. SLURM writes 8, 8 and 4 as "8(x2),4"."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", written)
    return [int(cores) for cores, nodes in runs for _ in range(int(nodes or 1))]


def tasks_in_our_step() -> int:
    """How many tasks srun started with this one, or 0 if this is the job's script or shell."""
    step = os.environ.get("SLURM_STEP_ID", "")
    if not step.isdecimal() or int(step) >= _FIRST_SPECIAL_STEP:
        return 0
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def shares_the_allocation() -> bool:
    """Whether srun started this process, and so perhaps other tasks that need some of the cores."""
    return tasks_in_our_step() > 0 and "SLURM_PTY_PORT" not in os.environ


def cores_within_reach(node: Node) -> int:
    """How many of a node's cores the children of this process may use."""
    tasks = tasks_in_our_step()
    if not node.is_ours:
        return 0
    if not tasks:
        return node.cores
    task_cores = available_cores() if tasks == 1 else int(os.environ.get("SLURM_CPUS_PER_TASK", 1))
    return min(task_cores, node.cores)


class Copy(Enum):
    """This process's role, given that srun may have started the same command many times."""

    ONLY = "it is the only one to write this cube"
    LEADER = "it works for all the copies"
    SPARE = "another copy leads"


def part_among_copies(logs: Path) -> Copy:
    """This process's role. The first task to create the step's claim file is the leader.

    The claim file is among the cube's logs, so tasks that write different cubes do not compete.
    """
    if tasks_in_our_step() < 2 or not shares_the_allocation():
        return Copy.ONLY
    claim = logs / f"step-{slurm.this_job()}.{os.environ['SLURM_STEP_ID']}"
    sign_of_a_copy, rank = claim.with_name(f"{claim.name}-copy"), os.environ["SLURM_PROCID"]
    logs.mkdir(parents=True, exist_ok=True)
    try:
        with claim.open("x") as file:
            file.write(rank)
    except FileExistsError:
        if claim.read_text() != rank:
            sign_of_a_copy.touch()
            return Copy.SPARE
    deadline = time.monotonic() + _COPY_SECONDS
    # List the folder, because NFS would cache the answer that the name is missing.
    while sign_of_a_copy not in logs.iterdir():
        if time.monotonic() > deadline:
            return Copy.ONLY
        time.sleep(0.05)
    return Copy.LEADER
