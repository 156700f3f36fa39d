"""Submitting tasks to a pool of Dask workers a few at a time.

The driver's memory and CPU time then do not grow with the size of the study.
"""

from __future__ import annotations

import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import TypeVar

from distributed import Future, KilledWorker

from jstl_cluster.errors import ClusterError
from jstl_cluster.pool import Pool

Item = TypeVar("Item")

_TEND_SECONDS = 0.25
# A task costs the driver the same however many items it holds. A task gets one more item for every
# 40 workers, so that tasks finish no more often when there are thousands of workers.
_WORKERS_PER_ITEM = 40
_LARGEST_CALL = 5_000_000  # bytes of tasks in one call of Client.map; Dask warns of more
_MOST_AT_ONCE = 500  # tasks in one call: Dask keeps the order of calls, but not of a call's tasks


def feed(
    pool: Pool, work: Callable[[Item], None], items: Sequence[Item], note: Callable[[str], None]
) -> Iterator[Item]:
    """Run `work` on each item in the pool, and yield each item when it is done.

    `note` is called often, with the reason why the work is held up, or with "". No result is
    fetched from a worker, so a worker that stops responding cannot block the driver.
    """
    running: dict[Future[None], Sequence[Item]] = {}
    ended: SimpleQueue[Future[None]] = SimpleQueue()
    submitted, next_tend = 0, 0.0
    try:
        while running or submitted < len(items):
            if time.monotonic() >= next_tend:
                note(pool.tend())
                next_tend = time.monotonic() + _TEND_SECONDS
            size = items_per_task(len(items), pool.threads)
            room = min(max(0, 2 * pool.threads + pool.backlog - len(running)), _MOST_AT_ONCE)
            tasks = [
                items[start : start + size] for start in range(submitted, len(items), size)[:room]
            ]
            submitted += sum(map(len, tasks))
            for future, task in zip(_submit(pool, work, tasks), tasks, strict=True):
                running[future] = task
                future.add_done_callback(ended.put)
            for future in _finished_futures(ended):
                if future.status in ("error", "cancelled"):
                    future.result()
                future.release()
                yield from running.pop(future)
    except KilledWorker as error:
        raise ClusterError(
            f"{error.allowed_failures + 1} workers died one after another on the same task: the "
            "workers may need more memory or a longer walltime"
        ) from None
    except CancelledError:
        raise ClusterError(
            "the Dask scheduler cancelled the work, or the connection to it was lost"
        ) from None
    finally:
        for future in running:
            future.release()


def items_per_task(items: int, workers: int) -> int:
    """The items in one task. It grows with the workers, but leaves a task for every worker."""
    return max(1, min(1 + workers // _WORKERS_PER_ITEM, items // max(workers, 1)))


def _submit(
    pool: Pool, work: Callable[[Item], None], tasks: list[Sequence[Item]]
) -> list[Future[None]]:
    if not tasks:
        return []
    # The items are sent as bytes, because Dask would otherwise search every item for futures.
    payloads = [pickle.dumps((work, task)) for task in tasks]
    keys = [f"chunks-{secrets.token_hex(8)}" for _ in tasks]
    step = max(1, _LARGEST_CALL // max(map(len, payloads)))
    calls = [slice(start, start + step) for start in range(0, len(tasks), step)]
    return [
        future
        for call in calls
        for future in pool.client.map(_perform, payloads[call], key=keys[call])
    ]


def _perform(payload: bytes) -> None:
    work, items = pickle.loads(payload)
    for item in items:
        work(item)


def _finished_futures(ended: SimpleQueue[Future[None]]) -> list[Future[None]]:
    try:
        first = ended.get(timeout=_TEND_SECONDS)
    except Empty:
        return []
    return [first, *(ended.get() for _ in range(ended.qsize()))]
