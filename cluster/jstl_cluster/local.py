"""Workers on this machine, one process on each core, on loopback only."""

import logging
import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from jstl_cluster.pool import (
    DASK_SETTINGS,
    WORKER_ENVIRONMENT,
    Pool,
    scheduler_options,
    serve_dashboard,
)

_PRELOAD = "jstl_cluster.preload"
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

        forkserver.set_forkserver_preload([_PRELOAD, "distributed", module])
        with _for_new_processes():
            forkserver.ensure_running()


@contextmanager
def local_pool(workers: int, dashboard: bool = False) -> Iterator[Pool]:
    import dask
    from distributed import Client, LocalCluster, utils

    # `warm_up` has chosen what to preload. Dask would import pandas just to add it to the list.
    utils._forkserver_preload_set = True
    settings = DASK_SETTINGS | {
        "distributed.worker.multiprocessing-method": _START,
        # Here Dask watches itself on the workers' own cores, so let it look less often.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "500ms" if dashboard else "5s",
    }
    options = scheduler_options(dashboard)
    with (
        dask.config.set(settings),
        _for_new_processes(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            scheduler_kwargs=options,
            worker_dashboard_address=None,
            preload=[_PRELOAD],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pool = Pool(client, patience=60)
        pool.dashboard = serve_dashboard(cluster.scheduler, dashboard)
        yield pool


@contextmanager
def _for_new_processes() -> Iterator[None]:
    """Set the workers' environment, and hide the user's script, which each would run again."""
    script, environment = sys.modules["__main__"], dict(os.environ)
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(WORKER_ENVIRONMENT)
    try:
        yield
    finally:
        sys.modules["__main__"] = script
        for name in os.environ.keys() - environment.keys():  # Dask adds some too
            del os.environ[name]
        os.environ.update(environment)
