"""What a Python user meets: docstrings, messages, paths, and a process left as it was."""

import doctest
import inspect
import json
import pydoc
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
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


TAKE_DATA = [(jstl.read, ()), (jstl.fit, ()), (jstl.compare, ([{}],)), (jstl.gof, ())]


@pytest.mark.parametrize(("function", "models"), TAKE_DATA)
def test_every_reading_option_is_a_real_keyword(function, models):
    parameters = inspect.signature(function).parameters
    shown = pydoc.render_doc(function, renderer=pydoc.plaintext).partition("Parameters")[0]
    for option in fields(Reading):
        assert parameters[option.name].kind == inspect.Parameter.KEYWORD_ONLY
        assert f" {option.name}: " in shown
    assert Reading.among({name: own.default for name, own in parameters.items()}) == Reading()
    with pytest.raises(jstl.InputError, match="tags=3: "):
        function(["101"], *models, tags=3)


@pytest.mark.parametrize(("function", "models"), TAKE_DATA)
def test_a_misspelt_keyword_is_a_type_error(function, models):
    refusal = rf"^{function.__name__}\(\) got an unexpected keyword argument "
    with pytest.raises(TypeError, match=refusal + "'group_colum'. Did you mean 'group_column'"):
        function(["101"], *models, group_colum=None)
    with pytest.raises(TypeError, match=refusal + "'xyz'$"):
        function(["101"], *models, xyz=1)


def test_a_report_shows_the_reading_keywords_that_were_given():
    jstl.fit(jstl.simulate(**GRID), tags=2, impossible="refuse", report="fit.html")
    assert ", tags=2)" in Path("fit.html").read_text()


def test_results_have_public_classes_that_explain_their_attributes():
    data = jstl.simulate(**GRID)
    results = {
        jstl.Fit: jstl.fit(data, correct=True),
        jstl.Comparison: jstl.compare(data, [{}]),
        jstl.GoodnessOfFit: jstl.gof(data),
    }
    for kind, result in results.items():
        assert isinstance(result, kind)
        listed = ", ".join(re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(kind), re.MULTILINE))
        assert all(hasattr(result, name) for name in listed.split(", "))
        assert kind is jstl.Comparison or set(result.to_dict()) <= set(listed.split(", "))
    assert isinstance(results[jstl.Comparison][0], jstl.Fit)


def test_importing_jstl_loads_no_numpy():
    program = "import jstl, sys; assert 'Fit' in dir(jstl) and 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_superpopulation_at_two_occasions_is_lincoln_and_petersens():
    """With no deaths and equal catches, no animal enters, and N = n1 n2 / m."""
    data = {"ch": ["11", "10", "01"], "count": [2000, 3000, 3000]}
    size = jstl.fit(data, tags=1, survival=1).superpopulation
    assert size.estimate == pytest.approx(5000 * 5000 / 2000, rel=1e-4)
    assert size.lower < size.estimate < size.upper


def test_the_superpopulation_is_of_all_groups_and_corrected_if_that_was_asked_for():
    plan = {"occasions": 6, "survival": 0.9, "capture": 0.6, "retention": 0.5, "double_tagged": 1}
    parts = [jstl.simulate(superpopulation=n, seed=n, **plan) for n in (20_000, 30_000)]
    data = pd.concat([part.assign(group=name) for name, part in zip("ab", parts, strict=True)])
    by_group = dict.fromkeys(["survival", "capture", "retention"], "group")
    for correct in (False, True):
        fit = jstl.fit(data, correct=correct, **by_group)
        size, apart = fit.superpopulation, [jstl.fit(part, correct=correct) for part in parts]
        assert size.estimate == pytest.approx(sum(f.superpopulation.estimate for f in apart))
        assert size.se == pytest.approx(np.hypot(*(f.superpopulation.se for f in apart)), rel=1e-4)
        assert (abs(size.estimate - 50_000) < 4 * size.se) == correct
        table = fit.corrected if correct else fit.parameters
        row = table[(table.name == "superpopulation") & table.group.isna()]
        assert [list(size)] == row[["estimate", "se", "lower", "upper"]].values.tolist()


def test_the_averaged_superpopulation_is_the_weighted_mean():
    models = [{}, {"survival": "~ Time"}]
    fits = jstl.compare(jstl.simulate(**GRID), models, average=True, correct=True)
    mean = sum(fit.weight * fit.superpopulation.estimate for fit in fits)
    assert fits.average.superpopulation.estimate == pytest.approx(mean)


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("confidence", [None, "profile"])
def test_with_no_recapture_the_superpopulation_is_nan(correct, confidence):
    fit = jstl.fit(["11 00 00", "00 11 00", "00 00 11"], correct=correct, confidence=confidence)
    assert np.isnan(fit.superpopulation).all()


def test_a_cjs_model_has_no_superpopulation():
    fits = jstl.compare(jstl.simulate(**GRID), [{}, {"survival": "~ Time"}], cjs=True, average=True)
    for result in (fits[0], fits.average):
        with pytest.raises(AttributeError, match="cjs=True conditions on first capture"):
            _ = result.superpopulation


@pytest.mark.parametrize("c_hat", [1, 2])
def test_a_coefficients_interval_is_in_the_frame_the_json_and_the_table(cli, c_hat):
    """With certain capture, survival is binomial, and its logit has Woolf's interval."""
    file = saved("ch,count,sex\n11,60,f\n10,40,f\n11,30,m\n10,70,m", "data.csv")
    options = {"tags": 1, "survival": "~ sex", "capture": 1, "c_hat": c_hat}
    logit = np.log([60 / 40, (30 / 70) / (60 / 40)])
    se = np.sqrt(c_hat * np.cumsum([1 / 60 + 1 / 40, 1 / 30 + 1 / 70]))
    expected = pytest.approx(logit[:, None] + np.outer(se, [-1.959964, 1.959964]), abs=1e-4)

    frame = jstl.fit(file, cjs=True, **options).coefficients
    assert list(frame) == ["rate", "term", "estimate", "se", "note", "lower", "upper"]
    assert frame[["lower", "upper"]].values == expected
    command = ["fit", file, "--cjs", *flags(options)]
    records = json.loads(cli(*command, "--json").stdout)["coefficients"]
    assert pd.DataFrame(records)[["lower", "upper"]].values == expected
    to_two_decimals = pytest.approx(expected.expected, abs=0.005)  # as the SEs allow
    lines = [line for line in cli(*command).stdout.splitlines() if line.startswith("survival: ")]
    assert np.array([line.split()[-2:] for line in lines], float) == to_two_decimals


@pytest.mark.parametrize(
    ("text", "options", "in_python", "in_shell"),
    [
        ("1100\n1111", {}, "tags=2", "--tags 2"),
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
    exempt = "wording.py", "submit.py", "call_notes.py", "summary.py"
    for file in (ROOT / "pipeline/jstl").rglob("*.py"):
        if file.parent.name != "cli" and file.name not in exempt:
            text = re.sub(r"`+jstl [^`]*`+", "", file.read_text())
            assert not re.findall(r"(?<![-+])--[a-z][a-z-]+", text), file


@pytest.mark.slow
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
    # What the test's own process passes on must neither hide a change nor pass for one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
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
