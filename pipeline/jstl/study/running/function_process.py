"""Calling users' functions in another process, the host, which runs `function_host.py`.

In the host, a function that crashes, hangs or holds the GIL cannot take its worker with it, and the
modules that it imports cannot be mistaken for those of another study.
"""

import os
import re
import signal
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
from jstl.inference.own_estimates import Variables
from jstl.study.config.functions import Code
from jstl.study.running.function_host import TRACEBACK_SIGNAL, Fault, Frames
from jstl_cluster.local import python_paths
from jstl_cluster.memory import OUT_OF_MEMORY_SIGNAL, kills_for_memory
from jstl_cluster.pool import WORKER_ENVIRONMENT

_CHECK_SECONDS = 0.1
_SLOW_LOADING_SECONDS = 20
_ENDING_SECONDS = 1  # for the host to flush its files
# The host leads a process group. It forks a guardian process, which kills the whole group once the
# host or its caller has ended.
_HOST = f"""
import os, select, signal, sys, time
connection, crash_report, lifeline = map(int, sys.argv[1:])
host = os.getpid()
if not os.fork():
    os.closerange(0, 3), os.close(connection)
    while os.getppid() == host and not select.select([lifeline], [], [], 0.2)[0]:
        pass
    time.sleep({_ENDING_SECONDS} * (os.getppid() == host))
    os.killpg(host, signal.SIGKILL)
from multiprocessing.connection import Connection
from jstl.study.running.function_host import serve
serve(Connection(connection), crash_report)
"""

_reused = threading.local()


class FunctionProcess:
    """A process that has loaded these sources. It raises InputError if they cannot be loaded."""

    def __init__(self, sources: tuple[Code, ...]) -> None:
        self.sources = sources
        self.longest_call, self.crashed = 0.0, False
        self._crash_report = tempfile.TemporaryFile()  # noqa: SIM115  (`end` closes it)
        self._connection, host_end = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        with host_end, watched:
            files = host_end.fileno(), self._crash_report.fileno(), watched.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _HOST, *map(str, files)],
                pass_fds=files,
                stdin=None if os.isatty(0) else subprocess.DEVNULL,  # a debugger needs a terminal
                start_new_session=True,
                env=WORKER_ENVIRONMENT | os.environ | python_paths(),
            )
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
        answer = self._ask((function, data, own_names), meanwhile, timeout)
        if not isinstance(answer, Fault):
            return answer
        # The system may have killed this process, or one that the function had started.
        if kills_before is None:
            killed_for_memory = self._process.returncode == -signal.SIGKILL
        else:
            killed_for_memory = kills_for_memory() != kills_before
        frames = answer.frames + self._definitions[function]  # fall back on the line of its `def`
        return Fault(answer.message, frames, answer.out_of_memory or killed_for_memory)

    def place(self, function: str, frames: Frames) -> str:
        """The innermost line in the user's own files, such as "mine.py, line 4"."""
        (source,) = (source for source in self.sources if source.function == function)
        folder = _escaped(str(Path(source.file).parent))
        user_modules = {Path(each.file).stem for each in self.sources}.union(source.helpers)
        for file, line in frames:
            path = Path(_escaped(file))
            if path.is_relative_to(folder):
                path = path.relative_to(folder)
                if path.parts[0].removesuffix(".py") in map(_escaped, user_modules):
                    return f"{path}, line {line}"
        return Path(source.file).name

    def end(self, patience: float = _ENDING_SECONDS) -> None:
        """End the process, and any that a function has started."""
        self._connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if self._process.poll() is None:  # otherwise its guardian ends the rest of the group
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._lifeline.close()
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
        seconds = 0.0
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
        if code >= 0:
            return Fault(f"its process exited with status {code}", [])
        if code == -OUT_OF_MEMORY_SIGNAL:
            return Fault("the job's memory was full", [], out_of_memory=True)
        cause = signal.strsignal(-code)
        return Fault(f"its process ended on signal {-code}, {cause}", self._reported_frames())

    def _timed_out(self, timeout: float) -> Fault:
        self._process.send_signal(TRACEBACK_SIGNAL)
        for _ in range(20):
            time.sleep(_CHECK_SECONDS)
            frames = self._reported_frames()
            if frames:
                break
        self.end(patience=0)
        return Fault(f"it ran past its timeout of {timeout:g} s", frames)

    def _reported_frames(self) -> Frames:
        report = os.pread(self._crash_report.fileno(), 100_000, 0).decode(errors="replace")
        return [(file, int(line)) for file, line in re.findall(r'File "(.*)", line (\d+)', report)]


def _escaped(path: str) -> str:
    """A path as `faulthandler` writes it."""
    return path.encode("ascii", "backslashreplace").decode()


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
