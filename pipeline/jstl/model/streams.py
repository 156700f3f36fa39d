"""Random streams, keyed by the seed, the scenario's values and a block of replicates, or one.

So a replicate does not depend on workers, on order, or on what else is in the study.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import fields, replace
from functools import cache, lru_cache

import numpy as np

from jstl.model.linking import histories_with
from jstl.model.scenario import Scenario
from jstl.model.simulate_counts import Simulated, simulate
from jstl.model.simulate_histories import TagHistories, simulate_histories
from jstl.model.varying import Varying

BLOCK = 100  # replicates drawn from one stream; changing it changes every result

# These are in every key, in this order. Changing that changes every result too.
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
    key = hashlib.sha256(json.dumps([seed, _identity(scenario), block]).encode())
    return np.random.Generator(np.random.PCG64(int.from_bytes(key.digest())))


def simulate_block(seed: int, scenario: Scenario, *blocks: int) -> Simulated:
    """One block or several. Each has its own stream, and together they share the bookkeeping."""
    return simulate(scenario, BLOCK, *(stream(seed, scenario, block) for block in blocks))


def simulate_replicates(seed: int, scenario: Scenario, replicates: Iterable[int]) -> TagHistories:
    """Their histories, with `replicate` counting from 0 among them.

    Where counts are drawn, these are histories that give the counts of the replicate's block.
    """
    streams = {number: stream(seed, scenario, f"histories {number}") for number in replicates}
    if not scenario.counts_suffice:
        return simulate_histories(scenario, *streams.values())
    parts = []
    for place, (number, rng) in enumerate(streams.items()):
        block, own = _recent_block(seed, scenario, number // BLOCK), np.array([number % BLOCK])
        one = histories_with(block.every_history.take(own), block.first_history.take(own), rng)
        parts.append(one._replace(replicate=one.replicate + place))
    return TagHistories.joined(parts)


def simulate_replicate(seed: int, scenario: Scenario, replicate: int) -> TagHistories:
    return simulate_replicates(seed, scenario, [replicate])


_recent_block = lru_cache(maxsize=1)(simulate_block)


@cache
def history_fingerprint() -> str:
    """Like `fingerprint`, for the draws of histories."""
    plain = Scenario(3000, 5, 0.5, 0.8, 0.6, 0.7)
    probes = plain, replace(plain, dependence=1.0, permanent=0.2, retagging=0.5)
    numbers = np.concatenate([simulate_replicate(0, probe, 0).animals for probe in probes])
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


@cache
def fingerprint() -> str:
    """A digest that changes if numpy or jstl would draw other numbers from the same seed."""
    probe = simulate_block(0, Scenario(3000, 5, 0.5, 0.8, 0.6, 0.7), 0).every_history
    # A change to numpy's sampler can be rare. That of numpy 2.5 shows once in 7,000 such draws.
    draws = np.random.Generator(np.random.PCG64(0)).binomial(1000, 0.3, 100_000)
    numbers = np.append(probe.recaptures, draws)
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


def _identity(scenario: Scenario) -> list[object]:
    """Any other factor joins by name, and only away from its default, so it moves no old stream."""
    others = [
        [factor.name, getattr(scenario, factor.name)]
        for factor in sorted(fields(scenario), key=lambda factor: factor.name)
        if factor.name not in _ALWAYS_IN_KEY and getattr(scenario, factor.name) != factor.default
    ]
    values = [getattr(scenario, name) for name in _ALWAYS_IN_KEY]
    return [_of_table(value) if isinstance(value, Varying) else value for value in values] + others


def _of_table(rate: Varying) -> list[object]:
    return [rate.way, rate.values, rate.shares] + [rate.untagged] * (rate.untagged is not None)
