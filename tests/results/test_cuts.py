"""Cubes that a user has cut or masked: the right numbers, or the reason."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import jstl
from support import run, study

pytestmark = pytest.mark.slow

WHERE = {"parameter": "superpopulation", "analysis": "R", "measure": "mean"}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    config = study(30, capture=[0.15, 0.6], occasions=[3, 5])
    return run(config, tmp_path_factory.mktemp("cuts") / "cube")


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize(
    "mask",
    [
        lambda cube: cube.status == 0,
        lambda cube: cube.estimate < 1500,
        lambda cube: (cube.status == 0).all("analysis"),
    ],
)
def test_what_is_masked_is_left_out_of_the_measures(cube, mask, drop):
    masked = cube.where(mask(cube).compute(), drop=drop)
    kept = masked.estimate.sel(parameter="superpopulation", analysis="R")
    rows = jstl.summary(masked, **WHERE)
    assert rows.n.tolist() == kept.count("replicate").values.tolist() != [30] * 4
    np.testing.assert_allclose(rows.value, kept.mean("replicate"))
    np.testing.assert_allclose(jstl.measures(masked).value.sel(WHERE), rows.value)
    assert not jstl.summary(masked).duplicated().any()


@pytest.mark.parametrize(
    "where",
    [
        {"analysis": "R"},
        {"scenario": 2},
        {"parameter": "capture"},
        {"occasion": 2},
        {"replicate": 0},
    ],
    ids=str,
)
def test_a_dropped_dimension_is_a_selection_of_one(cube, where):
    pd.testing.assert_frame_equal(
        jstl.summary(cube.sel(where)), jstl.summary(jstl.select(cube, **where))
    )


def test_some_occasions_are_drawn_and_tabled_in_their_own_places(cube):
    part = jstl.select(cube, occasions=5, capture=0.6)
    figure = jstl.plots.abundance(part, occasion=[2, 5])
    mean = part.abundance.sel(analysis="R", occasion=[2, 5]).mean("replicate").values[0]
    drawn = [line.get_xydata() for line in figure.axes[0].lines if len(line.get_xdata()) == 2]
    assert any(np.allclose(points, np.transpose([[2, 5], mean])) for points in drawn)

    page = jstl.report(jstl.select(part, occasion=[2, 5]), "report")
    table = pd.read_csv(page.parent / "tables/recycled-fraction.csv")
    assert table["occasion 5"][0] == pytest.approx(part.recycled_fraction[0, :, 4].values.mean())


def test_a_report_says_which_analyses_it_lacks(cube, tmp_path):
    with pytest.raises(jstl.InputError, match="lacks R' and corrected"):
        jstl.report(jstl.select(cube, analysis="R"), "report")
    assert not list(tmp_path.iterdir())


CUTS = {
    "masked": lambda cube: cube.where(cube.status == 0),
    "masked by factor": lambda cube: cube.where(cube.capture > 0.5),
    "one of each": lambda cube: cube.isel(scenario=0, replicate=0, occasion=1),
    "late occasion": lambda cube: cube.sel(occasion=[5]),
    "reversed": lambda cube: cube.isel({dim: slice(None, None, -1) for dim in cube.dims}),
    "transposed": lambda cube: cube.transpose(),
    "empty": lambda cube: cube.isel(scenario=[]),
    "all masked": lambda cube: cube.where(cube.status == 9),
    "repeated": lambda cube: cube.isel(scenario=[0, 0]),
    "few variables": lambda cube: cube[["estimate", "done"]],
    "no factors": lambda cube: cube.reset_coords(drop=True),
    "no labels": lambda cube: cube.drop_vars("analysis"),
    "averaged": lambda cube: cube.mean("replicate"),
    "one variable": lambda cube: cube.estimate,
    "measures": jstl.measures,
    "stacked": lambda cube: cube.stack(run=["scenario", "replicate"]),
    "swapped": lambda cube: cube.isel(scenario=[0, 1]).swap_dims(scenario="capture"),
}


@pytest.mark.parametrize("name", CUTS)
def test_any_cut_gives_an_answer_or_an_input_error(cube, name):
    part, answers = CUTS[name](cube.compute()), 0
    plots = [getattr(jstl.plots, plot) for plot in jstl.plots.__all__ if plot != "fit"]
    for function in (jstl.summary, lambda cube: jstl.measures(cube).compute(), *plots):
        with suppress(jstl.InputError):
            function(part)
            answers += 1
    if list(CUTS).index(name) < list(CUTS).index("empty"):
        assert answers >= 9
