"""On imitations of PBS and LSF, which follow the schedulers' manuals and source."""

import os
import re
import signal
from pathlib import Path

import psutil
import pytest
from imitations import imitated

from jstl_cluster.local import available_cores
from jstl_cluster.profile import load_profile
from jstl_cluster.scripts import sweeper_job
from loopback import LONG
from support import (
    NASTY,
    assert_same_cube,
    chunks_done,
    dask_config,
    listening,
    profile,
    wait_for,
)

slow = pytest.mark.slow


@pytest.fixture(params=["pbs", "lsf"])
def kind(request):
    return request.param


@pytest.fixture
def site(kind, monkeypatch):
    """The test must leave nothing in the queue."""
    Path("home").mkdir()
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    with imitated(kind, "site", kill_delay=1) as site:
        for name, value in site.environment.items():
            monkeypatch.setenv(name, value)
        yield site
        wait_for(lambda: all(job.finished for job in site.jobs()), 30)


@pytest.fixture
def own(kind):
    usual = {"base": kind, "jobs": 2, "cores": 1, "memory": "1GiB", "poll_seconds": 1}
    usual |= {"scheduler_interface": "lo", "worker_interface": "lo"}
    return lambda **settings: f"--cluster={profile(**usual | settings)}"


def of(site, role):
    return [job for job in site.jobs() if job.name.startswith(f"jstl-{role}")]


def running(site, role):
    return [job for job in of(site, role) if job.pid and not job.finished]


def delete(site, kind, job):
    index = "" if job.index is None else f"[{job.index}]"
    assert not site.run({"pbs": "qdel", "lsf": "bkill"}[kind], f"{job.id}{index}").returncode


def wait_until_idle(site):
    wait_for(lambda: all(job.finished for job in site.jobs()), 180)


@slow
def test_a_driver_replaces_a_cancelled_worker(cli, site, kind, own, hold, unbroken):
    cube = f"{NASTY}:Ō,b"
    cli("submit", *LONG, own(), "--out", cube)
    wait_for(lambda: chunks_done(cube) and len(running(site, "worker")) == 2)
    (driver,), (lost, _) = running(site, "driver"), running(site, "worker")
    assert f"Driver job {driver.id} is running." in cli("status", cube).stdout
    assert "already submitted" in cli("submit", *LONG, own(), "--out", cube, exits=2).stderr
    ports = listening(psutil.Process(driver.pid).children(recursive=True))
    assert [f"tls://127.0.0.1:{port}" in lost.script for _, port in ports] == [True]

    delete(site, kind, lost)
    wait_for(lambda: len(of(site, "worker")) == 3)
    hold.unlink()
    wait_until_idle(site)
    assert_same_cube(cube, unbroken)
    assert "complete" in cli("status", cube).stdout
    assert "Finished in" in Path(f"{cube}.logs/driver-{driver.id}.log").read_text()
    assert not list(Path().rglob("pwned"))
    assert not list(Path("home").glob("[!.]*"))


@slow
def test_an_array_with_a_cancelled_element_is_submitted_again(cli, site, kind, own, hold, unbroken):
    said = cli("submit", *LONG, own(array=True)).stdout
    wait_for(lambda: chunks_done("quick.zarr") >= 2)
    assert Path(re.search(r"beside it: (.*)", said)[1]).exists()
    kept, lost = running(site, "array")
    delete(site, kind, lost)
    wait_for(lambda: len(running(site, "array")) == 1)
    shown = cli("status", "quick.zarr").stdout
    assert f"Array job {kept.id}_{kept.index} is running." in shown
    assert f"Array job {lost.id}_{lost.index} is dead" in shown
    hold.unlink()
    wait_until_idle(site)
    assert "Submit the study again" in cli("status", "quick.zarr").stdout
    cli("submit", *LONG, own(array=True, jobs=1))  # PBS takes no array of one
    wait_until_idle(site)
    assert_same_cube("quick.zarr", unbroken)
    assert not any("Error" in log.read_text() for log in Path("quick.zarr.logs").glob("*.log"))


