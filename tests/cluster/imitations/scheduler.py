"""What PBS and LSF have in common: a queue of jobs, each run in a session of its own.

The end of a job follows scan_for_terminated in OpenPBS's src/resmom/linux/mom_start.c: whatever
outlives the top shell is killed at once, unless the job is already being terminated. That LSF
does the same is unconfirmed. Logs are spooled, and delivered at the end, as qsub(1B) says under
-k and IBM's "bsub -o" says of LSB_STDOUT_DIRECT.
"""

import os
import pwd
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, field
from types import SimpleNamespace

import psutil

USER = pwd.getpwuid(os.getuid()).pw_name
HOST = "node1"


@dataclass
class Settings:
    down: bool = False  # commands cannot reach the scheduler, and no job starts
    job_limit: int | None = None  # unfinished jobs in PBS, pending jobs in LSF
    largest_array: int | None = None  # 10,000 subjobs in PBS, an index of 1,000 in LSF
    longest_walltime: int | None = None  # in seconds; also given to jobs that ask for none
    node_cores: int = 64
    running_at_once: int = 8
    history: bool = True
    second: float = 1  # the real length of one second of walltime
    kill_delay: float = 10  # real seconds between the signals that end a job
    array_limits: bool = True  # older PBS knows neither %limit nor max_run_subjobs
    unit: str | None = None  # LSF_UNIT_FOR_LIMITS
    consistent_exit_code: bool = False  # LSB_BJOBS_CONSISTENT_EXIT_CODE
    direct_logs: bool = False  # write logs in place while the job runs


class Stop(Exception):
    """Ends a command with a message and a status, or tells it to "read" or to "retry"."""

    def __init__(self, message, value, outcome="exit"):
        self.message, self.value, self.outcome = message, value, outcome


def not_imitated(what):
    return Stop(f"{what}: not imitated", 99)


def standard_input(call):
    if call.stdin is None:
        raise Stop("", None, "read")
    return call.stdin


@dataclass(eq=False)
class Submission:
    name: str
    queue: str
    script: str
    options: dict  # as given, on the command line or in directives
    cwd: str
    environment: dict
    held: bool
    cores: int = 1
    memory: int | None = None  # in bytes
    walltime: int | None = None  # in seconds
    resources: dict = field(default_factory=dict)
    limit: int | None = None  # elements that may run at once
    after: object = None
    number: int = 0
    jobs: list = field(default_factory=list)

    @property
    def array(self):
        return self.jobs[0].index is not None

    @property
    def finished(self):
        return all(job.finished for job in self.jobs)


@dataclass(eq=False)
class Job:
    of: Submission
    index: int | None
    process: subprocess.Popen | None = None
    started: float = 0
    signals: list = field(default_factory=list)  # (when, which), still to be sent
    ended_by: str | None = None  # "user", "walltime" or "dependency"
    finished: bool = False
    exit_status: int | None = None
    logs: list = field(default_factory=list)  # (where it is written, where it belongs)

    @property
    def running(self):
        return self.process is not None and not self.finished


def alive(session=None):
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, ProcessLookupError):
            if process.status() != "zombie" and session in (None, os.getsid(process.pid)):
                found.append(process)
    return found


def send(number, session=None):
    for process in alive(session):
        with suppress(psutil.Error):
            process.send_signal(number)


