"""Reading a site's or a user's jobqueue.yaml as the settings of a cluster profile."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import dask
from dask.utils import parse_bytes

from jstl_cluster.directives import RESERVED, Directive, chunk_resources, directives_in, name_of
from jstl_cluster.errors import SetupError

# dask-jobqueue's name for each setting that it shares with a profile. Of two names, the later wins.
_PROFILE_KEYS = {
    "queue": "partition",
    "project": "account",
    "account": "account",
    "ncpus": "cores",
    "cores": "cores",
    "mem": "memory",
    "memory": "memory",
    "walltime": "walltime",
    "interface": "worker_interface",
    "local-directory": "local_directory",
    "shebang": "shebang",
    "env-extra": "prologue",
    "job-script-prologue": "prologue",
    "header-skip": "skip_directives",
    "job-directives-skip": "skip_directives",
}
# A directive that repeats a setting is read as that setting, so that a profile can overrule it.
_DIRECTIVE_KEYS = {
    "slurm": {"--partition": "partition", "--account": "account", "--time": "walltime"}
    | {"--cpus-per-task": "cores", "--mem": "memory"},
    "pbs": {"-q": "partition", "-A": "account", "-l walltime": "walltime"}
    | {"-l ncpus": "cores", "-l mem": "memory"},
    "lsf": {"-q": "partition", "-P": "account", "-W": "walltime", "-n": "cores"},
    "sge": {"-q": "partition", "-P": "account", "-l h_rt": "walltime"},
}
# dask-jobqueue skips any line of its header that contains a given text. These are the lines that
# jstl allows to be skipped in that way.
_SKIPPABLE_LINES = {
    "slurm": {
        "--partition": "#SBATCH -p ",
        "--account": "#SBATCH -A ",
        "--ntasks": "#SBATCH -n 1",
        "--cpus-per-task": "#SBATCH --cpus-per-task=",
        "--mem": "#SBATCH --mem=",
    },
    "pbs": {"-q": "#PBS -q ", "-A": "#PBS -A ", "-l select": "#PBS -l select="},
    "lsf": {"-q": "#BSUB -q ", "-P": "#BSUB -P ", "-M": "#BSUB -M "}
    | {"-R span": '#BSUB -R "span[hosts=1]"'},
    "sge": {"-q": "#$ -q ", "-P": "#$ -P ", "-cwd": "#$ -cwd"},
}


class Setting(NamedTuple):
    """A value as it was written. It is checked only if no other setting overrules it."""

    value: Any
    origin: str
    read: Callable[[Any], object]


@dataclass
class SiteConfig:
    settings: dict[str, Setting] = field(default_factory=dict)  # by the profile's key
    unused: list[str] = field(default_factory=list)  # each with the reason

    def value(self, key: str) -> str | None:
        return str(self.settings[key].value) if key in self.settings else None


def site_config(scheduler: str) -> SiteConfig:
    """The `jobqueue.SCHEDULER` section of Dask's configuration."""
    readers: dict[str, Callable[[Any], object]] = {
        "cores": _cores,
        "memory": lambda size: math.ceil(parse_bytes(size) / 2**20),
        "walltime": lambda time: _seconds(time, scheduler),
        "local_directory": _line,
        "shebang": _shebang,
        "prologue": _lines,
        "skip_directives": lambda texts: _skipped(texts, scheduler),
    }
    given, config = _given_settings(scheduler), SiteConfig()
    for name, key in _PROFILE_KEYS.items():
        if name in given:
            config.settings[key] = Setting(*given.pop(name), readers.get(key, _word))

    # dask-jobqueue's scheduler listens on the workers' interface, unless another one is set for it.
    options, origin = given.pop("scheduler-options", ({}, ""))
    if isinstance(options, dict) and options.get("interface"):
        config.settings["scheduler_interface"] = Setting(options["interface"], origin, _word)
    elif "worker_interface" in config.settings:
        config.settings["scheduler_interface"] = config.settings["worker_interface"]

    lines = []
    if "resource-spec" in given:
        resources, origin = given.pop("resource-spec")
        lines.append((f"-l {resources}", origin))
        # Memory need not be asked for twice.
        if scheduler == "sge" and re.search(r"mem|virtual_free", str(resources)):
            config.settings["memory_resource"] = Setting("", origin, str)
    for name in ("job-extra", "job-extra-directives"):
        texts, origin = given.pop(name, ([], ""))
        lines += [(text, origin) for text in _lines(texts)]
    _add_directives(config, lines, scheduler, readers | {"memory": _directive_mebibytes})

    for name, (_, origin) in given.items():
        config.unused.append(f"{name} in {origin}: jstl does not read it")
    return config


def _given_settings(scheduler: str) -> dict[str, tuple[Any, str]]:
    """Each value and its origin, without dask-jobqueue's own defaults."""
    sources: list[tuple[object, dict[str, Any]]] = [
        *dask.config.collect_yaml(dask.config.paths, return_paths=True),
        ("a DASK_JOBQUEUE__ variable", dask.config.collect_env()),
    ]
    given = {}
    for written, value in _section(scheduler, sources).items():
        name = str(written).replace("_", "-")
        key = f"jobqueue.{scheduler}.{name}"
        origins = [str(origin) for origin, source in sources if _holds(source, key, value)]
        is_default = any(_holds(defaults, key, value) for defaults in dask.config.defaults)
        if value and (origins or not is_default):
            given[name] = value, origins[-1] if origins else "Dask's configuration"
    return given