@slow
@pytest.mark.parametrize("array", [False, True])
def test_cancel_ends_our_jobs_and_no_others(cli, site, kind, own, hold, unbroken, array):
    site.configure(history=False, consistent_exit_code=True)
    site.run({"pbs": "qsub", "lsf": "bsub"}[kind], stdin="sleep 600")
    cli("submit", *LONG, own(array=array))
    wait_for(lambda: chunks_done("quick.zarr"))
    assert "Cancelled job(s)" in cli("cancel", "quick.zarr").stdout
    (other,) = (job for job in site.jobs() if not job.finished)
    assert other.script == "sleep 600"
    delete(site, kind, other)
    assert "is dead" in cli("status", "quick.zarr").stdout
    hold.unlink()
    cli("submit", *LONG, own(array=array))
    wait_until_idle(site)
    assert_same_cube("quick.zarr", unbroken)


@slow
def test_a_driver_near_its_walltime_hands_over_to_another(cli, site, own, hold, unbroken):
    # The shell's clock is put forward, as if the setup had taken most of the walltime.
    cli("submit", *LONG, own(jobs=1, driver_walltime="00:10:00", setup=["SECONDS=475"]))
    wait_for(lambda: len(of(site, "driver")) == 2)
    hold.unlink()
    wait_until_idle(site)
    first, second, *_ = of(site, "driver")
    log = Path(f"quick.zarr.logs/driver-{first.id}.log").read_text()
    assert f"Job {second.id} will continue" in log
    assert (first.exit_status, first.ended_by) == (0, None)
    assert_same_cube("quick.zarr", unbroken)


@slow
def test_the_sweeper_cancels_the_workers_of_a_lost_driver(cli, site, own, hold):
    site.configure(running_at_once=1)
    cli("submit", *LONG, own())
    wait_for(lambda: of(site, "sweeper"))
    (driver,) = running(site, "driver")
    site.configure(down=True)
    for process in psutil.Process(driver.pid).children(recursive=True)[::-1]:
        process.send_signal(signal.SIGKILL)
    site.configure(down=False, running_at_once=8)
    wait_until_idle(site)
    (sweeper,) = of(site, "sweeper")
    assert sweeper.exit_status == 0
    assert {job.ended_by for job in of(site, "worker")} == {"user"}


@slow
def test_a_driver_in_a_terminal_outlasts_a_silent_scheduler(launch, site, own, quick):
    site.configure(down=True)
    driver = launch("run", "quick", own())
    wait_for(lambda: "does not answer" in driver.log.read_text())
    site.configure(down=False)
    assert driver.wait(120) == 0, driver.log.read_text()
    assert_same_cube("quick.zarr", quick)


@pytest.mark.parametrize("limit", [{"largest_array": 2}, {"job_limit": 2}])
def test_an_array_shrinks_to_the_sites_limits(cli, site, own, limit):
    site.configure(running_at_once=0, **limit)
    assert "an array of 2" in cli("submit", "quick", own(jobs=3, array=True)).stderr
    assert len(of(site, "array")) == 2
    assert "are queued" in cli("status", "quick.zarr").stdout
    cli("cancel", "quick.zarr")


def test_a_job_asks_for_what_the_profile_says(cli, site, kind, own):
    site.configure(running_at_once=0, unit="GB")
    sizes = {"cores": 3, "memory": "4200MiB", "walltime": "1-01:30:00"}
    cli("submit", *LONG, own(array=True, partition="long", account="seals", **sizes))
    job = of(site, "array")[0]
    assert (job.cores, job.memory, job.walltime) == (3, 4200 * 2**20, 25.5 * 3600)
    assert (job.queue, job.options[{"pbs": "-A", "lsf": "-P"}[kind]]) == ("long", "seals")
    assert kind == "pbs" or (job.resources["span"], job.resources["reserved"]) == (
        "hosts=1",
        job.memory,
    )
    cli("cancel", "quick.zarr")


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_refusal_is_quoted_before_anything_is_made(cli, site, own, command):
    error = cli(command, "quick", own(partition="nowhere"), exits=2).stderr
    assert re.search("(qsub|bsub) refused: .*(Unknown|No such) queue", error)
    assert not list(Path().glob("quick*"))


@pytest.mark.parametrize("kind", ["pbs"])
def test_a_job_that_no_node_could_hold_is_cancelled(cli, site, own):
    error = cli("submit", *LONG, own(array=True, cores=65, memory="65GiB"), exits=2).stderr
    assert "will never start" in error


