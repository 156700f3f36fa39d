"""Starting a child process that shares a connection or a file with its parent."""

import os
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing import connection
from typing import IO, Any

# A child is given a connection's `fileno()` or a file's `handle_of`, as one of its arguments.
if sys.platform == "win32":
    import msvcrt

    Connection = connection.PipeConnection

    def handle_of(file: IO[bytes]) -> int:
        return msvcrt.get_osfhandle(file.fileno())

    def inherited_file(handle: int) -> int:
        os.set_handle_inheritable(handle, False)
        return msvcrt.open_osfhandle(handle, os.O_WRONLY)

    def inherited_connection(handle: int) -> Connection:
        os.set_handle_inheritable(handle, False)
        return Connection(handle)

    def start(
        command: Sequence[str], handles: Sequence[int], stdin: int, **options: Any
    ) -> subprocess.Popen[bytes]:
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        return subprocess.Popen(
            command,
            stdin=stdin,  # if no stream is named, the child inherits only the listed handles
            startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(handles)}),
            creationflags=subprocess.CREATE_NEW_PROCESS_GROUP,  # this turns Ctrl-C off
            **options,
        )

else:
    Connection = connection.Connection

    def handle_of(file: IO[bytes]) -> int:
        return file.fileno()

    def inherited_file(handle: int) -> int:
        """In the child, the descriptor of a file that its parent has shared."""
        os.set_inheritable(handle, False)
        return handle

    def inherited_connection(handle: int) -> Connection:
        return Connection(inherited_file(handle))

    def start(
        command: Sequence[str], handles: Sequence[int], stdin: int, **options: Any
    ) -> subprocess.Popen[bytes]:
        """Start a child that inherits these handles. `options` are those of `Popen`."""
        return subprocess.Popen(command, stdin=stdin, pass_fds=handles, **options)


def start_method() -> str:
    """How workers are started. Forked ones start sooner, and share their libraries' memory.

    Windows cannot fork, and Apple's numerical library is not safe after a fork. The variable lets
    the tests spawn workers on Linux too.
    """
    can_fork = sys.platform == "linux" and os.environ.get("JSTL_START_METHOD") != "spawn"
    return "fork" if can_fork else "spawn"
