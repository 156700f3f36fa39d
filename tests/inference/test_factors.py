"""Factors keep their kind and their order, and formulas may be written as in R."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jstl
from support import GRID, ROOT

LEVELS = [3, 1, 2]


@pytest.fixture(scope="module")
def sites():
    survival = {"by_group": [0.9, 0.6, 0.8], "shares": [0.3, 0.3, 0.4]}
    data = jstl.simulate(**GRID | {"survival": survival, "superpopulation": 3000})
    return data.assign(Site=data.pop("group").astype(int))


def as_factor(data, library):
    data = data.assign(Site=pd.Categorical(data.Site, LEVELS))
    if library == "polars":
        text = pl.DataFrame(data.astype({"Site": str}).to_dict("list"))
        return text.cast({"Site": pl.Enum(map(str, LEVELS))})
    if library == "file":
        jstl.read(data, out="clean.csv")
        return "clean.csv"
    return {"pandas": data, "arrow": pa.Table.from_pandas(data), "dict": dict(data)}[library]


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow", "dict", "file"])
def test_a_factor_with_numbers_for_labels_is_no_slope(sites, library):
    fit = jstl.fit(as_factor(sites, library), survival="~ Site", cjs=True)
    assert list(fit.coefficients.term[:3]) == ["Intercept", "Site[T.1]", "Site[T.2]"]
    words = jstl.fit(sites.assign(Site="s" + sites.Site.astype(str)), survival="~ Site", cjs=True)
    assert fit.loglik == pytest.approx(words.loglik)
    assert fit.predict("survival", {"Site": 2}).estimate.item() == pytest.approx(
        words.parameters.estimate[1], abs=1e-5
    )


def test_groups_and_covariates_of_occasions_keep_their_levels_too(sites):
    assert jstl.read(as_factor(sites, "pandas"), group_column="site").groups == ["3", "1", "2"]
    crew = pd.DataFrame({"crew": pd.Categorical([1, 2, 3, 2, 1], LEVELS)})
    fit = jstl.fit(
        sites, capture="~ crew", occasion_covariates=crew, cjs=True, count_columns="count"
    )
    assert {"crew[T.1]", "crew[T.2]"} < set(fit.coefficients.term)


def test_a_formula_finds_a_column_in_any_letter_case(sites):
    exact = jstl.fit(sites, survival="~ C(Site)", capture="~ Site")
    loose = jstl.fit(sites, survival="~ C(site)", capture="~ `SITE`", at={"site": 2})
    assert (loose.loglik, loose.estimable) == (pytest.approx(exact.loglik), exact.estimable)
    with pytest.raises(jstl.InputError, match="site could be the column"):
        jstl.fit(sites.assign(SITE=sites.Site**2), survival="~ site")


def test_a_caret_is_a_power_as_in_r(sites):
    caret, stars = (
        jstl.fit(sites, survival=f"~ I(2*Time{sign}2)", cjs=True) for sign in ("^", "**")
    )
    assert caret.coefficients.estimate.tolist() == stars.coefficients.estimate.tolist()


def test_a_number_that_is_made_a_factor_is_shown_at_each_of_its_levels_and_at_no_other():
    data = pd.read_csv(ROOT / "examples/birds.csv", dtype=str)
    data["site"] = data.index % 8
    as_number = jstl.fit(data, survival="~ C(site)", cjs=True, report="fit.html")
    as_factor = jstl.fit(data.astype({"site": "category"}), survival="~ site", cjs=True)
    shown, expected = (fit.predict("survival").estimate for fit in (as_number, as_factor))
    assert shown.tolist() == pytest.approx(expected.tolist(), abs=1e-5)
    with pytest.raises(jstl.InputError, match="not one of its levels"):
        as_number.predict("survival", {"site": 2.5})
