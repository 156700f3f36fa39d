"""Workers on this machine, one process on each core, on loopback only."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from jstl_cluster.pool import (
    DASK_SETTINGS,
    QUIET_SETTINGS,
    WORKER_ENVIRONMENT,
    Pool,
    scheduler_options,
    serve_dashboard,
)


def available_cores() -> int:
    """The cores that SLURM gave this job, or else those that this process may use."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


class LocalWorkers:
    """A launcher that is loading its libraries, and can give one pool."""

    def __init__(self, module: str) -> None:
        # -P and the path together give it this process's modules, wherever they came from.
        path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        self.launcher = subprocess.Popen(
            [sys.executable, "-P", "-m", "jstl_cluster.launcher", module],
            stdin=subprocess.PIPE,
            env=os.environ | WORKER_ENVIRONMENT | path,
            bufsize=0,
        )

    @contextmanager
    def pool(self, workers: int, dashboard: bool = False) -> Iterator[Pool]:
        import dask
        from distributed import Client, LocalCluster

        with (
            dask.config.set(DASK_SETTINGS | ({} if dashboard else QUIET_SETTINGS)),
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                scheduler_kwargs=scheduler_options(dashboard),
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            assert self.launcher.stdin
            with suppress(BrokenPipeError):  # it has said why, and the pool will find no worker
                self.launcher.stdin.write(f"{cluster.scheduler_address} {workers}\n".encode())
            pool = Pool(client, patience=60)
            pool.dashboard = serve_dashboard(cluster.scheduler, dashboard)
            try:
                yield pool
            finally:
                self.launcher.communicate()  # the end of its input ends the workers


@contextmanager
def local_workers(module: str) -> Iterator[LocalWorkers]:
    """Begin to import `module` and Dask, in the process that the workers will fork from."""
    workers = LocalWorkers(module)
    with workers.launcher:
        try:
            yield workers
        finally:
            workers.launcher.kill()
