"""On a real SLURM: the one that slurm/local-slurm.sh starts, and never any other."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from support import NASTY, assert_same_cube, chunks_done, listening, need, profile, run, wait_for

pytestmark = pytest.mark.xdist_group("slurm")

LONG = ("quick", "--replicates=6000")


def slurm(*command):
    return subprocess.check_output(command, text=True).split()


def jobs(state="all"):
    only = [] if state == "all" else [f"--states={state}"]
    return slurm("squeue", "--noheader", "--format=%i", *only)


def site(**settings):
    return profile(base="local-slurm", **settings)


@pytest.fixture(scope="module", autouse=True)
def local_slurm():
    config = os.environ.get("SLURM_CONF", "")
    need(
        config and Path(config).with_name(".local-slurm").exists() and shutil.which("sbatch"),
        "no test SLURM: run slurm/local-slurm.sh start, and export SLURM_CONF",
    )


@pytest.fixture(autouse=True)
def no_job_is_left_behind(local_slurm):
    yield
    try:
        wait_for(lambda: not jobs(), 30)
    finally:
        slurm("scancel", "--partition=main")


@pytest.fixture(scope="module")
def local(tmp_path_factory, local_slurm):
    out = tmp_path_factory.mktemp("local") / "cube"
    return run("quick", out, replicates=6000, workers=2)


def test_a_plain_run_gives_the_local_cube(cli, quick):
    cli("run", "quick", "--cluster=local-slurm")
    assert_same_cube("quick.zarr", quick)
    assert not list(Path().rglob("key"))


def test_cancelled_workers_are_replaced_and_speak_only_tls(launch, local):
    driver = launch("run", *LONG, "--cluster", site(cores=2, memory="2GiB"))
    wait_for(lambda: chunks_done("quick.zarr") and len(jobs("RUNNING")) == 2)
    first = jobs()

    ours = str(Path("quick.zarr.logs").absolute())
    workers = [p for p in psutil.process_iter(["cmdline"]) if ours in " ".join(p.info["cmdline"])]
    processes = [psutil.Process(driver.pid), *workers]
    ports = set(listening([*processes, *(c for p in processes for c in p.children(True))]))
    assert len(ports) >= 3
    for port in ports:
        assert port.ip == "127.0.0.1"
        with socket.create_connection(port, 30) as connection, suppress(ConnectionResetError):
            connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            assert not connection.recv(100).startswith(b"HTTP")

    slurm("scancel", *first)
    assert driver.wait(180) == 0, driver.log.read_text()
    assert len(list(Path("quick.zarr.logs").glob("worker-*.log"))) > 2
    assert_same_cube("quick.zarr", local)


def test_a_submitted_driver_requeues_when_signalled_and_resumes(cli, local, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100000")  # as inside another job; must not leak
    monkeypatch.setenv("SBATCH_JOB_NAME", "mine")
    said = cli(
        "submit", *LONG, "--out", NASTY, "--cluster", site(directives=[f"--comment={NASTY}"])
    ).stdout
    job, log = re.match(r"Submitted job (\d+)\..*?: (.*)", said).groups()
    assert slurm("squeue", "-h", "-j", job, "-o", "%k") == NASTY.split()
    assert slurm("squeue", "-h", "-j", job, "-o", "%j") == ["jstl-driver"]
    wait_for(lambda: chunks_done(NASTY))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: jobs() == jobs("PENDING") == [job])
    assert "partial" in cli("status", NASTY).stdout

    # SLURM would wait two minutes, and refuses a restart in the same second as the requeue.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+3")
    wait_for(lambda: not jobs(), 180)
    assert "Stopped" in Path(log).read_text()
    assert "Finished" in Path(log).read_text()
    assert_same_cube(NASTY, local)
    assert not list(Path().rglob("pwned"))


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_refused_job_gives_slurms_reason(cli, command):
    error = cli(command, "quick", "--cluster", site(partition="nosuch"), exits=2).stderr
    assert "invalid partition" in error.lower()
    assert not Path("quick.zarr").exists()


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--partition=gone", "invalid partition"),
        ("--output=/no/such/log", "cannot see that folder"),
    ],
)
def test_faults_that_the_first_check_cannot_see(cli, monkeypatch, tmp_path, option, cause):
    wrapper, real = Path("sbatch"), shlex.quote(shutil.which("sbatch"))
    wrapper.write_text(
        f'#!/bin/sh\n[ "$1" = --test-only ] || set -- "$@" {option}\nexec {real} "$@"'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert cause in cli("run", "quick", "--cluster", site(), exits=1).stderr.lower()


def test_a_bad_node_costs_only_its_own_workers(cli, local):
    bad = site(memory="6GiB", setup=['[ "$SLURMD_NODENAME" = n1 ] || { sleep 4; exit 1; }'])
    assert "going on with fewer workers" in cli("run", *LONG, "--cluster", bad).stderr
    assert len(list(Path("quick.zarr.logs").glob("worker-*.log"))) < 6
    assert_same_cube("quick.zarr", local)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"setup": ["modul load python"]}, "modul: command not found"),
        ({"worker_interface": "ib9"}, "'ib9' is not a valid network interface"),
        ({"setup": ["echo stuck", "sleep 600"], "startup_seconds": 2}, "stuck"),
    ],
)
def test_workers_that_never_connect_end_in_the_cause(cli, settings, cause):
    assert cause in cli("run", "quick", "--cluster", site(**settings), exits=1).stderr


def test_a_wrong_scheduler_interface_is_named(cli):
    error = cli("run", "quick", "--cluster", site(scheduler_interface="ib9"), exits=2).stderr
    assert "scheduler_interface" in error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_waiting_is_shown_and_a_signal_cancels_the_jobs(launch, number):
    driver = launch("run", "quick", "--cluster", site(directives=["--begin=now+1hour"]))
    wait_for(lambda: "waiting in the queue (BeginTime)" in driver.log.read_text())
    assert jobs("PENDING")
    os.killpg(driver.pid, number)
    assert driver.wait(60) == 128 + number
    assert "Traceback" not in driver.log.read_text()
    assert not jobs()


def test_a_local_run_in_an_allocation_uses_its_cores():
    code = "from jstl_cluster.local import available_cores; print(available_cores())"
    assert slurm("srun", "--cpus-per-task=1", sys.executable, "-c", code) == ["1"]
