"""dask-jobqueue's `Job` classes, imported without their effect on Ctrl-C.

On import, dask-jobqueue makes Ctrl-C exit with 0, as if a run had finished. Outside the main
thread, where no signal handler can be set, the import would fail.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _no_new_signal_handlers() -> Iterator[None]:
    """Ignore this thread's calls of `signal.signal`. Other threads are not affected."""
    set_handler, importer = signal.signal, threading.current_thread()

    def unless_importing(number: int, handler: Any) -> Any:
        if threading.current_thread() is importer:
            return signal.getsignal(number)
        return set_handler(number, handler)

    signal.signal = unless_importing  # type: ignore[assignment]
    try:
        yield
    finally:
        signal.signal = set_handler


with _no_new_signal_handlers():
    from dask_jobqueue.core import Job
    from dask_jobqueue.lsf import LSFJob
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob

__all__ = ["Job", "LSFJob", "PBSJob", "SGEJob", "SLURMJob"]
