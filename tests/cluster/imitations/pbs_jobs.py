"""qsub, and how PBS runs a job.

Follows OpenPBS: qsub(1B), src/cmds/qsub.c, ck_job_name.c, chk_Jrange.c and prepare_path.c in
src/lib/Libcmds, src/server/req_register.c, src/resmom/start_exec.c, pbs_messages.c, pbs_error.h
and the test pbs_job_array.py. Unconfirmed: the formats of sizes and times, a dot in a name, qsub's
exit statuses, ^array_index^, PBS_ARRAY_ID, and the exit status -29 at the end of the walltime.
"""

import getopt
import os
import re
import shlex
from pathlib import Path
from signal import SIGKILL, SIGTERM

from .scheduler import HOST, USER, Scheduler, Stop, Submission, not_imitated, standard_input

SERVER = "server"
ID = re.compile(r"(\d+)(?:\[(\d+(?:-\d+)?|)\])?(?:\.([\w.-]+))?(?:@[\w.-]+)?")
USAGE = "usage: qsub [options] [script | -- command [args]]\n       qsub --version"
SIZE, TIME, WORD = r"(?i)(\d+)([kmgtp]?)([bw]?)", r"(\d+:){0,2}\d+(\.\d+)?", r"\S+"
PLACE = r"(free|pack|v?scatter|excl|exclhost|shared|group=\w+)"
IN_CHUNKS = dict.fromkeys(["ncpus", "mpiprocs", "ompthreads", "ngpus"], r"\d+")
IN_CHUNKS |= {"mem": SIZE, "vmem": SIZE, "host": WORD, "vnode": WORD, "arch": WORD}
JOB_WIDE = {"walltime": TIME, "cput": TIME, "pmem": SIZE, "place": f"{PLACE}(:{PLACE})*"}
JOB_WIDE |= {"select": WORD, "nodes": WORD}
VALUES = {
    "-N": r"[A-Za-z0-9_+.-]{1,236}",
    "-j": "oe|eo|n",
    "-r": "[yn]",
    "-k": "n|[oed]+",
    "-m": "n|[abej]+",
    "-p": r"[+-]?\d+",
    "-S": r"/\S+",
    "-o": r"[A-Za-z0-9_.-]+:[ -~]*|[ -9;-~]+",
    "-e": r"[A-Za-z0-9_.-]+:[ -~]*|[ -9;-~]+",
    "-J": r"(\d+)-(\d+)(?::([1-9]\d*))?(?:%([1-9]\d*))?",
}


def refuse(message, number):
    return Stop(f"qsub: {message}", number % 256)


def illegal(option):
    return Stop(f"qsub: illegal {option} value\n{USAGE}", 2)


def pairs(text):
    """Splits a=1,b="2,3" into names and values."""
    pieces = re.findall(r"""(?:[^,'"]|'[^']*'|"[^"]*")+""", text)
    return [tuple(re.sub("['\"]", "", x).strip().partition("=")[::2]) for x in pieces]


def parse(words, options):
    """Adds to `options`, in which -l and -W are dictionaries, and returns the operands."""
    try:
        found, operands = getopt.getopt(words, "a:A:c:C:e:fhIj:J:k:l:m:M:N:o:p:q:r:R:S:u:v:VW:XzP:")
    except getopt.GetoptError as error:
        problem = "option requires an argument" if "requires" in error.msg else "invalid option"
        raise Stop(f"qsub: {problem} -- '{error.opt}'\n{USAGE}", 2) from None
    for option, value in found:
        if option[1] in "aCIRuX":
            raise not_imitated(f"qsub {option}")
        if option not in ("-l", "-W"):
            options[option] = value
            continue
        name = None
        for key, setting in pairs(value):
            if setting:
                name, options[option][key] = key, setting
            elif name == "depend":
                options[option][name] += f",{key}"
            else:
                raise illegal(option)
    return operands


def directives(script):
    options = {"-l": {}, "-W": {}}
    for line in map(str.strip, script.replace("\\\n", "").split("\n")):
        if line.startswith("#PBS"):
            try:
                stray = parse(shlex.split(line[4:]), options)
            except ValueError:
                raise Stop("qsub: unmatched quote", 1) from None
            if stray:
                raise Stop(f"qsub: directive error: {line[4:].strip()}", 1)
        elif line and not line.startswith("#"):
            break
    return options


def check(name, value, known):
    if name not in IN_CHUNKS | JOB_WIDE:
        raise refuse(f"Unknown resource: {name}", 15035)
    if name not in known:
        raise refuse(f'Resource invalid in "select" specification: {name}', 15108)
    if not re.fullmatch(known[name], value):
        raise refuse(f"Illegal attribute or resource value Resource_List.{name}", 15014)


