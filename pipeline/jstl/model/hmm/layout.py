"""The bookkeeping of the hidden Markov likelihood, which is done once before the search.

A layout lists the distinct probabilities that a batch of histories needs, and counts how often each
data set has each of them. The log-likelihood is then a sum of count x ln(probability).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jstl.model.data_sets import DataSets, tag_ages
from jstl.model.design import Cells, Design
from jstl.model.hmm.paths import SurvivalPaths, TagPaths
from jstl.model.states import NO_TAGS, STATES
from jstl.model.tag_loss import FIRST_TAG, SECOND_TAG
from jstl.numerics.arrays import Array, Index, combinations, distinct_rows
from jstl.numerics.dual import Dual
from jstl.numerics.sparse import Picks, Sums

TAG_USES = ("first", "second", "first alone", "second alone")


class RateTable:
    """The distinct values of one rate that a layout needs.

    A *use* is a named set of cells, such as those of the tagged animals. `rows[use]` gives each
    cell's row in the table.
    """

    def __init__(self, design: Design, name: str, group: int, uses: Mapping[str, Cells]) -> None:
        self.rate = design.rates[name]
        lengths, length_at = np.unique(self.rate.lengths, return_inverse=True)
        keys = {}
        for use, cells in uses.items():
            length = length_at[cells["time"]] if len(lengths) > 1 else 0
            keys[use] = np.asarray(self.rate.rows(cells) * len(lengths) + length)
        distinct = np.unique(np.concatenate([key.ravel() for key in keys.values()]))
        self.rows = {use: np.searchsorted(distinct, key) for use, key in keys.items()}
        self.size = len(distinct)
        self.matrix = design.matrix(name, distinct // len(lengths), group)
        self.lengths = lengths[distinct % len(lengths)]

    def at(self, x: Array) -> Dual:
        """Return the table's values (row, batch) at the parameters x (parameter, batch)."""
        return self.rate.values(x[: self.matrix.shape[1]], self.matrix, self.lengths)

    def rows_of(self, use: str, shape: tuple[int, ...]) -> Index:
        return np.broadcast_to(self.rows[use], shape)


class Tallies(NamedTuple):
    """The number of animals with each outcome in each data set. Every array is (outcome, batch)."""

    tag_outcomes: Array  # by the outcomes of `TagPaths`
    lives: Array  # by life, as `Layout` defines it
    entered: Array  # by kind, without those that showed a scar
    scars: Array  # (1, batch): the histories that began with a scar
    factors: list[Array]  # with one class, the total power of each factor in `Layout.factors`

    def take(self, rows: Index) -> Tallies:
        *arrays, factors = self
        taken: Any = [np.take(array, rows, axis=-1) for array in arrays]
        return Tallies._make([*taken, [array.take(rows, axis=-1) for array in factors]])


