"""Strict imitations of the commands of PBS and LSF, whose jobs run as local processes.

    with imitated("pbs", folder) as site:
        site.run("qsub", "-h", stdin="sleep 1")
        assert site.jobs()[0].state == "H"

They follow OpenPBS and IBM Spectrum LSF 10.1, and each module names its sources. They have not
been compared with a running scheduler, and "unconfirmed" marks what no source settled. An option
that the real command has and the imitation lacks ends with status 99 and "not imitated".
"""

import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from . import client
from .scheduler import Settings

COMMANDS = {
    "pbs": ["qsub", "qstat", "qselect", "qdel", "qrls"],
    "lsf": ["bsub", "bjobs", "bkill", "bresume", "lsid"],
}


class Site:
    def __init__(self, kind, folder):
        self.folder, self.bin, self.settings = folder, folder / "bin", Settings()
        self.environment = {"PATH": f"{self.bin}{os.pathsep}{os.environ['PATH']}"}
        if kind == "lsf":
            self.environment["LSF_ENVDIR"] = str(folder)

    def configure(self, **changes):
        """Change any of the fields of `Settings`."""
        self.settings = replace(self.settings, **changes)
        client.ask(self.folder, "configure", vars(self.settings))

    def jobs(self):
        """A record for each job or element of an array, even if the scheduler has forgotten it."""
        return [SimpleNamespace(**job) for job in client.ask(self.folder, "records")]

    def calls(self):
        """The words of each command that has been run."""
        return client.ask(self.folder, "list_calls")

    def run(self, *words, stdin="", **variables):
        environment = os.environ | self.environment | variables
        return subprocess.run(
            words, input=stdin, env=environment, capture_output=True, text=True, timeout=60
        )


@contextmanager
def imitated(kind, folder, **settings):
    """A site of the kind "pbs" or "lsf". Its jobs die with the block, or with this process."""
    site = Site(kind, Path(folder).absolute())
    site.bin.mkdir(parents=True)
    for name in COMMANDS[kind]:
        words = [sys.executable, "-S", "-I", client.__file__, str(site.folder), name]
        (site.bin / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (site.bin / name).chmod(0o755)
    with subprocess.Popen(
        [sys.executable, "-E", "-m", "imitations.server", kind, site.folder],
        cwd=Path(__file__).parents[1],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as server:
        assert server.stdout.readline(), "the imitated scheduler did not start"
        try:
            site.configure(**settings)
            yield site
        finally:
            server.terminate()
