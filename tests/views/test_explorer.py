"""The explorer, by its controls in a real browser."""

import numpy as np
import pandas as pd
import pytest

import jstl
from browser import opened
from support import run, study

pytestmark = pytest.mark.slow

MARKUP = '=<b>x</b></script><img src=x onerror="window.ran=1"> {{ 7*7 }}'


def choose(page, **choices):
    for control, label in choices.items():
        page.select_option(f"#{control.replace('only_', 'only-')}", label=label)
    page.wait_for_selector("#plot[aria-busy=false]")


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()


def test_what_is_plotted_hovered_and_saved_is_the_summary(quick):
    with opened(jstl.explore(quick, "quick.html")) as (page, requests):
        choose(page, parameter="survival", measure="rmse", panel="survival", only_capture="0.5")
        choose(page, only_analysis="R'")
        rows = jstl.summary(quick, parameter="survival", measure="rmse", capture=0.5, analysis="R'")
        drawn = page.evaluate("document.getElementById('plot').data.flatMap(trace => trace.y)")
        np.testing.assert_allclose([y for y in drawn if y is not None], rows.value, rtol=1e-6)
        table = pd.read_csv(saved(page, "#save-csv"))
        for column in ("survival", "retention", "value", "mcse", "n"):
            np.testing.assert_allclose(table[column], rows[column], rtol=1e-6)

        page.locator("#plot .point").first.hover(force=True)
        hover = page.locator("#plot .hovertext").text_content()
        assert f"{rows.value[0]:.5g} (Monte Carlo SE {rows.mcse[0]:.2g})" in hover
        assert saved(page, "#save-png").read_bytes().startswith(b"\x89PNG")
        drawing = saved(page, "#save-svg").read_text()
        assert "rmse: survival" in drawing
        assert "capture 0.5, analysis R'" in drawing
        assert "superpopulation 1000, occasions 10" in drawing
        assert "superpopulation 1000, occasions 10" in page.inner_text("#fixed")

        choose(page, parameter="abundance", measure="mean", across="occasion", colour="retention")
        rows = jstl.summary(
            quick, parameter="abundance", measure="mean", capture=0.5, analysis="R'"
        )
        assert pd.read_csv(saved(page, "#save-csv")).value.tolist() == pytest.approx(
            list(rows.value)
        )
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.wait_for_function(f"document.documentElement.scrollWidth <= {width}")
        assert len([url for url in requests if not url.startswith(("data:", "blob:"))]) == 1


def test_names_stay_text():
    config = study(3, retention=[0.5, {"name": MARKUP, "by_age": [0.8, 0.6]}])
    cube = run(config | {"name": MARKUP, "analysis": [{"name": MARKUP, "dependence": 1}]})
    with opened(jstl.explore(cube, "page.html")) as (page, _):
        choose(page, across="retention")
        assert page.inner_text("h1") == MARKUP
        assert page.locator(".legendtext").last.text_content() == MARKUP
        assert page.locator(".xtick").last.text_content() == MARKUP
        assert page.evaluate("window.ran") is None
        assert set(pd.read_csv(saved(page, "#save-csv")).retention) == {"0.5", f"'{MARKUP}"}


def test_a_user_s_study_opens_on_its_own_factor_and_keeps_its_view():
    classes = {"name": "mixed", "classes": [0.3, 0.7], "shares": [0.5, 0.5]}
    trend = {"name": "trend", "survival": "~ Time", "against": "R"}
    cube = run(study(20, capture=[0.5, classes]) | {"analysis": [trend]})
    plotted = "document.getElementById('plot')"
    with opened(jstl.explore(cube, "page.html")) as (page, _):
        page.set_viewport_size({"width": 1366, "height": 768})
        page.reload()
        choose(page)
        assert [page.input_value(f"#{id}") for id in ("measure", "across")] == ["power", "capture"]
        choose(page, parameter="superpopulation", measure="coverage", only_capture="mixed")
        page.reload()
        choose(page)
        assert page.evaluate(f"{plotted}.layout.shapes.map(line => line.y0)") == [0.95]
        assert page.evaluate("document.documentElement.scrollHeight") <= 768
        places = page.eval_on_selector_all(
            ".scatterlayer .point", "all => all.map(p => p.getBoundingClientRect().x)"
        )
        assert np.all(np.diff(sorted(places)) > 10)
        assert len(places) == 4
        assert "trend 20" in page.inner_text("#note")

        choose(page, measure="spread of relative error")
        errors = (cube.estimate / cube.truth - 1).sel(analysis="R", parameter="superpopulation")[1]
        box = page.evaluate(f"{plotted}.data[0]")
        assert box["q1"] + box["median"] == pytest.approx(
            np.quantile(errors, [0.25, 0.5]), rel=1e-5
        )
        page.select_option("#view", "table")
        page.wait_for_selector("#table td")
        assert page.locator("#table tbody tr").count() == 4
