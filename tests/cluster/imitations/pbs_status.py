"""qstat, qselect, qdel and qrls.

Follows OpenPBS: qselect(1B), qdel(1B), src/cmds/qstat.c, src/cmds/qdel.c, pbs_messages.c and
pbs_error.h, with two faults from its bug reports: JSON leaves a value such as 005 unquoted, and
-u overrides -f. Unconfirmed: that an array is unknown without its brackets, that the subjobs of
a held array are queued, the comment on a job that can never run, and qrls.
"""

import getopt
import json
import re
import time

from .pbs_jobs import ID, SERVER, PbsJobs, job_id
from .scheduler import HOST, USER, Stop, not_imitated


def parse(call, letters, imitated):
    name, *words = call.words
    try:
        found, operands = getopt.gnu_getopt(words, letters, ["version"])
    except getopt.GetoptError as error:
        raise Stop(f"{name}: invalid option -- '{error.opt}'\nusage: {name} ...", 2) from None
    for option, _ in found:
        if option == "--version":
            call.out.append("pbs_version = 22.05.11")
            raise Stop("", 0)
        if option[1] not in imitated:
            raise not_imitated(f"{name} {option}")
    return {option[1]: value for option, value in found}, operands


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def cut(text, width):
    return f"{text[: width - 1]}*" if len(text) > width else text.ljust(width)


def full(name, attributes, wide):
    lines = [f"Job Id: {name}"]
    for key, value in attributes.items():
        if key == "Variable_List":
            value = ",".join(f"{k}={v}".replace(",", "\\,") for k, v in value.items())
        inner = value if isinstance(value, dict) else {"": value}
        for resource, text in inner.items():
            line = f"    {key}{resource and '.'}{resource} = {text}".replace("\n", "\\n")
            rest = [line[n : n + 71] for n in range(79, len(line), 71)]
            lines.append(line if wide else "\n\t".join([line[:79], *rest]))
    return [*lines, ""]


def table(rows, alternative, wide):
    widths = {"Job id": 30 if wide else 17, "Name": 15 if wide else 16, "User": 16}
    widths |= {"Time Use": 8, "S": 1, "Queue": 5}
    if alternative:
        widths = {"Job ID": 30 if wide else 15, "Username": 8, "Queue": 8}
        widths |= {"Jobname": 15 if wide else 10, "SessID": 6, "NDS": 3, "TSK": 3, "Memory": 6}
        widths |= {"Time": 5, "S": 1, "Time ": 5}
    cells = [list(widths), ["-" * width for width in widths.values()]]
    for name, job in rows.items():
        title, state, queue = job["Job_Name"], job["job_state"], job["queue"]
        other = [name, USER, queue, title, "--", "1", "--", "--", "--", state, "--"]
        cells.append(other if alternative else [name, title, USER, "0", state, queue])
    head = ["", f"{SERVER}: ", " " * 60 + "Req'd  Req'd   Elap"] if alternative else []
    return head + [" ".join(map(cut, row, widths.values())) for row in cells]


