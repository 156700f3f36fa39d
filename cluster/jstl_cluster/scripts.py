"""Job scripts. Paths and profile values stay text in them; only `setup` lines are shell code."""

import math
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jstl_cluster.errors import SetupError
from jstl_cluster.names import job_name, log_file
from jstl_cluster.pool import WORKER_ENVIRONMENT
from jstl_cluster.profile import Profile, shipped


def driver_script(profile: Profile, logs: Path, arguments: Sequence[str]) -> str:
    """A job that runs `python ARGUMENTS`, and gets SIGUSR1 shortly before its time is up."""
    own = [
        f"--job-name={job_name(logs, 'driver')}",
        *_resources(1, profile.driver_memory, profile.driver_walltime),
        *_warned(profile.driver_walltime),
        _output(logs, "driver", "%j"),
    ]
    return _script(profile.for_driver, own, _python(profile, arguments))


def array_script(profile: Profile, logs: Path, arguments: Sequence[str], elements: int) -> str:
    """Likewise, for each element of an array. They count from 0."""
    own = [
        f"--job-name={job_name(logs, 'array')}",
        f"--array=0-{elements - 1}%{profile.jobs}",
        *_resources(profile.cores, profile.memory, profile.walltime),
        *_warned(profile.walltime),
        _output(logs, "array", "%A_%a"),
    ]
    return _script(profile, own, _python(profile, arguments))


def worker_script(
    profile: Profile, logs: Path, name: str, module: str, scheduler: str, key: Path
) -> str:
    """A job with a worker on each core. They bow out before the walltime, and are replaced."""
    own = [
        f"--job-name={name}",
        *_resources(profile.cores, profile.memory, profile.walltime),
        "--no-requeue",
        _output(logs, "worker", "%j"),
    ]
    lifetime = profile.walltime - min(300, profile.walltime // 4)
    arguments = ["-m", "jstl_cluster.launcher", module, scheduler, "--workers", str(profile.cores)]
    arguments += ["--tls-key", str(key), "--lifetime", f"{lifetime}s"]
    if profile.worker_interface:
        arguments += ["--interface", profile.worker_interface]
    return _script(profile, own, _python(profile, arguments))


def example_worker_script(profile: Profile, logs: Path) -> str:
    """With stand-ins for what is known only once the driver runs."""
    name = job_name(logs, "worker")
    return worker_script(profile, logs, name, "MODULE", "tls://SCHEDULER", logs / "KEYS/key")


def sweeper_script(profile: Profile, name: str, workers: str, driver: str) -> str:
    """A job that starts only if the `driver` job ends without having cancelled it."""
    own = [
        f"--job-name={name}",
        *_resources(1, 256, 300),
        f"--dependency=afterany:{driver}",
        "--output=/dev/null",
    ]
    command = shlex.join(["scancel", f"--name={workers}", f"--user={os.getuid()}"])
    return _script(replace(profile.for_driver, setup=()), own, command)


def _warned(walltime: int) -> list[str]:
    # SLURM may send the signal up to a minute early, so a short job gets a short warning.
    return [f"--signal=B:USR1@{min(180, walltime // 6)}", "--requeue", "--open-mode=append"]


def _output(logs: Path, role: str, job: str) -> str:
    _refuse_unquotable(str(logs).removesuffix(".logs"))
    return f"--output={log_file(Path(str(logs).replace('%', '%%')), role, job)}"


def _python(profile: Profile, arguments: Sequence[str]) -> str:
    for argument in arguments:
        _refuse_unquotable(argument)
    return shlex.join([profile.python, *arguments])


def _resources(cores: int, mebibytes: int, seconds: int) -> list[str]:
    return [
        "--nodes=1",
        "--ntasks=1",
        f"--cpus-per-task={cores}",
        f"--mem={mebibytes}M",
        f"--time={math.ceil(seconds / 60)}",
    ]


def _script(profile: Profile, own: list[str], command: str) -> str:
    own = list(own)
    if profile.account:
        own.append(f"--account={profile.account}")
    if profile.partition:
        own.append(f"--partition={profile.partition}")
    kept = [line for line in own if line.partition("=")[0] not in profile.skip_directives]
    template = (shipped("slurm") / "job.sh.in").read_text(encoding="utf-8")
    return template.format(
        directives="\n".join(_sbatch_line(line) for line in [*kept, *profile.directives]),
        setup="\n".join(profile.setup),
        settings=" ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
        command=command,
    )


def _sbatch_line(directive: str) -> str:
    """sbatch has its own quoting: no expansion, and a backslash escapes any character."""
    name, _, value = directive.partition("=")
    if re.fullmatch(r"[\w./:@%+,=-]*", value):
        return f"#SBATCH {directive}"
    escaped = re.sub(r'(["\\])', r"\\\1", value)
    return f'#SBATCH {name}="{escaped}"'


def _refuse_unquotable(text: str) -> None:
    if re.search(r"[\x00-\x1f\x7f\\]", text):
        raise SetupError(
            f"{text!r} holds a line break, a control character or a backslash, which a SLURM "
            "job script cannot carry: choose another name"
        )
