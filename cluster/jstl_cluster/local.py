"""Workers on this machine, one process on each core, on loopback only."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from pathlib import Path

from jstl_cluster.pool import WORKER_ENVIRONMENT, Pool
from jstl_system.processes import start


def available_cores() -> int:
    """The cores that a batch job was given on this machine, or else all that we may use."""
    given = [
        *map(os.environ.get, ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]),
        os.environ.get("NCPUS"),  # PBS
        # LSF and Grid Engine give a total, and a list of hosts and slots that begins with this one.
        _second_word(os.environ.get("LSB_MCPU_HOSTS", "")),
        os.environ.get("LSB_DJOB_NUMPROC"),
        _second_word(_text_of(os.environ.get("PE_HOSTFILE"))),
        os.environ.get("NSLOTS"),
    ]
    cores = next((max(1, int(text)) for text in given if text and text.isdecimal()), None)
    # Outside a job, a name such as NCPUS may be the user's own.
    if cores and (any(given[:2]) or os.environ.keys() & {"PBS_JOBID", "LSB_JOBID", "JOB_ID"}):
        return cores
    from dask.system import CPU_COUNT

    return int(min(cores or CPU_COUNT, CPU_COUNT))


def _second_word(text: str) -> str:
    return "".join(text.split()[1:2])


def _text_of(file: str | None) -> str:
    try:
        return Path(file).read_text("utf-8", "replace") if file else ""
    except OSError:
        return ""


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


def worker_environment() -> dict[str, str]:
    return os.environ | WORKER_ENVIRONMENT | python_paths()


class LocalWorkers:
    """A launcher process that is loading its libraries, and can then start one pool of workers."""

    def __init__(self, module: str) -> None:
        self.module, (self.connection, launcher_end) = module, Pipe()
        with launcher_end:
            handle = launcher_end.fileno()
            command = python_command("jstl_cluster.launcher", module, f"--driver={handle}")
            self.launcher = start(command, [handle], subprocess.DEVNULL, env=worker_environment())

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
        with suppress(ConnectionError):  # the launcher has printed its error and ended
            self.connection.send(arguments)
        try:
            yield
        finally:
            self.connection.close()  # this ends the workers
            self.launcher.wait()


@contextmanager
def local_workers(module: str) -> Iterator[LocalWorkers]:
    """Begin to import `module` and Dask, in the process that will start the workers."""
    workers = LocalWorkers(module)
    with workers.launcher, workers.connection:
        try:
            yield workers
        finally:
            workers.launcher.kill()
