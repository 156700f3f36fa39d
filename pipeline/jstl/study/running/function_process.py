"""Calling users' functions in another process, the host, which runs `function_host.py`.

In the host, a function that crashes, hangs or holds the GIL cannot take its worker with it, and the
modules that it imports cannot be mistaken for those of another study.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from jstl.data.histories import Histories
from jstl.errors import InputError
from jstl.study.analyses.own_estimates import Variables
from jstl.study.config.functions import Code
from jstl.study.running.function_host import Fault, Frames
from jstl_cluster.local import python_paths
from jstl_cluster.memory import kills_for_memory
from jstl_cluster.pool import WORKER_ENVIRONMENT
from jstl_system import signals
from jstl_system.family import ENDING_SECONDS, Family
from jstl_system.processes import handle_of

_CHECK_SECONDS = 0.1
_SLOW_LOADING_SECONDS = 20
_HOST = "jstl.study.running.function_host"

_reused = threading.local()


class FunctionProcess:
    """A process that has loaded these sources. It raises InputError if they cannot be loaded."""

    def __init__(self, sources: tuple[Code, ...]) -> None:
        self.sources = sources
        self.longest_call, self.crashed = 0.0, False
        self._crash_report = tempfile.TemporaryFile()  # noqa: SIM115  (`end` closes it)
        self._connection, host_end = Pipe()
        with host_end:
            self._family = Family(
                _HOST,
                [host_end.fileno(), handle_of(self._crash_report)],
                stdin=0 if os.isatty(0) else subprocess.DEVNULL,  # a debugger needs a terminal
                environment=WORKER_ENVIRONMENT | os.environ | python_paths(),
            )
        self._process = self._family.child
        self._loading_is_slow = False
        answer = self._ask(sources, self._tell_of_slow_loading)
        self.longest_call = 0.0  # in seconds; reset so that the loading does not count
        if isinstance(answer, Fault):
            self.end()
            place = f"{self.place(sources[0].function, answer.frames)}: " if self.crashed else ""
            raise InputError(place + answer.message)
        self._definitions: dict[str, Frames] = answer

    @property
    def alive(self) -> bool:
        return not self._connection.closed and self._process.poll() is None

    def call(
        self,
        function: str,
        data: Histories,
        own_names: tuple[str, ...],
        timeout: float | None,
        meanwhile: Callable[[float], None],
    ) -> Variables | Fault:
        """Call a function on one data set. `meanwhile` is often given the seconds so far."""
        kills_before = kills_for_memory()
        answer = self._ask((function, data, own_names, timeout), meanwhile, timeout)
        if not isinstance(answer, Fault):
            return answer
        # The system may have killed this process, or one that the function had started.
        if kills_before is None:
            killed_for_memory = self.crashed and signals.was_killed(self._process.returncode)
        else:
            killed_for_memory = kills_for_memory() != kills_before
        frames = answer.frames + self._definitions[function]  # fall back on the line of its `def`
        return Fault(answer.message, frames, answer.out_of_memory or killed_for_memory)

    def place(self, function: str, frames: Frames) -> str:
        """The innermost line in the user's own files, such as "mine.py, line 4"."""
        (source,) = (source for source in self.sources if source.function == function)
        folder = Path(source.file).parent
        user_modules = {Path(each.file).stem for each in self.sources}.union(source.helpers)
        for file, line in frames:
            path = Path(file)
            if path.is_relative_to(folder):
                path = path.relative_to(folder)
                if path.parts[0].removesuffix(".py") in user_modules:
                    return f"{path.as_posix()}, line {line}"
        return Path(source.file).name

    def end(self, patience: float = ENDING_SECONDS) -> None:
        """End the process, and any that a function has started."""
        self._connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._family.kill()
        self._crash_report.close()

    def _tell_of_slow_loading(self, seconds: float) -> None:
        if seconds > _SLOW_LOADING_SECONDS and not self._loading_is_slow:
            self._loading_is_slow = True
            files = " and ".join(dict.fromkeys(source.file for source in self.sources))
            print(f"Importing {files} has taken {seconds:.0f} s so far.", file=sys.stderr)

    def _ask(
        self,
        question: object,
        meanwhile: Callable[[float], None],
        timeout: float | None = None,
    ) -> Any:
        seconds, self._reported_before = 0.0, self._report_size()
        try:
            self._connection.send(question)
            began = time.monotonic()
            while not self._connection.poll(_CHECK_SECONDS):
                if self._process.poll() is not None:
                    raise EOFError  # a process that it had forked holds the connection open
                # A job that is suspended and then resumed is not charged for the pause.
                now = time.monotonic()
                seconds, began = seconds + min(now - began, 10 * _CHECK_SECONDS), now
                if timeout and seconds >= timeout:
                    return self._timed_out(timeout)
                meanwhile(seconds)
            answer = self._connection.recv()
        except (EOFError, ConnectionError):
            return self._crash()
        except BaseException:  # a late answer would be mistaken for the next one
            self.end(patience=0)
            raise
        self.longest_call = max(self.longest_call, seconds)
        return answer

    def _crash(self) -> Fault:
        self.crashed = True
        code = self._process.wait()
        if code == -signals.OUT_OF_MEMORY:
            return Fault("the job's memory was full", [], out_of_memory=True)
        return Fault(f"its process {signals.ending(code)}", self._reported_frames())

    def _timed_out(self, timeout: float) -> Fault:
        for _ in range(20):  # the host's own timer started a little later
            is_reported = self._report_size() > self._reported_before
            time.sleep(_CHECK_SECONDS)
            if is_reported:
                break
        self._family.kill()
        frames = self._reported_frames()
        self.end()
        return Fault(f"it ran past its timeout of {timeout:g} s", frames)

    def _report_size(self) -> int:
        return os.fstat(self._crash_report.fileno()).st_size

    def _reported_frames(self) -> Frames:
        """The frames of the last traceback that the host, which has ended, wrote in this call.

        After a timeout that is the traceback of its main thread.
        """
        self._crash_report.seek(self._reported_before)
        report = self._crash_report.read().decode(errors="replace")
        last = re.split(r"(?<!C stack trace) \(most recent call first\):", report)[-1]
        places = re.findall(r'File "(.*)", line (\d+)', last)
        return [(_unescaped(file), int(line)) for file, line in places]


def _unescaped(path: str) -> str:
    """Restore the characters outside ASCII, which `faulthandler` writes as escapes."""
    escape = r"\\(?:x[89a-f][0-9a-f]|u[0-9a-f]{4}|U000[0-9a-f]{5})"
    return re.sub(escape, lambda found: chr(int(found[0][2:], 16)), path)


def reused_process(sources: tuple[Code, ...]) -> FunctionProcess:
    """This thread's host process. It is reused from task to task, so imports are done once."""
    process: FunctionProcess | None = getattr(_reused, "process", None)
    if process is None or not process.alive or process.sources != sources:
        end_reused_process()
        process = _reused.process = FunctionProcess(sources)
    return process


def end_reused_process() -> None:
    process = vars(_reused).pop("process", None)
    if process:
        process.end()
