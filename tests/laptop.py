"""All that a laptop user does, as commands, on any system: `python laptop.py FOLDER`.

Each step checks itself. The fits and the cube stay in FOLDER, so that systems can be compared.
"""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
WINDOWS = sys.platform == "win32"
PLACE = "Ōtākou seals"  # a folder and a group. cp1252 has neither Ō nor ā.
JSTL = [sys.executable, "-m", "jstl"]
STUDY = """
seed = 7
replicates = 40
[[grid]]
superpopulation = 1000
occasions = 5
double_tagged = 0.7
survival = 0.85
capture = [0.4, 0.6]
retention = 0.7
"""
ADDED = """
[[analysis]]
name = "trend"
capture = "~ Time"
"""
OWN = """
[[analysis]]
name = "mine"
function = "kākā:estimate"
timeout = 4
"""
ESTIMATOR = """import ctypes, os, subprocess, sys
diary = open(f"diary-{os.getpid()}.txt", "w")
def estimate(data):
    animals = int(data.animals.sum())
    print("Ōtākou", animals), diary.write("called")
    if animals == HANGS:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(900)"])
        open("child.txt", "w").write(str(child.pid))
        sum(range(10**15))
    if animals == CRASHES:
        os.abort()
    return {"superpopulation": animals + 0 / (animals != RAISES)}
"""
LONG = "run", "study.toml", "--out=long.zarr", "--replicates=20000", "--workers=2"
# Each worker finishes one chunk, and then waits for ever.
HOLDING = """
import sys, time
finished = []
def wait(event, arguments):
    if event == "os.rename" and "/done/c." in str(arguments[1]).replace(chr(92), "/"):
        while finished:
            time.sleep(1)
        finished.append(arguments[1])
sys.addaudithook(wait)
"""
# Ctrl-C goes to every process of a console, so the command is given a console of its own.
AT_A_CONSOLE = """
import os, signal, subprocess, sys
command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
signal.signal(signal.SIGINT, lambda *_: None)
if sys.stdin.readline():
    os.kill(0, getattr(signal, "CTRL_C_EVENT", signal.SIGINT))
sys.exit(command.wait())
"""


def jstl(*words, exits=0):
    # Under Wine a pipe may never close, because the desktop process that a command starts holds it.
    with TemporaryFile() as out, TemporaryFile() as errors:
        command = [*JSTL, *map(str, words)]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=out, stderr=errors, timeout=600
        )
        out.seek(0), errors.seek(0)
        done.stdout, done.stderr = out.read(), errors.read()
    done.said = (done.stdout + done.stderr).decode()
    assert done.returncode == exits and "Traceback" not in done.said, (words, done.said)
    return done


def write(name, text):
    Path(name).write_bytes(text.encode())
    return name


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


def have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@contextmanager
def long_run():
    """A run that has written some results and is held there, and its processes."""
    done = len(list(Path().glob("long.zarr/done/c.*")))
    console = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {}
    Path("held").mkdir(exist_ok=True)
    write("held/sitecustomize.py", HOLDING)
    paths = filter(None, [str(Path("held").absolute()), os.environ.get("PYTHONPATH")])
    with subprocess.Popen(
        [sys.executable, "-c", AT_A_CONSOLE, *JSTL, *LONG],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        **console,
    ) as run:
        wait_for(lambda: len(list(Path().glob("long.zarr/done/c.*"))) > done + 1 or run.poll())
        processes = psutil.Process(run.pid).children(recursive=True)
        try:
            yield run, processes
            wait_for(lambda: have_ended(processes), 30)
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


def reading_and_fitting():
    assert "jstl, version" in jstl("--version").said
    assert "animals" in jstl("read", EXAMPLES / "field-sheet.csv", "--season-start=07-01").said
    rows = (EXAMPLES / "simulated.csv").read_text().splitlines()
    sites = ["group", *[PLACE, "north"] * len(rows)]
    data = write("données.csv", "".join(f"{a},{b}\r\n" for a, b in zip(rows, sites, strict=False)))
    fit = "fit", data, "--capture", "~ Time", "--survival", "group", "--correct"
    assert PLACE in jstl(*fit, "--report=fit.html", "--plot=fit.pdf", "--csv=fit.csv").said
    assert PLACE in Path("fit.html").read_text("utf-8")
    assert jstl(*fit, "--csv", "-").stdout == Path("fit.csv").read_bytes()
    write("gof.json", jstl("gof", EXAMPLES / "simulated.csv", "--json").stdout.decode())
    plan = "--superpopulation=2000 --occasions=7 --survival=0.85 --capture=0.6 --retention=0.7"
    forecast = jstl("design", *plan.split(), "--double-tagged=1", "--json")
    write("design.json", forecast.stdout.decode())
    if WINDOWS:
        with Path("fit.csv").open():  # as Excel holds it
            assert "fit.csv: " in jstl(*fit, "--csv=fit.csv", exits=2).said


