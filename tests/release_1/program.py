"""A user's program for release 1. It uses every public name, command and flag, and must keep
working. Add to it, and never edit what is here. It writes into the current folder.
"""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from distributed import Client

import jstl
from jstl.cli.main import main

HERE = Path(__file__).parent
STUDY, OLD_CUBE = HERE / "study.toml", HERE / "cube.zarr"
PLAN = {"superpopulation": 3000, "occasions": 5, "survival": 0.9, "capture": 0.6}
PLAN |= {"retention": 0.7, "double_tagged": 0.8}
USED = set()


def command(line, *more):
    arguments = [*line.split(), *map(str, more)]
    USED.update((arguments[0], word.partition("=")[0]) for word in arguments)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


with Client(
    n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as client:
    cube = jstl.run(config=STUDY, out="a.zarr", replicates=4, client=client, progress=False)
    command("run --out b.zarr --scheduler", client.scheduler.address, STUDY)
assert jstl.run(STUDY, "a.zarr", workers=0, cluster=None).sizes["replicate"] == 4
with pytest.raises(jstl.InputError):
    jstl.open_cube(path="nothing.zarr")
assert issubclass(jstl.InputError, ValueError)
assert issubclass(jstl.RunError, RuntimeError)

old = jstl.open_cube(OLD_CUBE)
assert jstl.select(cube=old, retention=0.5).sizes["scenario"] == 1
for of in ("parameters", "abundance", "status", "recycled_fraction"):
    assert {"value", "mcse", "n"} <= set(jstl.measures(cube=old, of=of).compute())
assert len(jstl.summary(cube=old, analysis="R", parameter="capture", measure="rmse")) == 2
assert jstl.report(cube=old, out="report").name == "index.html"
for name in ("abundance", "abundance_bias", "bias", "coverage", "safe_designs", "study_length"):
    assert getattr(jstl.plots, name)(cube=old, retention=0.5).axes
assert jstl.plots.estimates(old, parameter="capture").axes
assert jstl.plots.status(old, analysis="R'").axes

plan = jstl.design(**PLAN, entry=[1] * 5, limit=0.1, check=5, seed=1)
assert set(plan) >= {
    *("scenario", "relative_bias", "abundance_relative_bias", "recycled_fraction", "recaptures"),
    *("sd", "limit", "retention_needed", "most_occasions", "double_tagging", "warnings", "check"),
}
data = jstl.simulate(**PLAN, entry=None, data="R", seed=1).assign(site="north")
data.to_excel("data.xlsx", sheet_name="birds", index=False)
reading = {"tags": 2, "occasions": 5, "intervals": [1] * 4, "impossible": "drop", "sheet": "birds"}
reading |= {"history_column": "history", "count_columns": "count", "group_column": "site"}
reading |= {"encoding": "utf-8", "group": "north"}
result = jstl.fit(
    data="data.xlsx",
    survival="occasion",
    capture="constant",
    retention=0.7,
    correct=True,
    **reading,
)
fields = [
    "model",
    "status",
    "loglik",
    "aic",
    "estimable",
    "observed",
    "inflation",
    "recycled",
    "read",
    "warnings",
]
for field in fields:
    assert getattr(result, field) == result.to_dict()[field]
for table in (result.parameters, result.corrected):
    assert set(table) >= {"name", "group", "occasion", "estimate", "se", "lower", "upper", "note"}
assert jstl.plots.fit(result=result).axes
assert len(jstl.compare(data=data, models=[{}, {"capture": 0.5}], correct=False, group=None)) == 2

command("run --out b.zarr --replicates 5 --workers 1 --dashboard", STUDY)
command("submit --out c.zarr --replicates 5 --dry-run --cluster", HERE / "site.toml", STUDY)
USED.add(("run", "--cluster"))  # needs a SLURM: see test_slurm.py
command("status b.zarr --verify")
command("summary --where retention=0.5 --csv measures.csv", OLD_CUBE)
command("report --out report --where retention=0.5", OLD_CUBE)
scenario = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PLAN.items())
scenario += " --entry 1,1,1,1,1 --seed 1"
assert json.loads(command(f"design {scenario} --limit 0.1 --check 5 --json")).keys() == plan.keys()
assert json.loads(command(f"simulate {scenario} --json"))["histories"]
command(f"simulate {scenario} --data permanent --out marked.csv")
outputs = "--correct --json --csv out.csv --plot out.png --sheet birds --encoding utf-8"
printed = command(
    f"fit data.xlsx {outputs} --survival occasion --capture constant --retention 0.7 --tags 2 "
    "--model constant --occasions 5 --intervals 1,1,1,1 --impossible drop --group north "
    "--history-column history --count-columns count --group-column site"
)
assert json.loads(printed)["loglik"] == result.loglik
Path("long.csv").write_text("ring,winter\na,1\na,2\nb,2\nb,3\n")
command("fit long.csv --animal-column ring --occasion-column winter")
printed = command(
    f"case-study marked.csv {outputs} --sightings sightings --tag-counts tag_counts "
    "--occasions 1-5 --where",
    "animal=" + ",".join(map(str, range(500))),
)
assert set(json.loads(printed)) == {"R", "R'"}
