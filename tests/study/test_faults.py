"""Kills, rival drivers, full disks and damaged files: the cube stays whole."""

import errno
import fcntl
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import LocalCluster

import jstl
from jstl.study.cube import lock
from jstl.study.cube.permit import Permit
from jstl.study.cube.store import Cube, write_chunk
from support import assert_same_cube, chunks_done, run, study, wait_for

pytestmark = pytest.mark.slow

LONG = ("run", "quick", "--replicates=3000")


@pytest.fixture
def cube(quick):
    return Path(shutil.copytree(quick, "quick.zarr"))


@pytest.fixture
def mount():
    """Mounts a small file system in memory, where that is allowed."""
    folder = Path("mounted").absolute()
    folder.mkdir()

    def resize(size, files=100_000):
        options = f"size={size},nr_inodes={files}" + ",remount" * folder.is_mount()
        if subprocess.run(["mount", "-t", "tmpfs", "-o", options, "tmpfs", folder]).returncode:
            pytest.skip("only root can mount a small file system")
        return folder

    yield resize
    if folder.is_mount():
        subprocess.run(["umount", "-l", folder], check=True)


def test_kills_at_random_moments_lose_nothing(launch, cli, unbroken):
    rng = random.Random(0)
    for more in (0, 1, 2):
        driver, target = launch(*LONG, "--workers=1"), chunks_done("quick.zarr") + more
        wait_for(
            lambda n=target: list(Path().glob("*quick.zarr*")) and chunks_done("quick.zarr") >= n
        )
        time.sleep(rng.uniform(0, 0.3))
        os.killpg(driver.pid, signal.SIGKILL)
        assert driver.wait() == -signal.SIGKILL
    assert "partial" in cli("status", "quick.zarr", "--verify").stdout
    cli(*LONG)
    assert_same_cube("quick.zarr", unbroken)
    assert not list(Path().rglob("*.partial"))


def test_a_second_driver_is_refused_and_a_lost_worker_is_replaced(launch, cli, unbroken):
    driver = launch(*LONG, "--workers=1")
    wait_for(lambda: chunks_done("quick.zarr"))
    children = psutil.Process(driver.pid).children(recursive=True)
    for child in children:
        child.suspend()  # so that the run cannot end before its rivals have tried
    for rival in (
        LONG,
        ("status", "quick.zarr", "--verify"),
        ("submit", "quick", "--cluster=generic", "--dry-run"),
    ):
        assert f"process {driver.pid}" in cli(*rival, exits=2).stderr
    assert f"being written by process {driver.pid}" in cli("status", "quick.zarr").stdout
    for child in children:
        child.resume()
    children[-1].kill()
    assert driver.wait(120) == 0
    assert_same_cube("quick.zarr", unbroken)


def test_ctrl_c_stops_cleanly(launch):
    driver = launch("run", "paper", "--replicates=2000")
    wait_for(lambda: chunks_done("paper.zarr"))
    children = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(60) == 130
    assert "the same command resumes" in driver.log.read_text()
    assert "Traceback" not in driver.log.read_text()
    wait_for(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), 30)


@pytest.mark.parametrize("clock", [-3600, 3600])
def test_a_lock_from_another_node_holds_while_it_changes_whatever_the_clocks_say(
    cli, monkeypatch, clock
):
    file, dead = Path(".quick.zarr.lock"), threading.Event()

    def beat(number):
        file.write_text(f"node17 4242 {number}")
        os.utime(file, (0, time.time() + clock))

    def live():
        while not dead.wait(0.5):
            beat(time.monotonic())

    beat(0)
    holder = threading.Thread(target=live)
    holder.start()
    try:
        assert "process 4242 on node17" in cli("run", "quick", "--workers=0", exits=2).stderr
    finally:
        dead.set()
        holder.join()
    monkeypatch.setattr(lock, "_DEAD_SECONDS", 6)
    assert "whether that process is still running" in cli("run", "quick", "--workers=0").stderr
    assert not file.exists()


def test_a_worker_that_wakes_after_its_run_cannot_touch_the_cube(cli, launch):
    driver = launch(*LONG, "--workers=1")
    wait_for(lambda: chunks_done("quick.zarr"))
    processes = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    for process in processes:
        process.suspend()
    shutil.rmtree("quick.zarr")
    Path(".quick.zarr.lock").unlink()  # as another node would, having taken it for dead
    other = run(study(3000), "quick.zarr").load()
    for process in processes:
        process.resume()
    assert driver.wait(60) == 1
    assert "another run has taken over" in driver.log.read_text()
    assert_same_cube("quick.zarr", other)


