"""Job scripts. Paths and profile values stay text in them; only `setup` lines are shell code."""

import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from jstl_cluster.errors import SetupError
from jstl_cluster.profile import Profile, shipped


def driver_script(profile: Profile, logs: Path, arguments: Sequence[str]) -> str:
    """A job that runs `python ARGUMENTS`, and gets SIGUSR1 shortly before its time is up."""
    for argument in arguments:
        _refuse_unquotable(argument)
    # SLURM may send the signal up to a minute early, so a short job gets a short warning.
    warning = min(180, profile.driver_walltime // 6)
    own = [
        "--job-name=jstl-driver",
        *_resources(1, profile.driver_memory, profile.driver_walltime),
        f"--signal=B:USR1@{warning}",
        "--requeue",
        "--open-mode=append",
    ]
    return _script(profile, own, logs, "driver", shlex.join([profile.python, *arguments]))


def worker_script(profile: Profile, logs: Path, name: str, command: str) -> str:
    """A job that runs `command`, which must be quoted for the shell already."""
    own = [
        f"--job-name={name}",
        *_resources(profile.cores, profile.memory, profile.walltime),
        "--no-requeue",
    ]
    return _script(profile, own, logs, "worker", command)


def log_file(logs: Path, role: str, job: str) -> Path:
    return logs / f"{role}-{job}.log"


def _resources(cores: int, mebibytes: int, seconds: int) -> list[str]:
    return [
        "--nodes=1",
        "--ntasks=1",
        f"--cpus-per-task={cores}",
        f"--mem={mebibytes}M",
        f"--time={math.ceil(seconds / 60)}",
    ]


def _script(profile: Profile, own: list[str], logs: Path, role: str, command: str) -> str:
    _refuse_unquotable(str(logs))
    pattern = log_file(Path(str(logs).replace("%", "%%")), role, "%j")
    own = [*own, f"--output={pattern}"]
    if profile.account:
        own.append(f"--account={profile.account}")
    if profile.partition:
        own.append(f"--partition={profile.partition}")
    kept = [line for line in own if line.partition("=")[0] not in profile.skip_directives]
    template = (shipped("slurm") / "job.sh.in").read_text(encoding="utf-8")
    return template.format(
        directives="\n".join(_sbatch_line(line) for line in [*kept, *profile.directives]),
        setup="\n".join(profile.setup),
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