def chunks(resources):
    """The resources of each chunk that the job asks for."""
    for name, value in resources.items():
        check(name, value, IN_CHUNKS | JOB_WIDE)
        if name == "nodes":
            raise not_imitated("qsub -l nodes")
        if name in IN_CHUNKS and "select" in resources:
            message = f'"-lresource=" cannot be used with "select" or "place", resource is: {name}'
            raise refuse(message, 15109)
    if "select" not in resources:
        return [{name: value for name, value in resources.items() if name in IN_CHUNKS}]
    found = []
    for chunk in resources["select"].split("+"):
        parts = chunk.split(":")
        count = int(parts.pop(0)) if parts[0].isdigit() else 1
        if not count or not all("=" in part for part in parts):
            raise refuse("Illegal attribute or resource value Resource_List.select", 15014)
        for part in parts:
            check(*part.split("=", 1), IN_CHUNKS)
        found += [dict(part.split("=", 1) for part in parts)] * count
    return found


def size(text):
    number, prefix, unit = re.fullmatch(SIZE, text.lower()).groups()
    return int(number) * 1024 ** " kmgtp".index(prefix or " ") * (8 if unit == "w" else 1)


def job_id(submission, index=None):
    brackets = f"[{'' if index is None else index}]" if submission.array else ""
    return f"{submission.number}{brackets}.{SERVER}"