class Scheduler:
    """Subclasses add the commands, and `connect`, `state`, `ready`, `launch` and the like."""

    def __init__(self, folder):
        self.folder, self.settings, self.submissions, self.calls = folder, Settings(), {}, []
        (folder / "spool").mkdir()

    def configure(self, settings):
        self.settings = Settings(**settings)

    def list_calls(self):
        return self.calls

    def jobs(self):
        return [job for each in self.submissions.values() for job in each.jobs]

    def known(self):
        return {
            n: s for n, s in self.submissions.items() if self.settings.history or not s.finished
        }

    def records(self):
        shared = ["name", "queue", "script", "options", "resources"]
        shared += ["cores", "memory", "walltime", "limit"]
        own = ["index", "finished", "exit_status", "ended_by"]
        return [
            {name: getattr(job.of, name) for name in shared}
            | {name: getattr(job, name) for name in own}
            | {"id": str(job.of.number), "state": self.state(job)}
            | {"pid": job.process and job.process.pid, "logs": [str(a) for a, _ in job.logs]}
            for job in self.jobs()
        ]

    def answer(self, request):
        call = SimpleNamespace(**request, out=[], err=[])
        if call.tries == 1 and call.stdin is None:
            self.calls.append(call.words)
        try:
            outcome, value = "exit", getattr(self, call.words[0])(call, call.words[1:]) or 0
        except Stop as stop:
            outcome, value = stop.outcome, stop.value
            call.err += filter(None, [stop.message])
        return outcome, value, *("".join(f"{x}\n" for x in lines) for lines in (call.out, call.err))

    def enqueue(self, submission, indices):
        submission.number = 101 + len(self.submissions)
        submission.jobs = [Job(submission, index) for index in indices]
        submission.walltime = submission.walltime or self.settings.longest_walltime
        self.submissions[submission.number] = submission

    def terminate(self, job, why):
        if job.finished or (job.ended_by and why != "user"):
            return
        job.ended_by, job.finished = job.ended_by or why, not job.running
        job.signals += [(time.monotonic() + wait, which) for wait, which in self.sequence(why)]

    def advance(self):
        running = {job.process.pid: job for job in self.jobs() if job.running}
        with suppress(ChildProcessError):
            while (child := os.waitpid(-1, os.WNOHANG))[0]:
                if child[0] in running:
                    running[child[0]].process.returncode = os.waitstatus_to_exitcode(child[1])
        for job in running.values():
            self.watch(job)
        free = self.settings.running_at_once - sum(job.running for job in running.values())
        for each in self.submissions.values():
            if each.finished or self.settings.down or not self.ready(each) or each.held:
                continue
            room = min(free, (each.limit or len(each.jobs)) - sum(j.running for j in each.jobs))
            for job in [j for j in each.jobs if not j.process and not j.finished][: max(room, 0)]:
                self.start(job)
                free -= 1

    def watch(self, job):
        now, session = time.monotonic(), job.process.pid
        if job.process.returncode is not None and not (job.ended_by and alive(session)):
            send(signal.SIGKILL, session)
            self.finish(job)
            return
        if job.of.walltime and now > job.started + job.of.walltime * self.settings.second:
            self.terminate(job, "walltime")
        for due in sorted(pair for pair in job.signals if pair[0] <= now):
            job.signals.remove(due)
            send(due[1], session)

    def start(self, job):
        own = self.folder / "spool" / f"{job.of.number}.{job.index or 0}"
        (own / "tmp").mkdir(parents=True)
        (own / "script").write_bytes(os.fsencode(job.of.script))
        (own / "script").chmod(0o700)
        how, logs, direct = self.launch(job, own)
        if str(self.folder / "bin") not in (path := how["env"]["PATH"]).split(":"):
            how["env"]["PATH"] = f"{self.folder / 'bin'}:{path}"
        for spooled, (log, append) in zip(("out", "err"), logs, strict=False):
            written = own / spooled
            with suppress(OSError):
                if not append and log.is_file():
                    log.write_bytes(b"")
                if direct or self.settings.direct_logs:
                    log.open("ab").close()
                    written = log
            job.logs.append((written, log))
        with job.logs[0][0].open("ab") as out, job.logs[-1][0].open("ab") as err:
            job.process = subprocess.Popen(
                **how, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        job.started = time.monotonic()

    def finish(self, job):
        job.finished = True
        job.exit_status, stream, note = self.conclude(job, job.process.returncode)
        with suppress(OSError), job.logs[stream][0].open("a") as file:
            file.write(note)
        for written, log in job.logs:
            if written != log:
                with suppress(OSError), log.open("ab") as file:  # lost without its folder
                    file.write(written.read_bytes())

    def close(self):
        while alive():
            send(signal.SIGKILL)
        self.settings.down = True
        self.advance()
