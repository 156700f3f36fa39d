"""A study as a job array, and `jstl status` and `jstl cancel`, on a real SLURM."""

import re
import shutil
from pathlib import Path

import pytest

from loopback import (
    LONG,
    OVER_THE_LIMIT,
    jobs,
    read,
    site,
    slurm,
    submitted,
    wait_for_the_end,
    warn_of_walltime,
    wrap,
)
from support import NASTY, assert_same_cube, chunks_done, wait_for

pytestmark = [pytest.mark.usefixtures("loopback_slurm"), pytest.mark.slow]

HUGE = ("quick", "--replicates=100000")


@pytest.mark.parametrize("cores", [1, 2])
def test_an_array_gives_the_local_cube(cli, quick, cores):
    cli("submit", "quick", "--out", NASTY, "--cluster", site(array=True, cores=cores))
    wait_for_the_end()
    assert_same_cube(NASTY, quick)
    assert not list(Path(NASTY).glob(".*"))
    assert cli("status", NASTY).stdout.endswith("complete.\n")


def test_elements_that_are_killed_or_out_of_time_leave_the_rest_for_the_next_array(
    cli, hold, unbroken
):
    command = ("submit", *LONG, "--array", "--cluster")
    job, log = submitted(cli(*command, site()))
    wait_for(lambda: len(jobs("RUNNING")) == 2)
    wait_for(lambda: "replicates (" in read(log))
    warn_of_walltime(f"{job}_0")
    slurm("scancel", "--signal=KILL", "--full", f"{job}_1")
    wait_for(lambda: f"{job}_1" not in jobs())
    hold.unlink()
    wait_for_the_end()
    assert "The walltime is near" in read(log)
    status = cli("status", "quick.zarr", "--verify").stdout
    assert re.search(f"Array job {job} is dead .*out of time", status)
    assert str(log) in status

    stamps = {file: file.stat().st_mtime_ns for file in Path("quick.zarr/done").glob("c.*")}
    cli(*command, site(jobs=3))
    wait_for_the_end()
    assert stamps == {file: file.stat().st_mtime_ns for file in stamps} != {}
    assert_same_cube("quick.zarr", unbroken)


@pytest.mark.parametrize("limit", ["array", "submit"])
def test_an_array_keeps_within_the_sites_limits(cli, quick, limit):
    if limit == "array":
        wrap("scontrol", "echo 'MaxArraySize            = 2'; exit")
    else:
        code = f'script=$(cat); grep -q "array=0-[2-9]" <<<"$script" && {{ {OVER_THE_LIMIT}; }}'
        wrap("sbatch", f'{code}\nexec $real "$@" <<<"$script"')
    cli("submit", "quick", "--array", "--cluster", site(jobs=3))
    wait_for_the_end()
    assert len(jobs("all")) == 2
    assert_same_cube("quick.zarr", quick)


def test_more_elements_than_run_at_once_are_made_if_the_walltime_is_short(cli):
    profile = site(walltime="00:01:00", directives=["--hold"])
    cli("submit", *HUGE, "--array", "--cluster", profile)
    assert len(jobs()) == 10  # 1.2 million replicates at 190 µs, and 24 s for each element
    assert "%2] is queued" in cli("status", "quick.zarr").stdout
    cli("cancel", "quick.zarr")


@pytest.mark.parametrize("kind", ["--array", "--no-array"])
def test_a_submitted_cube_shows_its_pace_has_no_rival_and_can_be_cancelled(cli, kind):
    job, _ = submitted(cli("submit", *HUGE, kind, "--cluster", site(jobs=1)))
    status = wait_for(
        lambda: re.search(r"(?s).*left at this rate", cli("status", "quick.zarr").stdout)
    )
    assert re.search(rf"job {job}(_0)? is running", status[0])
    assert ("Worker job" in status[0]) == (kind == "--no-array")
    for rival in (
        ("submit", *HUGE, "--array", "--cluster", site()),
        ("submit", *HUGE, "--cluster", site()),
        ("run", *HUGE, "--workers=0"),
        ("status", "quick.zarr", "--verify"),
    ):
        assert f"job {job} is running" in cli(*rival, exits=2).stderr

    assert job in cli("cancel", "quick.zarr").stdout
    assert not jobs()
    assert f"job {job} is dead (cancelled)" in cli("status", "quick.zarr", "--verify").stdout
    assert "no job" in cli("cancel", "quick.zarr").stdout


def test_cancel_also_stops_a_driver_in_a_terminal(cli, launch):
    driver = launch("run", "quick", "--cluster", site(directives=["--hold"]))
    wait_for(jobs)
    cli("cancel", "quick.zarr")
    assert driver.wait(60) == 1
    assert "cancelled" in driver.log.read_text()


def test_an_array_cannot_write_once_a_run_that_could_not_ask_slurm_has_the_cube(cli, launch):
    job, log = submitted(
        cli("submit", "quick", "--array", "--cluster", site(directives=["--hold"]))
    )
    assert launch("run", "quick", "--workers=0", env={"PATH": ""}).wait(60) == 0
    shutil.rmtree("quick.zarr/done")
    slurm("scontrol", "release", job)
    wait_for_the_end()
    assert "another run has taken over" in read(log)
    assert not chunks_done("quick.zarr")


def test_status_shows_an_element_that_died_beside_one_that_lives(cli):
    fails = '[ "$SLURM_ARRAY_TASK_ID" = 1 ] || { echo no module; exit 1; }; sleep 100'
    job, log = submitted(cli("submit", "quick", "--array", "--cluster", site(setup=[fails])))
    wait_for(lambda: read(log) and jobs() == [f"{job}_1"])
    status = cli("status", "quick.zarr").stdout
    for words in (f"{job}_0 is dead", f"{job}_1 is running", str(log), "submit again once"):
        assert words in status
    cli("cancel", "quick.zarr")


def test_a_job_is_known_by_its_name_when_its_cube_and_logs_are_deleted(cli):
    command = ("submit", "quick", "--cluster", site(directives=["--hold"]))
    job, log = submitted(cli(*command))
    shutil.rmtree(log.parent)
    assert f"job {job} is pending" in cli(*command, exits=2).stderr
    assert f"job {job} is queued" in cli("status", "quick.zarr", "--verify").stdout
    assert job in cli("cancel", "quick.zarr").stdout
