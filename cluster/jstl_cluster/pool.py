"""What a driver needs of its workers, wherever they run."""

from __future__ import annotations

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from jstl_cluster.errors import ClusterError, SetupError
from jstl_system.resources import BLAS_THREADS, KEEPING_FREED_MEMORY

if TYPE_CHECKING:
    from distributed import Client

# Dask's self-monitoring uses the workers' cores, so it is made less frequent.
QUIET_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}

WORKER_ENVIRONMENT = {
    **KEEPING_FREED_MEMORY,
    # Each core has a worker already, so the threads of numerical libraries would only compete.
    **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", *BLAS_THREADS], "1"),
}

_ADVICE_SECONDS = 30
_NO_WORKER_ADVICE = (
    f"The Dask cluster has had no worker for {_ADVICE_SECONDS} s, and jstl is still waiting. "
    "Check that you called scale() or adapt(), and that the cluster's jobs are in the queue "
    "(squeue, qstat or bjobs). If they are not there, they were refused or cancelled: submit "
    "cluster.job_script() by hand to see why. If the jobs are running, read their logs, and "
    "check the cluster's network interface."
)


class Pool:
    """A Dask client. If `patience` is set, that many seconds with no worker is an error."""

    backlog = 8  # tasks to keep at the scheduler, besides two for each thread

    def __init__(self, client: Client, patience: float | None = None) -> None:
        self.client, self.patience = client, patience
        self.dashboard: str | None = None  # directions to the dashboard, if it was asked for
        self.threads = 0
        self._last_worker = time.monotonic()

    def tend(self) -> str:
        """Return why the work is held up, or "", and raise if it cannot continue. Call it often."""
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost")
        self.threads = self._count_threads()
        if self.threads:
            self._last_worker = time.monotonic()
            return ""
        if self.patience and time.monotonic() - self._last_worker > self.patience:
            raise ClusterError(f"the Dask cluster has had no worker for {self.patience:.0f} s")
        return "waiting for workers"

    def _count_threads(self) -> int:
        return int(sum(self.client.nthreads().values()))


class UsersPool(Pool):
    """A cluster that the user made. It may adapt its size to the tasks that it can see."""

    backlog = 10_000

    def __init__(self, client: Client, alert: Callable[[str], None]) -> None:
        super().__init__(client)
        self.alert, self._advised = alert, False

    def tend(self) -> str:
        waiting = super().tend()
        long_wait = time.monotonic() - self._last_worker > _ADVICE_SECONDS
        if long_wait and not self._advised:
            self.alert(_NO_WORKER_ADVICE)
        self._advised = long_wait
        return waiting


@contextmanager
def ctrl_c_as_an_interrupt() -> Iterator[None]:
    """Make Ctrl-C raise KeyboardInterrupt. dask-jobqueue's handler would exit with 0 instead."""
    handler = signal.getsignal(signal.SIGINT)
    set_by_jobqueue = str(getattr(handler, "__module__", "")).startswith("dask_jobqueue")
    with ExitStack() as stack:
        if set_by_jobqueue and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, signal.default_int_handler)
        yield


@contextmanager
def existing_pool(address: str, alert: Callable[[str], None]) -> Iterator[Pool]:
    """The workers of a scheduler that already runs. It is left running."""
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SetupError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with silence_logging_cmgr(logging.CRITICAL), client:  # jstl itself reports a lost connection
        yield UsersPool(client, alert)
