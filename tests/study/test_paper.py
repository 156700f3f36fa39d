"""The whole study, against the truth, the closed form and the published figures."""

import numpy as np
import pytest
import xarray as xr

import jstl
from jstl.results import published
from jstl.results.claims import verdicts
from jstl.results.digest import Digest
from support import z_limit

pytestmark = pytest.mark.xdist_group("paper")

WORST = {"survival": 0.9, "capture": 0.9, "retention": 0.2, "double_tagged": 1, "occasions": 10}


@pytest.fixture(scope="module")
def large(paper):
    cube = jstl.select(paper, superpopulation=100_000, capture=[0.5, 0.9])
    return {of: jstl.measures(cube, of).compute() for of in ("parameters", "abundance")}


def test_the_study_is_whole_and_no_fit_failed(paper):
    assert paper.done.shape == (216, 100)
    assert paper.done.all()
    assert set(np.unique(paper.status)) == {0, 1, 2}
    assert not (paper.se == 0).any()
    assert paper.estimate.where(paper.status < 2, 0).notnull().all()


def test_most_fits_in_the_sparsest_corner_have_survival_one(paper):
    corner = jstl.select(paper, superpopulation=1000, survival=0.2, capture=0.2, retention=0.2)
    assert (corner.status == 1).mean() > 0.5
    assert (corner.status == 2).any()


@pytest.mark.parametrize("of", ["parameters", "abundance"])
@pytest.mark.parametrize("analysis", ["R", "R'", "corrected"])
def test_large_samples_follow_the_forecast(large, analysis, of):
    found = large[of].sel(analysis=analysis)
    bias, forecast = (
        found.sel(measure="relative_bias"),
        found.value.sel(measure="forecast_relative_bias"),
    )
    if analysis != "R":
        np.testing.assert_allclose(forecast, 0, atol=1e-12)
    z = (bias.value - forecast.values) / bias.mcse
    assert z.notnull().all()
    assert abs(z).max() < z_limit(z.size, 100)


@pytest.mark.parametrize("of", ["parameters", "abundance"])
@pytest.mark.parametrize("analysis", ["R'", "corrected"])
def test_pooled_coverage_is_93_to_97(large, analysis, of):
    found = large[of].sel(analysis=analysis, measure="coverage")
    pooled = (found.value * found.n).sum("scenario") / found.n.sum("scenario")
    assert ((pooled > 0.93) & (pooled < 0.97)).all(), pooled.values


@pytest.mark.parametrize(("study", "bias"), [("paper", 1.95), ("as_published", 1.98)])
def test_the_worst_case(request, study, bias):
    cube = jstl.select(request.getfixturevalue(study), superpopulation=100_000, **WORST)
    row = jstl.summary(cube, parameter="superpopulation", analysis="R", measure="relative_bias")
    assert row.value.item() == pytest.approx(bias, abs=0.005 + z_limit(1) * row.mcse.item())


def test_as_published_matches_the_published_precision(as_published):
    cells = published.precision_cells(Digest.of(as_published))
    assert len(cells) == 635
    assert cells["agree"].mean() >= 0.95


def test_the_published_rmse_of_n_needs_no_deaths_before_first_capture(paper, as_published):
    def error(cube):
        cells = published.precision_cells(Digest.of(cube))
        cells = cells.query("parameter == 'superpopulation' and measure == 'rmse'")
        return np.abs(np.log(cells["ours"] / cells["published"])).median()

    assert error(as_published) < np.log(1.05)
    assert error(paper) > np.log(1.25)


def test_the_forecast_knows_about_no_deaths_before_first_capture(as_published):
    cube = jstl.select(as_published, superpopulation=100_000, capture=[0.5, 0.9])
    found = jstl.measures(cube).sel(parameter="superpopulation").compute()
    bias = found.sel(measure="relative_bias", drop=True)
    z = (bias.value - found.value.sel(measure="forecast_relative_bias", drop=True)) / bias.mcse
    assert abs(z).max() < z_limit(z.size, 100)


def test_the_recycled_fraction_matches_the_published_runs(as_published):
    rows = published.recycled_cells(Digest.of(as_published))
    assert len(rows) == 352
    one_run = 10 * rows["mcse"]  # theirs is one run, rounded to two decimals
    assert ((rows["published"] - rows["ours"]).abs() <= 0.005 + z_limit(352) * one_run).all()


def test_claims_are_judged_on_the_cube(paper):
    cube = jstl.select(paper, superpopulation=100_000, capture=[0.5, 0.9])
    found = [verdict.verdict for verdict in verdicts(Digest.of(cube))]
    assert found[2] == "not testable"  # there is one study length here
    assert [found[i] for i in (0, 1, 3, 4)] == ["holds"] * 4

    swapped = cube.assign(estimate=xr.DataArray(cube.estimate[:, :, [1, 0, 2]].variable))
    assert verdicts(Digest.of(swapped))[0].verdict == "does not hold"
