"""On a real Grid Engine: the one that slurm/local-sge.sh starts, and never any other."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from loopback import LONG
from support import (
    NASTY,
    ROOT,
    assert_same_cube,
    chunks_done,
    dask_config,
    need,
    profile,
    wait_for,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("grid engine")]

WITHIN = [ROOT / "slurm/local-sge.sh", "run"]


def grid(*command):
    return subprocess.check_output([*WITHIN, *command], text=True)


def jobs():
    return re.findall(r"^ *(\d+) ", grid("qstat"), re.MULTILINE)


@pytest.fixture
def jstl(launch):
    """Starts a command where it can reach Grid Engine. The test must leave the queue empty."""
    folder = os.environ.get("LOCAL_SGE_DIR")
    need(
        folder and Path(folder, "pids/qmaster").exists(),
        "no test Grid Engine: export LOCAL_SGE_DIR, and run slurm/local-sge.sh start",
    )
    yield lambda *arguments: launch(*arguments, within=WITHIN)
    try:
        wait_for(lambda: not jobs(), 30)
    finally:
        for job in jobs():
            grid("qdel", job)


def said(process, exits=0):
    assert process.wait(180) == exits, process.log.read_text()
    return process.log.read_text()


def site(**settings):
    return profile(base="local-sge", **settings)


def test_the_shipped_profile_gives_the_local_cube_under_any_name(jstl, quick):
    said(jstl("run", "quick", "--cluster=local-sge", "--out", f"{NASTY}:a,b"))
    assert_same_cube(f"{NASTY}:a,b", quick)
    assert list(Path(f"{NASTY}:a,b.logs").glob("worker-*.log"))
    assert not list(Path().rglob("pwned"))


def test_jobqueue_yaml_reaches_the_jobs_and_a_lost_one_is_replaced(
    jstl, monkeypatch, hold, unbroken
):
    theirs = {"queue": "all.q", "cores": 2, "walltime": "00:20:00", "interface": "lo"}
    theirs |= {"resource-spec": "mem_free=300M", "local-directory": "$FAST/dask"}
    theirs["job-extra-directives"] = ["-A seals"]
    theirs["job-script-prologue"] = ['export FAST="$PWD/fast"']
    dask_config(monkeypatch, jobqueue={"sge": theirs})
    own = profile(scheduler="sge", jobs=1, poll_seconds=1)
    driver = jstl("run", *LONG, "--cluster", own)
    wait_for(lambda: chunks_done("quick.zarr"))
    (first,) = jobs()
    details = " ".join(grid("qstat", "-j", first).split())
    grid("qdel", first)
    wait_for(lambda: first not in jobs())
    hold.unlink()
    for words in ("account: seals", "h_rt=1200", "mem_free=300M", "all.q", "smp range: 2"):
        assert words in details
    said(driver)
    logs = [log.read_text() for log in Path("quick.zarr.logs").glob("worker-*.log")]
    assert len(logs) == 2
    for log in logs:
        assert log.count(f"Local Directory: {Path.cwd()}/fast/dask/") == 2
    assert_same_cube("quick.zarr", unbroken)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"partition": "nosuch"}, 'unknown queue "nosuch"'),
        ({"account": "nosuch"}, 'project "nosuch" does not exist'),
        ({"cores": 2, "parallel_environment": "nosuch"}, '"nosuch" does not exist'),
        ({"cores": 99, "memory": "30GiB"}, "no suitable queues"),
    ],
)
def test_a_job_that_could_never_run_is_refused_with_the_reason(jstl, settings, cause):
    assert cause in said(jstl("run", "quick", "--cluster", site(**settings)), exits=2)
    assert not Path("quick.zarr").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"setup": ["modul load python"]}, "modul: command not found"),
        ({"directives": ["-i /no/such/input"]}, "error state"),
    ],
)
def test_workers_that_never_connect_end_in_the_cause(jstl, settings, cause):
    assert cause in said(jstl("run", "quick", "--cluster", site(**settings)), exits=1)


def test_status_and_cancel_find_the_jobs(jstl):
    driver = jstl("run", *LONG, "--cluster", site(jobs=1, directives=["-h"]))
    (job,) = wait_for(jobs)
    assert f"Worker job {job} is queued (held)" in said(jstl("status", "quick.zarr"))
    assert f"Cancelled job(s) {job}" in said(jstl("cancel", "quick.zarr"))
    assert "cancelled" in said(driver, exits=1)


def test_a_killed_driver_leaves_no_worker_waiting(jstl):
    driver = jstl("run", "quick", "--cluster", site(directives=["-h"]))
    wait_for(lambda: len(jobs()) == 2)
    os.killpg(driver.pid, signal.SIGKILL)
    wait_for(lambda: not jobs(), 30)
