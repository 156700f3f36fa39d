"""A Dask preload that closes a worker's HTTP port, which has no login."""

from typing import Any


def dask_setup(worker: Any) -> None:
    worker.http_server.stop()
