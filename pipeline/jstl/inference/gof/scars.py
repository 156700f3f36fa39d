"""The scars at each occasion, against the number that a model with counted scars expects."""

import numpy as np
from scipy.special import chdtrc

from jstl.inference.estimates import Estimates
from jstl.numerics.arrays import Array


def scar_counts(found: Estimates) -> tuple[Array, Array, float]:
    """The scars that were seen and that are expected, by occasion, and the p of their deviance.

    No degree of freedom is taken off for what the scars estimate, so the test is conservative.
    """
    data, solution = found.data, found.solution
    seen = np.bincount(data.caught.argmax(axis=1), data.animals * data.recycled, data.occasions)
    recycled = np.sum([group.recycled.value[:, 0] for group in solution.point.groups], axis=0)
    expected = np.maximum((solution.design.scar_probability or 0) * recycled, 1e-9)
    deviance = 2 * np.sum(seen * np.log(np.maximum(seen, 1e-9) / expected) - seen + expected)
    return (
        seen.astype(float),
        expected,
        float(chdtrc(data.occasions - 1, deviance / solution.c_hat)),
    )
