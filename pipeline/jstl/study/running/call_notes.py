"""Workers' notes on calls of a user's function that are slow or ran out of memory.

Each note is a file in the permit's folder, where the driver and `jstl status` read it.
"""

import json
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from jstl.study.cube.io_retries import with_io_retries
from jstl.study.cube.permit import Permit
from jstl_system.console import typed
from jstl_system.files import delete

SLOW_CALL_ADVICE = (
    "To make slow calls fail instead of waiting for them, stop the run, set `timeout` in the "
    "function's [[analysis]], and run again."
)

_CHECK_SECONDS = 2


class Call(NamedTuple):
    """One call of a user's function."""

    scenario: int
    replicate: int
    analysis: str
    data: str
    detail: str = ""

    def __str__(self) -> str:
        return f"analysis {self.analysis!r} of scenario {self.scenario}, replicate {self.replicate}"

    def as_slow(self) -> str:
        return f"A slow call: {self} {self.detail}."

    def replay_command(self, cube: Path) -> str:
        words = ["jstl", "replay", str(cube), "--scenario", str(self.scenario)]
        words += ["--replicate", str(self.replicate)]
        words += [] if self.data == "R" else ["--data", self.data]
        return typed([*words, "--out", "replicate.csv"])


def post_slow_call(permit: Permit, chunk: str, call: Call) -> None:
    permit.write({permit.folder / f"slow-{chunk}": json.dumps(call).encode()})


@with_io_retries
def clear_slow_call(permit: Permit, chunk: str) -> None:
    delete(permit.folder / f"slow-{chunk}")


def slow_calls(permit: Permit) -> dict[str, Call]:
    """The calls that are slow now, by the key of their chunk."""
    calls = {}
    with suppress(OSError):  # the run has ended
        for note in sorted(permit.folder.glob("slow-*")):
            with suppress(OSError, ValueError):  # the call has ended
                calls[note.name.removeprefix("slow-")] = Call(*json.loads(note.read_bytes()))
    return calls


@contextmanager
def watching_slow_calls(
    permit: Permit, chunks: Collection[str], say: Callable[[str], None]
) -> Iterator[None]:
    """Report each slow call in these chunks once, from a thread, since the caller may be busy."""
    ended, reported = threading.Event(), set[str]()

    def watch() -> None:
        while not ended.wait(_CHECK_SECONDS):
            for chunk, call in slow_calls(permit).items():
                if chunk in chunks and str(call) not in reported:
                    say(call.as_slow())
                    if not reported:
                        command = call.replay_command(permit.cube)
                        say(f"{SLOW_CALL_ADVICE} To get the data of this call: {command}")
                    reported.add(str(call))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def post_out_of_memory(permit: Permit, chunk: str, calls: list[Call]) -> None:
    note = permit.folder / f"memory-{chunk}"
    if calls:
        permit.write({note: json.dumps(calls).encode()})
    else:
        with_io_retries(delete)(note)


@with_io_retries
def out_of_memory(permit: Permit, chunk: str) -> list[Call]:
    """The calls of a finished task that ran out of memory, one for each replicate left undone."""
    try:
        note = (permit.folder / f"memory-{chunk}").read_bytes()
    except FileNotFoundError:
        return []
    return [Call(*call) for call in json.loads(note)]