def running_and_revising():
    jstl("run", write("study.toml", STUDY), "--replicates=10", "--workers=2")
    jstl("run", write("revised.toml", STUDY + ADDED), "--out=study.zarr", "--workers=2")
    assert "80 of 80 replicates are done" in jstl("status", "study.zarr", "--verify").said


def querying():
    assert "trend" in jstl("summary", "study.zarr").said
    jstl("report", "study.zarr", "--out=report")
    jstl("explore", "study.zarr", "--out=explorer.html")
    assert list(Path().glob("report/figures/*.png"))
    assert Path("explorer.html").stat().st_size
    for kind in ("csv", "zip", "nc", "parquet"):
        jstl("export", "study.zarr", f"--out=Ō.{kind}")
    assert "complete" in jstl("status", "Ō.zip").said
    for cluster, directive in {"generic": "#SBATCH", "pbs": "#PBS", "lsf": "#BSUB"}.items():
        script = jstl("submit", "study.toml", "--cluster", cluster, "--dry-run").stdout.decode()
        assert directive in script and PLACE in script and "\r" not in script


def stopping_and_resuming():
    with long_run() as (run, _):
        rival = jstl("run", "study.toml", "--out=long.zarr", "--workers=0", exits=2)
        assert "another run is writing" in rival.said
        assert "being written by process" in jstl("status", "long.zarr").said
        said = run.communicate(b"Ctrl-C\n", 60)[0].decode()
        assert run.returncode == 130 and "Stopped." in said and "Traceback" not in said, said
    assert not [*Path().glob(".long*"), *Path().glob("long.zarr/.run*"), *Path().glob("tmp/jstl*")]
    with long_run() as (run, _):
        driver = re.search(r"by process (\d+)", jstl("status", "long.zarr").said)
        psutil.Process(int(driver[1])).kill()
        run.communicate(timeout=60)
    assert "partial, and no run" in jstl("status", "long.zarr", "--verify").said
    jstl(*LONG)
    assert not list(Path().glob("tmp/jstl*"))  # not even those of the killed run


def own_estimator():
    import jstl as library

    counts = library.open_cube("study.zarr").observed.sel(analysis="R").values[:, :3].ravel()
    assert len(set(counts)) == 6
    write("kākā.py", f"{ESTIMATOR}HANGS, RAISES, CRASHES = {counts[::2].tolist()}\n")
    said = jstl("run", write("own.toml", STUDY + OWN), "--replicates=3", "--workers=2").said
    assert f"Ōtākou {counts[1]}" in said
    cube = library.open_cube("own.zarr").sel(analysis="mine")
    estimates, failures = cube.estimate.values[..., -1].ravel(), jstl("status", "own.zarr").said
    assert "1 x it ran past its timeout of 4 s (kākā.py, line 9)" in failures, failures
    assert re.search(r"1 x its process .* \(kākā.py, line 11\)", failures), failures
    assert "1 x ZeroDivisionError: division by zero (kākā.py, line 12)" in failures, failures
    assert list(estimates[1::2]) == list(counts[1::2])
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int(Path("child.txt").read_text()))
        wait_for(lambda: have_ended([child]), 30)
    wait_for(lambda: any(file.read_text() for file in Path().glob("diary-*")), 30)


if __name__ == "__main__":
    folder = Path(sys.argv[1], PLACE).absolute()
    (folder / "tmp").mkdir(parents=True)
    os.chdir(folder)
    os.environ.update(dict.fromkeys(["TMPDIR", "TEMP", "TMP"], str(folder / "tmp")))
    os.environ.pop("PYTHONUTF8", None)
    for step in (
        reading_and_fitting,
        running_and_revising,
        querying,
        stopping_and_resuming,
        own_estimator,
    ):
        began = time.monotonic()
        step()
        print(f"{step.__name__} passed in {time.monotonic() - began:.0f} s", flush=True)
