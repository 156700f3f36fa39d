"""The batched fit: the true maximum, its SEs, and its status."""

import itertools
from collections import Counter

import numpy as np
import pytest

import reference
from jstl.inference.solve.maximum import Status
from jstl.inference.solve.quantities import entry, entry_values, rate_estimates, sizes
from jstl.model.m_array import join
from jstl.model.parameters import RATES
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import expected, simulate
from jstl.numerics import newton
from support import analysed_counts, counts_of, fit_counts


def constant_rates(fitted, field="estimate"):
    designs = [fitted.design.rates[name] for name in RATES]
    numbers = [rate_estimates(fitted, rate, rate.matrix).numbers for rate in designs]
    return np.array([getattr(own, field).item() for own in numbers])


@pytest.mark.parametrize("rates", list(itertools.product([0.2, 0.9], repeat=3)), ids=str)
@pytest.mark.parametrize(
    ("size", "k", "double", "analysis"), [(1000, 5, 0.5, 0), (1000, 7, 1, 1), (100_000, 10, 1, 1)]
)
def test_no_start_of_the_reference_finds_a_higher_maximum(size, k, double, analysis, rates):
    """`make bench PARTS=maximum` does this for every scenario of the paper."""
    if rates[0] == rates[2] == 0.9:
        k = 5  # else there are thousands of distinct histories, and the reference takes minutes
    data = reference.simulate(0, size, k, double, *rates)[analysis]
    fitted = fit_counts([counts_of(data)])
    assert fitted.status[0] != Status.failed
    assert fitted.loglik[0] > reference.fit_constant(data, reference.STARTS)[0] - 0.001
    if fitted.status[0] != Status.unidentified:  # and the height claimed is real
        claimed = reference.loglik(
            data, *constant_rates(fitted), entry_values(fitted, [0], False)[:, 0]
        )
        assert fitted.loglik[0] == pytest.approx(claimed, abs=1e-5)


@pytest.mark.parametrize("size", [1e3, 1e5, 1e8, 1e10])
@pytest.mark.parametrize("rates", [(0.2, 0.9, 0.2), (0.9, 0.2, 0.9), (0.1, 0.1, 0.1)], ids=str)
def test_expected_counts_give_back_the_truth(size, rates):
    scenario = Scenario(int(size), 10, 0.5, *rates)
    fitted = fit_counts([expected(scenario).first_history])
    estimates = sizes(fitted, [0], False)
    np.testing.assert_allclose(constant_rates(fitted), rates, rtol=1e-4)
    np.testing.assert_allclose(estimates.superpopulation.estimate, size, rtol=1e-4)
    np.testing.assert_allclose(estimates.abundance.estimate[:, 0], scenario.abundance, rtol=1e-4)


def test_standard_errors_are_those_of_the_full_information_matrix():
    data = reference.simulate(3, 3000, 4, 0.7, 0.8, 0.5, 0.7)[1]
    n, fitted = sum(data.values()), fit_counts([counts_of(data)])
    x = np.r_[constant_rates(fitted), entry_values(fitted, [0], False)[:3, 0]]

    def unpack(x):
        return [x[0]] * 4, [x[1]] * 4, [x[2]] * 4, [*x[3:], 1 - x[3:].sum()]

    def plain_sizes(x):
        size = n / reference.recursions(*unpack(x))[2]
        present = itertools.accumulate(unpack(x)[3], lambda before, b: before * x[0] + b)
        return size * np.array([1, *present])

    def slope(f, x):
        return np.array([(f(x + h) - f(x - h)) / 2e-4 for h in 1e-4 * np.eye(6)])

    hessian = slope(lambda x: slope(lambda y: reference.loglik(data, *unpack(y)), x), x)
    covariance, gradient, size = np.linalg.inv(-hessian), slope(plain_sizes, x), plain_sizes(x)[0]
    from_count = (plain_sizes(x) / size) ** 2 * n * (1 - n / size) / (n / size) ** 2
    se = np.sqrt(np.diag(gradient.T @ covariance @ gradient) + from_count)

    total, abundance = sizes(fitted, [0], False)
    np.testing.assert_allclose(
        constant_rates(fitted, "se"), np.sqrt(np.diag(covariance))[:3], rtol=1e-4
    )
    np.testing.assert_allclose(np.r_[total.se, abundance.se[:, 0]], se, rtol=1e-4)
    entry_se = entry(fitted, [0], False).se[:3, 0]
    np.testing.assert_allclose(entry_se, np.sqrt(np.diag(covariance))[3:], rtol=1e-4)
    spread = np.exp(1.959964 * se[0] / (size - n))
    assert total.lower == pytest.approx(n + (size - n) / spread, rel=1e-5)


