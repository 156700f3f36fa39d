"""A user's program for release 2. It uses every public name, argument, command and flag that
release 1's does not, and must keep working. It writes into the current folder.
"""

import json
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

import jstl
from jstl.cli.main import main

PLAN = {"superpopulation": 3000, "occasions": 5, "survival": 0.9, "capture": 0.6}
PLAN |= {"retention": 0.7, "double_tagged": 0.8}
USED = set()
STUDY = Path(__file__).parents[1] / "release_1/study.toml"


def command(line, *more):
    arguments = [*line.split(), *map(str, more)]
    USED.update((arguments[0], word.partition("=")[0]) for word in arguments)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


data = jstl.simulate(**PLAN).assign(site="north")
data.to_excel("data.xlsx", sheet_name="birds", index=False)
reading = {"tags": 2, "occasions": 5, "intervals": [1] * 4, "impossible": "drop", "sheet": "birds"}
reading |= {"history_column": "history", "count_columns": "count", "group_column": "site"}
(result,) = jstl.compare("data.xlsx", [{}], encoding="utf-8", **reading)
assert result.covariance.loc["survival", "survival"] > 0

captures = pd.DataFrame({"ring": list("aabb"), "winter": [1, 2, 2, 3]})
wide = pd.DataFrame({"a": [1, None], "b": [1, 1], "c": [None, 1], "dead": [0, 1]})
sheet = pd.DataFrame({"chip": [1, 1, 2, "?"], "when": ["1/2/2020", "1/2/2021"] * 2})
sheet = sheet.assign(l=["A", "A", "C", "E"], r=["B", "", "D", "F"], scar=0)
signs = pd.DataFrame({"came": ["++,+-,++", "0,++,0"], "went": ["++,++,++", "0,++,0"]})
dated = {"animal_column": "chip", "date_column": "when", "per": "year", "season_start": "01-15"}
dated |= {"day_first": True, "month_first": False, "tag_columns": "l,r", "unknown_ids": "?"}
for table, options in [
    ("data.xlsx", reading | {"encoding": "utf-8"}),
    (captures, {"animal_column": "ring", "occasion_column": "winter"}),
    (wide, {"occasion_columns": "a:c", "blank_is_missed": True, "removed_column": "dead"}),
    (sheet, dated | {"permanent_column": "none", "recycled_column": "scar"}),
    (signs, {"history_column": "came", "released_column": "went"}),
]:
    histories = jstl.read(data=table, out="clean.csv", **options)
    assert isinstance(histories, jstl.Histories)
    assert histories.caught.shape == histories.tags_seen.shape
    assert histories.caught.shape == (len(histories.covariates), histories.occasions)
    assert histories.animals.shape == histories.removed.shape == histories.permanent.shape
    assert histories.intervals is None or len(histories.intervals) == histories.occasions - 1
    assert histories.warnings == histories.to_dict()["warnings"]
    assert jstl.fit(table, **options).observed == histories.animals.sum()
    assert jstl.compare(table, [{}], **options)[0].observed == jstl.fit(histories).observed

    if not isinstance(table, str):
        table.to_csv("table.csv", index=False)
    flags = [
        f"--{name.replace('_', '-')}"
        + ("" if value is True else f"={value}".strip("]").replace("[", ""))
        for name, value in options.items()
        if value is not False
    ]
    file = table if isinstance(table, str) else "table.csv"
    printed = json.loads(command("read --json --out clean.csv", file, *flags))
    assert {"animals", "occasions", "tags", "warnings", "m_array", "problems"} <= set(printed)
    command("fit", file, *flags)
    command("gof", file, *flags)
    assert jstl.gof(data=table, **options).read["animals"] == histories.animals.sum()
command("read clean.csv --month-first")
command("fit clean.csv --month-first")
command("gof clean.csv --month-first")

