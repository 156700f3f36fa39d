"""Feeding tasks to a pool a few at a time, so that the driver's memory stays flat."""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TypeVar

from distributed import Future, KilledWorker

from jstl_cluster.errors import ClusterError
from jstl_cluster.pool import Pool

Task = TypeVar("Task")
Result = TypeVar("Result")

_TEND_SECONDS = 0.25


def feed(
    pool: Pool,
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    note: Callable[[str], None],
) -> Iterator[Result]:
    """Each task's result, as it comes. `note` is told why nothing comes, or "" when it does."""
    tasks = iter(tasks)
    running: set[Future[Result]] = set()
    ended: SimpleQueue[Future[Result]] = SimpleQueue()
    next_tend = 0.0
    try:
        while True:
            if time.monotonic() >= next_tend:
                note(pool.tend())
                next_tend = time.monotonic() + _TEND_SECONDS
            for task in islice(tasks, max(0, 3 * pool.threads + 8 - len(running))):
                future = pool.client.submit(work, task, key=f"chunk-{secrets.token_hex(8)}")
                future.add_done_callback(ended.put)
                running.add(future)
            if not running:
                return
            with suppress(Empty):
                future = ended.get(timeout=_TEND_SECONDS)
                running.discard(future)
                # If its worker has just died, the task runs again: wait on, but keep tending.
                try:
                    result = future.result(timeout=5)
                except TimeoutError:
                    if future.status == "error":
                        raise
                    future.add_done_callback(ended.put)
                    running.add(future)
                else:
                    yield result
    except KilledWorker as error:
        raise ClusterError(
            f"{error.allowed_failures + 1} workers in turn died on one task: "
            "they may need more memory or a longer walltime"
        ) from None
    except CancelledError:
        raise ClusterError("the Dask scheduler cancelled the work, or was lost") from None
    finally:
        for future in running:
            future.release()
