"""bsub, and how LSF runs a job.

Follows IBM Spectrum LSF 10.1: the bsub pages command, job_script, -J, -W, -M, -o, -w, -wa and
-env, "Job arrays", "Environment variables set for job execution", LSF_UNIT_FOR_LIMITS and
JOB_TERMINATE_INTERVAL. The reading of directives, the messages and the retries follow cmd.sub.c,
lsb.err.c and lsb.comm.c in OpenLava and its forks. Unconfirmed: which message goes with which
bad value, that the first of two directives wins, that a stray word ends them, rusage's default
unit, LSB_MCPU_HOSTS, LSB_DJOB_NUMPROC, and that the top shell outlives signals.
"""

import os
import re
import shlex
import signal
from fnmatch import fnmatchcase
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGTERM, SIGUSR2

from .scheduler import HOST, USER, Scheduler, Stop, Submission, not_imitated, standard_input

FLAGS = "-H -r -rn -x -B -N"
VALUED = "-J -q -P -G -n -R -M -W -We -o -oo -e -eo -w -wa -wt -cwd -env -u -g -Jd -sp -app -gpu"
OTHERS = "-I -Is -Ip -K -L -V -h -a -b -t -c -C -D -E -Ep -F -f -i -k -m -S -s -v -ti -Q -sla -U"
SIZE = r"(?i)(\d+(?:\.\d+)?)(?:([KMGTPEZ])B?)?"
CONDITION = re.compile(r"""(?:(done|ended|exit|started)\(\s*("[^"]+"|[^()\s]+)\s*\))|(\d+)""")


def refuse(message):
    return Stop(f"{message}. Job not submitted.", 255)


def parse(command, words, flags, valued, others):
    """A list of options with their values, and the words from the first that is no option."""
    found, words = [], list(words)
    while words and words[0].startswith("-"):
        word = words.pop(0)
        if word in others.split():
            raise not_imitated(f"{command} {word}")
        if word in flags.split():
            found.append((word, ""))
        elif word in valued.split() and words:
            found.append((word, words.pop(0)))
        elif word[:2] in valued.split() and word[2:] and word not in valued.split():
            found.append((word[:2], word[2:]))
        else:
            problem = "option requires an argument" if word in valued.split() else "illegal option"
            raise Stop(f"{command}: {problem} -- {word[1:]}\nUsage: {command} [options]", 255)
    return found, words


def directives(script):
    """The words of every #BSUB line, however far down. Quotes count only round a whole word."""
    words = []
    for line in re.findall(r"(?m)^[ \t]*#[ \t]*BSUB[ \t]*(-.*)", script):
        for double, single, bare in re.findall(r""""([^"]*)"|'([^']*)'|(\S+)""", line):
            if bare.startswith("#"):
                break
            words.append(double or single or bare)
    return words


def minutes(text, what):
    if not (match := re.fullmatch(r"(?:(\d+):)?(\d+)", text)) or not text.strip("0:"):
        raise refuse(f"{text}: Bad {what} specification")
    return int(match[1] or 0) * 60 + int(match[2])


def size(text, unit):
    number, prefix = re.fullmatch(SIZE, text).groups()
    return int(float(number) * 1024 ** " KMGTPEZ".index((prefix or unit)[0].upper()))


def index_list(text):
    found = []
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*(\d+)(?:-(\d+)(?::([1-9]\d*))?)?\s*", part)):
            return None
        found += range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
    return found


def named(name, pattern):
    return fnmatchcase(name, pattern.replace("[", "[[]").replace("?", "[?]"))


