"""Monte Carlo summaries."""

import numpy as np
import pytest

from jstl.numerics.montecarlo import median
from support import z_limit


def test_the_medians_mcse_is_its_spread():
    value, mcse, _ = median(np.random.default_rng(0).exponential(size=(2000, 400))).T
    assert mcse.mean() == pytest.approx(value.std(), rel=z_limit(1) / np.sqrt(2 * 2000))
