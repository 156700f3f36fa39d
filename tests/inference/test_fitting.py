"""The model family, against the plain reference."""

import numpy as np
import pandas as pd
import pytest

import jstl
import reference
from jstl.model.wald import Z
from support import GRID, frame, z_limit


def assert_recovered(result, truth):
    rows = result.parameters.query(
        "name in ['survival', 'capture', 'retention'] and note != 'fixed'"
    )
    assert len(rows) == len(truth)
    z = ((rows.estimate - truth) / rows.se).dropna()
    assert len(z) == len(rows) - (rows.note == "unidentified").sum()
    assert z.abs().max() < z_limit(len(z))


def test_rates_by_occasion_with_losses_on_capture():
    truth = [0.9, 0.6, 0.8, 0.5, 0.7, 0.4, 0.6, 0.7, 0.9, 0.6]
    data = reference.simulate(0, 50_000, 4, 0.7, truth[:3], truth[3:7], truth[7:], removal=0.1)[1]
    result = jstl.fit(frame(data), survival="occasion", capture="occasion", retention="occasion")
    best, _ = reference.maximise(
        [data], lambda x, g: (x[:3], x[3:7], x[7:]), [[0.5] * 10, [0.8] * 10]
    )
    assert best - 0.001 < result.loglik < best + 0.01
    assert_recovered(result, truth)
    hidden = result.parameters.query("note == 'unidentified' and name != 'entry'")
    assert list(zip(hidden.name, hidden.occasion.fillna(0), strict=True)) == [
        ("survival", 3), ("capture", 1), ("capture", 4),
        ("superpopulation", 0), ("abundance", 1), ("abundance", 4),
    ]  # fmt: skip
    assert hidden[["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    assert result.estimable == 10 + 4 - 2


def test_rates_by_group_and_by_both():
    survival, capture = [[0.9, 0.6, 0.8], [0.5, 0.7, 0.6]], [0.4, 0.7]
    groups = [
        reference.simulate(g, 20_000, 4, 0.7, survival[g], capture[g], 0.8)[1] for g in (0, 1)
    ]
    models = [{}, {"survival": "both", "capture": "group"}, {"survival": "group"}]
    result, *_, pooled = jstl.compare(frame(*groups), models)
    best, _ = reference.maximise(
        groups, lambda x, g: (x[3 * g : 3 * g + 3], x[6 + g], x[8]), [[0.5] * 9]
    )
    assert best - 0.001 < result.loglik < best + 0.01
    assert_recovered(result, [*survival[0], *survival[1], *capture, 0.8])
    sizes = result.parameters.query("name == 'superpopulation'")
    assert sizes.group.fillna("all").tolist() == ["all", "A", "B"]
    assert (abs(sizes.estimate - [40_000, 20_000, 20_000]) < z_limit(3) * sizes.se).all()
    assert (pooled.estimable, jstl.fit(frame(*groups)).estimable) == (3 + 8, 3 + 4)


def test_unequal_intervals_and_a_fixed_rate():
    gaps = np.array([1, 0.5, 3, 2])
    data = reference.simulate(0, 30_000, 5, 0.0, 0.8**gaps, 0.5, 0.9**gaps)[1]
    result = jstl.fit(frame(data), intervals=gaps, retention=0.9)
    assert_recovered(result, [0.8, 0.5])
    best, _ = reference.maximise([data], lambda x, g: (x[0] ** gaps, x[1], 0.9**gaps), [[0.5] * 2])
    assert best - 0.001 < result.loglik < best + 0.01


@pytest.mark.parametrize("form", ["constant", "occasion"])
def test_the_unit_of_time_changes_nothing_but_the_rates_unit(form):
    data, gaps = jstl.simulate(**GRID), np.array([1, 2, 1, 0.5])
    weeks, years = (jstl.fit(data, survival=form, intervals=gaps / unit) for unit in (1, 52))
    assert years.loglik == pytest.approx(weeks.loglik, abs=1e-6)
    assert years.parameters.estimate[0] == pytest.approx(weeks.parameters.estimate[0] ** 52, 1e-3)
    assert years.parameters.se.iloc[-8] == pytest.approx(weeks.parameters.se.iloc[-8], 1e-4)


def test_with_all_rates_fixed_n_is_linear_in_the_first_captures():
    data = jstl.simulate(**GRID, data="R'")
    first = np.bincount(data.history.str.index("1") // 3, data["count"])
    worth = np.array([1 - 0.5 * 0.9] * 4 + [1]) / 0.5
    size = jstl.fit(data, survival=0.9, capture=0.5, retention=0.5).parameters.iloc[3]
    assert size.estimate == pytest.approx(first @ worth)
    assert size.se**2 == pytest.approx(first @ worth**2 - size.estimate)


@pytest.mark.parametrize(
    ("rate", "retention", "survival"), [(2, 1.0, 0.8), (0, 0.7, [0.8, 0.8, 0])]
)
def test_a_rate_at_a_bound_gets_the_profile_interval(rate, retention, survival):
    data = reference.simulate(0, 500, 4, 1, survival, 0.6, retention)[1]
    result = jstl.fit(frame(data), survival="occasion")
    (row,) = result.parameters.query("note == 'boundary'").itertuples()
    assert np.isnan(row.se)
    assert result.warnings[0].code == "boundary"

    def rates(x, group):
        return (x[:3], x[3], row.lower) if rate == 2 else ([x[0], x[1], row.upper], x[2], x[3])

    at_the_end, _ = reference.maximise([data], rates, [[0.6] * 4])
    assert 2 * (result.loglik - at_the_end) == pytest.approx(Z**2, abs=0.005)


@pytest.mark.slow
def test_sparse_data_by_occasion_never_fail():
    for seed in range(12):
        data = jstl.simulate(**GRID | {"superpopulation": 40 + 16 * seed}, seed=seed)
        result = jstl.fit(data, survival="occasion", capture="occasion", correct=True)
        assert result.status == "unidentified"
        assert result.loglik >= jstl.fit(data, survival="occasion").loglik - 1e-6


@pytest.mark.slow
def test_the_covariance_is_the_spread_of_the_estimates():
    def table(seed):
        plans = [GRID | {"survival": phi, "superpopulation": 5000} for phi in (0.8, 0.6)]
        groups = [
            jstl.simulate(**plan, data="R'", seed=2 * seed + g) for g, plan in enumerate(plans)
        ]
        return pd.concat(data.assign(group=name) for data, name in zip(groups, "AB", strict=True))

    fits = [jstl.fit(table(seed), survival="group", intervals=[2] * 4) for seed in range(300)]
    first = fits[0]
    assert list(first.covariance) == [
        *("survival[A]", "survival[B]", "capture", "retention"),
        *("superpopulation", "superpopulation[A]", "superpopulation[B]"),
    ]
    np.testing.assert_allclose(np.diag(first.covariance) ** 0.5, first.parameters.se[:7])
    stated = np.mean([fit.covariance for fit in fits], axis=0)
    found = np.cov([fit.parameters.estimate[:7] for fit in fits], rowvar=False)
    error = np.sqrt((np.outer(np.diag(stated), np.diag(stated)) + stated**2) / 299)
    assert (np.abs(found - stated) < z_limit(28) * error).all()


def test_the_covariance_is_unknown_where_an_se_is():
    covariance = jstl.fit(jstl.simulate(**GRID), capture="occasion", retention=0.5).covariance
    assert "retention" not in covariance
    assert covariance["capture[1]"].isna().all()
    assert covariance.loc["capture[2]", "survival"] < 0