def test_a_chunk_made_for_an_earlier_cube_is_refused_by_its_permit(quick):
    path = shutil.copytree(quick, Path("cube.zarr").absolute())
    cube = Cube.open(path)
    chunk, permit = next(cube.chunking.chunks(cube.study)), Permit.issue(path)
    values = {"abundance": cube.group["abundance"][chunk.region]}
    shutil.rmtree(path)
    run(study(2), path)
    with pytest.raises(jstl.RunError, match="another run has taken over"):
        write_chunk(permit, chunk, values)


def test_status_and_verify_work_on_a_read_only_cube(cli, mount, quick):
    cube = shutil.copytree(quick, mount("50M") / "cube")
    flip_a_bit(cube / "se/c.1.0.0.0")
    subprocess.run(["mount", "-o", "remount,ro", cube.parent], check=True)
    assert "1 chunk is damaged" in cli("status", cube).stdout
    said = cli("status", cube, "--verify", exits=1).stdout
    assert "se/c.1.0.0.0 is damaged" in said
    assert "read-only" in said


def test_a_full_disk_is_named_and_the_cube_resumes(launch, cli, mount, unbroken):
    out = mount("1M") / "cube"
    assert "is free" in cli(*LONG, "--out", out, exits=2).stderr
    mount("100M")
    driver = launch(*LONG, "--out", out, "--workers=1")
    wait_for(lambda: chunks_done(out))
    subprocess.run(["dd", "if=/dev/zero", f"of={out.parent}/hog", "bs=1M"], capture_output=True)
    assert driver.wait(60) == 1
    assert "No space left on device" in driver.log.read_text()
    assert "Traceback" not in driver.log.read_text()
    (out.parent / "hog").unlink()
    cli(*LONG, "--out", out)
    assert_same_cube(out, unbroken)


@pytest.mark.parametrize("spare", [5, 20])  # files: too few for the chunks, and for the frame
def test_a_quota_on_files_that_is_met_during_growth_leaves_the_cube_as_it_was(mount, spare):
    small, large = study(5, retention=[0.5, 0.9]), study(5, retention=[0.5, 0.9, 0.7])
    out = mount("100M") / "cube"
    before, files = run(small, out).load(), set(out.rglob("*"))
    mount("100M", len(files) + spare)
    with pytest.raises(jstl.RunError, match="No space left"):
        run(large, out)
    assert set(out.rglob("*")) == files
    assert_same_cube(run(small, out), before)
    assert_same_cube(xr.open_zarr(out, consolidated=False), before)


@pytest.mark.parametrize("code", [errno.ESHUTDOWN, errno.ENOTCONN])
def test_a_parallel_file_system_that_evicts_its_client_is_waited_out(monkeypatch, quick, code):
    replace, faults = Path.replace, [OSError(code, os.strerror(code))]

    def flaky(source, target):
        if faults and ".run-" in str(source):
            raise faults.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    assert_same_cube(run("quick"), quick)
    assert not faults


