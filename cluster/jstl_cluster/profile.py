"""Cluster profiles: reading and checking them. docs/slurm.md lists the keys."""

import codecs
import datetime
import json
import math
import os
import re
import sys
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jstl_cluster.directives import (
    MEMORY_OPTIONS,
    RESERVED,
    Directive,
    chunk_resources,
    directives_in,
    name_of,
)
from jstl_cluster.errors import SetupError
from jstl_cluster.site_config import Setting, site_config


@dataclass(frozen=True)
class Profile:
    """The checked settings of a cluster profile. Memory is in MiB and walltimes are in seconds."""

    jobs: int
    cores: int
    memory: int
    walltime: int
    driver_memory: int
    driver_walltime: int
    scheduler: str = "slurm"
    account: str | None = None
    partition: str | None = None
    scheduler_interface: str | None = None
    worker_interface: str | None = None
    local_directory: str | None = None
    python: str = sys.executable
    setup: tuple[str, ...] = ()
    directives: tuple[Directive, ...] = ()
    skip_directives: tuple[str, ...] = ()
    poll_seconds: int = 30
    startup_seconds: int = 300
    array: bool = False
    driver_partition: str | None = None
    driver_directives: tuple[Directive, ...] | None = None
    parallel_environment: str = "smp"
    memory_resource: str = "mem_free"
    # These two come only from jobqueue.yaml.
    shebang: str = "#!/usr/bin/env bash"
    prologue: tuple[str, ...] = ()
    origins: tuple[str, ...] = field(default=(), compare=False)  # where each setting came from

    @property
    def asks_for_memory(self) -> bool:
        """Whether a job's memory is the profile's, and not left to the site or to a directive."""
        options = MEMORY_OPTIONS[self.scheduler]
        others = (name_of(directive) in options for directive in self.directives)
        return options[0] not in self.skip_directives and not any(others)

    @property
    def has_drivers(self) -> bool:
        """Whether jstl can submit drivers and arrays to this scheduler, and not only workers."""
        return self.scheduler != "sge"

    @property
    def for_driver(self) -> "Profile":
        """This profile with the driver job's size, and its partition and directives if set."""
        directives = self.directives if self.driver_directives is None else self.driver_directives
        return replace(
            self,
            cores=1,
            memory=self.driver_memory,
            walltime=self.driver_walltime,
            partition=self.driver_partition or self.partition,
            directives=directives,
        )


def find_profile(source: str | Path) -> Path:
    """The file of a profile that is given by its path or by a shipped name."""
    if Path(source).is_file():
        return Path(source).absolute()
    return _shipped_profile(str(source))


def load_profile(source: str | Path) -> Profile:
    """Read a profile and the settings that it builds on.

    Each of these overrides the one before: `generic`, jobqueue.yaml, the `base`, the profile.
    """
    tables = _profile_tables(source)
    scheduler = "slurm"
    for origin, table in tables.items():
        if "scheduler" in table:
            scheduler = _checked("scheduler", Setting(table["scheduler"], origin, _scheduler))
    site = site_config(scheduler)
    settings = _settings(_read(_shipped_profile("generic")), "the profile generic", scheduler)
    settings |= site.settings
    for origin, table in tables.items():
        settings |= _settings(table, origin, scheduler)
    if "setup" in settings:
        settings.pop("prologue", None)
    overruled = [key for key, setting in site.settings.items() if settings.get(key) is not setting]

    cores, memory = settings["cores"], settings["memory"]
    if cores is site.settings.get("cores") and memory.origin == "the profile generic":
        size = f"{_checked('cores', cores)}GiB"
        settings["memory"] = memory = Setting(size, "1GiB for each core", _mebibytes)
    origins = [
        f"{key} = {_shown(chosen.value)}, from {chosen.origin}" for key, chosen in settings.items()
    ]
    origins += [f"not used: {key} in {site.settings[key].origin} is overruled" for key in overruled]
    origins += [f"not used: {setting}" for setting in site.unused]
    values = {key: _checked(key, setting) for key, setting in settings.items()}
    from_site = "directives" in site.settings and "directives" not in overruled
    if from_site and any("memory" in table for table in tables.values()):
        values["directives"] = tuple(
            directive
            for directive in values["directives"]
            if name_of(directive) not in MEMORY_OPTIONS[scheduler]
        )
    profile = Profile(**values, origins=tuple(origins))
    if profile.memory < 256 * profile.cores:
        raise SetupError(
            f"{memory.origin}: memory is the total for a whole job, and {profile.memory} MiB is "
            f"too little for the {profile.cores} cores set in {cores.origin}: allow about 1GiB "
            "for each core"
        )
    return profile


def _profile_tables(source: str | Path) -> dict[str, dict[str, Any]]:
    """The TOML tables of a profile's base and of the profile, by origin, without `generic`."""
    path, generic = find_profile(source), _shipped_profile("generic")
    table = _read(path)
    base = _shipped_profile(str(table.pop("base", "generic")))
    tables = {} if base == generic else {f"the profile {base.stem}": _read(base)}
    return tables if path == generic else tables | {str(source): table}


