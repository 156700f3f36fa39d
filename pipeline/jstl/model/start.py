"""Starting values from the recaptures that came one and two intervals after release."""

import numpy as np

from jstl.model.arrays import Array
from jstl.model.counts import TWO_ONE, TWO_TWO, Counts
from jstl.model.rates import LOG_ZERO, RATES, Layout


def starting_values(counts: Counts, layout: Layout) -> Array:
    """Log rates (parameter, batch), the same for all occasions and groups."""
    soon, later = counts.after(1), counts.after(2)
    # Of the two-tag animals back after one interval, λ² kept both for each 2λ(1 - λ) with one.
    lam = (2 * soon[TWO_TWO] + 0.5) / (2 * soon[TWO_TWO] + soon[TWO_ONE] + 1)
    if layout.model.retention.fixed is not None:
        lam = np.full_like(lam, np.exp(layout.offset["retention"].mean()))

    def return_rate(back: Array, gap: int) -> Array:
        one, two = counts.released[:, :-gap].sum(axis=1)
        kept = lam**gap
        return (back.sum(axis=0) + 0.25) / (kept * (one + two * (2 - kept)) + 0.5)

    phi_p = return_rate(soon, 1)
    phi = np.clip(phi_p + return_rate(later, 2) / phi_p, 1e-3, 0.99)
    logs = dict(zip(RATES, np.log([phi, np.minimum(phi_p / phi, 0.97), lam]), strict=True))

    x = np.empty((len(layout.labels), len(phi)))
    for row, label in zip(x, layout.labels, strict=True):
        row[:] = logs[label.rate]
    x[:, ~counts.arrivals.any(axis=(0, 1))] = LOG_ZERO  # no recapture: that is the maximum
    return np.maximum(x, LOG_ZERO)
