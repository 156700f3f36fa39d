"""On a real SLURM: the one that slurm/local-slurm.sh starts, and never any other."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import jstl
from loopback import (
    LONG,
    TIMED_OUT,
    jobs,
    read,
    restart,
    site,
    slurm,
    submitted,
    wait_for_the_end,
    warn_of_walltime,
    wrap,
)
from support import (
    NASTY,
    assert_same_cube,
    chunks_done,
    dask_config,
    listening,
    own_study,
    profile,
    study,
    wait_for,
)

pytestmark = [pytest.mark.usefixtures("loopback_slurm"), pytest.mark.slow]


def test_a_plain_run_gives_the_local_cube(cli, quick):
    cli("run", "quick", "--cluster=local-slurm")
    assert_same_cube("quick.zarr", quick)
    assert not list(Path().rglob("key"))


def test_cancelled_workers_are_replaced_and_speak_only_tls(launch, hold, unbroken):
    driver = launch("run", *LONG, "--cluster", site(jobs=1, cores=2, memory="2GiB"))
    wait_for(lambda: chunks_done("quick.zarr"))
    first = jobs()

    ours = str(Path("quick.zarr.logs").absolute())
    workers = [
        p for p in psutil.process_iter(["cmdline"]) if ours in " ".join(p.info["cmdline"] or ())
    ]
    processes = [psutil.Process(driver.pid), *workers]
    ports = set(listening([*processes, *(c for p in processes for c in p.children(True))]))
    assert len(ports) >= 2
    assert {port.ip for port in ports} == {"127.0.0.1"}
    (port,) = listening([psutil.Process(driver.pid)])
    with socket.create_connection(port, 30) as connection, suppress(ConnectionResetError):
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert not connection.recv(100).startswith(b"HTTP")
    assert len(ports) <= 3  # one for each worker, and so no HTTP port

    slurm("scancel", "--signal=KILL", "--full", *first)
    wait_for(lambda: not set(first) & set(jobs()))
    hold.unlink()
    assert driver.wait(180) == 0, driver.log.read_text()
    assert len(list(Path("quick.zarr.logs").glob("worker-*.log"))) > 1
    assert_same_cube("quick.zarr", unbroken)


def test_a_submitted_driver_requeues_when_signalled_and_resumes(cli, hold, unbroken, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100000")  # as inside another job; must not leak
    monkeypatch.setenv("SBATCH_JOB_NAME", "mine")
    options = ("--out", NASTY, "--cluster", site(jobs=1, directives=[f"--comment={NASTY}"]))
    job, log = submitted(cli("submit", *LONG, *options))
    assert jobs(role="driver", field="%k") == [NASTY]
    assert f"job {job} is" in cli("submit", *LONG, *options, exits=2).stderr
    wait_for(lambda: chunks_done(NASTY))
    wrap("scontrol", f'once requeue && {{ $real "$@"; {TIMED_OUT}; }}')
    warn_of_walltime(job)
    wait_for(lambda: jobs() == jobs("PENDING") == [job])
    assert f"Driver job {job} is requeued" in cli("status", NASTY).stdout

    hold.unlink()
    restart(job)
    wait_for_the_end()
    assert "Stopped" in read(log)
    assert "Finished" in read(log)
    assert "Error" not in read(log)
    assert_same_cube(NASTY, unbroken)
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
def test_faults_that_the_first_check_cannot_see(cli, option, cause):
    wrap("sbatch", f'[ "$1" = --test-only ] || set -- "$@" {option}')
    assert cause in cli("run", "quick", "--cluster", site(), exits=1).stderr.lower()


def test_a_bad_node_costs_only_its_own_workers(launch, hold, unbroken):
    fails = "mkdir good || { until ls quick.zarr/done/c.* ; do sleep 0.1; done; exit 1; }"
    driver = launch("run", *LONG, "--cluster", site(setup=[fails]))
    wait_for(lambda: "continuing with fewer workers" in driver.log.read_text())
    hold.unlink()
    assert driver.wait(180) == 0, driver.log.read_text()
    assert len(list(Path("quick.zarr.logs").glob("worker-*.log"))) < 6
    assert_same_cube("quick.zarr", unbroken)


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
    assert (
        subprocess.check_output(["srun", "--cpus-per-task=1", sys.executable, "-c", code]) == b"1\n"
    )


def test_jobqueue_yaml_reaches_the_jobs_and_a_lost_one_is_replaced(
    launch, monkeypatch, hold, unbroken
):
    theirs = {"queue": "long", "account": "seals", "cores": 1, "memory": "700MiB"}
    theirs |= {"walltime": "01:30:00", "interface": "lo", "local-directory": "$FAST/dask"}
    theirs["job-extra-directives"] = ["--comment 'from the site'", "-o elsewhere.log"]
    theirs["job-script-prologue"] = ["false", 'export FAST="$PWD/fast"']
    dask_config(monkeypatch, jobqueue={"slurm": theirs})
    driver = launch("run", *LONG, "--cluster", profile(jobs=1, poll_seconds=1))
    wait_for(lambda: chunks_done("quick.zarr"))
    (first,) = jobs()
    assert jobs(field="%P %a %c %m %l %k") == ["long seals 1 700M 1:30:00 from the site"]
    slurm("scancel", first)
    wait_for(lambda: first not in jobs())
    hold.unlink()
    assert driver.wait(180) == 0, driver.log.read_text()
    assert not jobs("PENDING,RUNNING")
    logs = [log.read_text() for log in Path("quick.zarr.logs").glob("worker-*.log")]
    assert len(logs) == 2
    for log in logs:
        assert f"Local Directory: {Path.cwd()}/fast/dask/" in log
        assert "700.00 MiB" in log
    assert_same_cube("quick.zarr", unbroken)


def test_a_run_from_another_thread_leaves_ctrl_c_alone(quick):
    script = """
import signal, threading, jstl
before = signal.getsignal(signal.SIGINT)
thread = threading.Thread(target=jstl.run, args=["quick"], kwargs={"cluster": "local-slurm"})
thread.start()
thread.join()
assert signal.getsignal(signal.SIGINT) is before
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
    assert_same_cube("quick.zarr", quick)


def test_a_function_that_fills_its_jobs_memory_is_ended_and_its_replicate_left_undone(cli):
    config = own_study(
        "import time, numpy\n"
        "def estimate(histories):\n"
        "    if histories.animals.sum() % 10 == 7:\n"
        "        held = numpy.ones(10**8)\n"
        "        time.sleep(600)\n"
        "    return {'superpopulation': 1}",
        replicates=20,
    )
    error = cli("run", config, "--cluster", site(jobs=1, memory="600MiB"), exits=1).stderr
    assert "the job's memory was full" in error
    rare = jstl.run(study(20) | {"seed": 0}, workers=0, progress=False).observed[0, :, 0] % 10 == 7
    assert rare.any()
    assert (jstl.open_cube("own.zarr").done[0] == ~rare).all()
