"""A user's program for release 2. It uses every public name, argument, command and flag that
release 1's does not, and must keep working. It writes into the current folder.
"""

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
columns = {"animal_column": "ring", "occasion_column": "winter"}
assert jstl.fit(captures, **columns).observed == 2
assert jstl.compare(captures, [{}], **columns)[0].observed == 2

site = Path(__file__).with_name("site.toml")
assert "--array=" in command("submit --array --dry-run --out c.zarr --cluster", site, STUDY)
assert "--array=" not in command("submit --no-array --dry-run --out c.zarr --cluster", site, STUDY)
USED.add(("cancel", "cancel"))  # needs a SLURM: see cluster/test_array.py
