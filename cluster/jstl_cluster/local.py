"""Workers on this machine, one process on each core, on loopback only."""

import json
import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jstl_cluster.pool import WORKER_ENVIRONMENT, Pool


def available_cores() -> int:
    """The cores that SLURM gave this task, or else those that this process may use."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def python_command(module: str, *arguments: str) -> list[str]:
    """The command that runs a module. With `python_paths`, it imports what this process would."""
    return [sys.executable, "-P", "-m", module, *arguments]


def python_paths() -> dict[str, str]:
    """The environment variables that give a child process the same modules and libraries."""
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    if "R_HOME" in os.environ and "LD_LIBRARY_PATH" in os.environ:
        # R puts the system's libraries first, and the system's libpython may not be this one.
        folders = sysconfig.get_config_var("LIBDIR"), os.environ["LD_LIBRARY_PATH"]
        paths["LD_LIBRARY_PATH"] = os.pathsep.join(filter(None, folders))
    return paths


def companion(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Start `python -m module`, whose standard input closes however this process ends."""
    return subprocess.Popen(
        python_command(module, *arguments),
        stdin=subprocess.PIPE,
        env=os.environ | WORKER_ENVIRONMENT | python_paths(),
        bufsize=0,
        **options,
    )


class LocalWorkers:
    """A launcher process that is loading its libraries, and can then start one pool of workers."""

    def __init__(self, module: str) -> None:
        self.module, self.launcher = module, companion("jstl_cluster.launcher", module)

    @contextmanager
    def pool(self, workers: int, dashboard: bool = False) -> Iterator[Pool]:
        from jstl_cluster.scheduler import driver_pool
        from jstl_cluster.tls import temporary_key

        with (
            temporary_key() as key,
            driver_pool("127.0.0.1", key, dashboard, patience=60) as pool,
            self.serving(pool.address, key, workers),
        ):
            yield pool

    @contextmanager
    def serving(self, scheduler: str, key: Path, workers: int) -> Iterator[None]:
        arguments = [scheduler, f"--workers={workers}", f"--tls-key={key}"]
        assert self.launcher.stdin
        with suppress(BrokenPipeError):  # the launcher has printed its error and ended
            self.launcher.stdin.write(json.dumps(arguments).encode() + b"\n")
        try:
            yield
        finally:
            self.launcher.communicate()  # closing the launcher's input ends the workers


@contextmanager
def local_workers(module: str) -> Iterator[LocalWorkers]:
    """Begin to import `module` and Dask, in the process that the workers will fork from."""
    workers = LocalWorkers(module)
    with workers.launcher:
        try:
            yield workers
        finally:
            workers.launcher.kill()
