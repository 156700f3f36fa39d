"""Starting values by the method of moments, from recaptures one and two intervals after release."""

from itertools import product

import numpy as np

from jstl.model.data_sets import Summary
from jstl.model.design import LOG_ZERO, Design, RateDesign
from jstl.model.m_array import TWO_ONE, TWO_TWO, Counts
from jstl.model.parameters import RATES
from jstl.model.tag_loss import TagLoss
from jstl.numerics.arrays import Array

# The likelihood of a mixture has several local maxima, so its search has several starts. Each gives
# the two classes' shifts in the logit of a rate, and the logit of the mixing proportion.
_CLASS_STARTS = [((-1, 1), 0), ((-3, 1), 2), ((-0.5, 3), -2), ((-6, 0), -3), ((0, 5), -4)]


def starting_values(design: Design, summary: Summary) -> list[Array]:
    """Return a list of starting parameters (parameter, batch): one, or several for a mixture."""
    log_rates = _moment_estimates(summary.pooled, design.rates["retention"])
    x = np.zeros((design.size, len(summary.pooled.observed)))
    if design.entry_places.size:
        first = summary.entered + 0.05 * summary.entered.mean(axis=1, keepdims=True) + 1e-9
        x[design.entry_places] = first / first.mean(axis=1, keepdims=True)
    if design.classes == 1:
        x = with_rates(design, x, log_rates)
        no_recapture = design.is_log_rate[:, None] & ~summary.pooled.recaptured
        return [np.where(no_recapture, LOG_ZERO, x)]  # with no recapture, the maximum is at 0

    log_rates["capture"] = np.full(x.shape[-1], np.log(0.5))  # the shifts then span 0 to 1
    mixed = [name for name in RATES if "mixture" in design.rates[name].axes]
    signs = [(1, 1), (1, -1)] if len(mixed) == 2 else [(1,)]
    starts = []
    for (shifts, share), sign in product(_CLASS_STARTS, signs):
        for name in design.rates.keys() & {"share", "scarred_share"}:
            x[design.rates[name].place] = share
        shift = {
            name: np.multiply(shifts, direction)
            for name, direction in zip(mixed, sign, strict=True)
        }
        starts.append(with_rates(design, x, log_rates, shift))
    return starts


def with_rates(
    design: Design, x: Array, log_rates: dict[str, Array], shifts: dict[str, Array] | None = None
) -> Array:
    """Return a copy of the parameters x in which each rate is near a given value.

    `log_rates` holds the log (batch) of each rate over a mean interval. `shifts` are added to the
    logits of the two hidden classes. Coefficients on the logit scale are found by least squares.
    """
    x = x.copy()
    for name, log_rate in log_rates.items():
        rate = design.rates[name]
        if rate.on_log_scale and name not in (shifts or {}):
            x[rate.place] = np.maximum(log_rate, LOG_ZERO)
            continue
        value = np.clip(np.exp(log_rate), 0.02, 0.95)
        shift = np.zeros(len(rate.matrix))
        if shifts and name in shifts:
            for rows, class_shift in zip(rate.rows_by_class(), shifts[name], strict=True):
                shift[rows] = class_shift
        if rate.on_log_scale:
            x[rate.place] = -np.logaddexp(0, np.log(1 / value - 1) - shift[:, None])
            continue
        per_unit = value ** (1 / rate.lengths.mean())
        links = np.column_stack([np.ones_like(shift), shift])
        of_link, of_shift = np.linalg.solve(rate.matrix.T @ rate.matrix, rate.matrix.T @ links).T
        x[rate.place] = np.outer(of_link, np.log(per_unit / (1 - per_unit))) + of_shift[:, None]
    return x


def _moment_estimates(counts: Counts, retention: RateDesign) -> dict[str, Array]:
    """Estimate the log of each rate (batch), as if it were the same for all animals and times."""
    after_one, after_two = counts.after(1), counts.after(2)
    # Among double-tagged animals that are recaptured after one interval, those with two tags and
    # those with one are in the ratio κ to 2(1 - κ). κ is close enough to λ for a starting value.
    lam = (2 * after_one[TWO_TWO] + 0.5) / (2 * after_one[TWO_TWO] + after_one[TWO_ONE] + 1)
    if retention.fixed is not None:
        lam = np.full_like(lam, retention.fixed ** retention.lengths.mean())

    def return_rate(recaught: Array, gap: int) -> Array:
        one, two = counts.released[:, :-gap].sum(axis=1)
        stays, partner_stays, _ = TagLoss(lam).over(gap)
        still_tagged = stays * (one + two * (2 - partner_stays))
        return (recaught.sum(axis=0) + 0.25) / (still_tagged + 0.5)

    phi_p = return_rate(after_one, 1)
    phi = np.clip(phi_p + return_rate(after_two, 2) / phi_p, 1e-3, 0.99)
    return dict(zip(RATES, np.log([phi, np.minimum(phi_p / phi, 0.97), lam]), strict=True))
