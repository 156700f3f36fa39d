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
    "pbs": {
        **dict.fromkeys(["-N", "-J"], _FINDS_JOBS),
        **dict.fromkeys(["-o", "-e", "-j"], _READS_LOGS),
        **dict.fromkeys(["-I", "-W block"], _GOES_ON),
        "-z": "jstl reads the number of each job that it submits",
        "-l walltime": "set walltime or driver_walltime in the profile instead",
        **dict.fromkeys(["-l ncpus", "-l nodes"], "set cores and jobs in the profile instead"),
    },
    "lsf": {
        "-J": _FINDS_JOBS,
        **dict.fromkeys(["-o", "-oo", "-e", "-eo"], _READS_LOGS),
        **dict.fromkeys(["-I", "-Is", "-Ip", "-K"], _GOES_ON),
        "-W": "set walltime or driver_walltime in the profile instead",
        "-n": "set cores in the profile instead",
    },
    "sge": {
        **dict.fromkeys(["-N", "-t"], _FINDS_JOBS),
        **dict.fromkeys(["-o", "-e", "-j"], _READS_LOGS),
        "-sync": _GOES_ON,
        "-b": "jstl submits its jobs as scripts",
        "-l h_rt": "set walltime in the profile instead",
    },
}

# The options that ask for memory. The first is the one that jstl writes, unless another is given.
MEMORY_OPTIONS = {
    "slurm": ("--mem", "--mem-per-cpu", "--mem-per-gpu"),
    "pbs": ("-l mem",),
    "lsf": ("-M",),
    "sge": ("--mem",),  # a profile's memory_resource decides instead
}
# PBS refuses the others of these beside -l select.
OF_A_NODE = {f"-l {name}" for name in ("select", "mem", "vmem", "ngpus", "host", "vnode", "arch")}
DEPENDENCIES = ("--dependency", "-W depend", "-w")

_SECTION = r"[a-z]+\[[^][]*\]"  # of LSF's resource requirements, as in span[hosts=1]


class Directive(NamedTuple):
    """One option of sbatch, such as --qos=long, of qsub, such as -pe smp 4, or of bsub."""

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

    Each resource of qsub's -l is an option of its own, such as "-l h_rt", and so is each section
    of bsub's -R.
    """
    directives: list[Directive] = []
    for word in shlex.split(line, comments=True):
        if re.match(r"--?[A-Za-z]", word):
            directives.append(_option(word, scheduler))
        elif directives:
            directives[-1] = Directive.of(directives[-1].option, *directives[-1].values, word)
        else:
            raise ValueError(f"{word!r} is not an option, because an option begins with a dash")
    if scheduler == "slurm":
        return directives
    return [part for directive in directives for part in _single_resources(directive)]


def name_of(directive: Directive) -> str:
    """The name of what a directive sets: its option and, for -l, -R and qsub's -W, a key."""
    key = re.match(r"[A-Za-z][^=[]*", "".join(directive.values[:1]))
    if directive.option == "-R" and re.match(r"rusage\[(?!.*\bmem=)", "".join(directive.values)):
        return "-R rusage, apart from memory"
    if directive.option in ("-l", "-R", "-W") and key:
        return f"{directive.option} {key[0]}"
    return directive.option


def chunk_resources(directive: Directive) -> dict[str, str]:
    """The resources of a node in PBS's -l select=1:ncpus=4:model=x, or in -l ngpus=1."""
    if name_of(directive) not in OF_A_NODE:
        return {}
    if name_of(directive) != "-l select":
        return dict([directive.values[0].partition("=")[::2]])
    chunk = re.fullmatch(r"select=(?:1(?::|$))?((?:\w+=[^:+]+:?)*)", "".join(directive.values))
    if not chunk:
        raise ValueError("each job has one node, so write -l select=1:NAME=VALUE")
    return dict(re.findall(r"(\w+)=([^:]+)", chunk[1]))


def _option(word: str, scheduler: str) -> Directive:
    if scheduler in ("sge", "lsf"):  # their options may have several letters
        return Directive(word)
    if word.startswith("--"):
        option, equals, value = word.partition("=")
        return Directive(option, (value,) if equals else ())
    option, value = word[:2], word[2:]
    if scheduler == "slurm":
        option = _SBATCH_LONG_NAMES.get(option, option)
    return Directive(option, (value,) if value else ())


def _single_resources(directive: Directive) -> list[Directive]:
    if len(directive.values) != 1:
        return [directive]
    option, (value,) = directive
    if option == "-R" and re.fullmatch(rf"(\s*{_SECTION})+\s*", value):
        return [Directive.of(option, section) for section in re.findall(_SECTION, value)]
    if option == "-l":
        return [Directive.of(option, resource) for resource in value.split(",")]
    return [directive]


def _quoted(value: str) -> str:
    """Quote a value for a header, where nothing is expanded and a backslash escapes a quote."""
    if re.fullmatch(r"[\w./:@%+,=*-]*", value):
        return value
    escaped = re.sub(r'(["\\])', r"\\\1", value)
    return f'"{escaped}"'
