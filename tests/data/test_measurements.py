"""Covariates with separators of thousands, decimal commas and codes for missing values."""

import re
from pathlib import Path

import numpy as np
import pytest

import jstl
from jstl.data.write import write_histories
from support import saved


def read(masses, **options):
    return jstl.read({"ch": ["110"] * len(masses), "mass": masses}, count_columns=0, **options)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1,240", "800", "1,060"], [1240, 800, 1060]),
        (["1,240.5", "800.25", "2,000.0"], [1240.5, 800.25, 2000]),
        (["1.240,5", "800,25", "1.000.000"], [1240.5, 800.25, 1e6]),
        (["1 240", "800", "1 060,5"], [1240, 800, 1060.5]),
        (["1'240", "800"], [1240, 800]),
        (["1,240", "0,800", "25"], [1.24, 0.8, 25]),
        (["1,245", "2", "1,315"], [1.245, 2, 1.315]),
        (["1,245", "2,744", "999"], [1.245, 2.744, 999]),
        (["123.456", "234.567", "300"], [123.456, 234.567, 300]),
    ],
)
def test_the_column_shows_what_a_separator_means(written, meant):
    data = read(written)
    assert data.covariate("mass").tolist() == meant
    assert data.warnings == []


def test_a_separator_in_doubt_is_reported():
    assert "'1.060' was read as 1.06" in read(["1.240", "800", "1.060"]).warnings[0]
    assert any("'1,060' was read as 1.06" in x for x in read(["1,240", "1,060"]).source.notes)


def test_a_range_keeps_numbers_with_a_separator():
    data = read(["1,240", "800", "1,060", "600"], where="mass=700:1100")
    assert data.covariate("mass").tolist() == [800, 1060]
    data = read(["1,240", "800", "1,060", "600"], where="mass=1000:")
    assert data.covariate("mass").tolist() == [1240, 1060]


def test_a_condition_knows_the_codes_for_missing_values():
    for condition in ("mass=:30", "mass!=blank"):
        assert read(["-99", "12", "20"], where=condition).covariate("mass").tolist() == [12, 20]


@pytest.mark.parametrize("code", ["-99", "-99,9"])
@pytest.mark.parametrize("other_species", ["20", "-20"])
def test_the_advice_leaves_out_a_code_whatever_the_other_rows_hold(code, other_species):
    sheet = {
        "ch": ["110", "101", "111", "011"] * 3,
        "species": ["a"] * 10 + ["b"] * 2,
        "x": [code, "", *"23456789", other_species, "1"],
    }
    with pytest.raises(jstl.InputError, match="x is missing") as refusal:
        jstl.fit(sheet, survival="~ x", cjs=True, count_columns=0, where="species=a")
    advice = re.search("where='(.*?)'", str(refusal.value))[1]
    data = jstl.read(sheet, count_columns=0, where=["species=a", advice])
    assert data.covariate("x").tolist() == [2, 3, 4, 5, 6, 7, 8, 9]
    assert data.warnings == []


def test_a_range_says_what_it_cannot_compare():
    assert "holds '<5', which is not" in read(["<5", "6", "9"], where="mass=:7").warnings[0]
    with pytest.raises(jstl.InputError, match="a comma separates two values"):
        read(["4,2", "4,8", "5,1"], where="mass=4,5:")


def test_a_range_that_cuts_histories_gives_advice_that_keeps_whole_animals():
    sheet = saved("id,year,mass\na,1,10\nb,1,30\na,2,-99\nb,2,-99\nc,2,12\nc,3,-99\n")
    assert "read --out clean.csv" in jstl.read(sheet, where="mass=:20").warnings[0]
    write_histories(jstl.read(sheet), Path("clean.csv"))
    assert jstl.read("clean.csv", where="mass=:20").caught.tolist() == [[1, 1, 0], [0, 1, 1]]


def fit_warnings(values):
    histories = ["110", "101", "111", "100", "011", "010"] * len(values)
    sheet = {"ch": histories, "x": np.repeat(values, 6)}
    fit = jstl.fit(sheet, survival="~ x", cjs=True, count_columns=0, confidence="wald")
    return [text for text in fit.warnings if text.startswith("The covariate x")]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([18, 20, 25, 9999], "holds 9999, though"),
        ([18, 20, 25, 999.9], "holds 999.9, though"),
        ([-24, -22, -19, -99], "holds -99, though"),
        ([18, 20, 25, -999, -998], "holds -999 and -998, though"),
        ([f"{x} g" for x in range(20, 26)], "holds '20 g', which is not a number"),
    ],
)
def test_a_fit_warns_of_a_covariate_with_a_likely_code_or_a_unit(values, words):
    (warning,) = fit_warnings(values)
    assert words in warning


@pytest.mark.parametrize("values", [[60, 80, 99], [-120, -99, -70], ["10 mg", "20 mg"], [1, 99]])
def test_an_ordinary_covariate_gets_no_warning(values):
    assert fit_warnings(values) == []


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["-999", "-0.4", "1.2"], [np.nan, -0.4, 1.2]),
        (["-99", "-999", "20"], [np.nan, np.nan, 20]),
        (["-99", "-80", "20"], [-99, -80, 20]),
    ],
)
def test_a_code_is_missing_only_if_it_is_far_below_the_measurements(written, meant):
    np.testing.assert_array_equal(read(written).covariate("mass"), meant)
