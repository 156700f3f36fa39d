"""A dask-jobqueue cluster whose workers speak TLS and run from our job script."""

import asyncio
import shlex
import shutil
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from distributed import Security
from distributed.deploy.spec import ProcessInterface
from distributed.utils import get_ip_interface

from jstl_cluster import slurm
from jstl_cluster.errors import ClusterError, SetupError
from jstl_cluster.pool import WORKER_ENVIRONMENT, scheduler_options
from jstl_cluster.profile import Profile
from jstl_cluster.scripts import worker_script

# On import, dask-jobqueue makes Ctrl-C exit with 0, as if the run had finished. Do not let it.
_on_ctrl_c = signal.getsignal(signal.SIGINT)
from dask_jobqueue.slurm import SLURMCluster, SLURMJob  # noqa: E402

signal.signal(signal.SIGINT, _on_ctrl_c)


class WorkerJob(SLURMJob):  # type: ignore[misc]
    """dask-jobqueue writes the worker's command. It quotes nothing, so all goes in quoted."""

    def __init__(
        self, scheduler: str, name: str, *, profile: Profile, logs: Path, keys: Path, **given: Any
    ) -> None:
        self.profile, self.logs = profile, logs
        self.refusal = ""
        # Workers bow out before the walltime, not all at once, and are then replaced.
        stagger = min(120, profile.walltime // 20)
        lifetime = profile.walltime - min(300, profile.walltime // 4)
        arguments = [
            *(
                "--tls-ca-file",
                keys / "cert",
                "--tls-cert",
                keys / "cert",
                "--tls-key",
                keys / "key",
            ),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *("--preload", "jstl_cluster.preload"),
            *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"),
        ]
        super().__init__(
            scheduler=shlex.quote(scheduler),
            name=shlex.quote(name),
            job_name=given["job_name"],
            cores=profile.cores,
            processes=profile.cores,
            memory=f"{profile.memory}MiB",
            interface=profile.worker_interface,
            protocol="tls",
            python=shlex.quote(profile.python),
            death_timeout=60,
            worker_extra_args=[shlex.quote(str(argument)) for argument in arguments],
        )

    def job_script(self) -> str:
        settings = " ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items())
        command = f"env {settings} {self._command_template}"
        return worker_script(self.profile, self.logs, self.job_name, command)

    async def start(self) -> None:
        """Keep a refusal for the pool to report: dask-jobqueue would log it and hang."""
        try:
            self.job_id = await asyncio.to_thread(slurm.submit, self.job_script())
        except (ClusterError, SetupError) as error:
            self.refusal = str(error)
        await ProcessInterface.start(self)

    async def close(self) -> None:
        if self.job_id:
            with suppress(ClusterError):  # it has ended already
                await asyncio.to_thread(slurm.cancel, self.job_name, self.job_id)
        await ProcessInterface.close(self)


def example_script(profile: Profile, logs: Path) -> str:
    """A worker job's script, with stand-ins for what is known only once the driver runs."""
    job = WorkerJob(
        "tls://SCHEDULER", "NAME", profile=profile, logs=logs, keys=logs / "KEYS", job_name="jstl"
    )
    return job.job_script()


@contextmanager
def jobqueue_cluster(profile: Profile, logs: Path, name: str, dashboard: bool) -> Iterator[Any]:
    """A scheduler with no workers yet. Its keys last as long as it does, for the user alone."""
    options = scheduler_options(dashboard) | {"host": scheduler_host(profile)}
    for left_by_a_kill in logs.glob("keys-*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    security = Security.temporary()
    with TemporaryDirectory(prefix="keys-", dir=logs, ignore_cleanup_errors=True) as folder:
        cert, key = Path(folder, "cert"), Path(folder, "key")
        cert.write_text(security.tls_ca_file)
        key.touch(mode=0o600)
        key.write_text(security.tls_worker_key)
        files = {f"tls_{role}_cert": str(cert) for role in ("client", "scheduler", "worker")}
        files |= {f"tls_{role}_key": str(key) for role in ("client", "scheduler", "worker")}
        with SLURMCluster(
            job_cls=WorkerJob,
            security=Security(require_encryption=True, tls_ca_file=str(cert), **files),
            scheduler_options=options,
            silence_logs="critical",
            job_name=name,
            profile=profile,
            logs=logs,
            keys=Path(folder),
        ) as cluster:
            yield cluster


def scheduler_host(profile: Profile) -> str:
    try:
        if profile.scheduler_interface:
            return str(get_ip_interface(profile.scheduler_interface))
        return socket.gethostbyname(socket.gethostname())
    except (ValueError, OSError) as error:
        raise SetupError(
            f"the profile needs a scheduler_interface of this machine: {error}"
        ) from None
