"""The process that answers the commands and owns the jobs. It follows no manual."""

import ctypes
import marshal
import select
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

from .client import address, receive
from .lsf_status import Lsf
from .pbs_status import Pbs

PR_SET_CHILD_SUBREAPER = 36


def serve(kind, folder):
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # orphans stay within reach
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit())  # nor do jobs inherit an ignored signal
    scheduler = {"pbs": Pbs, "lsf": Lsf}[kind](Path(folder))
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address(folder)[1])
    listener.listen(256)
    print("ready", flush=True)
    try:
        while sys.stdin not in (ready := select.select([listener, sys.stdin], [], [], 0.03)[0]):
            scheduler.advance()
            if ready:  # a command may be killed half way through its call
                with listener.accept()[0] as connection, suppress(EOFError, ConnectionError):
                    method, *arguments = receive(connection)
                    connection.sendall(marshal.dumps(getattr(scheduler, method)(*arguments)))
    finally:
        scheduler.close()


if __name__ == "__main__":
    serve(*sys.argv[1:])
