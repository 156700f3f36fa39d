"""A small fit imports no slow module that it does not need."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from scipy import stats

from jstl.inference.gof.tables import fisher_exact_p
from support import ROOT


@pytest.mark.parametrize("function", ["fit", "gof"])
def test_a_small_analysis_imports_no_slow_module(function):
    program = (
        f"import sys, jstl; jstl.{function}({str(ROOT / 'examples/birds.csv')!r}); "
        "print(*{'scipy.stats', 'scipy.optimize', 'pandas', 'formulaic'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, [])


def test_fishers_exact_test_agrees_with_scipy():
    for cells in product([0, 1, 2, 7, 3000], repeat=4):
        table = np.reshape(cells, (2, 2))
        expected = stats.fisher_exact(table).pvalue
        assert fisher_exact_p(table.astype(float)) == pytest.approx(expected, rel=1e-8, abs=1e-250)
