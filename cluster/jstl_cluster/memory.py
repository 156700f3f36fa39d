"""Keeping a job's workers within its memory, and telling when a process was killed for memory."""

import re
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from jstl_system import signals

_FULL = 0.95  # the fraction of the limit that counts as full, as in Dask's launcher


def keep_within(limit: int) -> None:
    """End the largest descendant process if together they fill `limit` bytes. 0 means no limit.

    Otherwise the batch scheduler would end the whole job, with all its other workers.
    """
    if not limit:
        return
    # A process has just ended, so leave it to the next check.
    with suppress(psutil.Error, ValueError):
        processes = psutil.Process().children(recursive=True)
        if sum(process.memory_info().rss for process in processes) < _FULL * limit:
            return
        # That quick sum counts each page that the workers share many times.
        sizes = {process: _proportional_memory(process) for process in processes}
        if sum(sizes.values()) >= _FULL * limit:
            largest = max(sizes, key=sizes.__getitem__)
            print(
                f"The workers have filled the job's {limit // 2**20:,} MiB of memory, so jstl is "
                f"ending the largest process, number {largest.pid}, which uses "
                f"{sizes[largest] // 2**20:,} MiB.",
                file=sys.stderr,
                flush=True,
            )
            _end(largest)


def _end(process: psutil.Process) -> None:
    """End a worker or, if `process` is below a worker, that worker's child and its descendants.

    The worker can then tell from the signal why its child ended.
    """
    lineage = [process, *process.parents()]
    descent = lineage[: lineage.index(psutil.Process())][::-1]  # the worker is the first
    victim = descent[:2][-1]
    for each in [victim, *victim.children(recursive=True)]:
        each.send_signal(signals.OUT_OF_MEMORY)


def _proportional_memory(process: psutil.Process) -> int:
    """The bytes that a process uses, with shared pages divided among the processes if possible."""
    memory = process.memory_full_info()
    return int(getattr(memory, "pss", memory.uss))


def kills_for_memory() -> int | None:
    """How many processes Linux has killed for want of memory, or None if it does not say."""
    try:
        count = re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE)
    except OSError:
        return None
    return int(count[1]) if count else None
