"""The hidden Markov engine, tested against the plain implementation in general_reference.py."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import expit

import general_reference as plain
import jstl
import worn_tags
from general_support import assert_same_histories
from jstl.inference.fit import Settings, built_models
from jstl.inference.formula.specification import data_sets, specify
from jstl.inference.formula.words import checked_forms
from jstl.model.engine import engine_for
from jstl.model.scenario import Scenario
from jstl.model.simulate_histories import simulate_histories
from support import z_limit

FORMULAS = {
    "survival": "~ Age + mixture + x",
    "capture": "~ Time + caught_before + mixture + Age",
    "retention": "~ tag + tag_age + alone + x",
    "dependence": "~ Time",
    "entry": "~ time + x:Time + mixture",
}
TERMS = {"survival": [1, -0.3, 0.8, 0.2], "capture": [-0.2, 0.1, 0.6, 1, -0.2]}
TERMS |= {
    "retention": [0.9, -0.4, -0.3, 0.5, 0.1],
    "dependence": [1.2, -0.5],
    "entry": [-0.6, 0.15],
}
RATES = {
    "survival": lambda age, hidden, x, **_: expit(1 - 0.3 * age + 0.8 * hidden + 0.2 * x),
    "capture": lambda time, age, caught_before, hidden, **_: expit(
        -0.2 + 0.1 * time + 0.6 * caught_before + hidden - 0.2 * age
    ),
    "retention": lambda tag, tag_age, alone, x, **_: expit(
        0.9 - 0.4 * tag - 0.3 * tag_age + 0.5 * alone + 0.1 * x
    ),
    "dependence": lambda time, **_: 1.2 - 0.5 * time,
}
WEIGHTS, SHARES, LENGTHS = np.array([0.4, 0.1, 0.3, 0.2]), (0.3, 0.7), [1, 0.5, 2]


def entry_by_class(hidden, x):
    odds = WEIGHTS * np.exp(np.array([0, 1, 1, 1]) * -0.6 * hidden + 0.15 * x * np.arange(4))
    return odds / odds.sum()


def engine(records):
    """Return an engine and the true parameters, with each record as a data set of one animal.

    A record is (history, permanent, removed, x).
    """
    histories, permanent, removed, x = zip(*records, strict=True)
    table = {
        "seen": [plain.in_signs(h) for h in histories],
        "perm": permanent,
        "removed": removed,
        "x": x,
    }
    table["released"] = [plain.in_signs(h, released=True) for h in histories]
    data = jstl.read(table, intervals=LENGTHS, history_column="seen", count_columns=0)
    (model,) = built_models(data, [checked_forms(FORMULAS)], Settings())
    specification = specify(data, model, None)
    *of_rates, of_entry = [
        np.linalg.lstsq(terms.basis, TERMS[rate], rcond=None)[0]
        for rate, terms in specification.terms.items()
    ]
    # The weights take up the mean of the formula's terms at each occasion.
    weights = WEIGHTS * np.exp([0, *(-0.3 + 0.15 * np.unique(x).mean() * np.arange(1, 4))])
    share = [math.log(0.7 / 0.3)]
    truth = np.concatenate([*of_rates, share, of_entry, 4 * weights / weights.sum()])
    each = data_sets(data, specification.kind, data.lines - 1, len(records))
    return engine_for(specification.design, each)[0], np.tile(truth[:, None], len(records))


def every_history(permanent, retagged, unread):
    """Yield every possible history, with re-tagging and an unread tag at the given occasions.

    The likelihood does not model whether an animal is re-tagged or a tag is read, so both are fixed
    here.
    """
    for states in itertools.product([None, *plain.STATES[: 4 if permanent else 3]], repeat=4):
        caught = [j for j, state in enumerate(states) if state]
        if not caught or states[caught[0]] != (1, 1):
            continue
        history = [state and (state, plain.NOTHING) for state in states]
        for j in caught[1:]:
            if j == retagged:
                history[j] = states[j], (1 - states[j][0], 1 - states[j][1])
            if j == unread:
                history[j] = (states[j][0], None), plain.NOTHING
        if plain.given_first_capture(history, RATES, permanent, hidden=0, x=0) > 0:
            yield tuple(history)


@pytest.mark.parametrize("permanent", [False, True])
@pytest.mark.parametrize(("retagged", "unread"), [(None, None), (2, 1), (1, 2)])
def test_history_probabilities_match_the_reference_and_sum_to_one(permanent, retagged, unread):
    histories = list(dict.fromkeys(every_history(permanent, retagged, unread)))
    records = [(history, permanent, False, x) for x in (-1, 2) for history in histories]
    likelihood, truth = engine(records)
    expected = np.array(
        [
            plain.chance(h, RATES, entry_by_class, permanent, SHARES, lengths=LENGTHS, x=x)
            for h, _, _, x in records
        ]
    )
    np.testing.assert_allclose(np.exp(likelihood.at(truth).loglik.value), expected, rtol=1e-10)
    assert np.exp(likelihood.at(truth).loglik.value).sum() == pytest.approx(2, abs=1e-12)


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    return [
        (history, permanent, rng.random() < 0.3, rng.choice([-1.3, 0.2, 0.9]))
        for permanent in (False, True)
        for history in dict.fromkeys(every_history(permanent, 2, 1))
    ]


def test_losses_on_capture_and_a_covariate(mixed):
    likelihood, truth = engine(mixed)
    expected = [
        plain.chance(h, RATES, entry_by_class, mark, SHARES, lost, LENGTHS, x=x)
        for h, mark, lost, x in mixed
    ]
    np.testing.assert_allclose(np.exp(likelihood.at(truth).loglik.value), expected, rtol=1e-10)


def test_derivatives_match_numerical_ones(mixed):
    likelihood, x = engine(mixed)
    here = likelihood.at(x).loglik
    for i, step in enumerate(1e-5 * np.eye(len(x))[..., None]):
        up, down = likelihood.at(x + step).loglik, likelihood.at(x - step).loglik
        np.testing.assert_allclose(here.gradient[i], (up.value - down.value) / 2e-5, atol=1e-7)
        np.testing.assert_allclose(here.hessian[i], (up.gradient - down.gradient) / 2e-5, atol=1e-6)


def test_simulated_histories_match_the_reference():
    scenario = Scenario(60_000, 4, 0.7, 0.8, 0.6, 0.6, dependence=1.5, permanent=0.3, retagging=0.5)
    values = {name: getattr(scenario, name) for name in RATES}
    rates = {name: lambda value=value, **_: value for name, value in values.items()}
    assert_same_histories(
        simulate_histories(scenario, np.random.default_rng(0)),
        plain.simulate(0, 60_000, [1] * 4, rates, 0.7, 0.3, 0.5),
    )


def test_worn_dependent_tags_give_the_true_size_with_the_correction_or_with_scars():
    for row in worn_tags.fitted(0, 40_000):
        assert abs(row.estimate - 40_000) < z_limit(2) * row.se
