"""A process that loads the libraries once, then forks workers and replaces those that die.

`python -m jstl_cluster.launcher MODULE` imports MODULE, and reads the scheduler's address and the
number of workers from standard input. When that closes, however the driver ended, so does this.

Dask's own launcher would use the forkserver of the caller's process, and change it for good.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import signal
import sys
import time
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from jstl_cluster.pool import QUIET_SETTINGS

_RESTART_SECONDS = 0.5


def main() -> None:
    # Ctrl-C reaches every process at a terminal. The driver ends the workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Importing makes many objects and no garbage, and collecting anyway takes a third of the time.
    gc.set_threshold(50_000)
    import dask

    import_module("distributed")
    import_module(sys.argv[1])
    dask.config.set(QUIET_SETTINGS)
    logging.disable(logging.ERROR)
    order = sys.stdin.readline().split()
    if order:
        _supervise(order[0], int(order[1]))
    os._exit(0)  # there is nothing to tidy, and the driver is waiting


def _supervise(address: str, count: int) -> None:
    def start() -> BaseProcess:
        process = multiprocessing.get_context("fork").Process(target=_work, args=[address])
        process.start()
        return process

    workers = [start() for _ in range(count)]
    while sys.stdin.fileno() not in wait([sys.stdin.fileno(), *(w.sentinel for w in workers)]):
        time.sleep(_RESTART_SECONDS)
        workers = [worker if worker.is_alive() else start() for worker in workers]
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()


def _work(address: str) -> None:
    from distributed import Worker

    async def serve() -> None:
        launcher = multiprocessing.parent_process()
        assert launcher is not None
        asyncio.get_running_loop().add_reader(launcher.sentinel, os._exit, 1)
        async with Worker(
            address,
            nthreads=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as worker:
            worker.http_server.stop()  # it has no login
            await worker.finished()

    asyncio.run(serve())


if __name__ == "__main__":
    main()
