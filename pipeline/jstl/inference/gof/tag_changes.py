"""Chi-square tests of the fitted model for tag loss, from the tags lost between captures.

The tests condition on each recapture. Survival and capture probability do not depend on an animal's
tags, so they play no part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import present, tag_counts, unread
from jstl.inference.gof.captures import next_captures
from jstl.inference.gof.tables import Test, chi_square
from jstl.inference.solve.estimates import Estimates
from jstl.model.data_sets import tag_ages
from jstl.model.states import STATES, moved, transition_probabilities
from jstl.model.tag_loss import FIRST_TAG, SECOND_TAG
from jstl.numerics.arrays import Array, Index, Mask

_STEP = 1e-6  # for the finite differences of the probabilities in each parameter
_LEAST_VARIANCE = 4  # that a count needs for the normal approximation
_LEAST_UNEXPLAINED = (
    0.2  # the share of a contrast's variance that the parameters must leave to test
)
_TAGS_IN_STATE = np.array([2, 1, 1, 0])
_CHANGES = [(2, 2), (2, 1), (2, 0), (1, 1), (1, 0)]


class Change(NamedTuple):
    tag_age: int  # of the older tag, at the recapture
    before: int  # the number of tags at release
    after: int  # the number of tags at the recapture
    observed: int
    expected: float


class _Recaptures(NamedTuple):
    """The recaptures of animals released with a tag, whose tags were read at both captures."""

    animals: Array
    tag_age: Index
    before: Index
    seen: Mask  # (state, recapture)
    probabilities: Array  # (state, recapture)
    scores: Array  # (parameter, state, recapture): the derivatives of the log-probabilities


def tag_tests(fitted: Estimates) -> tuple[list[Test], list[Change]]:
    recaptures = _recaptures(fitted)
    after = _TAGS_IN_STATE[:, None]
    lost = np.maximum(recaptures.before - after, 0)
    by_age = [lost * np.isin(recaptures.tag_age, ages) for ages in _age_classes(recaptures, lost)]
    tests = [_test("tag_age", recaptures, by_age)]
    if fitted.data.permanent.any() and fitted.data.tags == 2:
        losses = [(recaptures.before == a) & (after == b) for a, b in _CHANGES if b < a]
        tests.append(_test("tag_pairs", recaptures, losses))

    changes = []
    for age in np.unique(recaptures.tag_age).tolist():
        for a, b in _CHANGES:
            counted = (
                (recaptures.tag_age == age) & (recaptures.before == a) & (after == b)
            ) * recaptures.animals
            observed, expected = (
                np.sum(counted * recaptures.seen),
                np.sum(counted * recaptures.probabilities),
            )
            if observed or expected:
                changes.append(Change(age, a, b, round(observed), float(expected)))
    return tests, changes


def _recaptures(fitted: Estimates) -> _Recaptures:
    data, design, kind = fitted.data, fitted.solution.design, fitted.specification.kind
    history, release, recapture = _gaps(data)
    is_read, share_read = _reading(data, history, release, recapture)
    history, release, recapture = history[is_read], release[is_read], recapture[is_read]
    left_with = (present(data.sightings) | data.added)[history, release]
    first = data.caught.argmax(axis=1)
    ages = [tag_ages(data.added, first, tag).T[:, history] for tag in (FIRST_TAG, SECOND_TAG)]
    of_tags = np.append(design.rates["retention"].place, design.rates["dependence"].place)
    steps = -_STEP * np.eye(design.size)[:, of_tags]
    x = fitted.solution.x + np.column_stack([np.zeros(design.size), steps])

    states = np.array(STATES)[:, None]
    probabilities = (left_with == states)[..., None] * np.ones(x.shape[1])
    for j in range(data.occasions - 1):
        at_large = (release <= j) & (j < recapture)
        cells = {"kind": kind[history[at_large]], "time": j, "age": j - first[history[at_large]]}
        a, b, a_alone, b_alone = (
            design.rates_at(
                "retention", cells | {"tag": i, "tag_age": age[j, at_large], "alone": alone}, x
            )
            for alone in (0, 1)
            for i, age in enumerate(ages)
        )
        odds_ratio = np.exp(design.rates_at("dependence", cells, x))
        gamma = transition_probabilities(a, b, odds_ratio, a_alone, b_alone)
        probabilities[:, at_large] = moved(probabilities[:, at_large], gamma)
    probabilities[-1] *= data.permanent[history, None]  # only these are recognised with no tag
    probabilities *= share_read[:, is_read, None]
    probabilities /= probabilities.sum(axis=0)
    at_maximum, stepped = probabilities[..., 0], np.moveaxis(probabilities[..., 1:], -1, 0)
    scores = (at_maximum - stepped) / _STEP / np.where(at_maximum > 0, at_maximum, 1)

    at_the_end = recapture - 1, np.arange(len(history))
    carried = [(left_with & tag > 0) for tag in (FIRST_TAG, SECOND_TAG)]
    return _Recaptures(
        animals=data.animals[history].astype(float),
        tag_age=1 + np.max([age[at_the_end] for age in ages] * np.array(carried), axis=0),
        before=tag_counts(left_with).astype(np.intp),
        seen=present(data.sightings)[history, recapture] == states,
        probabilities=at_maximum,
        scores=scores,
    )


def _gaps(data: Histories) -> tuple[Index, Index, Index]:
    """For each recapture of a release with known tags: its history, and both occasions."""
    following, not_read = next_captures(data.caught), unread(data.sightings)
    tagged = (present(data.sightings) | data.added > 0) & (not_read & ~data.added == 0)
    history, release = np.nonzero(tagged & (following < data.occasions))
    return history, release, following[history, release]


def _reading(
    data: Histories, history: Index, release: Index, recapture: Index
) -> tuple[Mask, Array]:
    """Whether each recapture's tags were all read, and the probability (state, recapture) of that.

    A tag goes unread more often if its partner or a permanent mark identifies the animal. So the
    recaptures that were read in full are no fair sample, unless that is allowed for.
    """
    sightings, animals = data.sightings[history, recapture], data.animals[history]
    found, not_read = present(sightings), unread(sightings)
    left_with = (present(data.sightings) | data.added)[history, release]
    marks = 2 * left_with.astype(np.intp) + data.permanent[history]
    share_read = np.ones((len(STATES), len(history)))
    for tag, partner in ((FIRST_TAG, SECOND_TAG), (SECOND_TAG, FIRST_TAG)):
        for has_partner in (0, partner):
            alike = animals * ((not_read & partner == 0) & (found & partner == has_partner))
            read, total = (
                np.bincount(marks, counts) for counts in (alike * (not_read & tag == 0), alike)
            )
            share = np.where(read > 0, read / np.maximum(total, 1), total == 0)
            share_read[np.array(STATES) & partner == has_partner] *= share[marks]
    return not_read == 0, share_read


def _moments(recaptures: _Recaptures, values: np.ndarray) -> tuple[Array, Array]:
    """The residuals and the covariance of the totals of `values` (total, state, recapture)."""
    means = np.einsum("tsr,sr->tr", values, recaptures.probabilities)
    centred = (values - means[:, None]).reshape(len(values), recaptures.seen.size)
    observed = (recaptures.seen * recaptures.animals).ravel()
    expected = (recaptures.probabilities * recaptures.animals).ravel()
    return centred @ observed, centred * expected @ centred.T


def _age_classes(recaptures: _Recaptures, lost: Index) -> Iterator[list[int]]:
    """Classes of tag age, pooled from the oldest until each has enough variance to test."""
    ages: list[int] = []
    for age in np.unique(recaptures.tag_age)[::-1].tolist():
        ages.append(age)
        if (
            _moments(recaptures, lost[None] * np.isin(recaptures.tag_age, ages))[1].item()
            >= _LEAST_VARIANCE
        ):
            yield ages
            ages = []


def _test(name: str, recaptures: _Recaptures, counts: list[np.ndarray]) -> Test:
    """Neyman's C(alpha) test of the counts, which is Pearson's test after a regression.

    The counts are regressed on the scores of the tag-loss parameters. What remains does not depend
    on the error in those parameters, even though they were not estimated from these counts alone.
    """
    if not counts:
        return chi_square(name, None, 0.0, 0)
    _, variance = _moments(recaptures, np.array(counts, float))
    spread, directions = np.linalg.eigh(variance)
    enough = spread >= _LEAST_VARIANCE / 4
    whitening = directions[:, enough].T / np.sqrt(spread[enough])[:, None]
    contrasts = np.tensordot(whitening, counts, axes=1)  # independent, and each of variance 1

    n = len(contrasts)
    residuals, variance = _moments(recaptures, np.concatenate([contrasts, recaptures.scores]))
    slopes = variance[:n, n:] @ np.linalg.pinv(variance[n:, n:], 1e-8, hermitian=True)
    residuals = residuals[:n] - slopes @ residuals[n:]
    unexplained, directions = np.linalg.eigh(variance[:n, :n] - slopes @ variance[n:, :n])
    tested = unexplained >= _LEAST_UNEXPLAINED
    statistic = np.sum((residuals @ directions[:, tested]) ** 2 / unexplained[tested])
    return chi_square(name, None, float(statistic), int(tested.sum()))