class PbsJobs(Scheduler):
    def connect(self, call):
        if self.settings.down:
            message = f"{call.words[0]}: cannot connect to server {SERVER} (errno=111)"
            raise Stop(f"Connection refused\n{message}", 255)

    def qsub(self, call, words):
        if words == ["--version"]:
            return call.out.append("pbs_version = 22.05.11")
        given = {"-l": {}, "-W": {}}
        operands = parse(words, given)
        if "--" in words:
            name, script = "STDIN", f"exec {shlex.join(operands)}\n"
        elif len(operands) > 1:
            raise Stop(USAGE, 2)
        elif operands in ([], ["-"]):
            name, script = "STDIN", standard_input(call)
        elif (file := Path(call.cwd, operands[0])).is_file():
            name, script = file.name, os.fsdecode(file.read_bytes())
        else:
            raise Stop("qsub: script file:: No such file or directory", 1)
        written = directives(script)
        options = written | given | {key: written[key] | given[key] for key in ("-l", "-W")}
        for option, pattern in VALUES.items():
            if option in options and not re.fullmatch(pattern, options[option]):
                raise illegal(option)
        indices, limit = self.indices(options)
        self.connect(call)
        queue = options.get("-q", "").removesuffix(f"@{SERVER}") or "workq"
        variables = self.variables(call, options) | {"PBS_O_QUEUE": queue}
        new = Submission(
            options.get("-N", name), queue, script, options, call.cwd, variables, "-h" in options
        )
        new.resources, new.limit, new.after = options["-l"], limit, self.dependencies(options)
        self.admit(new, len(indices))
        self.enqueue(new, indices)
        if any(parent is None for _, parent in new.after):  # checked only once the job is queued
            self.abort(new)
        return None if "-z" in options else call.out.append(job_id(new))

    def indices(self, options):
        limit = options["-W"].get("max_run_subjobs")
        known = ["depend", "umask", "group_list"] + ["max_run_subjobs"] * self.settings.array_limits
        for name in options["-W"].keys() - known:
            if name in ("block", "sandbox", "stagein", "stageout", "run_count"):
                raise not_imitated(f"qsub -W {name}")
            raise refuse("Undefined attribute", 15002)
        if not re.fullmatch(r"[0-7]{1,4}", options["-W"].get("umask", "0")):
            raise illegal("-W")
        if not (limit or "0").isdigit():
            raise illegal("-W")
        if "-J" not in options:
            if limit:
                raise Stop("qsub: Attribute has to be set on an array job", 1)
            return [None], None
        first, last, step, suffix = re.fullmatch(VALUES["-J"], options["-J"]).groups()
        if int(last) <= int(first) or (suffix and not self.settings.array_limits):
            raise illegal("-J")
        if suffix and limit:
            raise Stop("qsub: multiple max_run_subjobs values found", 2)
        if options.get("-r") == "n":
            raise Stop("qsub: cannot submit non-rerunable Array Job", 2)
        return range(int(first), int(last) + 1, int(step or 1)), int(suffix or limit or 0) or None

    def variables(self, call, options):
        outer = call.environment
        passed = {k: v for k, v in outer.items() if "-V" in options and not k.startswith("PBS_O_")}
        for name, value in pairs(options.get("-v", "")):
            if not value and name not in outer:
                raise Stop("qsub: cannot send environment with the job", 1)
            passed[name] = value or outer[name]
        names = outer.keys() & {"HOME", "LANG", "LOGNAME", "PATH", "SHELL", "TZ"}
        return passed | {f"PBS_O_{x}": outer[x] for x in names} | {"PBS_O_WORKDIR": call.cwd}

    def dependencies(self, options):
        found = []
        for clause in filter(None, options["-W"].get("depend", "").split(",")):
            kind, *parents = clause.split(":")
            if kind.startswith("before") or kind in ("on", "runone"):
                raise not_imitated(f"qsub -W depend={kind}")
            if not re.fullmatch("after(any|ok|notok)?", kind) or not parents:
                raise illegal("-W")
            for match in map(ID.fullmatch, parents):
                if not match:
                    raise illegal("-W")
                if match[2]:
                    raise refuse("Invalid request", 15004)
                found.append((kind, self.find(match[0])[0]))
        return found

    def find(self, text):
        """The submission and the jobs that an identifier names, or None and no jobs."""
        number, part, server = ID.fullmatch(text).groups()
        found = self.known().get(int(number))
        if not found or found.array != (part is not None) or server not in (None, SERVER):
            return None, []
        ends = [int(end) for end in part.split("-")] if part else None
        jobs = [job for job in found.jobs if not ends or ends[0] <= job.index <= ends[-1]]
        return found if jobs else None, jobs

    def admit(self, new, count):
        asked, settings = chunks(new.resources), self.settings
        new.cores = sum(int(chunk.get("ncpus", 1)) for chunk in asked)
        new.memory = sum(size(chunk.get("mem", "0")) for chunk in asked) or None
        parts = reversed(new.resources.get("walltime", "0").split(":"))
        new.walltime = int(sum(float(part) * 60**n for n, part in enumerate(parts))) or None
        if new.queue not in ("workq", "long"):
            raise refuse("Unknown queue", 15018)
        if settings.longest_walltime and (new.walltime or 0) > settings.longest_walltime:
            raise refuse("Job violates queue and/or server resource limits", 15036)
        if count > (settings.largest_array or 10_000):
            raise refuse("Array job exceeds server or queue size limit", 15107)
        unfinished = sum(not job.finished for job in self.jobs())
        if settings.job_limit is not None and unfinished + count > settings.job_limit:
            raise refuse(f"would exceed queue {new.queue}'s per-user limit", 15142)

    def abort(self, submission):
        for job in submission.jobs:
            self.terminate(job, "dependency")

    def released(self, submission):
        """Whether its dependencies are met. If they never can be, the job is deleted."""
        met = True
        for kind, parent in submission.after:
            ran = parent and any(job.process for job in parent.jobs)
            if parent and not parent.finished:
                met &= kind == "after" and ran
                continue
            ok = ran and all(job.exit_status == 0 for job in parent.jobs)
            if not ran or kind == ("afternotok" if ok else "afterok"):
                self.abort(submission)
                return False
        return met

    def ready(self, submission):
        widest = max(int(chunk.get("ncpus", 1)) for chunk in chunks(submission.resources))
        return self.released(submission) and widest <= self.settings.node_cores

    def log(self, job, letter):
        each, given = job.of, job.of.options.get(f"-{letter}")
        if given is None:
            index = "" if job.index is None else f".{job.index}"
            return Path(each.cwd, f"{each.name}.{letter}{each.number}{index}")
        given = given.split(":", 1)[-1]
        path = Path(each.cwd, given.replace("^array_index^", str(job.index)))
        if given.endswith("/") or path.is_dir():
            return path / f"{job_id(each, job.index)}.{'OU' if letter == 'o' else 'ER'}"
        return path

    def launch(self, job, own):
        each, options, asked = job.of, job.of.options, chunks(job.of.resources)
        home = each.environment.get("PBS_O_HOME", "")
        home = home if home and Path(home).is_dir() else str(self.folder)
        shell, threads = options.get("-S", "/bin/bash"), asked[0].get("ncpus", "1")
        (own / "nodes").write_text(f"{HOST}\n" * sum(int(x.get("mpiprocs", 1)) for x in asked))
        env = {"PATH": "/usr/local/bin:/usr/bin:/bin"} | each.environment
        env |= {"HOME": home, "PBS_JOBDIR": home, "USER": USER, "LOGNAME": USER, "SHELL": shell}
        env |= {"PBS_JOBID": job_id(each, job.index), "PBS_JOBNAME": each.name}
        env |= {"PBS_QUEUE": each.queue, "PBS_ENVIRONMENT": "PBS_BATCH", "ENVIRONMENT": "BATCH"}
        env |= {"PBS_NODEFILE": str(own / "nodes"), "TMPDIR": str(own / "tmp")}
        env |= dict.fromkeys(["NCPUS", "OMP_NUM_THREADS"], asked[0].get("ompthreads", threads))
        if each.array:
            env |= {"PBS_ARRAY_INDEX": str(job.index), "PBS_ARRAY_ID": job_id(each)}
        # The script is a child of the top shell, which here reads no profile.
        args = ["/usr/bin/env", shell, "-c", f"{shlex.quote(str(own / 'script'))}; exit $?"]
        umask = int(options["-W"].get("umask", "077"), 8)
        streams = {"oe": "o", "eo": "e", "n": "oe"}[options.get("-j", "n")]
        logs = [(self.log(job, letter), False) for letter in streams]
        how = {"args": args, "env": env, "cwd": home, "umask": umask}
        return how, logs, "d" in options.get("-k", "")

    def sequence(self, why):
        return [(0, SIGTERM), (self.settings.kill_delay, SIGKILL)]

    def conclude(self, job, code):
        """The exit status, and a note for the first or the last log."""
        if job.ended_by == "walltime":
            limit = job.of.walltime
            return -29, -1, f"=>> PBS: job killed: walltime {limit + 1} exceeded limit {limit}\n"
        return 256 - code if code < 0 else code, -1, ""
