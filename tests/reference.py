"""The plain reference: animals one by one, a likelihood history by history, a general optimiser.

It shares no code with jstl. A history is a tuple with one (tag a, tag b) pair of 0s and 1s for
each occasion, and a data set is a Counter of (history, removed at its last capture).
"""

import random
from collections import Counter

import numpy as np
from scipy.optimize import minimize

UNSEEN = (0, 0)
STARTS = [(0.5, 0.5, 0.5), (0.95, 0.2, 0.15), (0.15, 0.9, 0.9)]


def by_time(rate, length):
    return list(rate) if np.ndim(rate) else [rate] * length


def simulate(
    seed,
    superpopulation,
    occasions,
    double_tagged,
    survival,
    capture,
    retention,
    entry=None,
    deaths_before_first_capture=True,
    removal=0.0,
    together=0.0,
):
    """R, R' and the recycled captures by occasion. Rates may be lists, by time.

    `together` is the chance that in an interval an animal's two tags share one fate.
    """
    rng, k = random.Random(seed), occasions
    phi, p, lam = by_time(survival, k - 1), by_time(capture, k), by_time(retention, k - 1)
    every, first, recycled = Counter(), Counter(), [0] * k
    for start in rng.choices(range(k), entry, k=superpopulation):
        histories, tags, removed = [], UNSEEN, False
        for j in range(start, k):
            if rng.random() < p[j]:
                if tags == UNSEEN:
                    recycled[j] += bool(histories)
                    histories.append([UNSEEN] * k)
                    tags = (1, 1) if rng.random() < double_tagged else (1, 0)
                histories[-1][j] = tags
                if removal and rng.random() < removal:
                    removed = True
                    break
            mortal = histories or deaths_before_first_capture
            if j == k - 1 or (mortal and rng.random() >= phi[j]):
                break
            stays = [rng.random() < lam[j], rng.random() < lam[j]]
            if together and rng.random() < together:
                stays[1] = stays[0]
            tags = (tags[0] * stays[0], tags[1] * stays[1])
        for number, history in enumerate(histories):
            record = (tuple(history), removed and number == len(histories) - 1)
            every[record] += 1
            if number == 0:
                first[record] += 1
    return every, first, recycled


def recursions(phi, p, lam, b):
    """ψ, χ by the number of tags, and the chance of ever being caught."""
    k = len(p)
    psi = [b[0]]
    for j in range(k - 1):
        psi.append(psi[j] * (1 - p[j]) * phi[j] + b[j + 1])
    one, two = [1.0] * k, [1.0] * k
    for j in reversed(range(k - 1)):
        keep, missed = lam[j], phi[j] * (1 - p[j + 1])
        one[j] = 1 - phi[j] * keep + missed * keep * one[j + 1]
        two[j] = 1 - phi[j] + phi[j] * (1 - keep) ** 2
        two[j] += missed * (keep**2 * two[j + 1] + 2 * keep * (1 - keep) * one[j + 1])
    return psi, {1: one, 2: two}, sum(a * c for a, c in zip(psi, p, strict=True))


def chances(data):
    """A function of (φ, p, λ, ψ, χ) that gives each history's chance, occasion by occasion."""
    tags = np.array([history for history, _ in data], bool)
    removed = np.array([lost for _, lost in data])
    seen = tags.any(axis=2)
    first, last = seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    tags_at_last = tags[np.arange(len(tags)), last].sum(axis=1)

    def of(phi, p, lam, psi, chi):
        result = np.multiply(psi, p)[first]
        held, kept = tags[:, 0], np.ones(len(tags))
        for j in range(1, len(p)):
            known_alive = (first < j) & (j <= last)
            result *= np.where(known_alive, phi[j - 1] * np.where(seen[:, j], p[j], 1 - p[j]), 1)
            kept = kept * lam[j - 1]  # a tag's chance to have lasted since the last capture
            for tag in range(2):
                result *= np.where(
                    held[:, tag] & seen[:, j], np.where(tags[:, j, tag], kept, 1 - kept), 1
                )
            held = np.where(seen[:, j, None], tags[:, j], held)
            kept[seen[:, j]] = 1
        return result * np.where(removed, 1, np.array([chi[1], chi[2]])[tags_at_last - 1, last])

    return of


def likelihood(data):
    """The log-likelihood as a function of survival, capture, retention and entry."""
    each, counts = chances(data), np.array([*data.values()])

    def at(survival, capture, retention, b):
        k = len(b)
        phi, p, lam = by_time(survival, k - 1), by_time(capture, k), by_time(retention, k - 1)
        psi, chi, ever = recursions(phi, p, lam, b)
        return counts @ np.log(np.maximum(each(phi, p, lam, psi, chi) / ever, 1e-300))

    return at


def loglik(data, survival, capture, retention, b):
    return likelihood(data)(survival, capture, retention, b)


def occasions_of(data):
    return len(next(iter(data))[0])


def maximise(groups, rates_of, starts, ftol=1e-13):
    """The best (loglik, rates) from several starts. `rates_of(rates, group)` gives φ, p and λ."""
    k, size = occasions_of(groups[0]), len(starts[0])
    likelihoods = [likelihood(data) for data in groups]

    def cost(x):
        rates, weights = x[:size].tolist(), x[size:].reshape(len(groups), k)
        return -sum(
            at(*rates_of(rates, g), (weights[g] / weights[g].sum()).tolist())
            for g, at in enumerate(likelihoods)
        )

    bounds = [(1e-6, 1 - 1e-9)] * size + [(1e-9, 1)] * (k * len(groups))
    results = [
        minimize(
            cost,
            [*start, *[1 / k] * (k * len(groups))],
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": ftol, "maxfun": 100_000},
        )
        for start in starts
    ]
    best = min(results, key=lambda result: result.fun)
    return -best.fun, best.x


def fit_constant(data, starts=STARTS[:1], ftol=1e-13):
    """loglik and (φ, p, λ, N) with constant rates."""
    best, x = maximise([data], lambda rates, group: rates, starts, ftol)
    k, (phi, p, lam) = occasions_of(data), x[:3]
    *_, ever = recursions([phi] * k, [p] * k, [lam] * k, x[3:] / x[3:].sum())
    return best, (phi, p, lam, sum(data.values()) / ever)
