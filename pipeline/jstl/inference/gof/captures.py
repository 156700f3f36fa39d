"""The contingency-table tests 3.SR, 3.SM, 2.CT and 2.CL, which need no fitted model.

An animal with two tags is more likely to be recognised again than an animal with one. So each table
holds only animals that were released with the same marks. docs/trust.md describes the tests.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.data.tagsets import present, tag_counts, unread
from jstl.inference.formula.parsing import parsed, spelt
from jstl.inference.formula.specification import specify
from jstl.inference.gof.tables import Test, chi_square, homogeneity
from jstl.model.parameters import Form, Model
from jstl.numerics.arrays import Array, Index, Mask

NAMES = ("3.SR", "3.SM", "2.CT", "2.CL")
MODELLED_BY = {
    "3.SR": "survival or tag retention that differs between new and old animals",
    "3.SM": "tag retention that differs between new and old animals",
    "2.CT": "a trap response",
}
# With only these in its formula, retention is the same for all the animals in a table.
_ALIKE_IN_A_TABLE = {"time", "occasion", "Time", "elapsed", "group", "tag", "alone"}
_SIGNED = ("3.SR", "2.CT")
BY_AGE = "Age", "age", "elapsed_age", "just_tagged"
UNKNOWN, PERMANENT = 0, 3  # codes for an animal's marks, where 1 and 2 are numbers of tags
_MARKS = {1: "one tag", 2: "two tags", PERMANENT: "permanent"}


class Component(NamedTuple):
    """The test of one contingency table."""

    name: str
    group: str | None
    occasion: int
    marks: str
    statistic: float
    df: int
    p: float
    z: float


def components(data: Histories) -> list[Component]:
    parts, split = [], len(_kinds_of_marks(data)) > 1
    for number, group in enumerate(data.groups if len(data.groups) > 1 else [None]):
        for name, j, marks, table in _tables(data.part(data.group == number)):
            statistic, df, z = homogeneity(table, split)
            p = chi_square(name, group, statistic, df).p
            z = z if name in _SIGNED else math.nan
            parts.append(Component(name, group, j + 1, _MARKS[marks], statistic, df, p, z))
    return sorted(parts, key=lambda part: NAMES.index(part.name))


def explained(
    data: Histories, models: Iterable[Mapping[str, Form]], by_occasion: OccasionCovariates | None
) -> list[str]:
    """The tests whose failure one of these models allows for, and that c-hat should leave out."""
    names = set()
    for forms in models:
        survival, capture = (forms.get(rate, Form()) for rate in ("survival", "capture"))
        if capture.formula and "caught_before" in parsed(capture.formula).variables:
            names.add("2.CT")
        if survival.formula and set(BY_AGE) & set(parsed(survival.formula).variables):
            design = specify(data, Model(survival, cjs=True), by_occasion).design
            names |= {"3.SR"} if design.rates["survival"].first_interval_differs() else set()
        retention = forms.get("retention", Form()).formula
        if retention and (data.tags == 2 or data.permanent.any()):
            used = set(map(spelt, parsed(retention).variables)) - _ALIKE_IN_A_TABLE
            used -= {column["name"] for column in data.source.columns if column["role"] == "group"}
            if used.difference(by_occasion.columns if by_occasion else ()):
                names |= {"3.SR", "3.SM"}
    return sorted(names, key=NAMES.index)


def totals(
    parts: Sequence[Component], groups: Sequence[str], left_out: Sequence[str] = ()
) -> list[Test]:
    """The four tests and the sum of those not `left_out`, for all the data and for each group."""
    tests = []
    for group in [None, *(groups if len(groups) > 1 else [])]:
        for name in (*NAMES, "overall"):
            summed = set(NAMES).difference(left_out) if name == "overall" else {name}
            included = [c for c in parts if c.name in summed and group in (c.group, None)]
            statistic = round(math.fsum(c.statistic for c in included), 3)
            z = math.fsum(c.z for c in included) / math.sqrt(len(included) or 1)
            z = z if name in _SIGNED else math.nan
            tests.append(chi_square(name, group, statistic, sum(c.df for c in included), z))
    return tests


def c_hat(parts: Sequence[Component], left_out: Sequence[str]) -> float:
    overall = totals(parts, [], left_out)[-1]
    return overall.statistic / overall.df if overall.df else math.nan


def _marks_on(data: Histories, released: bool) -> Index:
    """(history, occasion): 1 or 2 tags, PERMANENT or UNKNOWN, on capture or when `released`."""
    added = data.added * released
    read = unread(data.sightings) & ~added == 0
    tags = tag_counts(present(data.sightings) | added) * read
    return np.where(data.permanent[:, None], PERMANENT, tags)


def next_captures(caught: Mask) -> Index:
    """(history, occasion): the occasion of the next capture, or the number of occasions if none."""
    k = caught.shape[1]
    later = np.minimum.accumulate(np.where(caught, np.arange(k), k)[:, ::-1], axis=1)[:, ::-1]
    return np.column_stack([later[:, 1:], np.full(len(caught), k)])


def _kinds_of_marks(data: Histories) -> list[int]:
    return np.setdiff1d(_marks_on(data, released=True)[data.caught], UNKNOWN).tolist()


def _tables(data: Histories) -> Iterator[tuple[str, int, int, Array]]:
    """Each contingency table, after its test's name, its occasion (from 0) and its marks."""
    k, caught, histories = data.occasions, data.caught, np.arange(len(data.animals))
    first, following = caught.argmax(axis=1), next_captures(caught)
    latest = np.maximum.accumulate(caught * np.arange(k), axis=1)
    came_with, left_with = _marks_on(data, released=False), _marks_on(data, released=True)

    def table(chosen: Mask, second_row: Mask, column: Index, columns: int) -> Array:
        cells = (second_row * columns + column)[chosen]
        return np.bincount(cells, data.animals[chosen], 2 * columns).reshape(2, -1).astype(float)

    for marks in _kinds_of_marks(data):
        for j in range(1, k - 1):
            next_capture, new = following[:, j], first == j
            recaptured, same_marks = next_capture < k, left_with[histories, latest[:, j]] == marks
            released = caught[:, j] & same_marks & (recaptured | ~data.removed)
            yield "3.SR", j, marks, table(released, new, 1 * ~recaptured, 2)
            yield (
                "3.SM",
                j,
                marks,
                table(released & recaptured, new, next_capture - j - 1, k - j - 1),
            )
            # The marks on an animal that was missed are known only if it came back with them all.
            known_alive = (
                (first <= j)
                & recaptured
                & same_marks
                & (came_with[histories, next_capture % k] == marks)
            )
            if j < k - 2:
                yield (
                    "2.CT",
                    j,
                    marks,
                    table(known_alive, caught[:, j], 1 * (next_capture > j + 1), 2),
                )
            if j < k - 3:
                later = known_alive & (next_capture > j + 1)
                yield "2.CL", j, marks, table(later, caught[:, j], next_capture - j - 2, k - j - 2)
