"""`jstl fit`, `case-study` and `simulate`: the model family and what is shown."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jstl
import reference
from jstl.histories.options import Reading
from jstl.histories.permanent import read_permanent
from jstl.histories.tagsets import tag_counts
from jstl.model.intervals import Z
from support import GRID, flags, rows_of, z_limit


def frame(*groups):
    rows = [(*row, "AB"[g]) for g, data in enumerate(groups) for row in rows_of(data)]
    return pd.DataFrame(rows, columns=["ch", "freq", "group"])


def assert_recovered(result, truth):
    rows = result.parameters.query(
        "name in ['survival', 'capture', 'retention'] and note != 'fixed'"
    )
    assert len(rows) == len(truth)
    z = ((rows.estimate - truth) / rows.se).dropna()
    assert len(z) == len(rows) - (rows.note == "unidentified").sum()
    assert z.abs().max() < z_limit(len(z))


def test_rates_by_occasion_with_losses_on_capture():
    truth = [0.9, 0.6, 0.8, 0.5, 0.7, 0.4, 0.6, 0.7, 0.9, 0.6]
    data = reference.simulate(0, 50_000, 4, 0.7, truth[:3], truth[3:7], truth[7:], removal=0.1)[1]
    result = jstl.fit(frame(data), survival="occasion", capture="occasion", retention="occasion")
    best, _ = reference.maximise(
        [data], lambda x, g: (x[:3], x[3:7], x[7:]), [[0.5] * 10, [0.8] * 10]
    )
    assert best - 0.001 < result.loglik < best + 0.01
    assert_recovered(result, truth)
    hidden = result.parameters.query("note == 'unidentified' and name != 'entry'")
    assert list(zip(hidden.name, hidden.occasion.fillna(0), strict=True)) == [
        ("survival", 3), ("capture", 1), ("capture", 4),
        ("superpopulation", 0), ("abundance", 1), ("abundance", 4),
    ]  # fmt: skip
    assert hidden[["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    assert result.estimable == 10 + 4 - 2


def test_rates_by_group_and_by_both():
    survival, capture = [[0.9, 0.6, 0.8], [0.5, 0.7, 0.6]], [0.4, 0.7]
    groups = [
        reference.simulate(g, 20_000, 4, 0.7, survival[g], capture[g], 0.8)[1] for g in (0, 1)
    ]
    models = [{}, {"survival": "both", "capture": "group"}, {"survival": "group"}]
    result, *_, pooled = jstl.compare(frame(*groups), models)
    best, _ = reference.maximise(
        groups, lambda x, g: (x[3 * g : 3 * g + 3], x[6 + g], x[8]), [[0.5] * 9]
    )
    assert best - 0.001 < result.loglik < best + 0.01
    assert_recovered(result, [*survival[0], *survival[1], *capture, 0.8])
    sizes = result.parameters.query("name == 'superpopulation'")
    assert sizes.group.fillna("all").tolist() == ["all", "A", "B"]
    assert (abs(sizes.estimate - [40_000, 20_000, 20_000]) < z_limit(3) * sizes.se).all()
    assert (pooled.estimable, jstl.fit(frame(*groups)).estimable) == (3 + 8, 3 + 4)


def test_unequal_intervals_and_a_fixed_rate():
    gaps = np.array([1, 0.5, 3, 2])
    data = reference.simulate(0, 30_000, 5, 0.0, 0.8**gaps, 0.5, 0.9**gaps)[1]
    result = jstl.fit(frame(data), intervals=gaps, retention=0.9)
    assert_recovered(result, [0.8, 0.5])
    best, _ = reference.maximise([data], lambda x, g: (x[0] ** gaps, x[1], 0.9**gaps), [[0.5] * 2])
    assert best - 0.001 < result.loglik < best + 0.01


@pytest.mark.parametrize("form", ["constant", "occasion"])
def test_the_unit_of_time_changes_nothing_but_the_rates_unit(form):
    data, gaps = jstl.simulate(**GRID), np.array([1, 2, 1, 0.5])
    weeks, years = (jstl.fit(data, survival=form, intervals=gaps / unit) for unit in (1, 52))
    assert years.loglik == pytest.approx(weeks.loglik, abs=1e-6)
    assert years.parameters.estimate[0] == pytest.approx(weeks.parameters.estimate[0] ** 52, 1e-3)
    assert years.parameters.se.iloc[-8] == pytest.approx(weeks.parameters.se.iloc[-8], 1e-4)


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


def test_with_all_rates_fixed_n_is_linear_in_the_first_captures():
    data = jstl.simulate(**GRID, data="R'")
    first = np.bincount(data.history.str.index("1") // 3, data["count"])
    worth = np.array([1 - 0.5 * 0.9] * 4 + [1]) / 0.5
    size = jstl.fit(data, survival=0.9, capture=0.5, retention=0.5).parameters.iloc[3]
    assert size.estimate == pytest.approx(first @ worth)
    assert size.se**2 == pytest.approx(first @ worth**2 - size.estimate)


@pytest.mark.parametrize(
    ("rate", "retention", "survival"), [(2, 1.0, 0.8), (0, 0.7, [0.8, 0.8, 0])]
)
def test_a_rate_at_a_bound_gets_the_profile_interval(rate, retention, survival):
    data = reference.simulate(0, 500, 4, 1, survival, 0.6, retention)[1]
    result = jstl.fit(frame(data), survival="occasion")
    (row,) = result.parameters.query("note == 'boundary'").itertuples()
    assert np.isnan(row.se)
    assert "At a bound" in result.warnings[0]

    def rates(x, group):
        return (x[:3], x[3], row.lower) if rate == 2 else ([x[0], x[1], row.upper], x[2], x[3])

    at_the_end, _ = reference.maximise([data], rates, [[0.6] * 4])
    assert 2 * (result.loglik - at_the_end) == pytest.approx(Z**2, abs=0.005)


def test_sparse_data_by_occasion_never_fail():
    for seed in range(12):
        data = jstl.simulate(**GRID | {"superpopulation": 40 + 16 * seed}, seed=seed)
        result = jstl.fit(data, survival="occasion", capture="occasion", correct=True)
        assert result.status == "unidentified"
        assert result.loglik >= jstl.fit(data, survival="occasion").loglik - 1e-6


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
    assert printed.startswith(f"Read data.csv: {table.freq.sum():,} animals, 5 occasions")
    assert [model["aic"] for model in found["models"]] == sorted(m["aic"] for m in found["models"])
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert {row["group"] for row in rows} == {"", "'=1+1", r"$\odd$"}
    for record, row in zip(found["parameters"] + found["corrected"], rows, strict=False):
        assert record["estimate"] == float(row["estimate"])
        assert f"{record['estimate']:.{5 if record['estimate'] <= 1 else 1}f}" in printed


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


def test_each_repair_of_the_case_study():
    rows = ["01110,U121U,B", "01111,U2U0U,B", "01010,U21UU,B", "11000,22UUU,B", "01100,U22UU,N"]
    Path("a.csv").write_text(
        "\n".join(["seen,left,brand", *rows, "01111,UU010,b", "00101,UU0U0,B"])
    )
    every, first = read_permanent(
        Path("a.csv"), "seen", "left", [("brand", "B")], (2, 5), Reading()
    )
    own = [[2, 2, 1, 0], [2, 1, 0, 0], [2, 0, 1, 0], [1, 1, 1, 0], [0, 1, 0, 0]]
    assert tag_counts(first.tagsets).tolist() == own
    assert tag_counts(every.tagsets).tolist() == [*own, [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 1]]
    repairs = [int(note.split()[1]) for note in every.notes if note.startswith("Repair")]
    assert repairs == [1, 2, 1, 2, 1, 1]
