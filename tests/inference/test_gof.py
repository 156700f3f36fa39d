"""Tests of fit: against R2ucare 1.0.2, and by simulation."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jstl
from broken_assumptions import FAILURES, MARKED, SOUND, data_sets, rejections
from jstl.data.tagsets import AS_SIGNS, at_first_capture, from_tagsets, unread
from jstl.inference.intervals.fitted_truth import FittedTruth, resampled
from jstl.inference.solve.estimates import Settings, estimates
from jstl.model.parameters import Model
from support import GRID, ROOT, saved, warns, z_limit

# The statistic and df of 3.SR, 3.SM, 2.CT and 2.CL, then the z of 3.SR and 2.CT, and c-hat.
R2UCARE = {
    "opencr_dipper Male": ([6.778, 0, 4.284, 0], [5, 2, 2, 0], [-1.530, -1.035], 1.2291),
    "opencr_dipper Female": ([4.985, 2.041, 3.25, 0], [5, 3, 4, 0], [1.428, -0.901], 0.8563),
    "opencr_dipper": ([1.773, 2.873, 9.463, 0], [5, 3, 4, 0], [-0.054, -1.538], 1.1758),
    "r2ucare_wolf": ([65.414, 22.977, 64.451, 27.888], [29, 25, 31, 30], [5.037, -5.641], 1.5716),
    "r2ucare_geese": ([54.239, 8.009, 45.82, 3.532], [4, 6, 3, 3], [6.766, -6.606], 6.975),
    "r2ucare_sooty": ([1.071, 14.863, 3.413, 4.209], [5, 8, 4, 4], [-0.827, 0.007], 1.1217),
    "opencr_microtus": ([22.351, 5.868, 2.68, 0.936], [4, 3, 3, 1], [3.224, -1.333], 2.8941),
}


@pytest.mark.parametrize("name", R2UCARE)
def test_r2ucare(public_data, name):
    (file, _, group), (statistics, df, z, c_hat) = name.partition(" "), R2UCARE[name]
    options = {"group": group} if group else {"group_column": "none"}
    result = jstl.gof(public_data / f"peers/{file}.csv", tags=1, **options)
    tests = result.tests
    assert list(tests.name) == ["3.SR", "3.SM", "2.CT", "2.CL", "overall"]
    np.testing.assert_allclose(tests.statistic, [*statistics, sum(statistics)], atol=1e-9)
    assert list(tests.df) == [*df, sum(df)]
    np.testing.assert_allclose(tests.z[[0, 2]], z, atol=0.0011)
    assert tests.p[4] == pytest.approx(stats.chi2.sf(sum(statistics), sum(df)))
    assert result.c_hat == pytest.approx(c_hat, abs=1e-4)


def test_groups_are_tested_apart_and_added(public_data, cli):
    printed = json.loads(cli("gof", public_data / "peers/opencr_dipper.csv", "--json").stdout)
    overall = {t["group"]: (t["statistic"], t["df"]) for t in printed["tests"][4::5]}
    assert overall == {"Male": (11.062, 9), "Female": (10.276, 12), None: (21.338, 21)}
    assert printed["c_hat"] == pytest.approx(21.338 / 21)
    assert printed["advice"] == []


@pytest.mark.parametrize(
    ("truth", "replicates"), [(SOUND, 400), (replace(MARKED, retagging=0.5, occasions=6), 100)]
)
@pytest.mark.slow
def test_heavy_tag_loss_trips_no_test(truth, replicates):
    for name, share in rejections(truth, replicates).items():
        assert abs(share - 0.05) < z_limit(13) * np.sqrt(0.05 * 0.95 / replicates), name


def test_but_it_would_in_tables_that_were_not_split():
    (data,) = data_sets(replace(SOUND, superpopulation=100_000), 1)
    blind = replace(data, sightings=from_tagsets(2 * data.caught), tags=1)
    assert jstl.gof(blind).tests.p[0] < 1e-6 < 1e-3 < jstl.gof(data).tests.p[0]


@pytest.mark.parametrize(
    ("test", "words", "remedy"),
    [
        ("3.SR", "survival='~ I(Age > 0)'", {}),
        ("2.CT", "trap-happy. Try capture='~ caught_before'", {}),
        ("tag_age", "retention='~ tag_age', or retention='~ time'", {"retention": "~ tag_age"}),
        ("tag_pairs", "dependence='constant'", {"dependence": "constant"}),
    ],
)
def test_a_failure_is_found_and_the_advice_mends_it(test, words, remedy):
    (data,) = data_sets(replace(FAILURES[test], superpopulation=20_000), 1)
    result = jstl.gof(data)
    assert result.tests.set_index("name").p[test] < 1e-6
    assert any(line.startswith(test) and words in line for line in result.advice)
    if remedy:
        mended = jstl.gof(data, **remedy).tests.set_index("name")
        assert mended.df[test] > 0
        assert mended.p[test] > 0.001


def test_expected_changes_of_tags_by_hand():
    counts = {"11 11 00": 60, "11 10 00": 30, "11 00 11": 10, "11 00 01": 12, "10 10 00": 9}
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    changes = jstl.gof(table, retention=0.8).tag_changes.query("before == 2 and after == 1")
    assert list(changes.observed) == [30, 12]
    shed = [2 * (1 - kept) / (2 - kept) for kept in (0.8, 0.64)]  # given that a tag stayed
    np.testing.assert_allclose(changes.expected, np.multiply([90, 22], shed))


@pytest.mark.slow
def test_the_bootstrap_holds_its_level_and_sees_what_the_tables_cannot():
    truth = replace(SOUND, superpopulation=1000, occasions=5)
    share = rejections(truth, 150, bootstrap=39)["bootstrap"]
    assert abs(share - 0.05) < z_limit(1) * np.sqrt(0.05 * 0.95 / 150)
    (data,) = data_sets(SOUND, 1)
    wrong = jstl.gof(data, capture=0.25, bootstrap=99)
    assert wrong.tests.p.iloc[-1] == 0.01
    assert wrong.advice[-1].startswith("bootstrap fails")


@pytest.mark.parametrize("text", ["10\n01\n11", "100\n010", "11 00\n11 11", "11 10 00", "1111"])
def test_tiny_data_say_that_nothing_was_tested(cli, text):
    tags = f"--tags={2 if ' ' in text else 1}"
    done = cli("gof", saved(text), tags, "--bootstrap=39")
    assert "no sign of a good fit" in done.stderr
    assert json.loads(cli("gof", "data.txt", tags, "--json").stdout)["c_hat"] is None


def test_one_recapture_and_a_bad_number_of_replicates(cli):
    file = ROOT / "tests/data/files/one_recapture.csv"
    assert "no sign of a good fit" in cli("gof", file).stderr
    assert "--bootstrap 5: it must lie" in cli("gof", file, "--bootstrap=5", exits=2).stderr
    assert "<table>" in jstl.gof(jstl.simulate(**GRID))._repr_html_()


def test_the_bootstrap_leaves_tags_unread_as_the_data_do():
    (data,) = data_sets(replace(SOUND, occasions=4, permanent=1.0), 1)
    hidden = np.random.default_rng(0).binomial(data.animals, 0.4)
    again = data.caught & ~at_first_capture(data.sightings)
    both_unread = np.where(again, AS_SIGNS["uu"], data.sightings).astype(np.int8)
    twice = replace(
        data.part(np.tile(np.arange(len(hidden)), 2)),
        sightings=np.vstack([both_unread, data.sightings]),
        animals=np.concatenate([hidden, data.animals - hidden]),
    )
    twice = twice.part(twice.animals > 0)
    model = Model(cjs=True)
    truth = FittedTruth(estimates(twice, model, Settings()), False)
    ((drawn, *_),) = resampled(truth, 1, 1, 0, np.random.default_rng(0))
    assert set(unread(drawn.sightings).ravel()) == {0, 3}
    counts = [own.animals @ (unread(own.sightings) > 0).sum(axis=1) for own in (twice, drawn)]
    assert abs(counts[0] - counts[1]) < z_limit(1) * np.sqrt(counts[0])


def test_a_c_hat_by_group_does_not_pass_for_that_of_a_pooled_model():
    parts = [
        jstl.simulate(**GRID | {"capture": p}).assign(sex=s) for p, s in [(0.2, "F"), (0.9, "M")]
    ]
    for capture, warned in (("constant", True), ("group", False)):
        result = jstl.fit(pd.concat(parts), capture=capture, c_hat="estimate", confidence="wald")
        assert warns(result, "pooled_groups") == warned


def test_c_hat_leaves_out_what_the_most_general_model_explains():
    file, by_age = ROOT / "tests/inference/cases/transients.csv", {"survival": "~ I(Age > 0)"}
    assert jstl.fit(file, c_hat="estimate").c_hat == pytest.approx(6.55, abs=0.005)
    fits = jstl.compare(file, [{}, by_age], c_hat="estimate")
    assert [fit.c_hat for fit in fits] == [1, 1]
    assert any("0.64 without test 3.SR" in text for text in fits[0].warnings)
    tests = jstl.gof(file, **by_age)
    assert (tests.c_hat, tests.explained) == (pytest.approx(0.64, abs=0.005), ["3.SR"])
    assert tests.advice == []
    assert jstl.gof(file, survival="~ I(Age > 2)").explained == []
    assert "N is smaller: write just_tagged" in tests.warnings[0]
    assert "survival='~ time + just_tagged'" in jstl.gof(file, survival="occasion").advice[0]


@pytest.mark.parametrize("test", FAILURES)
def test_following_the_advice_never_leads_back_to_a_formula_that_was_given(test):
    truth = replace(FAILURES[test], superpopulation=20_000, occasions=6, transients=0.2, wear=0.05)
    (data,) = data_sets(truth, 1)
    model, given = {}, []
    for _ in range(5):
        advice = " ".join(jstl.gof(data, **model, cjs=True).advice)
        offered = re.findall(r"(survival|capture|retention|dependence)='(.*?)'", advice)
        assert not set(offered) & set(given)
        offered = [(rate, form) for rate, form in offered if "mixture" not in form]
        model |= dict(offered)
        given += dict(offered).items()
    assert len(given) >= 2


@pytest.mark.parametrize("retention", ["~ C(tag_age)", "~ time"])
def test_many_coefficients_of_retention_do_not_hide_dependent_tag_loss(retention):
    (data,) = data_sets(FAILURES["tag_pairs"], 1)
    test = jstl.gof(data, retention=retention).tests.set_index("name").loc["tag_pairs"]
    assert test.df == 2
    assert test.p < 1e-6


def test_a_right_model_of_tag_wear_passes():
    file = Path(__file__).with_name("cases") / "tag_wear.csv"
    result = jstl.gof(file, retention="~ tag_age")
    assert (result.advice, result.explained) == ([], ["3.SR", "3.SM"])
    assert warns(result, "transients_or_tags")
    assert jstl.gof(file, retention="~ time").explained == []


def test_unread_tags_are_not_taken_for_dependence():
    tests = jstl.gof(Path(__file__).with_name("cases") / "unread_tags.csv").tests.set_index("name")
    assert tests.df["tag_pairs"] == 2
    assert tests.p["tag_pairs"] > 0.001


def test_the_verdict_heeds_the_direction_of_a_test(public_data):
    result = jstl.gof(public_data / "peers/opencr_possum.csv")
    test = result.tests.set_index("name").loc["2.CT"].iloc[0]
    assert test.p > 0.3
    assert test.p_of_z == pytest.approx(2 * stats.norm.sf(2.84), rel=0.02)
    assert any(text.startswith("2.CT fails") for text in result.advice)
