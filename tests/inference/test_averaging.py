"""Ranking and averaging: against openCR 2.2.7 and RMark 3.0.7, and by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jstl
from support import GRID


def test_opencr_s_average_on_the_dippers(public_data):
    fits = jstl.compare(
        public_data / "peers/opencr_dipper.csv",
        [{}, {"survival": "~ flood"}, {"survival": "~ Time"}],
        occasion_covariates={"flood": [0, 1, 1, 0, 0, 0, 0]},
        average=True,
    )
    np.testing.assert_allclose([fit.weight for fit in fits], [0.83, 0.0922, 0.0778], atol=1e-4)
    assert fits[0].aicc - fits[0].aic == pytest.approx(2 * 10 * 11 / (294 - 11))
    rows = fits.average.parameters.iloc[[0, 1, 6, 8]]
    assert list(rows.name) == ["survival", "survival", "capture", "superpopulation"]
    np.testing.assert_allclose(rows.estimate, [0.592177, 0.479784, 0.899968, 311.004], rtol=2e-5)
    fixed_n = np.sqrt(18.917**2 - 311.004)  # openCR takes N as Poisson
    np.testing.assert_allclose(rows.se, [0.049553, 0.049485, 0.029243, fixed_n], rtol=0.02)


def test_rmark_s_average_by_qaic_on_the_voles(public_data):
    models = [{}, {"survival": "~ sex", "capture": "~ sex"}]
    models += [{"survival": "~ sex + time"}, {"survival": "~ Time"}]
    fits = jstl.compare(
        public_data / "peers/opencr_microtus.csv",
        models,
        intervals=np.array([35, 28, 35, 28, 34]) / 30,
        tags=1,
        group_column="none",
        cjs=True,
        c_hat="estimate",
        average=True,
    )
    assert fits[0].c_hat == pytest.approx(31.835 / 11)
    qaic, weights = (
        [268.7796, 275.2489, 277.2339, 277.279],
        [0.936123, 0.036858, 0.013661, 0.013357],
    )
    np.testing.assert_allclose([fit.qaic for fit in fits], qaic, atol=0.001)
    np.testing.assert_allclose([fit.weight for fit in fits], weights, atol=1e-5)
    (row,) = (r for r in fits.average.rows if r.occasion == 1 and dict(r.at).get("sex") == "F")
    assert (row.estimate, row.se) == pytest.approx((0.909663, 0.060746), abs=2e-5)


def test_an_averaged_interval_leaves_the_right_share_of_the_models_tails():
    data = jstl.simulate(**GRID | {"superpopulation": 5000})
    fits = jstl.compare(
        data, [{}, {"retention": "occasion"}, {"capture": 0.48}], correct=True, average=True
    )
    weights = np.array([fit.weight for fit in fits])
    assert len(fits.average.weights) == 3
    sizes = pd.concat([fit.corrected.query("name == 'superpopulation'") for fit in fits])
    (mean,) = fits.average.corrected.query("name == 'superpopulation'").itertuples()
    assert mean.estimate == pytest.approx(weights @ sizes.estimate)
    for end in ("lower", "upper"):
        z = (getattr(mean, end) - sizes.estimate) / (sizes[end] - sizes.estimate) * 1.959964
        assert weights @ stats.norm.sf(z) == pytest.approx(0.025, abs=1e-6)
    assert "Averaged over the 3" in repr(fits)


@pytest.mark.slow
def test_only_possible_rows_are_averaged_and_only_what_every_model_fixes():
    parts = [jstl.simulate(**GRID, seed=seed).assign(sex=sex) for seed, sex in enumerate("FM")]
    models = [{"survival": form} for form in ("group", "~ sex", "~ Age", "~ age", "occasion")]
    average = jstl.compare(pd.concat(parts), models, average=True, c_hat=20).average
    rows = [row for row in average.rows if row.name == "survival"]
    assert len(rows) == 2 * (1 + 2 + 3 + 4)
    for row in rows:
        at = dict(row.at)
        assert (at["sex"], at["age"]) == (row.group, at["Age"])

    average = jstl.compare(parts[0], [{}, {"capture": "occasion"}], average=True, c_hat=3).average
    assert average.parameters.set_index("name").note["superpopulation"] == "unidentified"
    assert "capture=occasion" in average.warnings[0]
