"""A fitted model as the truth for a parametric bootstrap, with the data's field protocol."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.data.histories import Histories
from jstl.data.tagsets import at_first_capture, present, unread
from jstl.inference.solve.estimates import Estimates
from jstl.model.simulate_histories import simulate_histories
from jstl.model.states import STATES
from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG
from jstl.model.truth import NEVER, Living
from jstl.numerics.arrays import Array, Index, combinations, ratio

_CELLS = 3_000_000  # histories x occasions that are simulated together


class Resampled(NamedTuple):
    data: Histories  # of all the data sets, stacked
    kind: Index  # (history), as in the fit's design
    data_set: Index
    batch: int


def resampled(
    truth: FittedTruth, replicates: int, most: int, scar_share: float, rng: np.random.Generator
) -> Iterator[Resampled]:
    """Simulated data sets, at most `most` at a time.

    A recycled animal shows a scar with probability `scar_share`.
    """
    data = truth.data
    batch_size = max(1, min(most, _CELLS // data.sightings.size))
    for done in range(0, replicates, batch_size):
        size = min(batch_size, replicates - done)
        drawn = simulate_histories(truth, rng, replicates=size).with_scars_seen(scar_share, rng)
        example = truth.example[drawn.kind]
        new = Histories.simulated(drawn, "scars")
        new = replace(new, group=data.group[example], intervals=data.intervals)
        yield Resampled(new, truth.design_kind[example], drawn.replicate.astype(np.intp), size)


class FittedTruth:
    """A fit as a `Truth`. Without `recycling`, an animal that is tagged again counts as a recruit.

    A Cormack-Jolly-Seber model keeps the first captures as they were in the data.
    """

    def __init__(self, fitted: Estimates, recycling: float) -> None:
        self.data = data = fitted.data
        self.solution, self.design, self.recycling = (
            fitted.solution,
            fitted.solution.design,
            recycling,
        )
        self.design_kind = fitted.specification.kind
        self.occasions, self.full_set = data.occasions, BOTH_TAGS if data.tags == 2 else FIRST_TAG
        self.has_trap_response = "caught_before" in self.design.rates["capture"].axes
        self._first = data.caught.argmax(axis=1)
        opening = at_first_capture(data.sightings)
        state = np.argsort(STATES)[present(data.sightings[opening])]
        self._mark = len(STATES) * ~data.permanent + state

        traits = [data.group, self.design_kind, *[self._first, self._mark] * self.design.cjs]
        self.example, self._kind = combinations(*traits)  # a history of each kind
        self._group = data.group[self.example]

        self._marks = np.zeros((data.group.max() + 1, data.occasions, 2 * len(STATES)))
        np.add.at(self._marks, (data.group, self._first, self._mark), data.animals)
        self._marks += 1e-9 * self._marks.sum(
            axis=1, keepdims=True
        )  # for occasions with no new animal
        self._shares = _field_work(data, self.full_set)

    @np.errstate(all="ignore")
    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        design, data, kinds = self.design, self.data, np.arange(len(self.example))
        drawn = np.zeros((replicates, self.occasions, len(kinds), design.classes), int)
        entered: Any = np.bincount(
            self._kind, data.animals * ~(data.recycled & (self.recycling > 0))
        )
        if design.cjs:
            by_class = rng.multinomial(entered.astype(int), self._class_shares(), drawn.shape[::2])
            drawn[:, self._first[self.example], kinds] = by_class
            return drawn

        # One kind in the design may include animals from several of the data's groups.
        design_kind = self.design_kind[self.example]
        portion = ratio(entered, np.bincount(design_kind, entered).astype(float)[design_kind])
        for group, population in enumerate(self.solution.point.populations(self.recycling > 0)):
            apparent = np.zeros((self.occasions, design.classes, len(design.group_of_kind)))
            apparent[..., design.group_of_kind == group] = population.apparent_entrants()[..., 0]
            cells = np.maximum(apparent[..., design_kind] * portion, 0).swapaxes(1, 2)
            cells += 1e-9 * cells.sum(
                axis=0
            )  # for occasions at which only the correction has entrants
            entrants = population.entrants.value[:, 0]
            cells = ratio(cells, cells.sum(axis=(1, 2), keepdims=True))
            cells *= np.maximum(entrants, 0)[:, None, None]
            if cells.sum() > 0:
                size, shares = round(max(entrants.sum(), 0)), cells.ravel() / cells.sum()
                drawn += rng.multinomial(size, shares, replicates).reshape(drawn.shape)
        return drawn

    def _class_shares(self) -> list[float]:
        if self.design.classes == 1:
            return [1.0]
        cells = {"kind": np.zeros(1, np.intp), "time": 0}
        second = self.design.rates_at("share", cells, self.solution.x).item()
        return [1 - second, second]

    def first_marks(self, animals: Living) -> Array:
        if self.design.cjs:
            marks = np.eye(self._marks.shape[-1])[self._mark[self.example[animals.kind]]]
        else:
            marks = self._marks[self._group[animals.kind], animals.time]
        return marks.reshape(len(marks), 2, len(STATES))

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> Array:
        return self._rate("retention", animals, tag=tag, tag_age=tag_age, alone=int(alone))

    def unread(self, animals: Living) -> Array:
        return self._shares["unread"][self._group[animals.kind], animals.time]

    def chance(self, event: str, animals: Living) -> Any:
        if event in self._shares:
            return self._shares[event][self._group[animals.kind], animals.time]
        if event != "capture":
            return self._rate(event, animals)
        cjs, untagged = self.design.cjs, animals.age == NEVER
        if cjs and untagged.all():
            return 1.0
        capture = self._rate(
            event,
            animals,
            age=np.maximum(animals.age, 1),
            caught_before=animals.caught_before.astype(np.intp),
        )
        return np.where(untagged & cjs, 1, capture)

    def _rate(self, name: str, animals: Living, **more: Any) -> Array:
        """Each animal's rate. A tagless animal keeps its age, but its new tags start at age 0."""
        has_harm = "just_tagged" in self.design.rates[name].axes
        is_of_animal = name in ("survival", "capture") and not has_harm
        age = animals.age if is_of_animal else animals.history_age
        cells = {
            "kind": self.design_kind[self.example[animals.kind]],
            "time": animals.time,
            "age": np.maximum(age, 0),
            "just_tagged": 1 * (animals.history_age == 0),
            "mixture": animals.hidden_class,
        }
        return self.design.rates_at(name, cells | more, self.solution.x)[:, 0]


def _field_work(data: Histories, full_set: int) -> dict[str, Array]:
    """(group, occasion): the proportions removed, re-tagged, and with each set of tags unread."""
    members = (data.group == np.arange(data.group.max() + 1)[:, None]) * data.animals
    recaptured = data.caught & ~at_first_capture(data.sightings)
    last = at_first_capture(data.sightings[:, ::-1])[:, ::-1]
    retagged, not_read = data.added > 0, unread(data.sightings)
    lacks_a_tag = recaptured & (present(data.sightings) != full_set) & (not_read == 0)
    patterns = [
        members @ (recaptured & ~retagged & (not_read == tags)) for tags in range(BOTH_TAGS + 1)
    ]
    return {
        "removal": ratio(members @ (last & data.removed[:, None]), members @ data.caught),
        "retagging": ratio(members @ retagged, members @ (lacks_a_tag | retagged)),
        "unread": np.stack(patterns, axis=-1) + 1e-9 * np.eye(1, len(patterns)),
    }