class Layout:
    """The indices that the likelihood needs for some kinds of animal in one group.

    An *ending* is a last release, together with all that determines the probabilities of what may
    follow it. A *life* is all of a history that carries information about the animal's hidden
    class. With only one class, a life is just an ending.

    An array by class has all the rows of class 1, and then all the rows of class 2.
    """

    def __init__(
        self, design: Design, group: int, kinds: Index, stacked: DataSets, has_removals: bool
    ) -> None:
        """`has_removals` says whether any animal of the whole group was lost on capture."""
        self.design, self.kinds, self.classes = design, kinds, design.classes
        # Abundance must follow each cohort of tagged animals separately if an animal's survival, or
        # its probability of loss on capture, depends on its history.
        self.follows_cohorts = not design.cjs and (
            design.rates["survival"].depends_on_history
            or (has_removals and design.rates["capture"].depends_on_history)
        )
        self.follows_captures = self.follows_cohorts and has_removals
        data, animals = _distinct_histories(stacked)
        histories, k = data.caught.shape
        self._tables(group, data)

        by_class = self.classes, histories, k - 1
        survival, capture = (table.rows_of("tagged", by_class) for table in self.life_tables)
        last, interval = data.last, np.arange(k - 1)
        depth = np.where(data.removed[:, None], -1, np.maximum(interval - last[:, None], -1))
        self.survival_paths = SurvivalPaths(
            np.tile(depth, (self.classes, 1)),
            survival.reshape(-1, k - 1),
            capture.reshape(-1, k - 1),
            (self.survival.size, self.capture.size),
        )
        self.tag_paths = TagPaths(data, *self._transitions(histories))
        kind = np.searchsorted(kinds, data.kind)
        ending = self._endings(kind, last, depth)

        traits = [data.recycled, *data.caught.T] if self.classes > 1 else []
        example, life = combinations(ending, *traits)
        self.lives = len(example)
        ending_of_life = np.arange(self.classes)[:, None] * self.endings + ending[example]
        self.ending_of_life = Picks(ending_of_life, self.classes * self.endings)
        self.share_of_life = Picks(data.recycled[example].astype(np.intp), 2)
        counted = np.arange(histories) if self.classes == 1 else example
        self.factors = self._factors(
            data.only(counted),
            survival[:, counted],
            capture[:, counted],
            ending[counted],
            kind[counted],
        )

        def tally(outcome: Index, history: Any, outcomes: int) -> Array:
            return (Sums(outcome, history, (outcomes, histories)).matrix @ animals).toarray()

        paths, entered = self.tag_paths, np.flatnonzero(~data.recycled)
        by_factor = self.factors if self.classes == 1 else []
        self.tallies = Tallies(
            tag_outcomes=tally(paths.outcome, paths.history, paths.outcomes.matrix.shape[0]),
            lives=tally(life, np.arange(histories), self.lives),
            entered=tally(kind[entered], entered, len(kinds)),
            scars=stacked.total(stacked.recycled),
            factors=[(sums.matrix.T @ animals).toarray() for sums in by_factor],
        )

    def _tables(self, group: int, data: DataSets) -> None:
        """Make a `RateTable` for each rate, with the cells at which the rate is needed."""
        design, first, k = self.design, data.first, self.design.occasions
        interval, hidden_class = np.arange(k - 1), np.arange(self.classes)[:, None, None]
        age = np.maximum(interval - first[:, None], 0)
        over_interval = {"kind": data.kind[:, None], "time": interval, "age": age}
        at_its_end = {
            "time": interval + 1,
            "caught_before": data.caught[:, :-1] * 1,
        }
        of_animal = over_interval | {"mixture": hidden_class, "just_tagged": 1 * (age == 0)}
        # An animal with a scar was first caught at an unknown time before its history began, so it
        # is taken to be one occasion older.
        older = np.minimum(age + data.recycled[:, None], interval)
        # Harm from tagging applies only at age 0.
        has_harm = "just_tagged" in design.rates["survival"].axes
        survival = {"tagged": of_animal | {"age": age if has_harm else older}}
        capture = {"tagged": of_animal | at_its_end | {"age": older + 1}}
        if not design.cjs:  # these cells are (time, class, kind)
            everyone = {"kind": self.kinds, "mixture": hidden_class[:, 0]}
            survival["untagged"] = everyone | {"time": interval[:, None, None]}
            capture["untagged"] = everyone | {"time": np.arange(k)[:, None, None]}
        if self.follows_cohorts:  # these cells are (cohort, time, class, kind)
            by_cohort = np.maximum(interval - interval[:, None], 0)[..., None, None]
            survival["cohort"] = survival["untagged"] | {
                "age": by_cohort,
                "just_tagged": 1 * (by_cohort == 0),
            }
        if self.follows_captures:
            later = survival["cohort"] | {"age": np.maximum(by_cohort, 1)}
            capture |= {"missed before": later, "caught before": later | {"caught_before": 1}}
        retention: dict[str, Cells] = {}
        for side, tag in enumerate((FIRST_TAG, SECOND_TAG)):
            cells = over_interval | {"tag": side}
            if "tag_age" in design.rates["retention"].axes:
                cells["tag_age"] = tag_ages(data.added, first, tag)
            retention |= {TAG_USES[side]: cells, TAG_USES[side + 2]: cells | {"alone": 1}}

        self.survival = RateTable(design, "survival", group, survival)
        self.capture = RateTable(design, "capture", group, capture)
        self.life_tables = self.survival, self.capture
        self.retention = RateTable(design, "retention", group, retention)
        self.dependence = RateTable(design, "dependence", group, {"pair": over_interval})
        if self.classes > 1:
            self.shares = [
                RateTable(design, name, group, {"all": {"time": 0}})
                for name in ("share", "scarred_share")
                if name in design.rates
            ]
        if "entry" in design.rates:
            entrants = capture["untagged"] | {"time": interval[:, None, None] + 1}
            self.entry = RateTable(design, "entry", group, {"all": entrants})

    def _transitions(self, histories: int) -> tuple[Index, int]:
        """Number the distinct matrices Γ, and record the rates from which each is made.

        The results are the matrix of each (history, interval), and the number of matrices.
        """
        uses = dict.fromkeys(TAG_USES, self.retention) | {"pair": self.dependence}
        rows = np.broadcast_arrays(*(table.rows[use] for use, table in uses.items()))
        example, number = combinations(*(use_rows.ravel() for use_rows in rows))
        self.transition_rates = {
            use: Picks(use_rows.ravel()[example], table.size)
            for (use, table), use_rows in zip(uses.items(), rows, strict=True)
        }
        shape = histories, self.design.occasions - 1
        return np.broadcast_to(number.reshape(rows[0].shape), shape), len(example)

    def _endings(self, kind: Index, last: Index, depth: Index) -> Index:
        """Number the endings, and return the ending of each history.

        The attributes `later_*` list every (class, ending, interval) that follows a last release.
        """
        k = self.design.occasions
        survival_node = self.survival_paths.node.reshape(self.classes, -1, k - 1)
        tag_node = self.tag_paths.node * (depth >= 0)
        example, ending = combinations(kind, last, *survival_node[..., -1], tag_node[:, -1])
        self.endings = len(example)

        its_ending, j = np.nonzero(depth[example] >= 0)
        history, hidden_class = example[its_ending], np.arange(self.classes)[:, None]
        self.later_survival = Picks(survival_node[:, history, j], self.survival_paths.nodes)
        self.later_tags = Picks(np.tile(tag_node[history, j], self.classes), self.tag_paths.nodes)
        self.later_ending = (hidden_class * self.endings + its_ending).ravel()
        self.by_ending = Sums.by(self.later_ending, self.classes * self.endings)
        self.later_arrival = (
            ((j + 1) * self.classes + hidden_class) * len(self.kinds) + kind[history]
        ).ravel()
        nodes = np.arange(self.tag_paths.nodes)
        self.tagless = Picks(len(STATES) * nodes + NO_TAGS, len(STATES) * len(nodes))
        return ending

    def _factors(
        self, data: DataSets, survival: Index, capture: Index, ending: Index, kind: Index
    ) -> list[Sums]:
        """Count how often each (class, history) has each φ, p, 1 - p, χ and ψ p as a factor."""
        first, last, histories = data.first, data.last, len(ending)
        hidden_class, interval = np.arange(self.classes)[:, None], np.arange(survival.shape[-1])
        known_alive = (first[:, None] <= interval) & (interval < last[:, None])

        def exponents(history: Index, rows: Index, size: int) -> Sums:
            return Sums(hidden_class * histories + history, rows, (self.classes * histories, size))

        factors = []
        for rows, chosen, size in (
            (survival, known_alive, self.survival.size),
            (capture, known_alive & data.caught[:, 1:], self.capture.size),
            (capture, known_alive & ~data.caught[:, 1:], self.capture.size),
        ):
            history, j = np.nonzero(chosen)
            factors.append(exponents(history, rows[:, history, j], size))
        rows = hidden_class * self.endings + ending
        factors.append(exponents(np.arange(histories), rows, self.classes * self.endings))
        if self.design.has_entry_parameters:  # a history with a scar says nothing of entry
            history, kinds = np.flatnonzero(~data.recycled), len(self.kinds)
            rows = (first[history] * self.classes + hidden_class) * kinds + kind[history]
            factors.append(exponents(history, rows, self.design.occasions * self.classes * kinds))
        return factors

    @cached_property
    def untagged_rates(self) -> list[list[Picks]]:
        """The selections of φ and then of p for untagged animals: by time, each (class, kind)."""
        selections = []
        for table in self.life_tables:
            by_time = self._by_class_and_kind(table, "untagged", (len(table.rate.lengths),))
            selections.append([Picks(rows, table.size) for rows in by_time])
        return selections

    @cached_property
    def entry_odds(self) -> list[Picks]:
        """The selections (class, kind) of the odds of entry, for each occasion after the first."""
        by_time = self._by_class_and_kind(self.entry, "all", (self.design.occasions - 1,))
        return [Picks(rows, self.entry.size) for rows in by_time]

    @cached_property
    def cohort_rates(self) -> dict[str, list[list[Picks]]]:
        """The selections (class, kind) of each use's rate, by first capture and then by time."""
        intervals, uses = self.design.occasions - 1, {"cohort": self.survival}
        if self.follows_captures:
            uses |= dict.fromkeys(["missed before", "caught before"], self.capture)
        return {
            use: [
                [Picks(rows, table.size) for rows in cohort]
                for cohort in self._by_class_and_kind(table, use, (intervals, intervals))
            ]
            for use, table in uses.items()
        }

    def _by_class_and_kind(self, table: RateTable, use: str, leading: tuple[int, ...]) -> Index:
        return table.rows_of(use, (*leading, self.classes, len(self.kinds)))


def _distinct_histories(data: DataSets) -> tuple[DataSets, Any]:
    """Return each distinct history once, and a sparse table (history, data set) of its animals."""
    sightings = data.caught * np.int8(64) + data.present * 16 + data.absent * 4 + data.added
    flags = np.column_stack([data.removed, data.permanent, data.recycled]).astype(np.int8)
    kind = data.kind.astype(np.int32)[:, None].view(np.int8)
    example, history = distinct_rows(np.hstack([sightings.astype(np.int8), flags, kind]))
    animals = csr_array((data.animals, (history, data.data_set)), (len(example), data.batch))
    return data.only(example), animals
