"""Profile and bootstrap intervals, and when they take the place of Wald's."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jstl
import reference
from broken_assumptions import MARKED, SOUND, data_sets
from jstl.data.histories import Histories
from jstl.inference.formula.words import build_model, checked_forms
from jstl.inference.intervals.fitted_truth import FittedTruth, resampled
from jstl.inference.intervals.profile_likelihood import Allowance, size_intervals
from jstl.inference.solve.estimates import Settings, coefficients, estimates
from jstl.inference.solve.quantities import sizes
from jstl.model.group import Combination, linearised
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import simulate
from jstl.model.simulate_histories import simulate_histories
from jstl.model.wald import Z
from support import GRID, ROOT, fit_counts, frame, saved, z_limit

ONE_RECAPTURE = ROOT / "tests/data/files/one_recapture.csv"
ENDS = ["lower", "upper"]


def test_a_rate_s_ends_are_where_the_reference_s_likelihood_has_dropped():
    data = reference.simulate(1, 300, 4, 1, 0.7, 0.4, 0.7)[1]
    result = jstl.fit(frame(data), confidence="profile")
    for i, row in enumerate(result.rows[:3]):
        for end in {row.lower, row.upper} - {1}:

            def rates(x, group, i=i, end=end):
                return (*x[:i], end, *x[i:])

            at_the_end, _ = reference.maximise([data], rates, [[0.6] * 2])
            assert 2 * (result.loglik - at_the_end) == pytest.approx(Z**2, abs=0.005)


@pytest.mark.parametrize(
    "rates", [(0.2, 0.2, 0.5), (0.5, 0.5, 0.2), (0.9, 0.2, 0.9), (0.2, 0.9, 0.9)]
)
def test_the_ends_for_n_against_a_search_of_the_whole_region(rates):
    """Each end is the extreme of N(rates) + z SD, where deviance + z² is at most 3.84."""
    counts = simulate(Scenario(1000, 7, 1, *rates), 4, np.random.default_rng(0)).first_history
    fit = fit_counts([counts])
    each, members = np.arange(4), np.ones((1, 4), bool)
    ends = size_intervals(fit, each, 0 * each, members, False, Allowance())
    for i, side in np.ndindex(4, 2):

        def cost(x, i=i, sign=2 * side - 1):
            x = x.reshape(3, -1)  # an older scipy polishes with one point
            point = fit.engine.take(np.full(x.shape[1], i)).at(x)
            spare = Z**2 - 2 * (fit.loglik[i] - point.loglik.value)
            size = linearised(point.populations(corrected=False)[0], Combination.of_sizes(7))
            end = size.value[0] + sign * np.sqrt(spare * size.from_counts[0])
            return np.where(np.isnan(end), 100 - np.nan_to_num(spare), -sign * np.log(np.abs(end)))

        with np.errstate(all="ignore"):
            best = optimize.differential_evolution(
                cost, [(-7, 0)] * 3, vectorized=True, updating="deferred", tol=1e-4, seed=0
            )
        assert ends[side, i] == pytest.approx(
            max(np.exp(abs(best.fun)), counts.observed[i]), rel=0.01
        )


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("rates", [(0.2, 0.2, 0.2), (0.2, 0.5, 0.2), (0.9, 0.5, 0.5)])
@pytest.mark.slow
def test_the_profile_covers_where_wald_fails_and_where_it_does_not(rates, corrected):
    drawn = simulate(Scenario(1000, 7, 0.5, *rates), 500, np.random.default_rng(0))
    fit = fit_counts([drawn.every_history if corrected else drawn.first_history])
    each, members = np.arange(500), np.ones((1, 500), bool)
    lower, upper = size_intervals(fit, each, 0 * each, members, corrected, Allowance())
    covered = np.mean((lower <= 1000) & (upper >= 1000))
    assert covered > 0.95 - z_limit(6) * np.sqrt(0.05 * 0.95 / 500)
    assert np.array_equal(np.isinf(upper), ~fit.summary.pooled.recaptured)
    if rates[0] == 0.2 and not corrected:
        assert np.mean(sizes(fit, [0], False).superpopulation.upper > 1000) < 0.8


def two_groups(size):
    parts = [
        jstl.simulate(**GRID | {"superpopulation": size, "survival": 0.7}, seed=seed)
        for seed in (1, 2)
    ]
    return pd.concat(part.assign(group=name) for part, name in zip(parts, "AB", strict=True))


@pytest.mark.slow
def test_in_large_samples_the_methods_agree():
    data, options = two_groups(300_000), {"correct": True, "intervals": [2] * 4}
    wald = jstl.fit(data, survival="group", **options)
    assert (wald.confidence, set(wald.parameters.interval) - {""}) == ("wald", {"wald"})
    for survival, method, tolerance in [
        ("group", "profile", 0.08),
        ("group", "bootstrap", 0.08 + z_limit(100) * 2.67 / np.sqrt(1000)),  # a 2.5% point's error
    ]:
        other = jstl.fit(data, survival=survival, confidence=method, **options)
        for ours, theirs in (
            (other.parameters, wald.parameters),
            (other.corrected, wald.corrected),
        ):
            own = ours.interval == method
            assert {"survival", "retention", "superpopulation"} <= set(ours.name[own])
            gap = (ours[ENDS] - theirs[ENDS]).div(theirs.se, axis=0)[own & (ours.name != "entry")]
            assert gap.abs().max().max() < tolerance


def test_c_hat_is_like_having_so_many_times_fewer_animals():
    data = jstl.simulate(**GRID | {"superpopulation": 400})
    for options in ({"confidence": "wald"}, {"confidence": "profile"}, {"survival": "~ Time"}):
        plain = jstl.fit(data, **options)
        copies = jstl.fit(data.assign(count=4 * data["count"]), c_hat=4, **options)
        scale = np.where(plain.parameters.name.isin(["superpopulation", "abundance"]), 4, 1)
        for column in ("se", *ENDS):
            np.testing.assert_allclose(
                copies.parameters[column] / scale, plain.parameters[column], rtol=0.002
            )
        np.testing.assert_allclose(copies.coefficients.se, plain.coefficients.se, rtol=0.002)
        assert copies.covariance.iloc[0, 0] == pytest.approx(plain.covariance.iloc[0, 0], rel=0.002)
        assert copies.qaic == pytest.approx(plain.aic)


@pytest.mark.parametrize("cjs", [False, True])
def test_simulating_from_a_fit_gives_back_its_coefficients_and_its_field_work(cjs):
    truth = replace(
        MARKED, superpopulation=60_000, occasions=5, survival=0.7, retagging=0.4, dependence=1
    )
    (data,) = data_sets(replace(truth, trap_response=0.1, wear=0.05, transients=0.1), 1)
    rng = np.random.default_rng(0)
    north, lost = (rng.binomial(data.animals, share) for share in (0.3, 0.05))
    lost, size = np.minimum(lost, data.animals - north), len(north)
    data = replace(
        data.part(np.tile(np.arange(size), 3)),
        animals=np.concatenate([north, lost, data.animals - north - lost]),
        cells={"site": np.repeat(["north", "south", "south"], size).astype(object)},
        removed=np.repeat([False, True, False], size),
    )
    data = data.part(data.animals > 0)
    data = replace(data, intervals=(1, 1.2, 1, 0.8))
    words = {"survival": "~ site + I(Age > 0)", "capture": "~ caught_before + Time"}
    words |= {"retention": "~ tag + tag_age + alone", "dependence": "constant"}
    model = build_model(checked_forms(words), data, cjs)
    found = estimates(data, model, Settings())
    (drawn,) = resampled(FittedTruth(found, False), 1, 1, 0, rng)
    example = np.unique(found.specification.kind, return_index=True)[1][drawn.kind]
    again = replace(drawn.data, cells={"site": data.cells["site"][example]})
    refit = estimates(again, model, Settings())
    pairs = zip(
        coefficients(found) + found.sizes[:1], coefficients(refit) + refit.sizes[:1], strict=True
    )
    for before, after in pairs:
        assert abs(after.estimate - before.estimate) < z_limit(30) * after.se, before
    for part in (lambda d: d.removed, lambda d: d.permanent):
        counts = [own.animals @ part(own) for own in (data, again)]
        assert abs(counts[0] - counts[1]) < z_limit(30) * np.sqrt(counts[0])


@pytest.mark.slow
def test_the_bootstrap_with_scars():
    drawn = simulate_histories(
        replace(SOUND, occasions=4, superpopulation=300_000), np.random.default_rng(0)
    )
    data = Histories.simulated(drawn, "scars")
    wald = jstl.fit(data, correct=True)
    for method, tolerance in [
        ("profile", 0.1),
        ("bootstrap", 0.1 + z_limit(8) * 2.67 / np.sqrt(79)),
    ]:
        replicates = 79 if method == "bootstrap" else None
        other = jstl.fit(data, correct=True, confidence=method, bootstrap=replicates)
        gap = (other.corrected[ENDS] - wald.corrected[ENDS]).div(wald.corrected.se, axis=0)
        assert set(other.corrected.interval[:4]) == {method}
        assert gap[:4].abs().max().max() < tolerance


def test_sparse_data_get_the_profile_unless_told_otherwise(cli):
    done = cli("fit", ONE_RECAPTURE, "--json")
    printed = json.loads(done.stdout)
    assert "only 1 recapture" in done.stderr
    assert "have profile-likelihood intervals instead" in done.stderr
    assert printed["confidence"] == printed["parameters"][3]["interval"] == "profile"
    done = cli("fit", ONE_RECAPTURE, "--confidence=wald")
    assert "profile" not in done.stdout
    assert "are safer: use --confidence profile" in done.stderr


def test_an_interval_with_no_upper_end_says_so(cli):
    printed = json.loads(
        cli("fit", saved("100\n010\n001\n100"), "--json", "--confidence=profile").stdout
    )
    (size,) = (row for row in printed["parameters"] if row["name"] == "superpopulation")
    assert (size["lower"], size["upper"]) == (4, None)
    assert "no upper end" in size["note"]


def test_warnings_of_an_empty_occasion_and_of_a_correction_gone_wrong():
    assert "No animal was caught at occasion 2." in " ".join(
        jstl.fit(["101", "100", "001"]).warnings
    )
    sparse = GRID | {"survival": 0.2, "capture": 0.2, "retention": 0.2, "occasions": 10}
    warned = []
    for seed in range(8):
        data = jstl.read(jstl.simulate(**sparse, seed=seed))
        result = jstl.fit(data, correct=True, confidence="wald")
        caught = data.animals @ data.caught
        if result.corrected_rows[3].estimate < caught.max() - 1:
            warned.append(" ".join(result.warnings))
            assert "The corrected superpopulation is" in warned[-1]
    assert any("cost more in variance" in text for text in warned)
    assert not jstl.fit(jstl.simulate(**GRID | {"superpopulation": 20_000}), correct=True).warnings


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--c-hat=0.5", "--c-hat 0.5: give a number from 1"),
        ("--c-hat=nan", "--c-hat nan"),
        ("--bootstrap=100", "--bootstrap needs --confidence bootstrap"),
        ("--average", "--average needs two models"),
        ("--report=fit.pdf", "end the name with .html"),
        ("--report=a.html --csv=a.html", "would overwrite"),
    ],
)
def test_mistakes(cli, flags, words):
    assert words in cli("fit", ONE_RECAPTURE, *flags.split(), exits=2).stderr


def test_what_is_unidentified_has_no_sensitivity_and_n_is_not_below_those_seen():
    assert jstl.fit(["11 00", "00 11"], correct=True).sensitivity is None
    data = jstl.simulate(**GRID | {"superpopulation": 200, "capture": 0.95, "retention": 0.9})
    result = jstl.fit(data, confidence="bootstrap", bootstrap=99, c_hat=30)
    assert result.rows[3].lower == result.observed
