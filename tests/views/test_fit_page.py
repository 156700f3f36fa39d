"""A fit's report, in a real browser."""

from pathlib import Path

import pandas as pd
import pytest

import jstl
from browser import opened
from support import GRID, ROOT

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=window.ran=1> &amp; $\\odd$ {{ 7*7 }}"


def test_the_page_holds_everything_and_names_stay_text(cli):
    parts = [
        jstl.simulate(**GRID, seed=i).assign(group=name) for i, name in enumerate([MARKUP, "B"])
    ]
    pd.concat(parts).to_csv(f"{MARKUP}.csv", index=False)
    models = ["--model=constant", "--model=survival=group", "--model=retention=~ tag_age"]
    printed = cli("fit", f"{MARKUP}.csv", *models, "--correct", "--average", "--report=fit.html")
    with opened(Path("fit.html")) as (page, requests):
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert len([url for url in requests if not url.startswith("data:")]) == 1
        assert page.evaluate("window.ran") is None
        assert page.inner_text("h1") == f"{MARKUP}.csv"
        assert page.locator("td", has_text=f"superpopulation[{MARKUP}]").count() == 2
        assert all(page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth)"))
        for part in ("data", "tests", "models", "estimates", "average", "plots", "command"):
            assert page.locator(f"h2#{part}").count() == 1
        text = page.inner_text("body")
        assert "'--model=retention=~ tag_age' --correct" in text
        assert f"jstl {jstl.__version__}" in text
        size = next(line for line in printed.stdout.splitlines() if line.startswith("superpop"))
        assert "\t".join(size.split()[:5]) in text
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_sparse_and_hopeless_data_get_a_page_with_their_warnings():
    jstl.fit(ROOT / "tests/data/files/one_recapture.csv", c_hat=2, report="one.html")
    page = Path("one.html").read_text()
    assert "There is only 1 recapture" in page
    assert "c_hat=2, report=" in page
    jstl.fit(["100", "010"], correct=True, report="none.html")
    assert "not estimable" in Path("none.html").read_text()
