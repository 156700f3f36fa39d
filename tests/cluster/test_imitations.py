"""Pins the imitations of PBS and LSF to the manuals and sources that their modules name."""

import asyncio
import json
import subprocess
from pathlib import Path

import psutil
import pytest
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from imitations import imitated

from support import wait_for

# Writes the name of each signal that it gets to the file `signals`, and goes on.
STUBBORN = """#!/bin/bash
cd "${PBS_O_WORKDIR:-.}"
for name in INT TERM USR2 URG; do trap "echo $name >>signals" $name; done
touch signals
while true; do sleep 0.02 & wait; done
"""


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with imitated("pbs", "site", kill_delay=0.3) as site:
        yield site


@pytest.fixture
def lsf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with imitated("lsf", "site", kill_delay=0.3) as site:
        yield site


def ended(site):
    wait_for(lambda: all(job.finished for job in site.jobs()), 20)
    return site.jobs()


def states(site):
    return " ".join(job.state for job in site.jobs())


def test_pbs_runs_an_array_at_home_without_the_environment(pbs, tmp_path):
    (home := tmp_path / "home").mkdir()
    script = """#!/bin/sh
#PBS -N Weather1 -j oe -o 'a log.^array_index^'
#PBS -l select=1:ncpus=3:mem=1gb -l walltime=30:00
echo $PBS_JOBID $NCPUS $OMP_NUM_THREADS $PWD ${OUTER:-unset} $(qselect -N Weather1)
#PBS -q ignored
"""
    result = pbs.run("qsub", "-J", "2-7:2", stdin=script, OUTER="1", HOME=str(home))
    assert result.stdout == "101[].server\n"
    jobs = ended(pbs)
    assert [job.index for job in jobs] == [2, 4, 6]
    assert (jobs[0].cores, jobs[0].memory, jobs[0].walltime) == (3, 2**30, 1800)
    assert Path("a log.4").read_text() == f"101[4].server 3 3 {home} unset 101[].server\n"


@pytest.mark.parametrize(
    ("kind", "refusals"),
    [
        (
            "pbs",
            {
                "-J 0-0": "illegal -J value",
                "-J 0-10000": "exceeds server or queue size limit",
                "-J 1-4%2 -W max_run_subjobs=4": "multiple max_run_subjobs",
                "-N 'a b'": "illegal -N value",
                "-o /a b": "directive error",
                "-o /a:b": "illegal -o value",
                "-t 1-2": "invalid option",
                "-q short": "Unknown queue",
                "-l select=1:mem=1.5gb": "Illegal attribute or resource value",
                "-l select=1:ncpus=2,mem=1gb": 'cannot be used with "select"',
                "-l walltime=2:00:00": "violates queue",
                "-W depend=afterany:1[2]": "Invalid request",
            },
        ),
        (
            "lsf",
            {
                "-J a[0-3]": "Bad job name",
                "-J a[1001]": "index too large",
                "-q short": "short: No such queue. Job not submitted.",
                "-W 00:30:00": "Bad RUNLIMIT",
                "-W 61": "RUNLIMIT: Cannot exceed queue's hard limit(s)",
                "-M 1GiB": "MEMLIMIT",
                "-R span[hosts=1": "Bad resource requirement syntax",
                "-w ended(7)": "7: No matching job found",
                "-w over(x)": "Dependency condition syntax error",
                "--mem 1": "illegal option",
            },
        ),
    ],
)
def test_refusals(kind, refusals, tmp_path):
    command, prefix = {"pbs": ("qsub", "#PBS"), "lsf": ("bsub", "#BSUB")}[kind]
    with imitated(kind, tmp_path / "site", longest_walltime=3600) as site:
        for directive, message in refusals.items():
            result = site.run(command, stdin=f"{prefix} {directive}\ntrue\n")
            assert result.returncode and message in result.stderr, directive
        assert not site.jobs()


def test_pbs_holds_limits_and_dependencies(pbs):
    pbs.run("qsub", "-h", "-J", "0-2%1", stdin="sleep 60")
    for condition in ("afterany:101[].server", "afterok:101[]", "afterany:7"):
        assert pbs.run("qsub", "-W", f"depend={condition}", stdin="true").returncode == 0
    assert states(pbs) == "H H H H H F"
    pbs.run("qrls", "101[]")
    assert states(pbs) == "R Q Q H H F"
    assert pbs.run("qselect", "-s", "B").stdout == "101[].server\n"
    pbs.run("qdel", "101[1]")
    assert states(pbs) == "R X Q H H F"
    pbs.run("qdel", "101[]")
    assert [job.exit_status for job in ended(pbs)] == [271, None, None, 0, None, None]


def test_qstat(pbs):
    assert "Jobs" not in json.loads(pbs.run("qstat", "-f", "-F", "json").stdout)
    pbs.run("qsub", "-h", "-N", name := "n" * 100, stdin="true")
    assert name not in pbs.run("qstat", "-f").stdout
    assert f"    Job_Name = {name}\n" in pbs.run("qstat", "-f", "-w").stdout
    assert "Job_Name" not in pbs.run("qstat", "-f", "-a").stdout
    jobs = json.loads(pbs.run("qstat", "-f", "-F", "json").stdout)["Jobs"]
    assert jobs["101.server"]["job_state"] == "H"
    pbs.run("qsub", "-h", "-v", "foo=005", stdin="true")
    assert '"foo":005' in pbs.run("qstat", "-f", "-F", "json").stdout
    pbs.run("qdel", "101")
    assert [pbs.run("qstat", *x.split()).returncode for x in ("101", "-x 101", "7")] == [35, 0, 153]
    pbs.configure(history=False, job_limit=1)
    result = pbs.run("qstat", "-x", "102")
    assert (result.returncode, result.stdout) == (0, "")
    assert "per-user limit" in pbs.run("qsub", stdin="true").stderr
    pbs.configure(down=True)
    assert "cannot connect to server" in pbs.run("qstat").stderr


