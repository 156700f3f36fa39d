"""A process that starts Dask workers, and replaces those that die.

On Linux it loads the libraries once, and forks the workers. Elsewhere each worker loads its own.

In a batch job, the launcher is given the Dask scheduler's address, and ends when its workers do. On
the driver's machine it starts before the scheduler, and receives its arguments from the driver. It
then ends when their connection closes, which happens however the driver ends.

Dask's launchers are not used, because they would permanently change the forkserver of the calling
process, and would open a second port and a second process for each worker.
"""

import argparse
import asyncio
import gc
import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from importlib import import_module
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from jstl_cluster.memory import keep_within
from jstl_cluster.pool import QUIET_SETTINGS
from jstl_system.files import temporary_folder
from jstl_system.processes import Connection, inherited_connection, start_method

_CHECK_SECONDS = 0.5
_CONNECT_SECONDS = 60
_HEARTBEAT_SECONDS = 12
_WORKER_SETTINGS = {
    "distributed.worker.use-file-locking": False,
    # No task leaves data to spill, so a worker that paused for want of memory would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
}


def main() -> None:
    # Ctrl-C reaches every process at a terminal. The driver ends the workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    options = _parser().parse_args()
    driver = None if options.driver is None else inherited_connection(options.driver)
    if not driver and not options.tls_key.exists():
        sys.exit(
            f"The run's key file, {options.tls_key}, was not found. Either the driver has ended, "
            "or this node cannot see that folder."
        )
    # Importing makes many objects and no garbage, and collecting anyway takes a third of the time.
    gc.set_threshold(50_000)
    try:
        import dask
    except ValueError as error:  # a malformed file of settings, which the driver reports too
        sys.exit(1 if driver else str(error))

    # Dask's launcher would set these variables. Until distributed is imported, these sections hold
    # only the user's settings, and not Dask's defaults.
    for section in ("pre-spawn-environ", "environ"):
        variables = dask.config.get(f"distributed.nanny.{section}", None) or {}
        os.environ.update({name: str(text) for name, text in variables.items() if text is not None})
    if start_method() == "fork":
        _load(options.module)
    if driver:
        try:
            options = _parser().parse_args([options.module, *driver.recv()], options)
        except (EOFError, ConnectionError):
            return
    folder = options.local_directory or dask.config.get("temporary-directory", None)
    with temporary_folder("jstl-workers-", _on_this_node(folder)) as scratch:
        code = _supervise(options, scratch, driver)
    os._exit(code)


def _load(module: str) -> None:
    gc.set_threshold(50_000)  # a spawned worker does not inherit it
    import_module("jstl_cluster.tls")
    import_module(module)
    gc.freeze()  # so that forked workers keep sharing these memory pages


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser()
    parser.add_argument("module", help="the module that the tasks need")
    parser.add_argument("scheduler", nargs="?")
    parser.add_argument("--driver", type=int, help="the handle of a connection to the driver")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--tls-key", type=Path)
    parser.add_argument("--interface")
    parser.add_argument("--local-directory")
    parser.add_argument("--lifetime")
    parser.add_argument("--lifetime-stagger")
    # dask-jobqueue writes these three for every worker's command.
    parser.add_argument("--name", default="local")
    parser.add_argument("--nthreads", type=int, default=1)
    parser.add_argument("--memory-limit", type=_bytes, default=0, help="the memory of each worker")
    return parser


def _bytes(size: str) -> int:
    from dask.utils import parse_bytes

    return parse_bytes(size)


def _on_this_node(folder: str | None) -> Path | None:
    """The workers' scratch folder, or None. Its name may use a variable of the job, as $TMPDIR."""
    expanded = os.path.expandvars(folder or "")
    if not expanded or "$" in expanded:
        return None
    path = Path(expanded).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"The workers' local directory, {path}, cannot be made: {error.strerror}.")
    return path


def _supervise(options: argparse.Namespace, scratch: Path, driver: Connection | None) -> int:
    """Start the workers, replace those that die, and return the launcher's exit code."""
    context: Any = multiprocessing.get_context(start_method())

    def start() -> BaseProcess:
        process = context.Process(target=_work, args=[options, scratch])
        process.start()
        return process

    workers, failed = [start() for _ in range(options.workers)], False
    while workers and not _has_ended(driver):
        codes = [worker.exitcode for worker in workers]
        workers = [worker for worker, code in zip(workers, codes, strict=True) if code is None]
        # In a job, only a worker that was killed by a signal is likely to succeed on a second try.
        workers += [start() for code in codes if code is not None and (driver or code < 0)]
        failed |= 1 in codes
        keep_within(options.memory_limit * options.workers)
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    return int(failed)


def _has_ended(driver: Connection | None) -> bool:
    """Wait a moment for the driver, if there is one, to close its connection."""
    if not driver:
        time.sleep(_CHECK_SECONDS)
        return False
    try:
        return driver.poll(_CHECK_SECONDS)
    except ConnectionError:
        return True


def _end_with_the_launcher() -> None:
    launcher = multiprocessing.parent_process()
    assert launcher is not None
    launcher.join()
    os._exit(1)


def _work(options: argparse.Namespace, scratch: Path) -> None:
    threading.Thread(target=_end_with_the_launcher, daemon=True).start()
    _load(options.module)
    if options.driver is not None:
        logging.disable(logging.ERROR)

    import dask
    from distributed import Worker
    from distributed.comm import get_address_host
    from distributed.utils import get_ip, get_ip_interface

    from jstl_cluster.tls import security

    dask.config.set(QUIET_SETTINGS | _WORKER_SETTINGS | {"temporary-directory": str(scratch)})

    class QuietWorker(Worker):
        """At Dask's default rate, heartbeats would cost the driver more than the tasks do."""

        next_beat = 0.0

        async def heartbeat(self) -> None:
            if time.monotonic() >= self.next_beat:
                self.next_beat = time.monotonic() + _HEARTBEAT_SECONDS
                await super().heartbeat()

    if options.interface:
        host = get_ip_interface(options.interface)
    else:
        # Our address on the route to the scheduler.
        host = get_ip(get_address_host(options.scheduler))

    async def serve() -> None:
        worker = await QuietWorker(
            options.scheduler,
            name=f"{options.name}-{socket.gethostname()}-{os.getpid()}",
            nthreads=options.nthreads,
            memory_limit=options.memory_limit,
            host=host,
            protocol="tls",
            security=security(options.tls_key),
            dashboard_address="127.0.0.1:0",
            death_timeout=_CONNECT_SECONDS,
            lifetime=options.lifetime,
            lifetime_stagger=options.lifetime_stagger,
        )
        worker.http_server.stop()  # this HTTP server has no authentication
        await worker.finished()
        os._exit(0)  # without waiting for a task that another worker has taken over

    asyncio.run(serve())


if __name__ == "__main__":
    main()