def _settings(table: dict[str, Any], origin: str, scheduler: str) -> dict[str, Setting]:
    readers = _READERS | {
        "directives": lambda lines: _directives(lines, scheduler),
        "driver_directives": lambda lines: _directives(lines, scheduler),
        "skip_directives": lambda lines: tuple(map(name_of, _directives(lines, scheduler))),
    }
    for key in table:
        if key not in readers:
            near = get_close_matches(key, readers, n=1)
            remedy = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(readers)}"
            raise SetupError(f"{origin}: unknown key {key!r}: {remedy}")
    return {key: Setting(value, origin, readers[key]) for key, value in table.items()}


def _checked(key: str, setting: Setting) -> Any:
    try:
        return setting.read(setting.value)
    except (ValueError, TypeError, AttributeError) as error:
        is_bare = isinstance(setting.value, datetime.time | datetime.date)  # TOML's own types
        value = str(setting.value) if is_bare else repr(setting.value)
        raise SetupError(f"{setting.origin}: {key} = {value}: {error}") from None


def _shown(value: object) -> str:
    plain = list(map(str, value)) if isinstance(value, list) else value
    return json.dumps(plain, ensure_ascii=False, default=str)


def _shipped_profile(name: str) -> Path:
    here = Path(__file__).parent
    in_wheel, in_checkout = here / "shipped", here.parents[1] / "configs/clusters"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    files = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if name not in files:
        raise SetupError(
            f"there is no cluster profile {name!r}: give the path of a file, or one of the "
            f"profiles that come with jstl, which are {', '.join(files)}"
        )
    return files[name]


def _read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SetupError(f"{path} cannot be read as TOML in UTF-8: {error}") from None


def _count(value: object) -> int:
    if type(value) is not int or not 1 <= value <= 10_000:
        raise ValueError("give a whole number from 1 to 10000")
    return value


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("write true or false, without quotes")
    return value


def _match(pattern: str, value: object, remedy: str) -> re.Match[str]:
    match = re.fullmatch(pattern, value) if isinstance(value, str) else None
    if not match:
        raise ValueError(remedy)
    return match


def _mebibytes(value: object) -> int:
    """GB, G and GiB all mean GiB here, as they do to SLURM."""
    match = _match(r"(?i)(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", value, 'give a size such as "4GiB"')
    return math.ceil(float(match[1]) * 1024 ** "MGT".index(match[2].upper()))


def _seconds(value: object) -> int:
    remedy = 'write "HH:MM:SS" or "D-HH:MM:SS", in quotes, and give at least a minute'
    match = _match(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", value, remedy)
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < 60:
        raise ValueError(remedy)
    return total


def _name(value: object) -> str:
    return _match(r"\w[\w.,:@+-]*", value, "give a name of letters, digits and . , : @ + - _")[0]


def _line(value: object) -> str:
    return _match(r"[^\x00-\x1f\x7f]+", value, "give one line of text, with no line break")[0]


def _program(value: object) -> str:
    """The path with ~ expanded. Job scripts quote the path, so the shell would not expand it."""
    return os.path.expanduser(_line(value))  # noqa: PTH111  (Path would drop a leading ./)


def _scheduler(value: object) -> str:
    remedy = 'give "slurm", "pbs", "lsf", or "sge" for Grid Engine'
    return _match("|".join(RESERVED), value, remedy)[0]


def _lines(value: object) -> tuple[str, ...]:
    return tuple(map(_line, value if isinstance(value, list) else [value]))


def _directives(value: object, scheduler: str) -> tuple[Directive, ...]:
    directives = []
    for line in _lines(value):
        if scheduler == "slurm":  # everything after the = is the value
            remedy = 'write each directive as "--name" or "--name=value", on one line'
            option, text = _match(r"(--[a-z][a-z-]*)(?:=(.+))?", line, remedy).groups()
            directives.append(Directive(option, (text,) if text else ()))
        else:
            directives += directives_in(line, scheduler)
    for directive in directives:
        name = name_of(directive)
        if name in RESERVED[scheduler]:
            raise ValueError(f"{name} cannot be changed here: {RESERVED[scheduler][name]}")
        is_select = name == "-l select" and directive.values != ("select",)  # not only its name
        if is_select and {"ncpus", "mem"} & chunk_resources(directive).keys():
            raise ValueError("leave out ncpus and mem, and set cores and memory in the profile")
        if scheduler in ("pbs", "lsf") and re.search(r'["\\]', "".join(directive.values)):
            raise ValueError(f"the value of {name} cannot hold a double quote or a backslash")
    return tuple(directives)


_READERS: dict[str, Callable[[object], object]] = {
    "scheduler": _scheduler,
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
    "local_directory": _line,
    "setup": _lines,
    "poll_seconds": _count,
    "startup_seconds": _count,
    "array": _switch,
    "driver_partition": _name,
    "parallel_environment": _name,
    "memory_resource": _name,
}