class Pbs(PbsJobs):
    def state(self, job):
        if job.finished:
            return "F" if job.of.finished else "X"
        if job.running:
            return "E" if job.ended_by else "R"
        return "H" if self.holds(job.of) else "Q"

    def holds(self, submission):
        return "u" * submission.held + "s" * (not self.released(submission))

    def attributes(self, each, job):
        """Those of a job or a subjob, or of a whole array if `job` is None."""
        begun = any(x.process for x in each.jobs)
        holds = "" if each.finished else self.holds(each)
        if job:
            state = self.state(job).replace("H", "Q" if each.array else "H")
        else:
            state = "F" if each.finished else "B" if begun else "H" if holds else "Q"
        found = {"Job_Name": each.name, "Job_Owner": f"{USER}@login", "job_state": state}
        found |= {"queue": each.queue, "server": SERVER, "Hold_Types": holds or "n"}
        found["Resource_List"] = each.resources | {"ncpus": each.cores}
        if each.walltime:
            found["Resource_List"]["walltime"] = clock(each.walltime)
        found["Variable_List"] = each.environment
        if job and job.process:
            found |= {"exec_host": f"{HOST}/0*{each.cores}", "session_id": job.process.pid}
        if job and job.running:
            used = int((time.monotonic() - job.started) / self.settings.second)
            found["resources_used"] = {"walltime": clock(used)}
        if state == "Q" and not holds and not self.ready(each):
            found["comment"] = "Can Never Run: Insufficient amount of resource: ncpus"
        if job and job.exit_status is not None:
            found["Exit_status"] = job.exit_status
        if job and each.array:
            found |= {"array_id": job_id(each), "array_index": job.index}
        elif each.array:
            states = [self.state(x).replace("F", "X").replace("H", "Q") for x in each.jobs]
            names = {"Queued": "Q", "Running": "R", "Exiting": "E", "Expired": "X"}
            counts = "".join(f"{name}:{states.count(x)} " for name, x in names.items())
            found |= {"array": "True", "array_state_count": counts}
            found["array_indices_submitted"] = each.options["-J"].partition("%")[0]
        return found

    def rows(self, each, subjobs):
        rows = {job_id(each): self.attributes(each, None)} if each.array else {}
        jobs = each.jobs if subjobs or not each.array else []
        return rows | {job_id(each, job.index): self.attributes(each, job) for job in jobs}

    def listed(self, history, subjobs):
        shown = [each for each in self.known().values() if history or not each.finished]
        return {k: v for each in shown for k, v in self.rows(each, subjobs).items()}

    def qstat(self, call, words):
        options, operands = parse(call, "aeinpqrstwxu:fGHJMQEBW:T1F:D:", "afFtuwx")
        if "F" in options and ("f" not in options or "w" in options):
            raise Stop("qstat: conflicting options.\nusage: qstat ...", 2)
        if options.get("F", "json").lower() != "json":
            raise not_imitated(f"qstat -F {options['F']}")
        self.connect(call)
        if "x" in options and not self.settings.history:
            raise Stop("qstat: PBS is not configured to maintain job history", 0)
        everything, status = self.listed("x" in options, "t" in options), 0
        rows = everything if not operands and USER in options.get("u", USER).split(",") else {}
        for text in operands:
            if text in ("workq", "long"):
                rows |= {k: v for k, v in everything.items() if v["queue"] == text}
                continue
            if not ID.fullmatch(text):
                raise Stop(f"qstat: illegally formed job identifier: {text}", 1)
            (each, jobs), name = self.find(text), text if "." in text else f"{text}.{SERVER}"
            if not each:
                call.err.append(f"qstat: Unknown Job Id {name}")
                status = 15001 % 256
            elif each.finished and "x" not in options:
                hint = "use -x or -H to obtain historical job information"
                call.err.append(f"qstat: {name} Job has finished, {hint}")
                status = 15139 % 256
            elif ID.fullmatch(text)[2]:
                rows |= {job_id(each, job.index): self.attributes(each, job) for job in jobs}
            else:
                rows |= self.rows(each, "t" in options)
        alternative = "a" in options or "u" in options
        if rows and (alternative or "f" not in options):
            call.out += table(rows, alternative, "w" in options)
            rows = {}
        if "F" in options:
            head = {"timestamp": int(time.time()), "pbs_version": "22.05.11", "pbs_server": SERVER}
            text = json.dumps(head | ({"Jobs": rows} if rows else {}), indent=4, separators=",:")
            call.out.append(re.sub(r'(?m)":"(\d+)"(,?)$', r'":\1\2', text))
        else:
            call.out += [x for name, job in rows.items() for x in full(name, job, "w" in options)]
        return status

    def qselect(self, call, words):
        options, operands = parse(call, "a:A:c:h:HJl:N:p:P:q:r:s:t:Tu:x", "NqsTux")
        if operands or not re.fullmatch("[BEFHMQRSTUWX]+", options.get("s", "Q")):
            raise Stop("usage: qselect ...", 2)
        self.connect(call)
        if "x" in options and not self.settings.history:
            raise Stop("qselect: PBS is not configured to maintain job history", 15140 % 256)
        for name, job in self.listed("x" in options, "T" in options).items():
            if (
                job["Job_Name"] == options.get("N", job["Job_Name"])
                and job["queue"] == options.get("q", job["queue"])
                and job["job_state"] in options.get("s", job["job_state"])
                and USER in options.get("u", USER).split(",")
                and not ("T" in options and "array" in job)
            ):
                call.out.append(name)

    def apply(self, call, operands, action):
        command, status = call.words[0], 0
        if not operands:
            raise Stop(f"usage:\n\t{command} [options] job_identifier...", 2)
        self.connect(call)
        for text in operands:
            if not ID.fullmatch(text):
                problem, status = "illegally formed job identifier:", 1
            elif not (jobs := self.find(text)[1]):
                problem, status = "Unknown Job Id", 15001 % 256
            elif jobs[0].of.finished:
                problem, status = "Job has finished", 15139 % 256
            elif all(job.finished for job in jobs):
                problem, status = "Request invalid for finished array subjob", 15159 % 256
            else:
                for job in jobs:
                    action(job)
                continue
            call.err.append(f"{command}: {problem} {text}")
        return status

    def qdel(self, call, words):
        return self.apply(call, parse(call, "W:x", "W")[1], lambda job: self.terminate(job, "user"))

    def qrls(self, call, words):
        return self.apply(call, parse(call, "h:", "")[1], lambda j: setattr(j.of, "held", False))
