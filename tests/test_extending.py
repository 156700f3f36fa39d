"""Each row of "Extending it" in docs/development.md, done to a copy of the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jstl.study.cube.schema import FORMAT_VERSION
from support import GRID, ROOT

pytestmark = pytest.mark.slow

DATA = """
data = jstl.simulate(superpopulation=3000, occasions=5, survival=0.9, capture=0.6, retention=0.7,
                     double_tagged=1)
"""
OLD = f"""
import shutil
old = shutil.copytree({str(ROOT / "tests/release_1/cube.zarr")!r}, "old.zarr")
config = {str(ROOT / "tests/release_1/study.toml")!r}
"""

ENGINES = {
    "counts": "",
    "hidden Markov": """
import jstl.model.engine, jstl.study.analyses.replicates
for module in (jstl.model.engine, jstl.study.analyses.replicates):
    module.counts_are_sufficient = lambda design: False
""",
}

# For each row: the edits as (file, after this text, put this), and a program that must then pass.
RECIPES = {
    "a word for a rate's form": (
        [("inference/formula/words.py", "_FORMS = {", '"yearly": Form(by_occasion=True),')],
        DATA + "assert jstl.fit(data, survival='yearly').estimable == 11",
    ),
    "a result in the cube": (
        [
            ("study/cube/schema.py", "RESULTS = {", '"returns": Variable(_FIT, "n", since=NEXT),'),
            (
                "study/analyses/batch.py",
                '"status": solution.status,',
                '"returns": solution.summary.recaptures.sum(axis=0),',
            ),
        ],
        OLD
        + """
from jstl.study.cube.store import Cube
from jstl.study.verify import verify
from pathlib import Path
new = jstl.run(config, "new.zarr", workers=0)
assert new.format_version == NEXT and (new.returns > 0).all()
marked = {"replicates": 2, "grid": [GRID | {"permanent": 0.3}]}
assert (jstl.run(marked, "marked.zarr", workers=0).returns > 0).all()
assert "returns" not in jstl.open_cube(old) and len(jstl.summary(old))
assert verify(Path(old).resolve(), print) == []
if Cube.open(Path(old)).attrs["streams"] == new.streams:
    assert jstl.run(config, old, replicates=5, workers=0).done.all()
""",
    ),
    "a measure": (
        [
            ("results/performance.py", "MEASURES = (", '"absolute_error",'),
            ("results/performance.py", "by_name = {", '"absolute_error": mean(abs(error)),'),
        ],
        OLD + "assert (jstl.summary(old, measure='absolute_error').value > 0).all()",
    ),
    "a figure in the report": (
        [
            ("views/figures/curves.py", "_MARKERS = ", '"osDPX*p"; again = lambda d: bias(d) #'),
            (
                "views/report/page.py",
                '    yield box_plots("superpopulation")\n',
                '    yield picture("again", curves.again(part), "Again.")\n',
            ),
        ],
        OLD + "assert 'figures/again-' in jstl.report(old, 'report').read_text()",
    ),
    "a file format": (
        [
            (
                "data/sources.py",
                "    raw = read_bytes(path)\n",
                "    if raw[:2] == b'BZ':\n        raw = __import__('bz2').decompress(raw)\n",
            )
        ],
        DATA + "data.to_csv('a.bz2'); assert jstl.fit('a.bz2').loglik == jstl.fit(data).loglik",
    ),
    "a name by which a column is known": (
        [("data/vocabulary.py", '"animal": "animal ', "who ")],
        "assert jstl.fit({'who': ['a', 'a', 'b'], 'year': [1, 2, 2]}).observed == 2",
    ),
    "a command": (
        [
            ("cli/plan.py", "import click\n", "hello = click.Command('hello')\n"),
            ("cli/main.py", "for command in (", "plan.hello,"),
        ],
        "from jstl.cli.main import main; main(['hello'])",
    ),
}


def documented():
    section = (
        (ROOT / "docs/development.md").read_text().split("## Extending it")[1].split("\n## ")[0]
    )
    rows = re.findall(r"^\| (an? .*?) \| (.*) \|$", section, re.MULTILINE)
    return {what: re.findall(r"`(\w+/[\w/.]*)`", where) for what, where in rows}


def test_every_row_has_a_recipe():
    assert documented().keys() == RECIPES.keys()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("what", RECIPES)
def test_a_row_names_all_the_places_to_change(what, engine):
    edits, program = RECIPES[what]
    places = documented()[what]
    assert len(places) <= 2
    shutil.copytree(ROOT / "pipeline", "pipeline")
    Path("configs").symlink_to(ROOT / "configs")
    for name, anchor, addition in edits:
        assert name.startswith(tuple(places))
        file = Path("pipeline/jstl", name)
        assert anchor in file.read_text()
        addition = addition.replace("NEXT", str(FORMAT_VERSION + 1))
        file.write_text(file.read_text().replace(anchor, anchor + addition, 1))
    opening = f"import jstl\nNEXT = {FORMAT_VERSION + 1}\nGRID = {GRID}\n" + ENGINES[engine]
    done = subprocess.run(
        [sys.executable, "-c", opening + program],
        env=os.environ | {"PYTHONPATH": str(Path("pipeline").absolute())},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
