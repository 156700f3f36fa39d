"""Timing whole commands and single calls."""

import shutil
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psutil

JSTL = [sys.executable, "-m", "jstl"]
ROOT = Path(__file__).resolve().parents[1]


class Cost(NamedTuple):
    seconds: float
    driver_mb: float  # peak resident memory of the command itself
    largest_mb: float  # and of any of its processes


def command(*arguments):
    began, peaks = time.perf_counter(), {}
    process = psutil.Popen(
        [*JSTL, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while True:
        with suppress(psutil.Error):
            for each in (process, *process.children(recursive=True)):
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
        with suppress(psutil.TimeoutExpired):
            assert process.wait(0.1) == 0, arguments
            return Cost(time.perf_counter() - began, peaks[process.pid], max(peaks.values()))


def fresh_run(*arguments, repeats=1):
    """The run of median length, into cube.zarr."""
    costs = []
    for _ in range(repeats):
        shutil.rmtree("cube.zarr", ignore_errors=True)
        costs.append(command("run", *arguments, "--out=cube.zarr"))
    return sorted(costs)[repeats // 2]


def cpu_seconds(call, repeats=3):
    def once():
        began = time.process_time()
        call()
        return time.process_time() - began

    return statistics.median(once() for _ in range(repeats))


def table(header, rows):
    print()
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
