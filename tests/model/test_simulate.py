"""The simulators, tested against each other and against the plain one in reference.py."""

import numpy as np
import pytest

import reference
from jstl.data.tagsets import tag_counts
from jstl.model.m_array import count_histories, join
from jstl.model.scenario import Scenario
from jstl.model.simulate_animals import simulate_animals
from jstl.model.simulate_counts import expected, simulate
from support import counts_of, original_factors, z_limit

SCENARIOS = [
    Scenario(300, 4, 0.5, 0.9, 0.7, 0.4),
    Scenario(300, 4, 0.8, 0.6, 0.4, 0.7, False, (0.5, 0.0, 0.3, 0.2)),
]


def statistics(every, first, recycled):
    """Return an array (statistic, replicate). Totals and differences test the covariances too."""
    parts = [recycled, every.observed, first.observed, every.observed - first.observed]
    for counts in (every, first):
        parts += [counts.first, counts.recaptures, counts.last, counts.caught.sum(axis=(0, 1))]
    return np.vstack([np.reshape(part, (-1, len(every.observed))) for part in parts])


def assert_alike(a, b):
    possible = a.any(axis=1) | b.any(axis=1)
    a, b = a[possible], b[possible]
    for moment in (lambda x: x, lambda x: (x - x.mean(axis=1, keepdims=True)) ** 2):
        x, y = moment(a), moment(b)
        spread = np.hstack([x, y]).std(axis=1) * np.sqrt(1 / x.shape[1] + 1 / y.shape[1])
        assert np.abs((x.mean(axis=1) - y.mean(axis=1)) / spread).max() < z_limit(2 * len(a))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_counts_agree_with_the_reference_in_mean_and_spread(scenario):
    every, first, recycled = zip(
        *(reference.simulate(seed, **original_factors(scenario)) for seed in range(1500)),
        strict=True,
    )
    slow = statistics(*(join([*map(counts_of, d)]) for d in (every, first)), np.transpose(recycled))
    assert_alike(slow, statistics(*simulate(scenario, 1500, np.random.default_rng(0))))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_simulated_animals_agree_with_simulated_counts(scenario):
    def counted(tags):
        return count_histories(tag_counts(tags), np.ones(len(tags)), np.zeros(len(tags), bool))

    rng, every, first, recycled = np.random.default_rng(1), [], [], []
    for _ in range(1500):
        tags, history = simulate_animals(scenario, rng)
        every.append(counted(np.vstack([tags * (history == n) for n in range(1, 5)])))
        first.append(counted(tags * (history == 1)))
        recycled.append((every[-1].first - first[-1].first).sum(axis=0))
    by_animal = statistics(join(every), join(first), np.hstack(recycled))
    assert_alike(by_animal, statistics(*simulate(scenario, 1500, rng)))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_expected_counts_are_the_mean(scenario):
    drawn = statistics(*simulate(scenario, 20_000, np.random.default_rng(2)))
    error = drawn.mean(axis=1) - statistics(*expected(scenario))[:, 0]
    assert (np.abs(error) <= z_limit(len(error)) * drawn.std(axis=1) / 20_000**0.5 + 1e-9).all()


def test_with_certain_capture_and_certain_loss_all_are_recycled_every_time():
    drawn = simulate(Scenario(50, 4, 1, 1, 1, 0, True, (1, 0, 0, 0)), 2, np.random.default_rng(0))
    assert drawn.every_history.observed.tolist() == [200, 200]
    assert drawn.first_history.observed.tolist() == [50, 50]
    assert drawn.recycled_fraction[:, 0].tolist() == [0, 1, 1, 1]
