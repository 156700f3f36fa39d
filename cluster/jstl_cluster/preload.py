"""What every worker runs as it starts."""

import gc
import signal
from typing import Any

# Importing makes many objects and no garbage, and collecting it anyway takes a third of the time.
gc.set_threshold(50_000)
# Ctrl-C reaches every process at a terminal. The driver closes the workers, so they need not react.
signal.signal(signal.SIGINT, signal.SIG_IGN)


def dask_setup(worker: Any) -> None:
    """Close the worker's HTTP port, which has no login."""
    worker.http_server.stop()
