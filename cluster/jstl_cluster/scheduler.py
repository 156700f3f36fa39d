"""A Dask scheduler in the driver's process. It uses only TLS, and drops unresponsive workers."""

import getpass
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster
from distributed.scheduler import heartbeat_interval
from distributed.utils import get_ip_interface

from jstl_cluster.errors import SetupError
from jstl_cluster.pool import QUIET_SETTINGS, Pool
from jstl_cluster.tls import security
from jstl_system.resources import all_open_files, most_open_files

_SETTINGS = {
    # When a worker's job ends, Dask counts that as a failure of the task that it was running.
    "distributed.scheduler.allowed-failures": 10,
    # Dask takes ten minutes to drop an unresponsive worker, and far longer with thousands of
    # workers, so jstl does that itself.
    "distributed.scheduler.worker-ttl": None,
    # No task leaves data on a worker.
    "distributed.scheduler.active-memory-manager.start": False,
}
_SILENT_SECONDS = 40
_CHECK_SECONDS = 4
_FILES_PER_WORKER, _OTHER_FILES = 3, 100


class DriverPool(Pool):
    """The workers of a scheduler in this process."""

    def __init__(self, client: Client, scheduler: Any, patience: float | None) -> None:
        super().__init__(client, patience)
        self.scheduler = scheduler
        # For each worker, its last heartbeat and the number of checks since then.
        self._heard: dict[str, tuple[float, int]] = {}
        self._next_check = 0.0
        self.dropped = 0  # the workers dropped at the last check

    @property
    def address(self) -> str:
        return str(self.scheduler.address)

    def worker_names(self) -> list[str]:
        return [str(worker.name) for worker in list(self.scheduler.workers.values())]

    def tend(self) -> str:
        if time.monotonic() >= self._next_check:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            self.dropped = self._drop_silent_workers()
        waiting = super().tend()
        if self.dropped:
            return (
                f"{self.dropped} worker(s) stopped responding, so their tasks go to other workers"
            )
        return waiting

    def _count_threads(self) -> int:
        return int(self.scheduler.total_nthreads)

    def _drop_silent_workers(self) -> int:
        """Drop the workers whose heartbeats have stopped, and return how many there were.

        Silence is counted in checks, not in seconds, so that a pause of the driver is not blamed on
        the workers.
        """
        workers = dict(self.scheduler.workers)
        allowed = max(_SILENT_SECONDS, 2 * heartbeat_interval(len(workers))) / _CHECK_SECONDS
        before, self._heard = self._heard, {}
        for address, worker in workers.items():
            heartbeat, checks = before.get(address, (None, 0))
            self._heard[address] = (
                worker.last_seen,
                checks + 1 if heartbeat == worker.last_seen else 0,
            )
        silent = [address for address, (_, checks) in self._heard.items() if checks >= allowed]
        for address in silent:
            self.scheduler.loop.add_callback(
                self.scheduler.remove_worker, address, stimulus_id=f"silent-{address}"
            )
        return len(silent)


@contextmanager
def driver_pool(
    host: str, key: Path, dashboard: bool, patience: float | None = None
) -> Iterator[DriverPool]:
    """Start a Dask scheduler that has no workers yet."""
    if dashboard and not find_spec("bokeh"):
        raise SetupError("the dashboard needs bokeh: pip install bokeh")
    with (
        all_open_files(),  # the usual limit of 1,024 allows only about 300 workers
        dask.config.set(_SETTINGS | ({} if dashboard else QUIET_SETTINGS)),
        LocalCluster(
            n_workers=0,
            host=host,
            protocol="tls",
            security=security(key),
            # Dask serves HTTP with no login even when the dashboard is off, so name loopback.
            scheduler_kwargs={"dashboard": dashboard, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pool = DriverPool(client, cluster.scheduler, patience)
        if dashboard:
            pool.dashboard = _dashboard_directions(pool.scheduler.http_server.port)
        else:
            pool.scheduler.loop.add_callback(pool.scheduler.http_server.stop)
        yield pool


def address_on(interface: str | None) -> str:
    """This machine's address on that network interface, or else that of its host name."""
    try:
        if interface:
            return str(get_ip_interface(interface))
        return socket.gethostbyname(socket.gethostname())
    except (ValueError, OSError) as error:
        raise SetupError(
            "the profile's scheduler_interface (or, if that is not set, the interface in "
            f"jobqueue.yaml) must name a network interface of this machine: {error}"
        ) from None


def most_workers() -> int:
    """The most workers whose connections fit within the limit on open files."""
    files = most_open_files()
    return 10**6 if files is None else max(1, (files - _OTHER_FILES) // _FILES_PER_WORKER)


def _dashboard_directions(port: int) -> str:
    return (
        f"Dashboard: http://127.0.0.1:{port}/status\nTo see it from another machine, first run: "
        f"ssh -N -L {port}:127.0.0.1:{port} {getpass.getuser()}@{socket.gethostname()}"
    )
