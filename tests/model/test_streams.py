"""Adding a factor to `Scenario` must leave the existing random streams unchanged."""

from dataclasses import astuple, dataclass

from jstl.model.scenario import Scenario
from jstl.model.streams import stream

SCENARIO = Scenario(1000, 5, 0.5, 0.9, 0.6, 0.7)


@dataclass(frozen=True)
class ExtendedScenario(Scenario):
    wear: float = 0.0
    fouling: float = 0.0


def first_draw(scenario):
    return stream(1, scenario, 0).bit_generator.random_raw()


def test_a_new_factor_moves_a_stream_only_away_from_its_default():
    old = astuple(SCENARIO)
    assert first_draw(ExtendedScenario(*old)) == first_draw(SCENARIO)
    draws = [
        first_draw(ExtendedScenario(*old, **new)) for new in ({}, {"wear": 0.1}, {"fouling": 0.1})
    ]
    assert len(set(draws)) == 3
