"""The signals that jstl uses, and what a process's exit code says of its end."""

import signal
import sys

if sys.platform == "win32":
    HANG_UP = signal.SIGBREAK  # Ctrl-Break, or the console's window is closed
    # Only batch jobs need these two, and none runs on Windows.
    WALLTIME_WARNING = OUT_OF_MEMORY = signal.SIGTERM
else:
    HANG_UP = signal.SIGHUP
    WALLTIME_WARNING = signal.SIGUSR1
    # This signal ends a process as SIGKILL would. Nothing else sends it, so it shows the cause.
    OUT_OF_MEMORY = signal.SIGVTALRM

# A job script sets this variable if its scheduler sends no warning of the walltime. The job then
# warns itself after so many seconds.
SECONDS_LEFT = "JSTL_SECONDS_LEFT"

_FIRST_WINDOWS_EXCEPTION = 0x80000000


def was_killed(code: int | None) -> bool:
    """Whether this is the exit code after SIGKILL, by which Unix ends a process for memory."""
    return sys.platform != "win32" and code == -signal.SIGKILL


def ending(code: int) -> str:
    """How a process with this exit code ended, as in "exited with status 3"."""
    if code < 0:
        return f"ended on signal {-code}, {signal.strsignal(-code)}"
    if code >= _FIRST_WINDOWS_EXCEPTION:
        return f"crashed with Windows exception 0x{code:X}"
    return f"exited with status {code}"
