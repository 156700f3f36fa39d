"""Workers on every node of a SLURM allocation.

The driver starts the workers on the cores that it may use itself, and srun starts the others as job
steps.
"""

import os
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jstl_cluster import slurm
from jstl_cluster.allocation import Node, cores_within_reach, job_options
from jstl_cluster.errors import ClusterError
from jstl_cluster.local import LocalWorkers, python_command, python_paths
from jstl_cluster.names import log_file
from jstl_cluster.pool import WORKER_ENVIRONMENT, Pool
from jstl_cluster.retries import Say
from jstl_cluster.scheduler import DriverPool, address_on, driver_pool
from jstl_cluster.site_config import site_config
from jstl_cluster.tls import shared_key

_ENDING_SECONDS = 10


class StepPool(Pool):
    def __init__(
        self, workers: DriverPool, steps: dict[Path, subprocess.Popen[bytes]], alone: bool
    ):
        """`steps` are the srun processes, by log. `alone` means that there is no local worker."""
        super().__init__(workers.client)
        self.workers, self.steps, self.alone = workers, steps, alone
        self.dashboard = workers.dashboard

    def tend(self) -> str:
        waiting = self.workers.tend()
        self.threads = self.workers.threads
        ended = [log for log, step in self.steps.items() if step.poll() is not None]
        if not ended:
            return waiting
        fault = (
            f"the workers that srun started have ended, and the reason is in {ended[0]}. Every "
            "node must be able to see the cube's folder, and to reach this machine on the "
            "network interface that jobqueue.yaml names"
        )
        if self.alone and len(ended) == len(self.steps):
            raise ClusterError(fault)
        return f"continuing with fewer workers: {fault}"


@contextmanager
def allocation_pool(
    nodes: list[Node], local: LocalWorkers, logs: Path, tasks: int, dashboard: bool, say: Say
) -> Iterator[Pool]:
    """A worker on each core of these nodes, but no more than there are `tasks`."""
    local_count = min(cores_within_reach(nodes[0]), tasks)
    remote = _remote_workers(nodes, tasks - local_count)
    cores, workers = sum(node.cores for node in nodes), local_count + sum(remote.values())
    used = {node.name for node in remote} | ({nodes[0].name} if local_count else set())
    remark = f"Using {workers:,} of the allocation's {cores:,} cores, on {len(used)} node(s)."
    say(remark + (f" The study has only {tasks:,} task(s) left." if tasks < cores else ""))
    if not remote:
        with local.pool(local_count, dashboard) as pool:
            yield pool
        return

    site = site_config("slurm")
    with ExitStack() as stack:
        key = stack.enter_context(shared_key(logs))
        host = address_on(site.value("scheduler_interface"))
        scheduler = stack.enter_context(driver_pool(host, key, dashboard))
        options = [local.module, scheduler.address, f"--tls-key={key}"]
        if site.value("worker_interface"):
            options.append(f"--interface={site.value('worker_interface')}")
        if site.value("local_directory"):
            options.append(f"--local-directory={site.value('local_directory')}")
        nodes_by_shape = defaultdict(list)  # a step must have the same size on each of its nodes
        for node, count in remote.items():
            nodes_by_shape[node.component, node.cores, count].append(node)
        steps = {}
        for (_, _, count), group in nodes_by_shape.items():
            log = log_file(logs, "step", f"{slurm.this_job()}-{group[0].name}")
            steps[log] = stack.enter_context(_step(group, [*options, f"--workers={count}"], log))
        if local_count:
            stack.enter_context(local.serving(scheduler.address, key, local_count))
        yield StepPool(scheduler, steps, alone=not local_count)


def _remote_workers(nodes: list[Node], wanted: int) -> dict[Node, int]:
    """How many workers srun is to start on each node, up to `wanted` in all."""
    workers = {}
    for node in nodes:
        out_of_reach = node.cores - (cores_within_reach(node) if node is nodes[0] else 0)
        if out_of_reach and wanted:
            workers[node] = min(out_of_reach, wanted)
            wanted -= workers[node]
    return workers


@contextmanager
def _step(nodes: list[Node], arguments: list[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """One launcher on each of these nodes, free to use all of the job's cores there."""
    command = [
        *("srun", *job_options(nodes[0]), f"--nodelist={','.join(n.name for n in nodes)}"),
        *(f"--nodes={len(nodes)}", f"--ntasks={len(nodes)}", "--ntasks-per-node=1"),
        *(f"--cpus-per-task={nodes[0].cores}", "--cpu-bind=none", "--mpi=none", "--export=ALL"),
        *("--no-kill", "--kill-on-bad-exit=0", "--wait=0"),  # a lost node must not end the others
        *python_command("jstl_cluster.launcher", *arguments),
    ]
    # The job's variables would make the step copy the job's layout of nodes and tasks.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("SLURM_CONF") or not name.startswith(("SLURM_", "SRUN_"))
    }
    environment["SLURM_OVERLAP"] = "1"  # as --overlap, which SLURM did not know before 20.11
    with log.open("wb") as file:
        try:
            step = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=environment | WORKER_ENVIRONMENT | python_paths(),
                start_new_session=True,
            )
        except OSError as error:
            raise ClusterError(
                f"srun cannot be run ({error.strerror}), so jstl cannot use the allocation's "
                "other cores: give a number of workers, to run on this machine only"
            ) from None
    try:
        yield step
    finally:
        step.terminate()
        with suppress(subprocess.TimeoutExpired):
            step.wait(_ENDING_SECONDS)
