"""A user's program for release 3. It uses every public name, argument, command and flag that the
earlier ones do not, and must keep working. It writes into the current folder.
"""

from pathlib import Path

import pandas as pd
from click.testing import CliRunner

import jstl
from jstl.cli.main import main

HERE = Path(__file__).parent
USED = set()


def command(line, *more):
    arguments = [*line.split(), *map(str, more)]
    USED.update((arguments[0], word.partition("=")[0]) for word in arguments)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


assert "#$ -pe threads 2" in command("run quick --dry-run --cluster", HERE / "site.toml")

grid = {"superpopulation": 500, "occasions": 3, "survival": 0.9, "capture": 0.6}
grid |= {"retention": 0.7, "double_tagged": 1}
Path("own.py").write_text("def estimate(histories): return {'survival': 1}")
own = {"name": "own", "function": "own:estimate", "timeout": 60}
assert jstl.run({"grid": grid, "analysis": own}, "timed.zarr", replicates=1, workers=0).done.all()

data = jstl.simulate(**grid | {"occasions": 5})
fit = jstl.fit(data, survival="~ Time", correct=True)
assert isinstance(fit, jstl.Fit)
size = fit.superpopulation
assert size.se > 0
assert size.lower < size.estimate < size.upper
assert (fit.coefficients.lower < fit.coefficients.upper).any()
assert {"lower", "upper"} <= fit.to_dict()["coefficients"][0].keys()
fits = jstl.compare(data, [{}, {"survival": "~ Time"}], average=True)
assert isinstance(fits, jstl.Comparison)
assert fits.average.superpopulation.estimate > 0
assert isinstance(jstl.gof(data), jstl.GoodnessOfFit)
assert fit.entry == "~ time"
assert set(fit.derived.name) == set(fits.average.derived.name) == {"births", "growth"}
assert fit.to_dict()["derived"][0]["name"] == "births"

plan = grid | {"superpopulation": 3000, "occasions": 5, "dependence": 1}
plan["survival"] = {"by_age": [0.7, 0.9], "untagged": 0.9}
assert jstl.design(**plan | {"survival": 0.9})["scars"][0]["corrected_sd"] > 0
jstl.simulate(**plan, data="scars").to_csv("scars.csv", index=False)
model = {"survival": "~ just_tagged", "entry": "~ 1", "dependence": "constant"}
scars = {"scar_probability": 1, "recycled_column": "recycled"}
assert jstl.fit("scars.csv", **model, **scars).entry == "~ 1"
timed = {"capture": "~ elapsed + elapsed_age", "retention": "~ elapsed_tag_age"}
assert jstl.compare("scars.csv", [model, timed, {"capture": "~ C(clip(Time, 1, 3))"}], **scars)
assert jstl.gof("scars.csv", **model, **scars).explained == ["3.SR"]
for name in ("fit", "gof"):
    command(f"{name} scars.csv --recycled-column recycled --scar-probability 1 --entry ~Time")
counted = {"name": "counted", "data": "scars", "scar_probability": 0.6} | model
assert jstl.run(
    {"grid": plan, "analysis": counted}, "scars.zarr", replicates=1, workers=0
).done.all()

STUDY = HERE / "study.toml"
cube = jstl.run(STUDY, "tested.zarr", workers=0, progress=False, redo="mine")
assert {"p_value", "aic", "coefficient", "coefficient_se", "own_estimate", "own_se"} <= set(cube)
assert {"own_lower", "own_upper", "term", "own_name", "removal", "intervals"} <= set(cube.variables)
command("run --out tested.zarr --workers 0 --redo sex --redo failed", STUDY)
assert "--redo=sex" in command("submit --cluster generic --dry-run --out c.zarr --redo sex", STUDY)
assert list(jstl.summary("tested.zarr", measure="power", analysis="sex").scenario) == [0, 1]
for of in ("p_value", "coefficient", "own_estimate"):
    assert jstl.measures("tested.zarr", of).n.any()
assert jstl.plots.power(cube="tested.zarr", against="retention", removal=0.05).axes
for of in ("abundance", "coefficient", "own_estimate"):
    assert len(pd.read_csv(jstl.export("tested.zarr", "rows.csv", parameter=of)))
assert jstl.run({"grid": pd.DataFrame([grid])}, "rows.zarr", replicates=1, workers=0).done.all()

field_work = {"removal": 0.1, "intervals": [1, 2]}
assert jstl.read(jstl.simulate(**grid, **field_work)).intervals == (1, 2)
assert jstl.design(**grid, **field_work, check=3)["check"]["replicates"] == 3
scenario = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in grid.items())
command(f"simulate {scenario} --removal 0.1 --intervals 1,2 --out uneven.csv")
command(f"design {scenario} --removal 0.1 --intervals 1,2 --check 3")
jstl.fit(data, study="plan.toml")
jstl.compare(data, [{}], study="plan.toml")
command("fit uneven.csv --study plan.toml")
assert jstl.run("plan.toml", replicates=1, workers=0).done.all()

sheet = {"ring": [*"abacdb", ""], "old": [*[""] * 4, "c", "", ""], "sex": [*"FMMFFMF"]}
sheet |= {"trip": ["wet", "wet", "dry", "dry", "late", "late", "wet"], "site": ["x"] * 7}
pd.DataFrame(sheet).to_csv("sheet.csv", index=False)
reading = {"animal_column": "ring", "occasion_column": "trip", "previous_id_column": "old"}
reading |= {"occasion_order": "wet,dry,late", "where": "site=x"}
reading |= {"bad_rows": "drop", "conflicts": "first"}
assert jstl.read("sheet.csv", **reading).animals.sum() == 3
assert jstl.fit("sheet.csv", **reading).observed == 3
assert jstl.compare("sheet.csv", [{}], **reading)
assert jstl.gof("sheet.csv", **reading).read["animals"] == 3
flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in reading.items())
for name in ("read", "fit", "gof"):
    command(f"{name} sheet.csv {flags}")
dated = {"id": ["a", "a"], "y": [2020, 2020], "m": [4, 6], "d": [1, 1]}
assert jstl.read(dated, date_column=["y", "m", "d"], where={"id": "a"}).occasions == 2
