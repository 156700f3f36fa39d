"""What a Python user meets: docstrings, messages, paths, and a process left as it was."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import jstl
from jstl.data.options import Reading
from support import GRID, ROOT, flags, profile, public_functions, run, saved, study

FUNCTIONS = [
    pytest.param(getattr(home, name), id=f"{home.__name__}.{name}")
    for home, name in public_functions()
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_docstring_explains_every_argument_and_its_example_runs(function, quick):
    text = inspect.getdoc(function)
    sections = re.split(r"\n\n(Parameters|Returns|Examples)\n-+\n", text)
    assert sections[1::2] == ["Parameters", "Returns", "Examples"]
    described = ", ".join(re.findall(r"^\**(\w[\w, ]*) : ", sections[2], re.MULTILINE))
    assert described.split(", ") == list(inspect.signature(function).parameters)

    shutil.copytree(quick, "quick.zarr")  # so that the examples need not each run it
    examples = doctest.DocTestParser().get_doctest(text, {"jstl": jstl}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert (failed, bool(tried)) == (0, True)


@pytest.mark.parametrize("function", [jstl.fit, jstl.compare])
def test_every_reading_option_is_a_real_keyword(function):
    assert {option.name for option in fields(Reading)} < set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    ("text", "options", "in_python", "in_shell"),
    [
        ("1100\n1111", {}, "(tags=2)", "(--tags 2)"),
        ("101", {"tags": 3}, "tags=3: ", "--tags 3: "),
        ("101", {"survival": 90}, "survival=90: ", "--survival 90"),
        ("101", {"encoding": "x"}, "encoding='x': ", "--encoding x: "),
        ("101", {"capture": "group"}, "group_column=", "--group-column"),
        ("ch,mass\n101,2\n011,1", {}, "count_columns=0", "--count-columns 0"),
        ("id,year\na,2001\na,2004\nb,2002", {}, "intervals=[1, 2]", "--intervals 1,2"),
        ("11 10 11", {}, "impossible='drop'", "--impossible drop"),
    ],
)
def test_an_error_names_the_argument_as_it_was_written(cli, text, options, in_python, in_shell):
    assert in_shell in cli("fit", saved(text), *flags(options), exits=2).stderr
    with pytest.raises(jstl.InputError, match=re.escape(in_python)) as error:
        jstl.fit("data.txt", **options)
    assert "--" not in str(error.value)


def test_so_do_warnings_models_and_factors(cli):
    assert "correct=True" in jstl.fit(jstl.simulate(**GRID)).warnings[0]
    assert "check=" in jstl.design(**GRID | {"superpopulation": 50})["warnings"][0]
    assert "--double-tagged 7:" in cli("design", *flags(GRID), "--double-tagged=7", exits=2).stderr
    assert "--model capture=x:" in cli("fit", saved("101"), "--model=capture=x", exits=2).stderr
    with pytest.raises(jstl.InputError, match="double_tagged=7:"):
        jstl.design(**GRID | {"double_tagged": 7})
    with pytest.raises(jstl.InputError, match="another out="):
        run(study(), "data.txt")


def test_no_message_under_the_commands_spells_out_a_flag():
    """Only a whole command may, in backticks, or a page that only the shell prints."""
    for file in (ROOT / "pipeline/jstl").rglob("*.py"):
        if file.parent.name != "cli" and file.name not in ("wording.py", "submit.py", "summary.py"):
            text = re.sub(r"`+jstl [^`]*`+", "", file.read_text())
            assert not re.findall(r"(?<![-+])--[a-z][a-z-]+", text), file


def test_a_tilde_is_the_home_folder_in_every_path(cli, monkeypatch):
    home = Path("home").absolute()
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    cli("simulate", *flags(GRID), "--out=~/data.csv")
    cli("fit", "~/data.csv", "--csv=~/out.csv", "--plot=~/out.png")
    assert "is the data" in cli("fit", "~/data.csv", "--csv=~/data.csv", exits=2).stderr
    assert jstl.fit(Path("~/data.csv")).status == "ok"
    shutil.copy(ROOT / "tests/release_1/study.toml", home)
    run("~/study.toml", "~/cube")
    cli("status", "~/cube", "--verify")
    cli("summary", "~/cube", "--csv=~/measures.csv")
    jstl.report("~/cube", "~/report")
    shutil.move(profile(python="~/env/python"), home)
    scripts = cli("submit", "~/study.toml", "--cluster=~/site.toml", "--out=~/cube", "--dry-run")
    assert "~" not in scripts.stdout
    assert [path.name for path in Path().iterdir()] == ["home"]
    assert {"out.csv", "out.png", "measures.csv", "report"} < {path.name for path in home.iterdir()}
    assert jstl.fit(saved("101\n110", "~no such user.txt")).observed == 2


LEFT_AS_FOUND = """
import gc, multiprocessing, os, random, resource, signal, sys
import psutil
import jstl

def state():
    return {
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "environment": dict(os.environ),
        "gc": (gc.get_threshold(), list(gc.callbacks)),
        "files": resource.getrlimit(resource.RLIMIT_NOFILE),
        "random": random.getstate(),
        "main": sys.modules["__main__"],
        "start method": multiprocessing.get_start_method(allow_none=True),
        "children": [c for c in psutil.Process().children() if "tracker" not in str(c.cmdline())],
    }

def in_a_child():
    return signal.getsignal(signal.SIGINT) is signal.SIG_IGN, gc.get_threshold(), dict(os.environ)

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (512, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    before = state()
    cube = jstl.run(CONFIG, workers=2, progress=False)
    jstl.report(cube, "report")
    changed = [name for name, now in state().items() if now != before[name]]
    assert not changed, changed
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        assert pool.apply(in_a_child) == (False, gc.get_threshold(), dict(os.environ))
"""


@pytest.mark.slow
def test_a_run_and_a_report_leave_the_process_as_they_found_it():
    Path("script.py").write_text(LEFT_AS_FOUND.replace("CONFIG", repr(study(5, occasions=[3, 4]))))
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
