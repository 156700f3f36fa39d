"""Populations with heavy tag loss, in which one assumption of the model may fail."""

from dataclasses import dataclass, replace

import numpy as np

import jstl
from jstl.data.histories import Histories
from jstl.model.scenario import Scenario
from jstl.model.simulate_histories import simulate_histories


@dataclass(frozen=True)
class Broken(Scenario):
    transients: float = 0  # the share of new animals that leave for good
    trap_response: float = 0  # added to capture, for an animal that was caught last time
    wear: float = 0  # taken off retention in each interval of a tag's life

    @property
    def has_trap_response(self):
        return bool(self.trap_response)

    def chance(self, event, animals):
        usual = super().chance(event, animals)
        if event == "survival":
            return usual * (1 - self.transients * (animals.age == 0))
        return usual + self.trap_response * animals.caught_before * (event == "capture")

    def tag_stays(self, animals, tag, tag_age, alone):
        return np.maximum(self.retention - self.wear * tag_age, 0)


SOUND = Broken(3000, 8, 0.7, survival=0.85, capture=0.5, retention=0.6)
MARKED = replace(SOUND, permanent=0.15)
FAILURES = {
    "3.SR": replace(SOUND, transients=0.2),
    "2.CT": replace(SOUND, trap_response=0.15),
    "tag_age": replace(SOUND, retention=0.7, wear=0.1),
    "tag_pairs": replace(MARKED, dependence=1.5),
}


def data_sets(truth, replicates, seed=0):
    drawn = simulate_histories(truth, np.random.default_rng(seed), replicates=replicates)
    return [Histories.simulated(own) for own in drawn.by_replicate(replicates)]


def rejections(truth, replicates, **options):
    """For each test, the share of the data sets in which it fails at the 5% level."""
    tests = [jstl.gof(data, **options).totals for data in data_sets(truth, replicates)]
    return {own[0].name: np.mean([t.p <= 0.05 for t in own]) for own in zip(*tests, strict=True)}
