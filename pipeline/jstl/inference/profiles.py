"""Profile-likelihood intervals for a fit's rows, by whichever engine fitted it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jstl.inference.estimates import Estimates, Row
from jstl.model.history_engine.profile import Profiles
from jstl.model.maximum import Maximum
from jstl.model.profile import rate_intervals, size_intervals
from jstl.numerics.arrays import Array, Mask

_BATCH = 300_000  # intervals x parameters² that are sought together


class Place(NamedTuple):
    """Of a row among a fit's estimates."""

    table: str  # rates, sizes or corrected
    number: int


def can_be_profiled(found: Estimates, row: Row) -> bool:
    from_counts = isinstance(found.engine, Maximum)
    if row.name == "entry" or (row.name == "abundance" and not from_counts):
        return False
    # With no recapture, N has no estimate, but its interval can say that there is no upper end.
    unbounded = from_counts and row.name == "superpopulation" and found.engine.no_estimate[0]
    return row.note != "unidentified" or bool(unbounded)


def seconds_for_each(found: Estimates) -> float:
    """Very roughly, and from the size of the model alone, so that it is the same on any machine."""
    if isinstance(found.engine, Maximum):
        size, groups = len(found.engine.x), len(found.engine.groups)
        return 2e-6 * size**2 * found.engine.parameters.occasions / groups + 1e-8 * size**3
    return float(10 * (2 * found.engine.likelihood.inputs.size + 10) * _seconds_a_pass(found))


def seconds_spent(found: Estimates) -> float:
    """Likewise, by the history engine so far. Degenerate data can take far more than foreseen."""
    if isinstance(found.engine, Maximum):
        return 0.0
    return float(found.engine.likelihood.passes * _seconds_a_pass(found))


def _seconds_a_pass(found: Estimates) -> float:
    inputs = found.engine.likelihood.inputs
    return float(inputs.occasions * inputs.classes * (2e-4 + 2e-7 * len(inputs.observed.animals)))


def profile_intervals(
    found: Estimates, places: Sequence[Place], groups: Sequence[str]
) -> Iterator[tuple[Place, Array]]:
    """The two ends for each place. `groups` are those that have their own entry."""
    for table in ("sizes", "corrected", "rates"):
        numbers = [place.number for place in places if place.table == table]
        if not numbers:
            continue
        rows = [getattr(found, table)[number] for number in numbers]
        members = np.array([[row.group in (None, g) for row in rows] for g in groups or [""]])
        by_engine = _by_counts if isinstance(found.engine, Maximum) else _by_histories
        for number, ends in zip(numbers, by_engine(found, table, numbers, members), strict=True):
            yield Place(table, number), ends


def _by_counts(found: Estimates, table: str, numbers: list[int], members: Mask) -> Iterator[Array]:
    maximum = found.engine
    together = max(1, _BATCH // (len(maximum.x) + maximum.parameters.occasions) ** 2)
    for start in range(0, len(numbers), together):
        own = slice(start, start + together)
        sets = np.zeros(len(numbers[own]), np.intp)
        if table == "rates":
            yield from rate_intervals(maximum, sets, np.array(numbers[own])).T
        else:
            sizes = np.array([found.sizes[number].occasion or 0 for number in numbers[own]])
            yield from size_intervals(maximum, sets, sizes, members[:, own], table == "corrected").T


def _by_histories(
    found: Estimates, table: str, numbers: list[int], members: Mask
) -> Iterator[Array]:
    _, likelihood, maximum, tables = found.engine
    profiles = Profiles(likelihood, maximum)
    if table != "rates":
        for own in members.T:
            yield profiles.of_superpopulation(own, table == "corrected")
        return
    parts = [found.predictor[rate].matrices(shown)[1] for rate, shown in tables.items()]
    links = np.vstack([*parts, np.eye(len(maximum.x))[likelihood.places["mixture"]]])
    known: dict[bytes, Array] = {}  # many rows may show one rate
    for number in numbers:
        key = links[number].tobytes()
        if key not in known:
            known[key] = profiles.of_link(links[number])
        yield known[key] if found.rates[number].name == "dependence" else expit(known[key])
