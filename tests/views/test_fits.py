"""Fits in a notebook, in a terminal and in a spreadsheet."""

import csv
import html
import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter

import jstl
from jstl.inference.rows import Row
from jstl.views.rounding import rounded
from support import GRID, ROOT, flags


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


SHEET = [ROOT / "examples/field-sheet.csv", "--season-start=07-01"]


def test_the_corrected_size_comes_first_and_occasions_have_their_names(cli):
    found = json.loads(cli("fit", *SHEET, "--correct", "--json").stdout)
    printed = cli("fit", *SHEET, "--correct").stdout
    corrected, inflated = (
        next(row for row in found[table] if row["name"] == "superpopulation")["estimate"]
        for table in ("corrected", "parameters")
    )
    assert printed.startswith(f"Superpopulation size N, corrected for recycling: {corrected:.0f} (")
    assert f"Without the correction, N is {inflated:.0f} (" in printed
    rows = found["corrected"] + found["derived"]
    second = {row["name"]: row["estimate"] for row in rows if row.get("occasion") == 2}
    line = next(line for line in printed.splitlines() if line.startswith("2017/18"))
    assert re.findall(r"([\d.]+) \(", line) == [
        f"{second['abundance']:.0f}",
        f"{second['births']:.0f}",
        f"{second['growth']:.2f}",
    ]


def test_a_warning_names_an_occasion_as_the_table_does(cli):
    printed = cli("fit", *SHEET, "--capture=occasion", "--survival=occasion", "--confidence=wald")
    assert "capture[2016/17" in printed.stdout
    assert "capture[2016/17]" in printed.stderr


def test_the_verdict_comes_first(cli):
    assert cli("gof", *SHEET).stdout.startswith("Verdict: no test fails")
    transients = jstl.simulate(
        **GRID | {"superpopulation": 50_000, "survival": {"by_age": [0.3, 0.9]}}
    )
    verdict, advice, *_ = repr(jstl.gof(transients)).split("\n\n")
    assert re.match(r"Verdict: \d tests? fail", verdict)
    assert "3.SR" in advice
    assert repr(jstl.gof(["100", "010"])).startswith("Verdict: the data are too sparse")


@pytest.mark.parametrize(
    ("name", "numbers", "expected"),
    [
        ("survival", (0.81687, 0.04219, 0.73521, 0.90204), "0.817 0.042 0.735 0.902"),
        ("survival", (0.9996512, 4.2e-5, 0.9995671, 0.9997), "0.999651 0.000042 0.999567 0.999700"),
        ("survival", (1, math.nan, 0.9123, 1), "1.000 - 0.912 1.000"),
        ("abundance", (36.6, 6.8, 23.6, 50.8), "37 7 24 51"),
        ("abundance", (583134.1, 439.8, 582273.7, 583997.8), "583,130 440 582,270 584,000"),
        ("abundance", (352.4, 12345.6, 41.2, math.inf), "350 12,000 41 inf"),
        ("growth", (1e-14, 2e-15, -0.0, 3e-14), "1e-14 2e-15 0 3e-14"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(name, numbers, expected):
    assert " ".join(rounded(Row(name, None, None, *numbers))) == expected


def test_rows_share_a_line_only_if_their_numbers_are_the_same():
    fit = jstl.fit(two_groups("a"), survival="~ I(Age > 0) + I(Time == 1)", confidence="wald")
    rates = fit.parameters.query("name == 'survival'")
    lines = [line for line in repr(fit).splitlines() if line.startswith("survival[")]
    assert rates.estimate.round(9).nunique() == 4 <= len(lines) < len(rates)
    for row in rates.itertuples():
        shown = [
            line
            for line in lines
            if covers(line, row.occasion, int(re.search(r"Age=(\d)", row.at)[1]))
        ]
        assert len(shown) == 1
        assert float(shown[0].split("]")[1].split()[0]) == pytest.approx(row.estimate, abs=0.005)


def covers(line, *values):
    """Whether a label such as survival[1 & 3, Age=1 to 2] holds these values."""
    parts = re.sub(r"\w+=", "", line[line.index("[") + 1 : line.index("]")]).split(", ")
    numbers = [list(map(int, re.findall(r"\d+", part))) for part in parts]
    sets = [
        range(n[0], n[1] + 1) if "to" in part else n for part, n in zip(parts, numbers, strict=True)
    ]
    return all(value in held for value, held in zip(values, sets, strict=True))


@pytest.mark.parametrize(
    ("survival", "pooled"),
    [("constant", True), ("~ Time", True), ("~ sex", False), ("group", False)],
)
def test_groups_are_called_pooled_only_if_the_model_pools_them(survival, pooled):
    assert jstl.fit(ROOT / "examples/birds.csv", survival=survival).read["pooled"] == pooled


def test_a_report_draws_each_rate_once():
    jstl.fit(ROOT / "examples/birds.csv", survival="~ sex + time", report="fit.html")
    captions = re.findall("<figcaption>(.*?)<", Path("fit.html").read_text())
    assert [caption for caption in captions if "survival" in caption] == [
        "Apparent survival by time."
    ]


def test_a_plot_draws_equal_series_once():
    result = jstl.fit(ROOT / "examples/birds.csv", survival="~ Time + I(Age > 0)", cjs=True)
    figure = jstl.plots.rate(result, "survival", "time")
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["Age 0", "Age 1, 2, 3, 4, 5"]
    assert len(figure.axes[0].containers) == 2


def test_the_bars_of_abundance_are_the_intervals_of_the_table():
    result = jstl.fit(ROOT / "examples/birds.csv")
    (bars,) = jstl.plots.fit(result).axes[0].containers[0].lines[2]
    table = result.parameters.query("name == 'abundance'")
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], table[["lower", "upper"]])
