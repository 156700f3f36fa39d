"""Fits in a notebook, in a terminal and in a spreadsheet."""

import csv
import html
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter

import jstl
from support import GRID, flags


def words(text):
    return html.unescape(re.sub(r"<[^>]*>", " ", text)).split()


@pytest.mark.parametrize("compared", [False, True])
def test_a_notebook_shows_what_the_terminal_does(cli, compared):
    cli("simulate", *flags(GRID), "--out=data.csv")
    models = ["--model=constant", "--model=capture=occasion"] if compared else []
    command = cli("fit", "data.csv", *models)
    result = (
        jstl.compare("data.csv", [{}, {"capture": "occasion"}])
        if compared
        else jstl.fit("data.csv")
    )
    shown, _ = DisplayFormatter().format(result)
    printed = (command.stdout + command.stderr).replace("--correct", "correct=True")
    assert words(shown["text/html"]) == shown["text/plain"].split() == printed.split()
    assert "Warning:" in printed
    assert ("delta AIC" in printed) == compared
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_figure_shows_without_pyplot():
    shown, _ = DisplayFormatter().format(jstl.plots.fit(jstl.fit(jstl.simulate(**GRID))))
    assert shown["image/png"].startswith(b"\x89PNG")


def two_groups(name):
    data = jstl.simulate(**GRID)
    return pd.concat([data.assign(group=name), data.assign(group="other")])


def test_names_stay_text_in_html():
    page = jstl.fit(two_groups("<script>x</script>"), survival="group")._repr_html_()
    assert "<script>" not in page
    assert "survival[&lt;script&gt;x" in page


@pytest.mark.parametrize(
    "name", ["a;=1+1", "=1+1", 'a;"=1+1"', "a\t@x", "a;b", "a|-1", "a\n+1", "a,=1", "a; =1"]
)
def test_names_stay_text_in_csv_whatever_separator_it_is_opened_with(cli, name):
    two_groups(name).to_csv("data.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    cli("fit", "data.csv", "--survival=group", "--csv=out.csv")
    for separator in ",;\t|":
        with Path("out.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*([=+@]|-(?![\d.]+$))", cell)]
    assert name in {group.replace("'", "") for group in pd.read_csv("out.csv").group.dropna()}