def _section(scheduler: str, sources: list[tuple[object, dict[str, Any]]]) -> dict[str, Any]:
    """The scheduler's settings. A file that has something else in their place is refused."""
    for origin, source in sources:
        sections = source.get("jobqueue") or {}
        if not isinstance(sections, dict) or not isinstance(sections.get(scheduler) or {}, dict):
            raise SetupError(
                f"{origin}: jobqueue must hold a section such as `{scheduler}:`, and under that "
                "indented lines such as `cores: 4`"
            )
    return dask.config.get(f"jobqueue.{scheduler}", None) or {}


def _holds(source: Any, key: str, value: object) -> bool:
    return bool(dask.config.get(key, None, config=source) == value)


def _add_directives(
    config: SiteConfig,
    lines: list[tuple[str, str]],
    scheduler: str,
    readers: dict[str, Callable[[Any], object]],
) -> None:
    kept: list[Directive] = []
    for line, origin in lines:
        try:
            directives = [part for each in directives_in(line, scheduler) for part in _parts(each)]
        except ValueError as error:
            config.settings["directives"] = Setting(line, origin, _refusal(error))
            return
        for directive in directives:
            name, value = name_of(directive), "".join(directive.values)
            key = _DIRECTIVE_KEYS[scheduler].get(name)
            if key and value != "0":  # --mem=0 is all of a node's memory
                value = value.partition("=")[2] if directive.option == "-l" else value
                config.settings[key] = Setting(value, origin, readers.get(key, _word))
            elif name in RESERVED[scheduler]:
                config.unused.append(f"{directive} in {origin}: {RESERVED[scheduler][name]}")
            else:
                kept.append(directive)
                config.settings["directives"] = Setting(kept, origin, tuple)


def _parts(directive: Directive) -> list[Directive]:
    """Take the size out of PBS's -l select, and drop its layout of processes for MPI."""
    if name_of(directive) != "-l select":
        return [directive]
    parts, others = [], ["select=1"]
    for name, value in chunk_resources(directive).items():
        if name in ("ncpus", "mem"):
            parts.append(Directive.of("-l", f"{name}={value}"))
        elif name not in ("mpiprocs", "ompthreads"):
            others.append(f"{name}={value}")
    return [*parts, Directive.of("-l", ":".join(others))] if others[1:] else parts


def _refusal(error: ValueError) -> Callable[[Any], object]:
    """A reader that raises `error`, so that a bad line is reported only if it is not overruled."""

    def refuse(value: Any) -> object:
        raise error

    return refuse


def _word(value: Any) -> str:
    if not re.fullmatch(r"[^\s\"'\\#]+", str(value)):
        raise ValueError("give one word")
    return str(value)


def _line(value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise ValueError("give one line of text")
    return value


def _lines(value: Any) -> tuple[str, ...]:
    return tuple(str(line) for line in (value if isinstance(value, list) else [value]) if line)


def _cores(value: Any) -> int:
    if not str(value).isdecimal() or not int(value):
        raise ValueError("give a whole number")
    return int(value)


def _shebang(value: Any) -> str:
    """A site's shebang, if it names a shell like bash, which jstl's lines need.

    It is kept because the `module` command is often defined only in a login shell.
    """
    return _line(value) if re.search(r"\b(ba|z|k)?sh\b", str(value)) else "#!/usr/bin/env bash"


def _skipped(texts: Any, scheduler: str) -> tuple[str, ...]:
    return tuple(
        option
        for option, line in _SKIPPABLE_LINES[scheduler].items()
        if any(text in line for text in _lines(texts))
    )


def _directive_mebibytes(value: str) -> int:
    size = re.fullmatch(r"(?i)(\d+)([KMGT]?)B?", value)
    if not size:
        raise ValueError("give a size such as 4G")
    return math.ceil(int(size[1]) * 1024.0 ** ("KMGT".index(size[2].upper() or "M") - 1))


def _seconds(value: Any, scheduler: str) -> int:
    """A walltime in any of the scheduler's own forms."""
    if isinstance(value, int) and value >= 3600 and value % 900 == 0 and scheduler != "lsf":
        return value  # YAML reads an unquoted 12:00:00 as a number of seconds
    time = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value))
    if not time:
        raise ValueError('give a time such as "02:00:00"')
    parts = [int(part) for part in time[2].split(":")]
    if time[1] or len(parts) == 3:
        units = [3600, 60, 1]
    elif scheduler == "slurm":
        units = [60, 1]
    elif scheduler == "lsf":
        units = [3600, 60][-len(parts) :]
    else:
        units = [60, 1][-len(parts) :]
    seconds = 86400 * int(time[1] or 0) + sum(map(math.prod, zip(parts, units, strict=False)))
    if seconds < 60:
        raise ValueError("give at least a minute")
    return seconds
