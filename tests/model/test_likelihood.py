"""The count likelihood, tested against the plain implementation in reference.py."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import reference
from jstl.model.counts.likelihood import Likelihood, Parameters
from jstl.model.engine import engine_for
from jstl.model.entry import pool
from jstl.model.parameters import Form, Model
from jstl.numerics.dual import Dual
from support import counts_of, design_of

BY_TIME = Form(by_occasion=True)
MODELS = {
    "constant": Model(),
    "by occasion": Model(BY_TIME, BY_TIME, BY_TIME),
    "by group": Model(Form(by_group=True), Form(True, True), Form()),
    "dependent": Model(dependence=Form(fixed=1.5)),
    "dependent by occasion": Model(retention=BY_TIME, dependence=Form(fixed=-1.0)),
    "uneven intervals": Model(capture=Form(fixed=0.4)),
}


def every_history(k, first_tags):
    for history in itertools.product([(0, 0), (0, 1), (1, 0), (1, 1)], repeat=k):
        seen = [tags for tags in history if tags != (0, 0)]
        never_back = all(np.all(np.less_equal(b, a)) for a, b in itertools.pairwise(seen))
        if seen and seen[0] == first_tags and never_back:
            yield history


@pytest.mark.parametrize("k", [2, 3, 5])
@pytest.mark.parametrize("first_tags", [(1, 0), (1, 1)])
def test_all_histories_and_the_unseen_sum_to_one(k, first_tags):
    rng = np.random.default_rng(k)
    phi, p, lam = (rng.uniform(0.1, 0.9, n).tolist() for n in (k - 1, k, k - 1))
    b = rng.dirichlet(np.ones(k))
    psi, chi, ever = reference.recursions(phi, p, lam, b)
    histories = [(history, False) for history in every_history(k, first_tags)]
    probabilities = dict(
        zip(histories, reference.chances(histories)(phi, p, lam, psi, chi), strict=True)
    )
    unseen = sum(b[j] * chi_untagged(phi, p, j) for j in range(k))
    assert sum(probabilities.values()) + unseen == pytest.approx(1, abs=1e-12)

    # If each history's count is its probability, the true rates must be the maximum, and jstl must
    # give each history that same probability.
    likelihood = Likelihood.of(
        counts_of(probabilities), Parameters(design_of(MODELS["by occasion"], k), 0)
    )
    point = likelihood.at(np.log([*phi, *p, *lam])[:, None])
    entropy = sum(
        probability * math.log(probability / ever) for probability in probabilities.values()
    )
    assert point.loglik.value[0] == pytest.approx(entropy, abs=1e-12)
    np.testing.assert_allclose(point.loglik.gradient, 0, atol=1e-12)
    np.testing.assert_allclose(point.blocks.entrants().value[:, 0], b, atol=1e-12)


def chi_untagged(phi, p, j):
    later = 1 if j == len(phi) else 1 - phi[j] + phi[j] * chi_untagged(phi, p, j + 1)
    return (1 - p[j]) * later


def sample(seed):
    """Simulate losses on capture, and entry so uneven that some occasions are pooled."""
    return reference.simulate(seed, 400, 5, 0.6, 0.6, 0.8, 0.9, [9, 0, 4, 0, 0], removal=0.1)[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_loglik_of_counts_is_that_of_the_histories(seed):
    data, rates = sample(seed), np.random.default_rng(seed).uniform(0.3, 0.95, 13)
    point = Likelihood.of(counts_of(data), Parameters(design_of(MODELS["by occasion"], 5), 0)).at(
        np.log(rates)[:, None]
    )
    entrants = point.blocks.entrants().value[:, 0]
    expected = reference.loglik(data, rates[:4], rates[4:9], rates[9:], entrants / entrants.sum())
    assert point.loglik.value[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_numerical_ones(name):
    design = design_of(MODELS[name], 5, 2, (1, 0.5, 2, 1) if name == "uneven intervals" else None)
    engine, _ = engine_for(design, [counts_of(sample(seed)) for seed in (1, 2)])
    x = np.log(np.random.default_rng(0).uniform(0.35, 0.7, (design.size, 1)))
    assert any(group.evaluation.blocks.pooled.any() for group in engine.at(x).groups)

    step, here = 1e-6, engine.at(x).loglik
    for i, shift in enumerate(step * np.eye(design.size)[..., None]):
        up, down = engine.at(x + shift).loglik, engine.at(x - shift).loglik
        slope, curvature = (
            (up.value - down.value) / (2 * step),
            (up.gradient - down.gradient) / (2 * step),
        )
        np.testing.assert_allclose(here.gradient[i], slope, rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(here.hessian[i], curvature, rtol=1e-6, atol=1e-5)


def test_pooling_is_scipys_isotonic_regression():
    rng = np.random.default_rng(0)
    first = rng.poisson(rng.uniform(0, 30, (8, 200))).astype(float)
    p, r = rng.uniform(0.1, 0.95, (2, 1, 200))
    blocks = pool(first, *(Dual(x, np.zeros((1, 1, 200))) for x in (p, r)))
    entrants = blocks.entrants().value
    for i in range(200):
        weights = r[0, i] ** np.arange(8)
        mu = weights * isotonic_regression(first[:, i] / weights, weights=weights).x
        expected = (mu - r[0, i] * np.r_[0, mu[:-1]]) / p[0, i]
        np.testing.assert_allclose(entrants[:, i], expected, atol=1e-9)


def test_counts_of_a_history_worked_by_hand():
    counts = counts_of(Counter({(((1, 1), (0, 0), (0, 1), (0, 1)), True): 3}))
    assert np.argwhere(counts.first).tolist() == [[1, 0, 0]]
    assert np.argwhere(counts.recaptures).tolist() == [[0, 2, 3, 0], [1, 0, 2, 0]]
    assert np.argwhere(counts.removed).tolist() == [[0, 3, 0]]
    assert counts.observed == [3]
    assert not counts.last.any()
