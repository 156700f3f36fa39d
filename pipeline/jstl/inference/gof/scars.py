"""A Poisson deviance test of the number of scars at each occasion, for models that count them."""

import numpy as np
from scipy.special import chdtrc

from jstl.inference.solve.estimates import Estimates
from jstl.numerics.arrays import Array


def scar_counts(fitted: Estimates) -> tuple[Array, Array, float]:
    """The observed and expected numbers of scars by occasion, and the p-value of their deviance.

    No degree of freedom is subtracted for parameters that the scars help to estimate, so the test
    is conservative.
    """
    data, solution = fitted.data, fitted.solution
    seen = np.bincount(data.caught.argmax(axis=1), data.animals * data.recycled, data.occasions)
    recycled = np.sum([group.recycled.value[:, 0] for group in solution.point.groups], axis=0)
    expected = np.maximum((solution.design.scar_probability or 0) * recycled, 1e-9)
    deviance = 2 * np.sum(seen * np.log(np.maximum(seen, 1e-9) / expected) - seen + expected)
    return (
        seen.astype(float),
        expected,
        float(chdtrc(data.occasions - 1, deviance / solution.c_hat)),
    )
