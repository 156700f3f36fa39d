"""Recycled animals that are known by their scars. The file is simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import general_reference as plain
import jstl
from jstl.data.tagsets import present
from seals import scarred_seals
from support import GRID, warns, z_limit

CASES = Path(__file__).with_name("cases")
TRUTH = GRID | {"superpopulation": 3000, "retention": 0.7, "dependence": 1.5}
ESTIMATED = {"dependence": "constant", "scar_probability": 1}


@pytest.fixture(scope="module")
def data():
    return jstl.simulate(**TRUTH, data="scars")


def scarred(table, **options):
    return jstl.read(table, recycled_column="recycled", **options)


def test_scarred_animals_have_class_shares_of_their_own():
    fit = jstl.fit(CASES / "scar_mixture.csv", capture="~ mixture", recycled_column="scar")
    assert fit.superpopulation.estimate == pytest.approx(60_756, abs=0.5)
    np.testing.assert_allclose(fit.predict("capture").estimate, [0.196, 0.802], atol=5e-4)
    new, scarred = fit.coefficients.query("rate == 'mixture'").estimate
    assert scarred > new + 1


def plain_loglik(data, coefficients, scar_probability):
    phi, p, paired, alone, dependence = coefficients
    rates = {
        "survival": lambda **_: expit(phi),
        "capture": lambda **_: expit(p),
        "retention": lambda **tag: expit(paired + alone * tag["alone"]),
        "dependence": lambda **_: dependence,
    }
    k, loglik, recycled = data.occasions, 0, np.zeros(data.occasions)
    rows = data.caught, present(data.sightings).tolist(), data.removed, data.animals
    for caught, tags, removed, animals in zip(*rows, strict=True):
        history = [(divmod(tags[j], 2), plain.NOTHING) if caught[j] else None for j in range(k)]
        loglik += animals * np.log(plain.given_first_capture(history, rates, False, removed))
        last = np.flatnonzero(caught)[-1]
        again = plain.next_caught_tagless(history[last][0], last, k, rates)
        recycled += animals * (not removed) * np.array(again)
    scars = np.bincount(data.caught.argmax(axis=1), data.animals * data.recycled)[1:]
    mean = scar_probability * recycled[1:]
    return loglik + np.sum(scars * np.log(mean) - mean)


def assert_is_the_plain_maximum(fit, data, scar_probability):
    top = fit.coefficients.estimate.to_numpy()
    assert fit.loglik == pytest.approx(plain_loglik(data, top, scar_probability), abs=1e-6)
    for step in 1e-4 * np.eye(5):
        up, down = (plain_loglik(data, top + own, scar_probability) for own in (step, -step))
        assert abs(up - down) / 2e-4 < 1e-2


def test_the_likelihood_of_the_scars_is_the_plain_one(data):
    model = {"retention": "~ alone", "dependence": "constant", "scar_probability": 0.9}
    assert_is_the_plain_maximum(jstl.fit(scarred(data), **model, cjs=True), scarred(data), 0.9)


def test_the_seals_scars_give_the_dependence_that_their_brands_do(public_data):
    seals = scarred_seals(public_data)
    assert list(seals.animals[seals.recycled]) == [27, 48, 132, 309, 306, 438, 407]
    survival, *_, dependence = jstl.fit(seals, **ESTIMATED, cjs=True).rows
    assert survival.estimate == pytest.approx(0.826, abs=5e-4)
    assert (dependence.estimate, dependence.se) == pytest.approx((1.24, 0.07), abs=5e-3)
    fit = jstl.fit(seals, **ESTIMATED, retention="~ alone", cjs=True)
    assert_is_the_plain_maximum(fit, seals, 1)
    assert fit.rows[-1].estimate == pytest.approx(1.622, abs=1e-3)


def test_entry_groups_share_the_count_of_scars(data):
    """With the same animals in each group, the estimates are those of the pooled data."""
    twice = scarred(pd.concat([data.assign(group=name) for name in "AB"]))
    pooled, apart = (jstl.fit(twice, **ESTIMATED, entry=entry) for entry in ("shared", "group"))
    assert apart.loglik == pytest.approx(pooled.loglik)
    np.testing.assert_allclose(apart.coefficients.se, pooled.coefficients.se, rtol=1e-5)


def test_scars_show_the_loss_of_single_marks():
    truth = TRUTH | {"superpopulation": 50_000, "double_tagged": 0, "dependence": 0}
    table = jstl.simulate(**truth, data="scars")
    table["history"] = [text[::3] for text in table.history]
    fit = jstl.fit(scarred(table, tags=1), scar_probability=1)
    for row, true in zip(fit.rows, [0.9, 0.5, 0.7, 50_000], strict=False):
        assert abs(row.estimate - true) < z_limit(4) * row.se


@pytest.mark.parametrize("cjs", [False, True])
def test_the_bootstrap_simulates_the_scars(data, cjs):
    seen = np.random.default_rng(0).binomial(data["count"], 0.6 * data.recycled)
    unseen = data.assign(count=data["count"] - seen, recycled=0)
    table = scarred(pd.concat([unseen, data.assign(count=seen)]).query("count > 0"))
    model = ESTIMATED | {"scar_probability": 0.6, "cjs": cjs}
    wald, drawn = (
        jstl.fit(table, **model, confidence=way).rows[3] for way in ("wald", "bootstrap")
    )
    error = z_limit(4) * 2.67 / np.sqrt(200) * wald.se  # of a 2.5% point
    assert (drawn.lower, drawn.upper) == pytest.approx((wald.lower, wald.upper), abs=error)


def test_the_command_and_its_advice(cli, data):
    data.to_csv("scars.csv", index=False)
    fit = "fit", "scars.csv", "--recycled-column=recycled"
    assert "with --scar-probability to estimate that" in cli(*fit).stderr
    assert "Give --scar-probability" in cli(*fit, "--dependence=constant").stderr
    assert "--dependence constant" in cli(*fit, "--scar-probability=1").stderr
    done = cli(*fit, "--scar-probability=1", "--dependence=constant", "--json")
    assert (json.loads(done.stdout)["status"], "Warning" in done.stderr) == ("ok", False)


def test_refusals(data):
    for table, options, words in [
        (scarred(data), {"scar_probability": 0}, "no scar would be seen"),
        (scarred(data), {"scar_probability": 60}, "scar_probability=60"),
        (data, {}, "name that column with recycled_column="),
        (scarred(data.assign(recycled=1)), {}, "row .*: this scar is older than any tag"),
    ]:
        with pytest.raises(jstl.InputError, match=words):
            jstl.fit(table, **ESTIMATED | options)


def test_scars_that_were_not_always_recorded_get_a_warning(data):
    late = data.history.str.startswith("00 00 00")
    for recorded, is_wrong in [(True, False), (late, True), (False, True)]:
        fit = jstl.fit(scarred(data.assign(recycled=data.recycled * recorded)), **ESTIMATED)
        assert warns(fit, "scars_misfit") == is_wrong
