"""The report, in files and in a real browser."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import jstl
from browser import opened
from support import GRID, run, study

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.slow]

MARKUP = '<script>window.ran=1</script><b id="x">&amp; $\\odd$ {{ 7*7 }}'
WORST = {"occasions": 10, "capture": 0.9, "retention": 0.2}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The cube and the page of an irregular study that is partly run."""
    folder = tmp_path_factory.mktemp("report")
    grids = [
        GRID | WORST | {"retention": [0.2, 0.9], "capture": [0.5, 0.9]},
        GRID | WORST | {"occasions": 5},
        GRID | {"occasions": 10, "survival": 0.1, "capture": [0.01, 0.2, 0.3, 0.4]},
    ]
    cube = folder / "cube"
    run({"name": MARKUP, "replicates": 50, "grid": grids}, cube)
    (cube / "done/c.2.0").unlink()
    return cube, jstl.report(cube, folder / "out")


def test_the_page_in_a_browser(cli, built):
    cube, index = built
    with opened(index) as (page, requests):
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")

        assert all(url.startswith(index.parent.as_uri()) for url in requests)
        widths = page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth)")
        assert len(widths) == page.locator("figure:has(figcaption)").count() == 22
        assert all(widths)
        for link in page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))"):
            assert page.locator(link).count() if link[0] == "#" else (index.parent / link).is_file()
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width

        assert page.inner_text("h1") == MARKUP
        assert page.evaluate("window.ran") is None
        assert "400 of 450 replicates" in page.inner_text(".partial")
        printed = cli("summary", cube).stdout
        cells = page.locator("#bias td:nth-child(n+7):nth-child(-n+9)").all_inner_texts()
        table = printed.split("\n\n")[1]
        assert [c for c in cells if "(" in c] == re.findall(r"\S+ \([\d.]+\) \[\d+\]", table)
        worst = jstl.summary(
            cube, **WORST, parameter="superpopulation", analysis="R", measure="relative_bias"
        )
        assert f"N is {worst.value.item():.3f}" in page.inner_text("#findings li")
        assert page.locator(".claims dt").count() == 6


def test_the_tables_hold_the_summarys_numbers(built):
    cube, index = built
    table = pd.read_csv(index.parent / "tables/precision-capture.csv")
    rows = jstl.summary(cube, parameter="capture", analysis="R'", measure="rmse")
    np.testing.assert_allclose(table[["RMSE R'", "RMSE R' MCSE"]], rows[["value", "mcse"]])
    latex = (index.parent / "tables/published-precision.tex").read_text()
    assert r"mean\_se" in latex
    assert len({line.count("&") for line in latex.splitlines() if "&" in line}) == 1


def test_a_wide_latex_table_is_cut_into_parts_that_hold_every_number(built):
    tables = built[1].parent / "tables"
    parts = (tables / "recycled-fraction.tex").read_text().split(r"\endhead")[1:]
    assert len(parts) > 1
    cells = [
        [re.findall(r"(\S+) \(", row) for row in part.split(r"\bottomrule")[0].strip().split("\n")]
        for part in parts
    ]
    numbers = pd.read_csv(tables / "recycled-fraction.csv").filter(regex=r"occasion \d+$")
    for pieces, row in zip(zip(*cells, strict=True), numbers.to_numpy(), strict=True):
        shown = [float(cell) for piece in pieces for cell in piece]
        assert shown == pytest.approx(row[~np.isnan(row)], abs=0.0005001)


def test_one_scenario_replaces_an_earlier_report_and_nothing_else(cli, built):
    shutil.copytree(built[1].parent, "out")
    Path("out/figures/mine.png").write_text("mine")
    run(study(1, survival=0.75, entry=[1, 2, 3, 4, 5]))
    cli("report", "cube.zarr", "--out=out")
    assert len(list(Path("out/figures").iterdir())) == 2 * 10 + 1
    assert "Beside the paper" not in Path("out/index.html").read_text()

    Path("out/index.html").write_text("my page")
    assert "not a jstl report" in cli("report", "cube.zarr", "--out=out", exits=2).stderr
    assert Path("out/index.html").read_text() == "my page"


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    rates = dict.fromkeys(["survival", "capture", "retention"], np.linspace(0.1, 0.9, 5))
    return run(study(20, **rates), tmp_path_factory.mktemp("dense") / "cube").load()


@pytest.mark.parametrize("name", sorted(set(jstl.plots.__all__) - {"fit", "rate", "power"}))
def test_no_text_is_clipped_in_a_dense_grid(dense, name):
    figure = getattr(jstl.plots, name)(dense)
    drawn, canvas = [], FigureCanvasAgg(figure)
    canvas.get_renderer().draw_text = lambda *args, mtext=None, **_: drawn.append(mtext)
    canvas.draw()
    texts = {*figure.texts, *(text for text in drawn if isinstance(text, Text))}
    assert len(texts) > 10
    for text in texts:
        box = text.get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text


def test_an_irregular_grid_keeps_every_panel_and_every_series_of_lengths():
    grids = [
        GRID | {"retention": [0.3, 0.8], "occasions": [4, 5]},
        GRID | {"retention": [0.1, 0.55, 0.99], "survival": 0.5},
    ]
    cube = run({"replicates": 5, "grid": grids})
    assert len(jstl.plots.abundance(cube, occasions=5).axes) == 2
    (lengths,) = jstl.plots.study_length(cube).axes
    assert lengths.get_xticks().tolist() == [4, 5]


def test_a_wild_estimate_is_counted_and_flattens_nothing(quick):
    cube = jstl.select(quick, survival=0.9, capture=0.9, retention=0.9).load()
    tame = jstl.plots.estimates(cube).axes[0]
    cube.estimate[0, 0, 0, 3], cube.estimate[0, 1, 1, 3] = 1e9, np.nan
    wild = jstl.plots.estimates(cube).axes[0]
    assert wild.get_ylim() == pytest.approx(tame.get_ylim(), rel=0.02)
    assert re.fullmatch(r"▲\d .*\?1", wild.texts[0].get_text())
    bias = jstl.plots.bias(cube)
    assert bias.axes[0].get_ylim()[1] < 1
    assert "1 off the scale" in bias.texts[-1].get_text().replace("\n", " ")


def test_a_user_s_report_leads_with_each_worst_case_and_counts_the_fits():
    classes = {"name": MARKUP, "classes": [0.2, 0.8], "shares": [0.5, 0.5]}
    by_time = {"name": "by time", "capture": "occasion", "against": "R"}
    config = study(20, capture=[0.5, classes], superpopulation=[500, 1000, 2000], retention=0.8)
    cube = run(config | {"analysis": [by_time]})
    index = jstl.report(cube, "out")
    assert len(list(Path("out/figures").glob("*.png"))) == 7
    bias = jstl.summary(
        cube, analysis="corrected", parameter="superpopulation", measure="relative_bias"
    )
    worst = bias.loc[bias.value.abs().idxmax()]
    with opened(index) as (page, _):
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        *_, corrected, last = page.locator("#worst-cases li").all_inner_texts()
        assert f"{worst.value:+.1%}" in corrected
        assert f"20 fits), in scenario {worst.scenario} (" in corrected
        assert "Up to 100% of its fits are unidentified" in last
        assert page.locator("#superpopulation tr").nth(4).inner_text().count("[0]") == 6
        hidden = "b.scrollWidth - b.clientWidth + b.scrollHeight - b.clientHeight"
        assert set(page.eval_on_selector_all(".scroll", f"all => all.map(b => {hidden})")) == {0}
        assert page.evaluate("window.ran") is None