@pytest.mark.parametrize(
    ("kind", "theirs", "lines"),
    [
        (
            "pbs",
            {"resource-spec": "select=1:ncpus=6:mpiprocs=6:mem=9GB:model=bro", "walltime": "30:00"}
            | {"job-extra-directives": ["-Pseals -M a@b", "-j oe", "-W umask=027"]},
            "-l select=1:ncpus=6:mem=9216mb:model=bro|-l walltime=00:30:00|-P seals|-W umask=027",
        ),
        (
            "lsf",
            {"ncpus": 6, "mem": 9 * 2**30, "walltime": "01:30", "project": "seals"}
            | {"job-extra-directives": ['-R "select[avx] rusage[mem=1500]"', "-o log"]},
            '-n 6|-M 9216MB|-W 90|-P seals|-R "select[avx]"|-R "rusage[mem=1500]"',
        ),
    ],
)
def test_jobqueue_yaml_is_read_in_each_schedulers_terms(launch, monkeypatch, kind, theirs, lines):
    dask_config(monkeypatch, jobqueue={kind: theirs})
    command = launch("run", "quick", f"--cluster={kind}", "--dry-run")
    assert command.wait() == 0
    header = re.findall(r"(?m)^#(?:PBS|BSUB) (.*)", command.log.read_text())
    assert set(lines.split("|")) <= set(header)
    assert sum(bool(re.search("select=|rusage", line)) for line in header) == 1
    assert "jstl reads its jobs' logs" in command.log.read_text()


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        *(("pbs", x) for x in ("-Nmine", "-l walltime=9", "-l select=1:ncpus=2", "-l select=2")),
        *(("lsf", x) for x in ("-J mine", "-W 9", "-n 2", """-Jd 'a"b'""")),
    ],
)
def test_a_directive_that_would_break_a_job_is_refused(cli, own, directive):
    error = cli("submit", "quick", own(directives=[directive]), "--dry-run", exits=2).stderr
    assert "site.toml: directives = " in error


@pytest.mark.parametrize(
    "variables",
    [
        {"NCPUS": "7"},
        {"LSB_DJOB_NUMPROC": "7"},
        {"LSB_DJOB_NUMPROC": "9", "LSB_MCPU_HOSTS": "here 7 there 2 "},
        {"NSLOTS": "7"},
        {"NSLOTS": "9", "PE_HOSTFILE": "hosts"},
        {"NSLOTS": "7", "PE_HOSTFILE": "gone", "NCPUS": ""},
    ],
)
def test_a_run_in_a_job_takes_the_cores_that_it_has_on_this_host(monkeypatch, variables):
    Path("hosts").write_text("here 7 all.q@here UNDEFINED\nthere 2 all.q@there UNDEFINED\n")
    monkeypatch.setattr(os, "environ", variables | {"JOB_ID": "1"})
    assert available_cores() == 7


def test_outside_a_job_those_variables_add_no_cores(monkeypatch):
    monkeypatch.setattr(os, "environ", {"NCPUS": "7000"})
    assert available_cores() <= os.cpu_count()


def test_a_second_submission_is_refused_even_if_the_logs_are_gone(cli, site, own):
    site.configure(running_at_once=0)
    cli("submit", "quick", own())
    Path("quick.zarr.logs").rename("moved")
    assert "already submitted" in cli("submit", "quick", own(), exits=2).stderr
    Path("moved").rename("quick.zarr.logs")
    cli("cancel", "quick.zarr")


@pytest.mark.parametrize(
    ("kind", "settings", "lines"),
    [
        ("pbs", {"directives": ["-l mem=8gb,ngpus=1"]}, ["-l select=1:ncpus=1:mem=8gb:ngpus=1"]),
        ("pbs", {"skip_directives": ["-l select"]}, ["-l ncpus=1", "-l mem=1024mb"]),
        (
            "lsf",
            {"directives": ["-R rusage[tmp=9]"]},
            ["-M 1024MB", '-R "rusage[mem=1024MB]"', '-R "rusage[tmp=9]"'],
        ),
    ],
)
def test_a_profiles_resources_join_ours(cli, own, settings, lines):
    script = cli("run", "quick", own(**settings), "--dry-run").stdout
    assert re.findall(r"(?m)^#\w+ (-[lMR] (?!walltime).*)", script) == lines


@pytest.mark.parametrize(
    ("scheduler", "theirs"),
    [("pbs", "-W depend=afterok:55"), ("lsf", "-w done(55)"), ("slurm", "--dependency=afterok:55")],
)
def test_a_sweeper_waits_for_its_driver_whatever_the_profile_waits_for(scheduler, theirs):
    site = load_profile(profile(scheduler=scheduler, directives=[theirs]))
    header = sweeper_job(site, "sweeper", "workers", "77").job_header
    assert ("77" in header, "55" in header) == (True, False)
