"""bjobs, bkill, bresume and lsid.

Follows IBM Spectrum LSF 10.1: the pages bjobs, bjobs -o, bjobs -noheader, bkill and
LSB_BJOBS_CONSISTENT_EXIT_CODE, with messages from OpenLava's lsb.err.c. The page on the exit code
gives both 0 and 255 for a lone unknown job; here it is 255. Unconfirmed: how elements of arrays
and empty values are shown, the messages for -a and -J, that they go to stderr, bresume and lsid.
"""

import json
import re
import time

from .lsf_jobs import LsfJobs, index_list, named, parse
from .scheduler import HOST, USER, Stop, not_imitated

DEFAULT = "jobid:7 user:7 stat:5 queue:10 from_host:11 exec_host:11 job_name:10 submit_time"
FIELDS = """jobid jobindex stat user queue job_name job_description from_host exec_host submit_time
run_time sub_cwd exit_code exit_reason pend_reason"""
ALIASES = {"id": "jobid", "name": "job_name"}


def fit(name, text, width):
    if width and len(text) > width:
        return f"*{text[len(text) - width + 1 :]}" if name == "job_name" else text[:width]
    return text.ljust(width)


class Lsf(LsfJobs):
    def fields(self, job):
        each, waiting = job.of, self.state(job) == "PEND"
        blocked = waiting and each.after and not self.ready(each)
        reason = "Job dependency condition not satisfied;" if blocked else "New job is waiting;"
        used = int((time.monotonic() - job.started) / self.settings.second) if job.running else 0
        return {
            "jobid": str(each.number),
            "jobindex": str(job.index or 0),
            "stat": self.state(job),
            "user": USER,
            "queue": each.queue,
            "job_name": self.name(job),
            "job_description": each.options.get("-Jd", ""),
            "from_host": "login",
            "exec_host": f"{each.cores}*{HOST}".removeprefix("1*") if job.process else "",
            "submit_time": "Jan  1 00:00",
            "run_time": f"{used} second(s)",
            "sub_cwd": each.cwd,
            "exit_code": str(job.exit_status or ""),
            "exit_reason": self.reason(job),
            "pend_reason": reason if waiting else "",
        }

    def select(self, options):
        jobs = [job for each in self.known().values() for job in each.jobs]
        pattern = options.get("-J", "*")
        return [
            job
            for job in jobs
            if (named(job.of.name, pattern) or named(self.name(job), pattern))
            and options.get("-u", USER) in (USER, "all")
            and options.get("-q", job.of.queue) == job.of.queue
        ]

    def among(self, jobs, text):
        match = re.fullmatch(r"(\d+)(?:\[(.+)\])?", text)
        if not match or (match[2] and not index_list(match[2])):
            raise Stop(f"{text}: Illegal job ID.", 255)
        indices = match[2] and index_list(match[2])
        jobs = [job for job in jobs if job.of.number == int(match[1])]
        return [job for job in jobs if not indices or job.index in indices]

    def bjobs(self, call, words):
        others = "-l -A -d -p -r -s -W -UF -X -m -g -P -V -h -sum"
        found, ids = parse("bjobs", words, "-a -w -noheader -json", "-o -J -u -q", others)
        options = dict(found)
        if "-json" in options and "-o" not in options:
            raise Stop("The -json option must be used with -o.", 255)
        form = options.get("-o", re.sub(r":\d+", "", DEFAULT) if "-w" in options else DEFAULT)
        delimiter = re.search(r"""delimiter=(['"])(.)\1""", form)
        columns = []
        for word in form.replace(delimiter[0] if delimiter else "", "").lower().split():
            if not (match := re.fullmatch(r"(\w+)(?::-?(\d*))?", word)):
                raise Stop(f"<{word}> in the format string is not a valid field name.", 255)
            columns.append((ALIASES.get(match[1], match[1]), int(match[2] or 0)))
            if columns[-1][0] not in FIELDS.split():
                raise not_imitated(f"bjobs -o {word}")
        self.connect(call)
        jobs = self.select(options)
        missing = [text for text in ids if not self.among(jobs, text)]
        if ids:
            jobs = [job for text in ids for job in self.among(jobs, text)]
        elif "-a" not in options:
            jobs = [job for job in jobs if not job.finished]
        rows = [self.fields(job) for job in jobs]
        if "-json" in options:
            records = [{name.upper(): row[name] for name, _ in columns} for row in rows]
            records += [{"JOBID": x, "ERROR": f"Job <{x}> is not found"} for x in missing]
            listing = {"COMMAND": "bjobs", "JOBS": len(records), "RECORDS": records}
            call.out.append(json.dumps(listing, indent=2, separators=",:"))
        else:
            header = [] if "-noheader" in options or not rows else [{n: n.upper() for n in rows[0]}]
            for row in header + rows:
                cells = [fit(name, row[name] or "-", width) for name, width in columns]
                call.out.append((delimiter[2] if delimiter else " ").join(cells))
            if not rows and not ids:
                none = "No job found" if "-a" in options else "No unfinished job found"
                call.err.append(f"Job <{options['-J']}> is not found" if "-J" in options else none)
            call.err += [f"Job <{text}> is not found" for text in missing]
        if self.settings.consistent_exit_code:
            return 255 if missing or all(job.finished for job in jobs) else 0
        return 255 if missing and not jobs else 0

    def apply(self, call, verb, action):
        command, *words = call.words
        found, ids = parse(command, words, "", "-J -u -q", "-s -r -b -l -g -m -d -C -app -stat")
        if not found and not ids:
            raise Stop("Job ID or one of '-m', '-u', '-q' and '-J' must be specified.", 255)
        self.connect(call)
        jobs, status = self.select(dict(found)), 0
        if ids in ([], ["0"]):  # without the 0, only the job that was submitted last
            numbers = sorted({job.of.number for job in jobs if not job.finished})
            if not numbers:
                raise Stop("No matching job found" if found else "No unfinished job found", 255)
            ids = [str(number) for number in (numbers if ids else numbers[-1:])]
        for text in ids:
            chosen = self.among(jobs, text)
            if all(job.finished for job in chosen):
                problem = "Job has already finished" if chosen else "No matching job found"
                call.err.append(f"Job <{text}>: {problem}")
                status = 255
                continue
            for job in chosen:
                action(job)
            call.out.append(f"Job <{text}> is being {verb}")
        return status

    def bkill(self, call, words):
        return self.apply(call, "terminated", lambda job: self.terminate(job, "user"))

    def bresume(self, call, words):
        return self.apply(call, "resumed", lambda job: setattr(job.of, "held", False))

    def lsid(self, call, words):
        if self.settings.down:
            raise Stop("ls_getclustername(): LIM is down; try later", 255)
        call.out += ["IBM Spectrum LSF Standard 10.1.0.13, Apr 15 2022", ""]
        call.out += ["My cluster name is imitation", "My master name is server"]
