"""Reproducible random streams: PCG64 generators that are seeded by a SHA-256 hash.

The hash covers the study's seed, the scenario's values, and a block of replicates or a single
replicate. So a replicate does not depend on the workers, on the order of the work, or on the other
scenarios in the study.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import fields, replace
from functools import cache, lru_cache

import numpy as np

from jstl.model.dealing import histories_with
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import Simulated, simulate
from jstl.model.simulate_histories import TagHistories, simulate_histories
from jstl.model.varying import Varying

BLOCK = 100  # replicates drawn from one stream; changing it changes every result

# These factors are in every hash, in this order. Changing the list changes every result too.
_ALWAYS_IN_KEY = (
    "superpopulation",
    "occasions",
    "double_tagged",
    "survival",
    "capture",
    "retention",
    "deaths_before_first_capture",
    "entry",
)


def stream(seed: int, scenario: Scenario, block: int | str) -> np.random.Generator:
    """Return the random generator for a numbered block of replicates, or for a named purpose."""
    key = hashlib.sha256(json.dumps([seed, _identity(scenario), block]).encode())
    return np.random.Generator(np.random.PCG64(int.from_bytes(key.digest())))


def simulate_block(seed: int, scenario: Scenario, *blocks: int) -> Simulated:
    """Simulate the counts of one or more blocks as one batch. Each block has a separate stream."""
    return simulate(scenario, BLOCK, *(stream(seed, scenario, block) for block in blocks))


def simulate_replicates(seed: int, scenario: Scenario, replicates: Iterable[int]) -> TagHistories:
    """Simulate the histories of these replicates, which the result renumbers from 0.

    If the scenario is simulated as counts, the histories are drawn to match the counts that the
    replicate has in its block.
    """
    streams = {number: stream(seed, scenario, f"histories {number}") for number in replicates}
    if not scenario.counts_suffice:
        return simulate_histories(scenario, *streams.values())
    parts = []
    for place, (number, rng) in enumerate(streams.items()):
        block, row = _recent_block(seed, scenario, number // BLOCK), np.array([number % BLOCK])
        histories = histories_with(
            block.every_history.take(row), block.first_history.take(row), rng
        )
        parts.append(histories._replace(replicate=histories.replicate + place))
    return TagHistories.joined(parts)


def simulate_replicate(seed: int, scenario: Scenario, replicate: int) -> TagHistories:
    return simulate_replicates(seed, scenario, [replicate])


_recent_block = lru_cache(maxsize=1)(simulate_block)


@cache
def history_fingerprint() -> str:
    """Return a digest that changes if numpy or jstl would draw other histories from a seed."""
    plain = Scenario(3000, 5, 0.5, 0.8, 0.6, 0.7)
    probes = plain, replace(plain, dependence=1.0, permanent=0.2, retagging=0.5)
    numbers = np.concatenate([simulate_replicate(0, probe, 0).animals for probe in probes])
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


@cache
def fingerprint() -> str:
    """Return a digest that changes if numpy or jstl would draw other counts from a seed."""
    probe = simulate_block(0, Scenario(3000, 5, 0.5, 0.8, 0.6, 0.7), 0).every_history
    # A change to numpy's sampler may alter few draws: the change in numpy 2.5 alters 1 in 7,000.
    draws = np.random.Generator(np.random.PCG64(0)).binomial(1000, 0.3, 100_000)
    numbers = np.append(probe.recaptures, draws)
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


def _identity(scenario: Scenario) -> list[object]:
    """Return the values of a scenario that go into the hash.

    A factor outside `_ALWAYS_IN_KEY` is included by name, and only if it differs from its default.
    So adding a factor to `Scenario` changes no existing stream.
    """
    others = [
        [factor.name, getattr(scenario, factor.name)]
        for factor in sorted(fields(scenario), key=lambda factor: factor.name)
        if factor.name not in _ALWAYS_IN_KEY and getattr(scenario, factor.name) != factor.default
    ]
    values = [getattr(scenario, name) for name in _ALWAYS_IN_KEY]
    return [
        _varying_identity(value) if isinstance(value, Varying) else value for value in values
    ] + others


def _varying_identity(rate: Varying) -> list[object]:
    """Return the values of a varying rate that go into the hash. Its name is left out."""
    return [rate.way, rate.values, rate.shares] + [rate.untagged] * (rate.untagged is not None)
