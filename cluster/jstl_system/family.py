"""A child process and all that it starts, which end together, however their parent ends.

A guardian process reads a pipe from the parent. Once that closes, the guardian gives the child a
moment to flush its files, and then ends the family. On Unix the family is a process group, which
the guardian kills. On Windows it is a job object, which ends when the guardian's handle of it does.

The child runs `python -m jstl_system.family BOND MODULE HANDLE...`. It joins the family before it
loads any library, and then calls `MODULE.main(HANDLE, ...)`.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module

from jstl_system.processes import start

ENDING_SECONDS = 1  # for the child to flush its files

if sys.platform == "win32":
    import ctypes
    import secrets
    import subprocess
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenJobObjectW.restype = wintypes.HANDLE
    _THIS_PROCESS = wintypes.HANDLE(-1)
    _EXTENDED_LIMITS, _KILL_ON_CLOSE, _RIGHT_TO_ASSIGN = 9, 0x2000, 0x0001

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION of 64-bit Windows. Only its flags are used."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("other_limits", ctypes.c_uint64 * 15),
        )

    def _checked(result: int | None) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    class _Bond:
        # The child opens the job by its name. An inherited handle would keep the job open, since
        # the python.exe of a virtual environment stays behind as the real Python's parent.
        def __init__(self) -> None:
            self.name, self.handles = f"jstl-{secrets.token_hex(8)}", list[int]()
            job = _checked(_kernel.CreateJobObjectW(None, self.name))
            try:
                limits = _Limits(flags=_KILL_ON_CLOSE)
                arguments = _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
                _checked(_kernel.SetInformationJobObject(wintypes.HANDLE(job), *arguments))
                guard = f"import sys, time; sys.stdin.read(); time.sleep({ENDING_SECONDS})"
                self._guardian = start([sys.executable, "-IS", "-c", guard], [job], subprocess.PIPE)
            finally:
                _kernel.CloseHandle(wintypes.HANDLE(job))

        def cut(self, leader: int | None) -> None:
            with self._guardian:
                self._guardian.kill()

    def _join(bond: str, handles: Sequence[int]) -> None:
        job = wintypes.HANDLE(_checked(_kernel.OpenJobObjectW(_RIGHT_TO_ASSIGN, False, bond)))
        _checked(_kernel.AssignProcessToJobObject(job, _THIS_PROCESS))
        _kernel.CloseHandle(job)

else:
    import select
    import signal
    import time
    from multiprocessing import Pipe

    class _Bond:
        def __init__(self) -> None:
            self._ends = watched, _ = Pipe(duplex=False)
            self.name, self.handles = str(watched.fileno()), [watched.fileno()]

        def cut(self, leader: int | None) -> None:
            if leader:  # once the leader has ended, its number may be another process's
                os.killpg(leader, signal.SIGKILL)
            for end in self._ends:
                end.close()

    def _join(bond: str, handles: Sequence[int]) -> None:
        leader = os.getpid()
        if os.fork():
            return
        # This is the guardian.
        for handle in (0, 1, 2, *handles):
            os.closerange(handle, handle + 1)
        watch = select.poll()  # unlike `select`, it takes descriptors above 1023
        watch.register(int(bond), select.POLLIN)
        while os.getppid() == leader and not watch.poll(200):
            pass
        if os.getppid() == leader:
            time.sleep(ENDING_SECONDS)
        os.killpg(leader, signal.SIGKILL)


class Family:
    """A child that calls `module.main(*handles)`. Ctrl-C does not reach it."""

    def __init__(
        self, module: str, handles: Sequence[int], stdin: int, environment: Mapping[str, str]
    ) -> None:
        self._bond = bond = _Bond()
        command = [sys.executable, "-P", "-m", __name__, bond.name, module, *map(str, handles)]
        self.child = start(
            command, [*handles, *bond.handles], stdin, env=environment, start_new_session=True
        )

    def kill(self) -> None:
        self._bond.cut(self.child.pid if self.child.poll() is None else None)
        self.child.kill()  # it may not yet have joined
        self.child.wait()


def _main(bond: str, module: str, *arguments: str) -> None:
    handles = list(map(int, arguments))
    _join(bond, handles)
    import_module(module).main(*handles)


if __name__ == "__main__":
    _main(*sys.argv[1:])
