"""A user's estimator that crashes, hangs, holds the GIL or runs out of memory."""

import re
import shlex
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client

import jstl
from jstl.inference.solve.maximum import Status
from jstl.study.running import function_calls
from jstl_cluster import scheduler
from support import assert_same_cube, own_study, run, study, wait_for

pytestmark = pytest.mark.slow

FAILED = 3


def faulty(fault, replicates=100, **analysis):
    """The fault is on line 4, and meets about one data set in 25."""
    source = (
        "import ctypes, os, pathlib, signal, time\n"
        "def estimate(histories):\n"
        "    if histories.animals.sum() % 25 == 7:\n"
        f"        {fault}\n"
        "    return {'superpopulation': histories.animals.sum()}\n"
    )
    return own_study(source, replicates, **analysis)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The same animals, with no function."""
    return run(study() | {"seed": 0}, tmp_path_factory.mktemp("plain") / "cube").load()


@pytest.fixture(scope="module")
def rare(plain):
    rare = plain.observed.values[0, :, 0] % 25 == 7
    assert 2 <= rare.sum() <= 12
    return rare


def assert_only_the_rare_failed(plain, rare, message):
    cube = jstl.open_cube("own.zarr").load()
    assert_same_cube(cube[list(plain)].isel(analysis=slice(3)), plain)
    mine = cube.sel(analysis="mine", parameter="superpopulation", scenario=0)
    np.testing.assert_array_equal(mine.status, FAILED * rare)
    np.testing.assert_array_equal(mine.estimate, mine.observed.where(~rare))
    messages = xr.open_zarr("own.zarr", group="failures").message.values[0, :, 3]
    assert set(messages[rare]) == {message}


@pytest.mark.parametrize(
    ("fault", "workers", "message"),
    [
        ("os.abort()", 0, "its process ended on signal 6, Aborted (mine.py, line 4)"),
        ("os.abort()", 2, "its process ended on signal 6, Aborted (mine.py, line 4)"),
        ("os.kill(os.getpid(), 9)", 1, "its process ended on signal 9, Killed (mine.py, line 2)"),
        ("os._exit(0)", 0, "its process exited with status 0 (mine.py, line 2)"),
        (
            "int('x')",
            0,
            "ValueError: invalid literal for int() with base 10: 'x' (mine.py, line 4)",
        ),
        ("ctypes.PyDLL(None).sleep(600)", 0, "it ran past its timeout of 2 s (mine.py, line 4)"),
    ],
)
def test_exactly_the_replicates_at_fault_fail(cli, plain, rare, fault, workers, message):
    said = cli("run", faulty(fault, timeout=2), f"--workers={workers}").stderr
    assert_only_the_rare_failed(plain, rare, message)
    first = f"{rare.sum()} x {message}, first in scenario 0, replicate {rare.argmax()}"
    assert first in cli("status", "own.zarr").stdout
    assert message in said
    cli(*shlex.split(re.search("jstl (replay .*)", said)[1]))
    assert jstl.read("replicate.csv").animals.sum() % 25 == 7


@pytest.mark.parametrize("ending", ["os.abort()", "pass"])
def test_no_process_that_a_function_starts_outlives_the_run(cli, ending):
    start = (
        "import subprocess; print(subprocess.Popen(['sleep', '600']).pid, file=open('ids', 'a'))"
    )
    cli("run", faulty(f"{start}; {ending}"), "--workers=1")

    def living():
        processes = psutil.process_iter(["status"])
        return {str(each.pid) for each in processes if each.info["status"] != "zombie"}

    wait_for(lambda: not living() & set(Path("ids").read_text().split()), 20)


def test_a_function_cannot_wait_for_input_and_its_open_files_are_flushed(cli):
    source = (
        "log = open('log', 'a')\ndef estimate(histories):\n    log.write('called')\n    input()"
    )
    assert "EOFError" in cli("run", own_study(source, 2), "--workers=1").stderr
    wait_for(lambda: Path("log").read_text() == "called" * 2, 20)


def test_a_signal_from_outside_fails_nothing():
    once = "os.path.exists('sent') or (os.mkdir('sent'), os.kill(os.getpid(), signal.SIGTERM))"
    assert (run(faulty(once)).status.sel(analysis="mine") == 0).all()
    assert Path("sent").exists()


def test_a_module_that_crashes_as_it_loads_is_named_before_any_cube_is_made(cli):
    error = cli("run", own_study("import os\nos.abort()", 1), "--workers=0", exits=2).stderr
    assert "mine.py, line 2: its process ended on signal 6" in error
    assert not Path("own.zarr").exists()


@pytest.mark.parametrize("workers", [0, 1])
def test_a_hang_is_named_and_a_timeout_that_is_added_ends_it(cli, launch, plain, rare, workers):
    driver = launch("run", faulty("time.sleep(10**6)"), f"--workers={workers}")
    call = f"analysis 'mine' of scenario 0, replicate {rare.argmax()} has run for"
    wait_for(lambda: call in driver.log.read_text())
    status = cli("status", "own.zarr").stdout
    assert call in status
    assert "left at this rate" not in status
    children = psutil.Process(driver.pid).children(recursive=True)
    driver.send_signal(signal.SIGKILL)
    driver.wait()
    wait_for(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), 30)
    assert call not in cli("status", "own.zarr").stdout

    run(faulty("time.sleep(10**6)", timeout=1), "own.zarr")
    assert_only_the_rare_failed(plain, rare, "it ran past its timeout of 1 s (mine.py, line 4)")


def test_a_call_that_holds_the_gil_is_not_taken_for_a_dead_worker(cli, monkeypatch):
    monkeypatch.setattr(scheduler, "_SILENT_SECONDS", 16)  # a heartbeat takes 12 s
    source = (
        "import ctypes\n"
        "def estimate(histories):\n"
        "    open('calls', 'a', buffering=1).write('called\\n')\n"
        "    return {'survival': ctypes.PyDLL(None).sleep(30)}"
    )
    assert "stopped responding" not in cli("run", own_study(source, 1), "--workers=1").stderr
    assert Path("calls").read_text() == "called\n"
    assert int(jstl.open_cube("own.zarr").status[0, 0, 3]) == 0


def test_calls_that_take_as_long_as_was_said_are_not_named(cli, monkeypatch):
    monkeypatch.setattr(function_calls, "_SLOW_SECONDS", 0.5)
    source = "import time\ndef estimate(histories): return {'survival': time.sleep(4) or 1}"
    assert "slow call" not in cli("run", own_study(source, 1, seconds=3), "--workers=0").stderr
    said = cli("run", own_study(source, 2), "--workers=0").stderr
    assert "A slow call: analysis 'mine' of scenario 0, replicate 1" in said


@pytest.mark.parametrize("workers", [0, 1])
def test_running_out_of_memory_is_no_result(cli, rare, workers):
    config = faulty("os.path.exists('roomy') or bytearray(10**15)")
    error = cli("run", config, f"--workers={workers}", exits=1).stderr
    assert f"{rare.sum()} replicate(s) are not done" in error
    assert f"replicate {rare.argmax()}: MemoryError (mine.py, line 4)" in error
    assert "100%" not in error
    cube = jstl.open_cube("own.zarr")
    np.testing.assert_array_equal(cube.done[0], ~rare)
    assert (cube.status[0, rare] == -1).all()
    Path("roomy").touch()
    assert_same_cube(run(config, "own.zarr"), run(config, "fresh.zarr"))


def test_a_memory_error_that_is_raised_again_as_another_is_no_result_either(cli):
    source = "def estimate(h):\n  try: bytearray(10**15)\n  except Exception: raise KeyError(1)"
    assert "ran out of memory" in cli("run", own_study(source, 1), "--workers=0", exits=1).stderr


def test_workers_with_threads_import_a_module_beside_the_function():
    Path("helper.py").write_text("import time\ntime.sleep(0.01)\nVALUE = 7")
    source = "def estimate(histories):\n    import helper\n    return {'survival': helper.VALUE}"
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=3, processes=False, **local) as client:
        cube = run(own_study(source, 60, seconds=5), workers=None, client=client)
    assert (cube.estimate.sel(analysis="mine", parameter="survival") == 7).all()


@pytest.mark.parametrize("timeout", [0, "10", True])
def test_a_bad_timeout_is_named(timeout):
    with pytest.raises(jstl.InputError, match=r"timeout = .* in analysis 'mine'"):
        run(faulty("pass", timeout=timeout))


def test_a_function_may_spawn_processes_that_import_its_module():
    source = """
import multiprocessing
def doubled(x): return 2 * x
def estimate(data):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return {"superpopulation": pool.apply(doubled, [21])}
"""
    cube = run(own_study(source, 1, timeout=60))
    assert cube.estimate.sel(analysis="mine", parameter="superpopulation").values == 42


@pytest.mark.parametrize("fault", ["1 / 0", "__import__('time').sleep(60)"])
def test_where_kills_for_memory_are_not_counted_other_faults_are_still_failures(monkeypatch, fault):
    """As on macOS and Windows."""
    monkeypatch.setattr("jstl.study.running.function_process.kills_for_memory", lambda: None)
    cube = run(own_study(f"def estimate(data): {fault}", 1, timeout=1))
    assert cube.status.sel(analysis="mine").values == Status.failed
