"""What each command runs: it hands its call to the server and prints the answer.

It imports little, so as to start fast. It follows no manual.
"""

import _socket
import marshal
import os
import sys
import time


def address(folder):
    """A descriptor to close, and a name for the socket that is short however deep the folder."""
    descriptor = os.open(folder, os.O_PATH)
    return descriptor, f"/proc/self/fd/{descriptor}/socket"


def receive(connection):
    return marshal.loads(b"".join(iter(lambda: connection.recv(1 << 16), b"")))


def ask(folder, *request):
    descriptor, name = address(folder)
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(name)
        connection.sendall(marshal.dumps(request))
        connection.shutdown(_socket.SHUT_WR)
        return receive(connection)
    finally:
        connection.close()
        os.close(descriptor)


def main(folder, *words):
    call = {"words": list(words), "environment": dict(os.environ), "tries": 1, "stdin": None}
    call["cwd"] = os.path.realpath(".")
    while True:
        outcome, value, out, err = ask(folder, "answer", call)
        print(out, end="", flush=True)
        print(err, end="", flush=True, file=sys.stderr)
        if outcome == "exit":
            return value
        if outcome == "read":
            call["stdin"] = os.fsdecode(sys.stdin.buffer.read())
        else:
            time.sleep(value)
            call["tries"] += 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
