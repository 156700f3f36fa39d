"""Workers on this machine, one process on each core, on loopback only."""

import logging
import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from jstl_cluster.pool import DASK_SETTINGS, Pool, scheduler_options, serve_dashboard

_START = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"


def available_cores() -> int:
    """The cores that SLURM gave this job, or else those that this process may use."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def warm_up(module: str) -> None:
    """Import `module` and Dask once, in the background, in the process that workers fork from."""
    if _START == "forkserver":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["distributed", module])
        with _script_hidden():
            forkserver.ensure_running()


@contextmanager
def local_pool(workers: int, dashboard: bool = False) -> Iterator[Pool]:
    import dask
    from distributed import Client, LocalCluster

    settings = DASK_SETTINGS | {
        "distributed.worker.multiprocessing-method": _START,
        "distributed.worker.profile.enabled": False,
    }
    options = scheduler_options(dashboard)
    with (
        dask.config.set(settings),
        _script_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            scheduler_kwargs=options,
            worker_dashboard_address=None,
            preload=["jstl_cluster.no_http"],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pool = Pool(client, patience=60)
        pool.dashboard = serve_dashboard(cluster.scheduler, dashboard)
        yield pool


@contextmanager
def _script_hidden() -> Iterator[None]:
    """New processes would run the user's script again. They need nothing from it."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
