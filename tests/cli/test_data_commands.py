"""`jstl fit`, `case-study` and `simulate`, from the shell."""

import csv
import json
import re
from pathlib import Path

import pytest

import jstl
import reference
from support import GRID, flags, frame


def test_the_case_study_uses_counts_and_removals(cli):
    Path("a.csv").write_text(
        "sightings,tag_counts,freq,removed\n110,21U,5,0\n111,200,3,1\n11,U11,2,1"
    )
    found = json.loads(cli("case-study", "a.csv", "--json").stdout)
    assert [(fit["observed"], fit["read"]["losses"]) for fit in found.values()] == [
        (13, 5),
        (10, 2),
    ]
    Path("b.csv").write_text("id,sightings,tag_counts\na,110,21U\na,011,U21")
    assert "line 3" in cli("case-study", "b.csv", exits=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--survival time", "choose from constant, occasion, group, both"),
        ("--survival 90", "write 0.9"),
        ("--retention 1", "some animals lost a tag"),
        ("--capture 1", "missed and seen later"),
        ("--capture group", "--group-column"),
        ("--model phi=occasion", "no rate 'phi'"),
        ("--intervals 1,2", "4 intervals"),
        ("--intervals 1,1,0,1", "from 0.001"),
        ("--tags 3", "between 1 and 2"),
        ("--group male", "no group 'male'"),
        ("--csv data.csv", "is the data"),
        ("--csv no/such.csv", "cannot write"),
        ("--plot a.xyz", ".png"),
    ],
)
def test_a_wrong_option_is_explained(cli, options, message):
    cli("simulate", *flags(GRID), "--out=data.csv")
    assert message in cli("fit", "data.csv", *options.split(), exits=2).stderr


def test_every_output_has_the_same_numbers_and_labels_stay_text(cli):
    table = frame(*(reference.simulate(g, **GRID)[0] for g in (0, 1)))
    table.replace({"A": "=1+1", "B": r"$\odd$"}).to_csv("data.csv", index=False)
    options = ("fit", "data.csv", "--model=constant", "--model=survival=group", "--correct")
    found = json.loads(cli(*options, "--json").stdout)
    printed = cli(*options, "--csv=out.csv", "--plot=out.pdf").stdout
    assert f"Read data.csv: {table.freq.sum():,} animals, 5 occasions" in printed
    assert [model["aic"] for model in found["models"]] == sorted(m["aic"] for m in found["models"])
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert {row["group"] for row in rows} == {"", "'=1+1", r"$\odd$"}
    for record, row in zip(found["parameters"] + found["corrected"], rows, strict=False):
        assert record["estimate"] == float(row["estimate"])
    pairs = re.findall(r"(\d[\d.]*) +\(?(?=(\d[\d.]*))", printed.replace(",", ""))
    for record in found["corrected"]:  # an estimate stands beside its SE, to the SE's second digit
        expected = pytest.approx([record["estimate"], record["se"]], abs=record["se"] / 10)
        assert expected in [[float(estimate), float(se)] for estimate, se in pairs]


@pytest.mark.parametrize("out", ["a.csv", "a.tsv", "a.inp", "a.json"])
def test_fit_reads_what_simulate_writes(cli, out):
    plan = GRID | {"occasions": 6}
    cli("simulate", *flags(plan), "--seed=4", "--out", out)
    assert jstl.fit(out).loglik == jstl.fit(jstl.simulate(**plan, seed=4)).loglik


def test_permanent_marks_give_the_simulated_r_prime(cli):
    cli("simulate", *flags(GRID), "--data=permanent", "--out=marked.csv")
    found = json.loads(cli("case-study", "marked.csv", "--json").stdout)
    assert found["R'"]["loglik"] == pytest.approx(jstl.fit(jstl.simulate(**GRID, data="R'")).loglik)
    popan = jstl.fit("marked.csv")
    assert (popan.observed, popan.read["tags"]) == (found["R'"]["observed"], 1)


def test_the_m_array_names_the_occasions_as_the_file_does(cli):
    Path("a.csv").write_text("id,year\na,2016\na,2018\nb,2017\nb,2018")
    rows = [line.split() for line in cli("read", "a.csv").stdout.splitlines()]
    assert ["occasion", "released", "2017", "2018", "never"] in rows
    assert ["2016", "1", "0", "1", "0"] in rows
