"""When a disk, another program or a setting gets in the way, the error names the real cause."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jstl
from jstl import text
from support import ROOT, assert_same_cube, run, study, wait_for

DATA = ROOT / "examples/simulated.csv"
DOLLARS = ROOT / "tests/data/files/dollar_in_name.csv"


def command(*words, **options):
    words = [sys.executable, "-m", "jstl", *map(str, words)]
    return subprocess.run(words, capture_output=True, **({"text": True} | options))


def refusing(monkeypatch, is_refused, names=("replace", "rename")):
    """Refuse as Windows does while another program has the file open."""

    def guarded(real):
        def change(*paths, **options):
            if is_refused(Path(paths[-1])):
                raise PermissionError(errno.EACCES, "Permission denied", str(paths[0]))
            return real(*paths, **options)

        return change

    for name in names:
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_a_run_and_its_revision_wait_for_every_file_that_is_held(monkeypatch):
    revised = study(5)
    revised["analysis"] = [{"name": "by time", "survival": "occasion"}]
    expected, refused = run(revised, "expected.zarr"), set()

    def the_first_time(path):
        is_new = path not in refused and not path.is_dir()
        refused.add(path)
        return is_new

    refusing(monkeypatch, the_first_time, ["replace", "rename", "unlink"])
    run(revised | {"analysis": []})
    assert_same_cube(run(revised), expected)
    assert len(refused) > 100
    assert not Path(".cube.zarr.lock").exists()


@pytest.mark.parametrize("flag", ["--csv=out.csv", "--plot=out.png", "--report=out.html"])
def test_an_output_that_is_open_elsewhere_is_named_and_kept(cli, monkeypatch, flag):
    old = Path(flag.partition("=")[2])
    old.write_text("old")
    monkeypatch.setattr(text, "HELD_SECONDS", 0.1)
    refusing(monkeypatch, lambda path: path.name == old.name)
    result = cli("fit", DATA, flag, exits=2)
    assert f"Error: {old}: Permission denied. If it is open in another program" in result.stderr
    assert "superpopulation" in result.stdout.lower()
    assert (old.read_text(), list(Path().iterdir())) == ("old", [old])


@pytest.mark.parametrize(
    "words",
    [
        *(f"export CUBE --out out.{kind}" for kind in ("nc", "csv", "parquet", "zip")),
        *(f"fit DATA --{x}" for x in ("plot out.png", "plot out.pdf", "report out.html")),
        "summary CUBE --csv out.csv",
        "explore CUBE --out out.html",
        "report CUBE --out out",
    ],
)
def test_a_limit_on_file_size_is_blamed_and_the_old_file_is_kept(quick, words):
    *words, name = [{"CUBE": quick, "DATA": DATA}.get(word, word) for word in words.split()]
    old = Path(name if "." in name else "out/notes.txt")
    old.parent.mkdir(exist_ok=True)
    old.write_text("old")
    done = command(
        *words, name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
    )
    assert done.stderr.endswith(f"Error: {name}: File too large\n"), done.stderr
    assert done.returncode == 1
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


def test_a_dollar_in_a_name_is_text_in_every_plot(cli):
    cli("fit", DOLLARS, "--survival=group", "--report=page.html")
    assert "reward_$10_$50" in Path("page.html").read_text()
    figure = jstl.plots.rate(jstl.fit(DOLLARS, survival="group"), "survival", "group")
    figure.savefig("rate.svg", bbox_inches="tight")
    assert "<!-- reward_$10_$50 -->" in Path("rate.svg").read_text()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("jobqueue:\n  slurm: [\n", "submit quick --cluster generic --dry-run"),
        ("jobqueue:\n  slurm: [\n", "summary CUBE"),
        ("jobqueue:\n  slurm: [\n", "run quick --workers 1"),
        ("- slurm\n", "export CUBE --out a.csv"),
        ("jobqueue: slurm\n", "submit quick --cluster generic --dry-run"),
        ("jobqueue:\n  slurm:\n    - cores: 4\n", "submit quick --cluster generic --dry-run"),
        ("jobqueue:\n  slurm: cores=4\n", "run quick --cluster generic --dry-run"),
    ],
)
def test_a_malformed_file_of_dask_settings_is_named(quick, content, words):
    Path("jobqueue.yaml").write_text(content)
    words = [quick if word == "CUBE" else word for word in words.split()]
    done = command(*words, env=os.environ | {"DASK_CONFIG": str(Path.cwd())})
    assert done.returncode == 2
    assert str(Path("jobqueue.yaml").absolute()) in done.stderr
    assert "damaged" not in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("line", ["walltime = 01:00:00", "account = 2024-01-02", "setup = {a = 1}"])
def test_a_profiles_value_without_quotes_is_named(cli, line):
    Path("site.toml").write_text(line)
    error = cli("submit", "quick", "--cluster=site.toml", "--dry-run", exits=2).stderr
    assert f"site.toml: {line[:9]}" in error
    assert "datetime" not in error


def test_a_fit_that_runs_out_of_memory_says_so(cli, monkeypatch):
    monkeypatch.setattr("jstl.api.fit_models", lambda *_: bytearray(2**60))
    assert "Error: this machine ran out of memory" in cli("fit", DATA, exits=1).stderr


def test_the_next_report_removes_the_draft_of_a_killed_one(cli, launch, quick):
    killed = launch("report", quick, "--out=page")
    wait_for(lambda: list(Path().glob("page/.draft-*")))
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()
    assert list(Path().glob("page/.draft-*"))
    cli("report", quick, "--out=page")
    assert not list(Path().glob("page/.*"))


def test_the_next_run_removes_the_folders_of_a_killed_one_but_not_of_a_live_one(launch):
    Path("tmp").mkdir()
    options = {"env": os.environ | {"TMPDIR": str(Path("tmp").absolute())}}

    def folders():
        return set(Path("tmp").glob("jstl-*"))

    long = ["run", "quick", "--replicates=100000", "--workers=1"]
    live = launch(*long, "--out=live.zarr", **options)
    of_live = wait_for(lambda: len(folders()) == 2 and folders())
    os.killpg(live.pid, signal.SIGSTOP)
    killed = launch(*long, **options)
    wait_for(lambda: len(folders()) == 4)
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()
    assert not command("run", "quick", "--out=next.zarr", **options).returncode
    assert folders() == of_live


def test_a_folder_with_only_the_finders_file_is_empty(quick):
    Path("cube.zarr").mkdir()
    Path("cube.zarr/.DS_Store").write_bytes(b"\0")
    assert_same_cube(run("quick"), quick)
    for folder in ("done", "estimate"):
        shutil.copy("cube.zarr/.DS_Store", f"cube.zarr/{folder}/._c.0.0")
    assert_same_cube(run("quick"), quick)


def test_redirected_output_is_utf8_whatever_the_code_page():
    Path("a.csv").write_text(DOLLARS.read_text().replace("none", "Ōtākou"))
    fit = ["fit", "a.csv", "--survival=group"]
    options = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "text": False}
    assert "Ōtākou" in command(*fit, "--csv=b.csv", **options).stdout.decode()
    assert command(*fit, "--csv=-", **options).stdout == Path("b.csv").read_bytes()
