"""Profile-likelihood intervals, for rates at a bound, where a standard error says nothing."""

import numpy as np

from jstl.model.intervals import Z
from jstl.model.maximum import Maximum, joint_loglik, maximise_likelihood
from jstl.model.rates import LOG_ZERO

_DROP = Z**2 / 2


@np.errstate(all="ignore")
def profile_interval(maximum: Maximum, parameter: int) -> tuple[float, float]:
    """The 95% interval of a rate at 0 or 1, in a fit to one data set."""
    bound = float(maximum.x[parameter, 0] > LOG_ZERO / 2)
    x = maximum.x.copy()
    lower, upper = np.full_like(x, LOG_ZERO), np.zeros_like(x)

    # Newton's method for the distance from the bound at which the profile has dropped enough,
    # kept inside a bracket. The profile's slope is the likelihood's own at the inner maximum.
    inside, outside, distance = 0.0, 1.0, 0.1
    for _ in range(60):
        rate = abs(bound - distance)
        x[parameter] = lower[parameter] = upper[parameter] = max(np.log(rate), LOG_ZERO)
        # Rates left at 0 by the last search could not climb back on the log scale.
        x, _ = maximise_likelihood(
            maximum.likelihoods,
            np.clip(np.maximum(x, -12), lower, upper),
            lower,
            upper,
            tolerance=1e-6,
        )
        value, gradient, _ = joint_loglik(maximum.likelihoods, x)
        drop = maximum.loglik[0] - value[0]
        if abs(drop - _DROP) < 2e-4 or outside - inside < 1e-5 * distance:
            break
        inside, outside = (distance, outside) if drop < _DROP else (inside, distance)
        steepness = gradient[parameter, 0] / rate * (2 * bound - 1)
        distance += (_DROP - drop) / steepness
        if not inside < distance < outside:
            distance = (inside + outside) / 2 if outside < 1 else 1 - (1 - inside) / 10
    far = abs(bound - distance) if distance < 1 - 1e-4 else 1 - bound
    far = float(far ** (1 / maximum.parameters.spans[parameter]))
    return min(bound, far), max(bound, far)