class LsfJobs(Scheduler):
    def configure(self, settings):
        super().configure(settings)
        unit = self.settings.unit
        (self.folder / "lsf.conf").write_text(f"LSF_UNIT_FOR_LIMITS={unit}\n" if unit else "")

    def retry(self, call, waiting, seconds, failure):
        """LSF's commands wait for ever, unless LSB_NTRIES says otherwise."""
        if call.tries >= float(call.environment.get("LSB_NTRIES", "inf")):
            return refuse(failure) if call.words[0] == "bsub" else Stop(failure, 255)
        return Stop(waiting, seconds * self.settings.second, "retry")

    def connect(self, call):
        if self.settings.down:
            failure = "Failed in an LSF library call: LIM is down; try later"
            raise self.retry(call, "LSF is down. Please wait ...", 5, failure)

    def bsub(self, call, words):
        found, command = parse("bsub", words, FLAGS, VALUED, OTHERS)
        if command:  # even if it is a script, whose directives are then not read
            quoted = [shlex.quote(word) if " " in word else word for word in command[1:]]
            script, written = " ".join([command[0], *quoted]), []
        else:
            script = standard_input(call)
            written = parse("bsub", directives(script), FLAGS, VALUED, OTHERS)[0]
        lines = [x for x in map(str.strip, script.split("\n")) if x and not x.startswith("#")]
        if not lines:
            raise refuse("No command is specified")
        options = dict(reversed(written)) | dict(found)
        options["-R"] = [v for k, v in found if k == "-R"] or [v for k, v in written if k == "-R"]
        name, indices, limit = self.indices(options.get("-J", ""))
        queue = options.get("-q", call.environment.get("LSB_DEFAULTQUEUE", "normal"))
        passed = self.variables(call.environment, options.get("-env", "all"))
        new = Submission(
            name or ";".join(lines), queue, script, options, call.cwd, passed, "-H" in options
        )
        new.limit, new.after = limit, options.get("-w")
        self.read_resources(new, options)
        self.connect(call)
        self.admit(call, new, len(indices))
        self.enqueue(new, indices)
        default = "" if "-q" in options else "default "
        call.out.append(f"Job <{new.number}> is submitted to {default}queue <{queue}>.")

    def indices(self, text):
        if len(text) <= 4094 and "[" not in text:
            return text, [None], None
        match = re.fullmatch(r"([A-Za-z0-9._-]+)\[([^]]+)\](?:%([1-9]\d*))?", text)
        indices = match and len(text) <= 255 and index_list(match[2])
        if not indices or 0 in indices:
            raise refuse("Bad job name")
        if len(set(indices)) < len(indices):
            raise refuse("Job array index error")
        if max(indices) > (self.settings.largest_array or 1000):
            raise refuse("Job array index too large")
        return match[1], indices, match[3] and int(match[3])

    def variables(self, outer, wanted):
        items = [item.strip() for item in wanted.split(",")]
        passed = {k: v for k, v in outer.items() if items[0] == "all" or k in items}
        passed |= dict(item.split("=", 1) for item in items if "=" in item)
        return {k: v for k, v in passed.items() if f"~{k}" not in items}

    def read_resources(self, new, options):
        if not re.fullmatch(r"[1-9]\d*(,\d+)?", cores := options.get("-n", "1")):
            raise refuse("Bad argument for option -n")
        new.cores = int(cores.split(",")[0])
        if "-W" in options:
            new.walltime = 60 * minutes(options["-W"], "RUNLIMIT")
        if "-M" in options:
            if not re.fullmatch(SIZE, limit := options["-M"].rstrip("! ")) or "." in limit:
                raise refuse(f"{options['-M']}: MEMLIMIT value should be a positive integer")
            new.memory = size(limit, self.settings.unit or "KB")
        if "-wt" in options:
            minutes(options["-wt"], "time")
        if f"SIG{options.get('-wa', 'URG').removeprefix('SIG')}" not in signal.Signals.__members__:
            raise refuse("Signal not supported")
        section = r"(select|order|rusage|span|same|cu|affinity)\[([^][]+)\]"
        for text in options["-R"]:
            if re.search(r"[][]", re.sub(section, "", text)):
                raise refuse("Bad resource requirement syntax")
            for kind, inside in re.findall(section, text):
                if kind == "span" and not re.fullmatch(r"hosts=-?1|(ptile|block)=\d+", inside):
                    raise refuse("Bad resource requirement syntax")
                new.resources[kind] = inside
                for amount in re.findall(r"\bmem=([^:,/]*)", inside if kind == "rusage" else ""):
                    if not re.fullmatch(SIZE, amount):
                        raise refuse("Bad resource requirement syntax")
                    new.resources["reserved"] = size(amount, self.settings.unit or "MB")

    def admit(self, call, new, count):
        settings = self.settings
        if new.queue not in ("normal", "long"):
            raise refuse(f"{new.queue}: No such queue")
        if settings.longest_walltime and (new.walltime or 0) > settings.longest_walltime:
            raise refuse("RUNLIMIT: Cannot exceed queue's hard limit(s)")
        if new.after is not None:
            self.holds(new.after, self.known())
        pending = sum(not job.process and not job.finished for job in self.jobs())
        if settings.job_limit is not None and pending + count > settings.job_limit:
            reached = f"User <{USER}>: Pending job threshold reached"
            raise self.retry(call, f"{reached}. Retrying in 60 seconds...", 60, reached)

    def holds(self, expression, submissions):
        def value(match):
            kind, target = match[1] or "done", (match[2] or match[3]).strip('"')
            if "[" in target:
                raise not_imitated("bsub -w on elements of an array")
            parents = [s for n, s in submissions.items() if target == str(n) or s.name == target]
            if not parents:
                raise refuse(f"{target}: No matching job found")
            states = {"done": "DONE", "exit": "EXIT", "ended": "DONE EXIT"}.get(kind)
            jobs = [job for each in parents for job in each.jobs]
            return f" {all(self.state(j) in (states or 'RUN DONE EXIT') for j in jobs):d} "

        text = CONDITION.sub(value, expression)
        try:
            if re.fullmatch(r"([01()!\s]|&&|\|\|)+", text) and not re.search(
                r"[01)]\s*\(|\(\s*\)", text
            ):
                return eval(text.replace("&&", " and ").replace("||", " or ").replace("!", " not "))
        except SyntaxError:
            pass
        raise refuse(f"{expression}: Dependency condition syntax error")

    def ready(self, each):
        fits = each.resources.get("span") != "hosts=1" or each.cores <= self.settings.node_cores
        earlier = {n: s for n, s in self.submissions.items() if n < each.number}
        return fits and (each.after is None or self.holds(each.after, earlier))

    def state(self, job):
        if job.finished:
            return "DONE" if job.exit_status == 0 and not job.ended_by else "EXIT"
        return "RUN" if job.running else "PSUSP" if job.of.held else "PEND"

    def name(self, job):
        return job.of.name if job.index is None else f"{job.of.name}[{job.index}]"

    def launch(self, job, own):
        each, options, index = job.of, job.of.options, str(job.index or 0)
        cwd = Path(each.cwd, options.get("-cwd", ""))
        cwd = cwd if cwd.is_dir() else own / "tmp"
        env = {"PATH": os.defpath} | each.environment | {"LS_SUBCWD": each.cwd}
        env |= {"LSB_JOBID": str(each.number), "LSB_JOBINDEX": index, "LSB_QUEUE": each.queue}
        env |= {"LSB_JOBNAME": self.name(job)[:4094], "LSB_DJOB_NUMPROC": str(each.cores)}
        env["LSB_HOSTS"] = " ".join([HOST] * each.cores)
        env |= {"LSB_MCPU_HOSTS": f"{HOST} {each.cores} ", "LSF_ENVDIR": str(self.folder)}
        logs = []
        for append, replace, suffix in (("-o", "-oo", "out"), ("-e", "-eo", "err")):
            if given := options.get(replace) or options.get(append):
                path = cwd / given.replace("%J", str(each.number)).replace("%I", index)
                path = path / f"{each.number}.{suffix}" if path.is_dir() else path
                logs.append((path, replace not in options))
            elif suffix == "out":
                logs.append((own / "mail", True))
        args = ["/bin/sh", "-c", 'trap : HUP INT TERM USR1 USR2; "$0"; exit $?', own / "script"]
        return {"args": args, "env": env, "cwd": cwd}, logs, False

    def start(self, job):
        super().start(job)
        options = job.of.options
        if job.of.walltime and "-wa" in options and "-wt" in options:
            wait = (job.of.walltime - 60 * minutes(options["-wt"], "time")) * self.settings.second
            which = signal.Signals[f"SIG{options['-wa'].removeprefix('SIG')}"]
            job.signals.append((job.started + wait, which))

    def sequence(self, why):
        first = [(0, SIGUSR2)] if why == "walltime" else []
        grace, delay = 600 * self.settings.second * len(first), self.settings.kill_delay
        return first + [(grace + n * delay, x) for n, x in enumerate([SIGINT, SIGTERM, SIGKILL])]

    def reason(self, job):
        return {
            "walltime": "TERM_RUNLIMIT: job killed after reaching LSF run time limit",
            "user": "TERM_OWNER: job killed by owner",
        }.get(job.ended_by, "")

    def conclude(self, job, code):
        """The exit status, and a note for the first or the last log."""
        code = 128 - code if code < 0 else code
        result = f"Exited with exit code {code}." if code else "Successfully completed."
        return code, 0, f"\nSender: LSF System <lsfadmin@{HOST}>\n{self.reason(job)}\n{result}\n"
