"""The fitted model's deviance, judged by a parametric bootstrap."""

import math

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import present, tag_counts, unread
from jstl.inference.bootstrap import refits
from jstl.inference.estimates import Estimates, Settings
from jstl.inference.gof.captures import next_captures
from jstl.inference.gof.tables import Test
from jstl.model.parameters import Model
from jstl.numerics.arrays import distinct_rows


def bootstrap_test(found: Estimates, settings: Settings) -> Test:
    """Its `df` is the mean of the simulated deviances."""
    model = found.specification.model
    observed = 2 * (free_loglik(found.data, model) - found.loglik)
    simulated = np.array(
        [
            2 * (free_loglik(data.part(data_set == number), model) - loglik)
            for data, data_set, solution in refits(found, settings)
            for number, loglik in enumerate(solution.loglik)
            if not math.isnan(loglik) and number in data_set
        ]
    )
    p = (1 + np.sum(simulated >= observed - 1e-6)) / (1 + len(simulated))
    mean = round(float(simulated.mean()), 1) if len(simulated) else 0.0
    return Test("bootstrap", None, observed, mean, float(p))


def free_loglik(data: Histories, model: Model) -> float:
    """If each kind of release had its own chances of when, and with what, the animal comes next.

    A kind is an occasion, a group, the marks, and whether the animal was new. A chance for each
    whole history would add so many empty cells that the test had little power.
    """
    k, first = data.occasions, data.caught.argmax(axis=1)
    history, j = np.nonzero(data.caught)
    then = next_captures(data.caught)[history, j]
    released = (then < k) | ~data.removed[history]
    history, j, then = history[released], j[released], then[released]
    animals, not_read = data.animals[history], unread(data.sightings)
    before = tag_counts(present(data.sightings) | data.added)[history, j]
    kind = [j, data.group[history], data.permanent[history], before, not_read[history, j]]
    kind.append(first[history] == j)

    again = then < k
    after, read = data.tags_seen[history, then % k] * again, not_read[history, then % k] * again
    loglik = _multinomials(kind, then, animals) + _multinomials([*kind, then, read], after, animals)
    # The model also says which of two tags was lost.
    loglik -= math.log(2) * animals[(before == 2) & (after == 1) & (read == 0)].sum()
    if not model.cjs:
        entered = data.animals * ~data.recycled
        loglik += _multinomials([data.group * model.entry_by_group], first, entered)
    if model.scar_probability:  # each occasion's scars have a Poisson mean of their own
        scars = np.bincount(first, data.animals * data.recycled)
        loglik += scars @ np.log(np.maximum(scars, 1)) - scars.sum()
    return float(loglik)


def _multinomials(kind: list[np.ndarray], outcome: np.ndarray, animals: np.ndarray) -> float:
    """The highest log-likelihood of the outcomes, if each kind has its own chances."""

    def sum_of_n_log_n(columns: list[np.ndarray]) -> float:
        counts = np.bincount(distinct_rows(np.column_stack(columns))[1], animals)
        return float(counts @ np.log(np.maximum(counts, 1)))

    return sum_of_n_log_n([*kind, outcome]) - sum_of_n_log_n(kind)
