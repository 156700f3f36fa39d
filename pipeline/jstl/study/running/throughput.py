"""Measuring a run's replicates per second, from which `jstl status` gives the time left.

Each writer times itself, so the clocks of two machines are never compared.
"""

import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from jstl.study.cube.permit import Permit, permits

DRIVER = "driver"  # the name of any writer that is not an element of a job array

_POST_SECONDS = 2
_WINDOW_SECONDS = 300


class ThroughputMeter:
    """Posts one writer's recent rate in its permit's folder. Posting detects a revoked permit."""

    def __init__(self, permit: Permit, writer: str) -> None:
        self.permit, self.file = permit, permit.folder / f"pace-{writer}"
        self.samples: deque[tuple[float, int]] = deque()
        self.next_post = 0.0

    def post(self, done: int) -> None:
        now = time.monotonic()
        if now < self.next_post:
            return
        self.next_post = now + _POST_SECONDS
        # The wait before the first result says nothing of the rate, so only its end is kept.
        if len(self.samples) == 1 and self.samples[0][1] == done:
            self.samples.clear()
        self.samples.append((now, done))
        while len(self.samples) > 2 and now - self.samples[1][0] > _WINDOW_SECONDS:
            self.samples.popleft()
        then, before = self.samples[0]
        rate = (done - before) / (now - then) if now > then else 0
        self.permit.write({self.file: str(rate).encode()})


def replicates_per_second(cube: Path, writers: Collection[str]) -> float:
    rate = 0.0
    for permit in permits(cube):
        for writer in writers:
            with suppress(OSError, ValueError):
                rate += float((permit.folder / f"pace-{writer}").read_text())
    return rate
