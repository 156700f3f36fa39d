"""The options in a job script's header: reading, spelling and quoting them."""

import re
import shlex
from typing import NamedTuple

_SBATCH_LONG_NAMES = {
    **{"-A": "--account", "-a": "--array", "-C": "--constraint", "-c": "--cpus-per-task"},
    **{"-e": "--error", "-J": "--job-name", "-M": "--clusters", "-N": "--nodes"},
    **{"-n": "--ntasks", "-o": "--output", "-p": "--partition", "-q": "--qos"},
    **{"-t": "--time", "-W": "--wait"},
}

_FINDS_JOBS = "jstl must be able to find its jobs"
_READS_LOGS = "jstl reads its jobs' logs"
_GOES_ON = "jstl must keep running while its jobs run"
# For each scheduler, the options that only jstl may set, and the reason.
RESERVED = {
    "slurm": {
        **dict.fromkeys(["--job-name", "--array"], _FINDS_JOBS),
        "--clusters": f"{_FINDS_JOBS}, so set the environment variable SLURM_CLUSTERS instead",
        **dict.fromkeys(["--output", "--error"], _READS_LOGS),
        "--wait": _GOES_ON,
        "--signal": "jstl uses it to warn a job that its walltime is near",
        "--time": "set walltime or driver_walltime in the profile instead",
    },
    "sge": {
        **dict.fromkeys(["-N", "-t"], _FINDS_JOBS),
        **dict.fromkeys(["-o", "-e", "-j"], _READS_LOGS),
        "-sync": _GOES_ON,
        "-b": "jstl submits its jobs as scripts",
        "-l h_rt": "set walltime in the profile instead",
    },
}


MEMORY_OPTIONS = ("--mem", "--mem-per-cpu", "--mem-per-gpu")  # sbatch takes only one of them


class Directive(NamedTuple):
    """One option of sbatch, such as --qos=long, or of qsub, such as -pe smp 4."""

    option: str
    values: tuple[str, ...] = ()

    @classmethod
    def of(cls, option: str, *values: object) -> "Directive":
        return cls(option, tuple(map(str, values)))

    def __str__(self) -> str:
        joiner = "=" if self.option.startswith("--") else " "
        return joiner.join([self.option, *map(_quoted, self.values)])


def directives_in(line: str, scheduler: str) -> list[Directive]:
    """The options on one line of a header, with the long names of sbatch's short ones.

    Each resource of qsub's -l is an option of its own, such as "-l h_rt".
    """
    directives: list[Directive] = []
    for word in shlex.split(line, comments=True):
        if re.match(r"--?[A-Za-z]", word):
            directives.append(_sbatch_option(word) if scheduler == "slurm" else Directive(word))
        elif directives:
            directives[-1] = Directive.of(directives[-1].option, *directives[-1].values, word)
        else:
            raise ValueError(f"{word!r} is not an option, because an option begins with a dash")
    if scheduler == "slurm":
        return directives
    return [part for directive in directives for part in _single_resources(directive)]


def name_of(directive: Directive) -> str:
    """The name of what a directive sets: its option and, for qsub's -l, its resource."""
    if directive.option == "-l" and directive.values:
        return f"-l {directive.values[0].partition('=')[0]}"
    return directive.option


def _sbatch_option(word: str) -> Directive:
    if word.startswith("--"):
        option, equals, value = word.partition("=")
        return Directive(option, (value,) if equals else ())
    option, value = word[:2], word[2:]
    return Directive(_SBATCH_LONG_NAMES.get(option, option), (value,) if value else ())


def _single_resources(directive: Directive) -> list[Directive]:
    if directive.option != "-l" or len(directive.values) != 1:
        return [directive]
    return [Directive.of("-l", resource) for resource in directive.values[0].split(",")]


def _quoted(value: str) -> str:
    """Quote a value for a header, where nothing is expanded and a backslash escapes a quote."""
    if re.fullmatch(r"[\w./:@%+,=*-]*", value):
        return value
    escaped = re.sub(r'(["\\])', r"\\\1", value)
    return f'"{escaped}"'