def test_a_lock_works_where_a_locked_file_cannot_be_opened_again(cli, monkeypatch, quick):
    """As flock(2) describes an SMB share."""
    plain_open = Path.open

    def opened(path, *arguments, **keywords):
        if path.suffix == ".lock" and path.exists():
            with plain_open(path) as probe:
                try:
                    fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise PermissionError(errno.EACCES, "Permission denied") from None
        return plain_open(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", opened)
    assert_same_cube(run("quick"), quick)
    assert not Path(".cube.zarr.lock").exists()
    with lock.sole_driver(Path("cube.zarr").absolute()):
        assert (
            "another run" in cli("run", "quick", "--workers=0", "--out=cube.zarr", exits=2).stderr
        )


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("harm", [flip_a_bit, Path.unlink, lambda file: os.truncate(file, 0)])
@pytest.mark.parametrize(
    "name", ["estimate/c.1.0.0.0", "status/c.2.0.0", "truth/c.0.0", "survival/c.0"]
)
def test_verify_finds_damage_and_the_next_run_mends_it(cli, cube, quick, harm, name):
    harm(cube / name)
    assert name.split("/")[0] in cli("status", cube, "--verify", exits=1).stdout
    cli("run", "quick", "--workers=0")
    assert "is sound" in cli("status", cube, "--verify").stdout
    assert_same_cube(cube, quick)


@pytest.mark.parametrize(
    "harm",
    [
        lambda file: os.truncate(file, 0),
        lambda file: os.truncate(file, file.stat().st_size // 2),
        lambda file: file.write_bytes(bytes(file.stat().st_size)),
    ],
)
@pytest.mark.parametrize("name", ["estimate/c.1.0.0.0", "truth/c.0.0"])
def test_what_a_crash_leaves_is_not_exported_and_a_plain_run_mends_it(cli, cube, quick, harm, name):
    harm(cube / name)
    for kind in ("zip", "nc", "csv"):
        assert "is damaged" in cli("export", cube, f"--out=out.{kind}", exits=2).stderr
    assert not list(Path().glob("*out*"))
    if name.startswith("estimate") and not (cube / name).stat().st_size:
        assert "800 of 1,200" in cli("status", cube).stdout
    said = cli("run", "quick", "--workers=0").stderr
    assert ("will be done again" in said) == name.startswith("estimate")
    assert_same_cube(cube, quick)


def test_spoilt_metadata_of_one_array_are_found_and_mended(cli, cube):
    os.truncate(cube / "estimate/zarr.json", 0)
    assert "is damaged" in cli("export", cube, "--out=out.zip", exits=2).stderr
    assert "is rebuilt" in cli("status", cube, "--verify", exits=1).stdout
    cli("export", cube, "--out=out.zip")


def test_a_damaged_flag_is_redone_and_damage_is_named_when_read(cli, cube, quick):
    os.truncate(cube / "done/c.0.0", 3)
    assert "--verify" in cli("summary", cube, exits=2).stderr
    cli("run", "quick", "--workers=0")
    assert_same_cube(cube, quick)


@pytest.mark.parametrize("name", ["se/c.1.0.0.0", "survival/c.0"])
def test_a_purged_file_is_noticed_without_verifying(cli, cube, quick, name):
    (cube / name).unlink()
    assert "missing" in cli("summary", cube, exits=2).stderr
    cli("run", "quick", "--workers=0")
    assert_same_cube(cube, quick)


def restamp(cube, **attributes):
    metadata = json.loads((cube / "zarr.json").read_text())
    metadata["attributes"] |= attributes
    (cube / "zarr.json").write_text(json.dumps(metadata))


def test_other_versions_are_not_silent(cli, cube):
    restamp(cube, numpy_version="1.0")
    assert "numpy 1.0" in cli("run", "quick", "--workers=0", "--replicates=101").stderr
    with pytest.warns(UserWarning, match="numpy 1.0"):
        (cube / "done/c.0.0").unlink()
        run("quick", cube)
    restamp(cube, streams="other")
    error = cli("run", "quick", "--workers=0", "--replicates=102", exits=2).stderr
    assert "other random numbers" in error
    assert Cube.open(cube).study.replicates == 101
    restamp(cube, format_version=99)
    with pytest.raises(jstl.InputError, match="upgrade"):
        jstl.open_cube(cube)


@pytest.mark.parametrize("command", ["status", "summary", "report"])
def test_what_is_no_cube_is_named(cli, command):
    assert re.search("there is no cube at .*nowhere", cli(command, "nowhere", exits=2).stderr)
    assert "is not a jstl cube" in cli(command, ".", exits=2).stderr


def test_a_bad_scheduler_address_is_named(cli):
    assert "no Dask scheduler" in cli("run", "quick", "--scheduler=odd://x", exits=2).stderr


def test_a_worker_that_cannot_see_the_cube_says_so(cli, mount, tmp_path):
    folder = mount("50M")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        blind = ["unshare", "--mount", "sh", "-c", 'umount "$0" && exec "$@"', folder, *command]
        with subprocess.Popen(blind, stderr=subprocess.DEVNULL) as worker:
            try:
                where = ("--scheduler", cluster.scheduler_address, "--out", folder / "cube")
                error = cli("run", "quick", *where, exits=1).stderr
            finally:
                worker.kill()
    assert f"cannot see {folder / 'cube'}" in error
