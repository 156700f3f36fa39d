"""Holding jstl's simulated histories against the general reference's."""

from collections import Counter

import numpy as np
from scipy import stats

from jstl.model.cohorts import simulate_histories


def assert_same_histories(scenario, theirs):
    """By a test of homogeneity over all the common histories, at the level of one in a thousand."""
    drawn, ours = simulate_histories(scenario, np.random.default_rng(0)), Counter()
    parts = drawn.caught, drawn.tags, drawn.added, drawn.permanent, drawn.recycled, drawn.animals
    for caught, tags, added, permanent, recycled, animals in zip(
        *(part.tolist() for part in parts), strict=True
    ):
        history = tuple(
            (divmod(seen, 2), divmod(new, 2)) if was else None
            for was, seen, new in zip(caught, tags, added, strict=True)
        )
        ours[history, permanent, recycled] += animals
    counts = np.array([[ours[key], theirs[key]] for key in ours | theirs])
    common = counts.sum(axis=1) >= 20
    counts = np.vstack([counts[common], counts[~common].sum(axis=0) + 1])
    statistic = np.sum((counts[:, 0] - counts[:, 1]) ** 2 / counts.sum(axis=1))
    assert len(counts) > 20
    assert statistic < stats.chi2.isf(0.001, len(counts))