def analysed(data):
    return {
        name: values[0]
        for name, values in analysed_counts(counts_of(data), counts_of(data)).items()
    }


def test_no_recapture_is_unidentified():
    found = analysed(Counter({(((1, 1), (0, 0), (0, 0)), False): 9}))
    assert (found["status"] == Status.unidentified).all()
    for name in ("estimate", "se", "lower", "abundance", "entry"):
        assert np.isnan(found[name]).all()


def test_single_tags_fix_capture_but_not_survival_or_retention():
    for seed in range(20):
        found = analysed(reference.simulate(seed, 1000, 6, 0, 0.9, 0.3, 0.9)[1])
        assert (found["status"] == Status.unidentified).all()
        assert np.isnan(found["estimate"][0]).tolist() == [True, False, True, True]


def test_no_tag_lost_is_a_boundary_with_no_se_for_retention():
    found = analysed(reference.simulate(0, 1000, 5, 1, 0.8, 0.5, 1.0)[1])
    assert (found["status"] == Status.boundary).all()
    assert found["estimate"][0, 2] == 1
    assert np.isnan(found["se"][0]).tolist() == [False, False, True, False]


def test_when_none_was_missed_n_is_the_count_and_its_interval_starts_there():
    found = analysed(reference.simulate(0, 1000, 5, 1, 0.8, 1.0, 0.7)[1])
    assert found["estimate"][1, 1] == 1
    assert found["lower"][1, 3] == found["estimate"][1, 3] == pytest.approx(1000)
    assert 1000 < found["upper"][1, 3] < 1010


def test_intervals_still_cover_when_survival_is_often_at_its_bound():
    drawn = simulate(Scenario(1000, 10, 1, 0.5, 0.2, 0.2), 1000, np.random.default_rng(0))
    found = analysed_counts(drawn.every_history, drawn.first_history)
    assert (found["estimate"][:, 2, 0] == 1).mean() > 0.1  # far more than may be missed
    covered = (found["lower"][:, 2, 3] < 1000) & (found["upper"][:, 2, 3] > 1000)
    assert covered.mean() > 0.95 - 3.1 * np.sqrt(0.95 * 0.05 / 1000)


def test_giving_up_is_reported_as_failed(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    found = analysed(reference.simulate(0, 5000, 5, 1, 0.8, 0.5, 0.7)[0])
    assert (found["status"] == Status.failed).all()
    assert np.isnan(found["estimate"]).all()
    assert np.isnan(found["loglik"]).all()


@pytest.mark.parametrize("k", [2, 3, 12, 40])
def test_extreme_scenarios_never_fail_and_never_show_an_se_of_zero(k):
    rng, rates = np.random.default_rng(k), [0, 0.02, 0.5, 0.98, 1]
    drawn = [
        simulate(Scenario(size, k, rng.choice([0, 0.1, 1]), *three), 2, rng)
        for three in itertools.product(rates, repeat=3)
        for size in ([30, 10**9] if k < 40 else [300])
    ]
    found = analysed_counts(
        join([d.every_history for d in drawn]), join([d.first_history for d in drawn])
    )
    assert not (found["status"] == Status.failed).any()
    assert not (found["se"] == 0).any()
    assert not (found["abundance_se"] == 0).any()
    assert np.isfinite(found["estimate"][found["status"] <= Status.boundary]).all()
    assert not ((found["lower"] > found["estimate"]) | (found["upper"] < found["estimate"])).any()
