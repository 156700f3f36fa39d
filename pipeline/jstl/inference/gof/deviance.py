"""A parametric bootstrap test of the fitted model's deviance."""

import math

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import present, tag_counts, unread
from jstl.inference.gof.captures import next_captures
from jstl.inference.gof.tables import Test
from jstl.inference.intervals.bootstrap import refits
from jstl.inference.solve.estimates import Estimates, Settings
from jstl.model.parameters import Model
from jstl.numerics.arrays import distinct_rows


def bootstrap_test(fitted: Estimates, settings: Settings) -> Test:
    """The bootstrap test. Its `df` field holds the mean of the simulated deviances."""
    model = fitted.specification.model
    observed = 2 * (saturated_loglik(fitted.data, model) - fitted.loglik)
    simulated = np.array(
        [
            2 * (saturated_loglik(data.part(data_set == number), model) - loglik)
            for data, data_set, solution in refits(fitted, settings)
            for number, loglik in enumerate(solution.loglik)
            if not math.isnan(loglik) and number in data_set
        ]
    )
    p = (1 + np.sum(simulated >= observed - 1e-6)) / (1 + len(simulated))
    mean = round(float(simulated.mean()), 1) if len(simulated) else 0.0
    return Test("bootstrap", None, observed, mean, float(p))


def saturated_loglik(data: Histories, model: Model) -> float:
    """The log-likelihood of the reference model from which the deviance is measured.

    In that model, each kind of release has free probabilities for when the animal is next caught,
    and with how many tags. A kind of release is an occasion, a group, the marks, and whether the
    animal was new. A free probability for each whole history would add so many empty cells that the
    test would have little power.
    """
    k, first = data.occasions, data.caught.argmax(axis=1)
    history, j = np.nonzero(data.caught)
    next_capture = next_captures(data.caught)[history, j]
    released = (next_capture < k) | ~data.removed[history]
    history, j, next_capture = history[released], j[released], next_capture[released]
    animals, not_read = data.animals[history], unread(data.sightings)
    before = tag_counts(present(data.sightings) | data.added)[history, j]
    kind = [j, data.group[history], data.permanent[history], before, not_read[history, j]]
    kind.append(first[history] == j)

    recaptured = next_capture < k
    after, read = (
        data.tags_seen[history, next_capture % k] * recaptured,
        not_read[history, next_capture % k] * recaptured,
    )
    loglik = _multinomials(kind, next_capture, animals) + _multinomials(
        [*kind, next_capture, read], after, animals
    )
    # The fitted likelihood also has the probability of which of the two tags was lost.
    loglik -= math.log(2) * animals[(before == 2) & (after == 1) & (read == 0)].sum()
    if not model.cjs:
        entered = data.animals * ~data.recycled
        loglik += _multinomials([data.group * model.entry_by_group], first, entered)
    if model.scar_probability:  # the scars at each occasion have a free Poisson mean
        scars = np.bincount(first, data.animals * data.recycled)
        loglik += scars @ np.log(np.maximum(scars, 1)) - scars.sum()
    return float(loglik)


def _multinomials(kind: list[np.ndarray], outcome: np.ndarray, animals: np.ndarray) -> float:
    """The maximum log-likelihood of the outcomes, with a separate multinomial for each kind."""

    def sum_of_n_log_n(columns: list[np.ndarray]) -> float:
        counts = np.bincount(distinct_rows(np.column_stack(columns))[1], animals)
        return float(counts @ np.log(np.maximum(counts, 1)))

    return sum_of_n_log_n([*kind, outcome]) - sum_of_n_log_n(kind)