def test_pbs_walltime_sends_term_then_kill_and_delivers_the_log(pbs):
    pbs.run("qsub", "-l", "walltime=100", stdin=STUBBORN)
    wait_for(Path("signals").exists, 20)
    assert not Path("STDIN.e101").exists()
    pbs.configure(second=0.001)
    ended(pbs)
    assert Path("signals").read_text() == "TERM\n"
    assert "job killed: walltime" in Path("STDIN.e101").read_text()


def test_lsf_reads_directives_only_from_standard_input(lsf):
    script = '#!/bin/sh\n#BSUB -n 2\necho $LSB_JOBINDEX $LSB_HOSTS $OUTER\n#BSUB -o "a log.%J"\n'
    Path("job").write_text(script)
    Path("job").chmod(0o755)
    result = lsf.run("bsub", "-W", "3:30", "-M", "100", stdin=script, OUTER="x")
    assert result.stdout == "Job <101> is submitted to default queue <normal>.\n"
    assert lsf.run("bsub", "-q", "long", "./job").stdout.endswith("submitted to queue <long>.\n")
    first, second = ended(lsf)
    assert (first.cores, first.walltime, first.memory) == (2, 210 * 60, 100 * 1024)
    assert (second.cores, second.state) == (1, "DONE")
    assert Path("a log.101").read_text().startswith("0 node1 node1 x\n")


def test_lsf_arrays_dependencies_and_bjobs(lsf):
    lsf.run("bsub", "-J", "a[1-2]%1", "sleep", "60")
    lsf.run("bsub", "-J", "b", "-w", "ended(101) && !done(a)", "exit 3")
    for _ in range(2):
        lsf.run("bsub", "-J", "c", "-H", "true")
    lsf.run("bkill", "-J", "c")
    listing = lsf.run("bjobs", "-noheader", "-o", "jobid jobindex stat job_name delimiter='|'")
    assert listing.stdout == "101|1|RUN|a[1]\n101|2|PEND|a[2]\n102|0|PEND|b\n103|0|PSUSP|c\n"
    result = lsf.run("bjobs", "101", "123")
    assert (result.returncode, result.stderr) == (0, "Job <123> is not found\n")
    lsf.run("bresume", "103")
    lsf.run("bkill", "-J", "a", "0")
    assert [job.exit_status for job in ended(lsf)] == [130, None, 3, 0, None]
    result = lsf.run("bjobs")
    assert (result.returncode, result.stderr) == (0, "No unfinished job found\n")
    records = json.loads(lsf.run("bjobs", "-json", "-o", "exit_code", "102").stdout)["RECORDS"]
    assert records == [{"EXIT_CODE": "3"}]
    lsf.configure(consistent_exit_code=True)
    assert lsf.run("bjobs").returncode == 255


def test_lsf_warns_and_then_sends_four_signals(lsf):
    lsf.configure(second=1 / 3000)
    lsf.run("bsub", "-W", "60", "-wt", "15", "-wa", "URG", stdin=STUBBORN)
    assert ended(lsf)[0].ended_by == "walltime"
    assert Path("signals").read_text().split() == ["URG", "USR2", "INT", "TERM"]


@pytest.mark.parametrize("trouble", [{"down": True}, {"job_limit": 0}])
def test_bsub_waits_unless_its_tries_are_limited(lsf, trouble):
    lsf.configure(second=0.001, **trouble)
    assert lsf.run("bsub", "true", LSB_NTRIES="1").returncode == 255
    with subprocess.Popen([lsf.bin / "bsub", "true"], stderr=subprocess.PIPE) as waiting:
        assert waiting.stderr.readline().endswith(b"...\n")
        lsf.configure(down=False, job_limit=None)
        assert waiting.wait(20) == 0


@pytest.mark.parametrize(("kind", "job_class"), [("pbs", PBSJob), ("lsf", LSFJob)])
def test_dask_jobqueue_submits_and_cancels(kind, job_class, tmp_path, monkeypatch):
    async def submit_and_cancel():
        job = job_class("unused", "w", cores=2, memory="1GB", log_directory=str(tmp_path))
        await job.start()
        await job.close()

    with imitated(kind, tmp_path / "site", running_at_once=0, unit="MB") as site:
        for name, value in site.environment.items():
            monkeypatch.setenv(name, value)
        asyncio.run(submit_and_cancel())
        (job,) = site.jobs()
    assert (job.cores, job.walltime, job.ended_by) == (2, 1800, "user")
    assert job.memory == pytest.approx(1e9, rel=0.05)


def test_leaving_kills_even_what_left_its_session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with imitated("lsf", "site") as site:
        site.run("bsub", stdin="setsid sh -c 'echo $$ >new; mv new pid; exec sleep 60' & wait")
        wait_for(Path("pid").exists, 20)
    assert not psutil.pid_exists(int(Path("pid").read_text()))
