"""Turning signals into a clean stop."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from jstl_system.signals import HANG_UP, SECONDS_LEFT, WALLTIME_WARNING


class Stopped(KeyboardInterrupt):
    """A signal asked the run to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` at the first signal, and ignore later ones so that the clean-up finishes."""
    numbers = {signal.SIGINT, signal.SIGTERM, WALLTIME_WARNING}
    if signal.getsignal(HANG_UP) is not signal.SIG_IGN:  # nohup ignores SIGHUP
        numbers.add(HANG_UP)

    def stop(number: int, frame: FrameType | None) -> None:
        for each in numbers:
            signal.signal(each, signal.SIG_IGN)
        raise Stopped(number)

    before = {number: signal.signal(number, stop) for number in numbers}
    seconds = os.environ.pop(SECONDS_LEFT, "")
    warning = threading.Timer(float(seconds or 0), os.kill, [os.getpid(), WALLTIME_WARNING])
    try:
        if seconds:
            warning.start()
        yield
    finally:
        warning.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_on_termination() -> None:
    """Exit cleanly on SIGTERM and SIGHUP, which would otherwise leave half-written files."""

    def leave(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)

    for number in (signal.SIGTERM, HANG_UP):
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, leave)