marked = jstl.simulate(**PLAN, dependence=1, permanent=0.5)
model = {"dependence": "constant", "survival": "~ rain", "cjs": False, "entry": "shared"}
more = {"occasion_covariates": {"rain": [1, 2, 4, 3, 0]}, "at": {"rain": 2}}
result = jstl.fit(marked, **model, **more, correct=True)
assert set(result.coefficients) >= {"rate", "term", "estimate", "se"}
assert result.predict(rate="survival", at={"rain": 2}).estimate[0] == result.parameters.estimate[0]
assert (result.sensitivity, result.recycled_se > 0) == (None, True)
assert jstl.plots.rate(result=result, rate="survival", against="rain").axes
assert jstl.compare(marked, [{"survival": "~ rain"}], cjs=True, entry=None, **more)
assert jstl.design(**PLAN, dependence=1, permanent=0)["if_independent"]
scenario = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PLAN.items())
command(f"simulate {scenario} --dependence 1 --permanent 0.5 --out marked.csv")
assert json.loads(command(f"design {scenario} --dependence 1 --permanent 0.5 --json"))[
    "permanent_marks"
]
Path("rain.csv").write_text("rain\n1\n2\n4\n3\n0\n")
command(
    "fit marked.csv --dependence constant --survival ~rain --occasion-covariates rain.csv "
    "--entry shared --at rain=2 --plot rate.png --plot-rate survival:rain"
)
command("fit marked.csv --cjs")

trust = {"confidence": "bootstrap", "bootstrap": 39, "seed": 1, "c_hat": "estimate"}
result = jstl.fit(data, report="fit.html", **trust)
assert (result.confidence, result.weight, result.c_hat >= 1) == ("bootstrap", 1, True)
assert result.aicc > result.aic
assert result.qaicc > result.qaic
assert "interval" in result.parameters
fits = jstl.compare(
    data, [{}, {"capture": 0.6}], average=True, correct=True, report="fit.html", **trust
)
assert len(fits.average.parameters) == len(fits.average.corrected)
assert (fits.average.weights, fits.average.warnings) == (fits.average.to_dict()["weights"], [])
command(
    "fit marked.csv --model constant --model capture=0.6 --average --c-hat 1.5 --report fit.html "
    "--confidence wald"
)
command("fit clean.csv --confidence bootstrap --bootstrap 39 --seed 1")
rates = {"capture": "constant", "retention": "constant", "group": "north"}
rates |= {"occasion_covariates": more["occasion_covariates"], "group_column": "site"}
tested = jstl.gof(data, **model, **rates)
assert set(tested.tests) >= {"name", "group", "statistic", "df", "p", "z"}
assert set(tested.components) >= {"name", "group", "occasion", "marks", "statistic", "df", "p"}
assert set(tested.tag_changes) >= {"tag_age", "before", "after", "observed", "expected"}
for field in ("c_hat", "advice", "warnings", "model", "read"):
    assert getattr(tested, field) == tested.to_dict()[field]
assert jstl.gof(data, bootstrap=39, seed=1).tests.name.iloc[-1] == "bootstrap"
command(
    "gof marked.csv --survival ~rain --capture constant --retention constant --dependence 1 "
    "--occasion-covariates rain.csv --entry shared"
)
command("gof data.xlsx --group-column site --cjs --group north --bootstrap 39 --seed 1 --json")

wearing = PLAN | {"retention": {"name": "wearing", "by_age": [0.9, 0.6]}, "occasions": 3}
assert "released" in jstl.simulate(**wearing, retagging=0.5, data="scars")
assert jstl.design(**wearing, retagging=0, check=5)["check"]["replicates"] == 5
command(f"simulate {scenario} --retagging 0.5 --data scars --out scars.csv")
command(f"design {scenario} --retagging 0.5 --check 2")
cube = jstl.run(Path(__file__).with_name("study.toml"), "general.zarr", workers=0, progress=False)
assert {"dependence", "permanent", "retagging", "survival_name", "assumes"} <= set(cube.coords)
assert jstl.plots.analyses(cube=cube, measure="rmse", parameter="capture", permanent=0).axes
resampling = {"name": "resampled", "confidence": "bootstrap", "bootstrap": 39}
assert jstl.run({"grid": PLAN, "analysis": resampling}, replicates=1, workers=0).done.all()
again = jstl.replay(cube="general.zarr", scenario=0, replicate=1, data="R'", out="again.csv")
assert again.animals.sum() == cube.observed[0, 1, 1]
command("replay general.zarr --scenario 1 --replicate 0 --data scars --out again.csv")

assert jstl.export(cube=cube, out="general.csv", analysis="R").exists()
assert jstl.explore(cube=cube, out="general.html").exists()
command("export general.zarr --out general.zip")
command("export general.zip --out general.nc --where permanent=0")
command("explore general.zip --out general.html --where permanent=0")

site = Path(__file__).with_name("site.toml")
assert "--array=" in command("submit --array --dry-run --out c.zarr --cluster", site, STUDY)
assert "--array=" not in command("submit --no-array --dry-run --out c.zarr --cluster", site, STUDY)
USED.add(("cancel", "cancel"))  # needs a SLURM: see cluster/test_array.py
