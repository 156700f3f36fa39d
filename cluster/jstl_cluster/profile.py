"""Cluster profiles: reading and checking them. docs/slurm.md lists the keys."""

import codecs
import math
import os
import re
import sys
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jstl_cluster.errors import SetupError


@dataclass(frozen=True)
class Profile:
    """Memory is in MiB and walltimes are in seconds."""

    jobs: int
    cores: int
    memory: int
    walltime: int
    driver_memory: int
    driver_walltime: int
    account: str | None = None
    partition: str | None = None
    scheduler_interface: str | None = None
    worker_interface: str | None = None
    python: str = sys.executable
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    skip_directives: tuple[str, ...] = ()
    poll_seconds: int = 30
    startup_seconds: int = 300
    array: bool = False
    driver_partition: str | None = None
    driver_directives: tuple[str, ...] | None = None

    @property
    def for_driver(self) -> "Profile":
        """The same, with the driver's own partition and directives where it has any."""
        directives = self.directives if self.driver_directives is None else self.driver_directives
        partition = self.driver_partition or self.partition
        return replace(self, partition=partition, directives=directives)


_RESERVED = {
    **dict.fromkeys(["--job-name", "--array", "--clusters"], "jstl must be able to find its jobs"),
    **dict.fromkeys(["--output", "--error"], "jstl reads its jobs' logs"),
    "--wait": "jstl must go on while its jobs run",
    "--signal": "the driver is warned of its walltime by it",
    "--time": "set walltime or driver_walltime",
}


def shipped(folder_in_checkout: str) -> Path:
    """The folder of files that come with the package, in a wheel or in a checkout."""
    here = Path(__file__).parent
    return here / "shipped" if (here / "shipped").is_dir() else here.parents[1] / folder_in_checkout


def find_profile(source: str | Path) -> Path:
    """The file of a profile that is given by its path or by a shipped name."""
    if Path(source).is_file():
        return Path(source).absolute()
    return _shipped_profile(str(source))


def load_profile(source: str | Path) -> Profile:
    """A profile's own keys, over those of its `base`, which is `generic` unless it says."""
    path = find_profile(source)
    own = _read(path)
    settings = _read(_shipped_profile(str(own.pop("base", "generic")))) | own
    for key, value in settings.items():
        if key not in _READERS:
            near = get_close_matches(key, _READERS, n=1)
            remedy = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(_READERS)}"
            raise SetupError(f"{source}: unknown key {key!r}: {remedy}")
        try:
            settings[key] = _READERS[key](value)
        except ValueError as error:
            raise SetupError(f"{source}: {key} = {value!r}: {error}") from None
    profile = Profile(**settings)
    if profile.memory < 256 * profile.cores:
        raise SetupError(
            f"{source}: memory is for a whole job, and {profile.memory} MiB is too little for "
            f"{profile.cores} cores: allow about 1GiB a core"
        )
    return profile


def _shipped_profile(name: str) -> Path:
    files = {path.stem: path for path in sorted(shipped("configs/clusters").glob("*.toml"))}
    if name not in files:
        raise SetupError(f"no cluster profile {name!r}: the shipped ones are {', '.join(files)}")
    return files[name]


def _read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SetupError(f"{path}: cannot be read as TOML in UTF-8: {error}") from None


def _count(value: object) -> int:
    if type(value) is not int or not 1 <= value <= 10_000:
        raise ValueError("give a whole number from 1 to 10000")
    return value


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("write true or false, without quotes")
    return value


def _match(pattern: str, value: object, remedy: str) -> re.Match[str]:
    found = re.fullmatch(pattern, value) if isinstance(value, str) else None
    if not found:
        raise ValueError(remedy)
    return found


def _mebibytes(value: object) -> int:
    """GB, G and GiB all mean GiB here, as they do to SLURM."""
    found = _match(r"(?i)(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", value, 'give a size such as "4GiB"')
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2].upper()))


def _seconds(value: object) -> int:
    remedy = 'give at least a minute, in quotes, as "HH:MM:SS" or "D-HH:MM:SS"'
    found = _match(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", value, remedy)
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < 60:
        raise ValueError(remedy)
    return total


def _name(value: object) -> str:
    return _match(r"\w[\w.,:@+-]*", value, "give a name of letters, digits and . , : @ + - _")[0]


def _line(value: object) -> str:
    return _match(r"[^\x00-\x1f\x7f]+", value, "give one line of text, with no line break")[0]


def _program(value: object) -> str:
    """Scripts quote it, so the shell would leave ~ alone."""
    return os.path.expanduser(_line(value))  # noqa: PTH111  (Path would drop a leading ./)


def _directive(value: object) -> str:
    remedy = 'give each as "--name" or "--name=value", on one line'
    found = _match(r"(--[a-z][a-z-]*)(=.+)?", _line(value), remedy)
    if found[1] in _RESERVED:
        raise ValueError(f"{found[1]} cannot be changed here: {_RESERVED[found[1]]}")
    return found[0]


def _each(read: Callable[[object], str]) -> Callable[[object], tuple[str, ...]]:
    return lambda value: tuple(map(read, value if isinstance(value, list) else [value]))


_READERS: dict[str, Callable[[object], object]] = {
    "account": _name,
    "partition": _name,
    "jobs": _count,
    "cores": _count,
    "memory": _mebibytes,
    "walltime": _seconds,
    "driver_memory": _mebibytes,
    "driver_walltime": _seconds,
    "scheduler_interface": _name,
    "worker_interface": _name,
    "python": _program,
    "setup": _each(_line),
    "directives": _each(_directive),
    "skip_directives": _each(_directive),
    "poll_seconds": _count,
    "startup_seconds": _count,
    "array": _switch,
    "driver_partition": _name,
    "driver_directives": _each(_directive),
}
