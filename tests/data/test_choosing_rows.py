"""Filters, rows that are no records, conflicts between captures, and ids that change or recur."""

import random
import re
from pathlib import Path

import pandas as pd
import pytest

import jstl
from support import animals, saved

SHEET = pd.DataFrame(
    [
        ["a", "14/06/2015", 2015, "North", "F"],
        ["a", "14/06/2016", 2016, "North", ""],
        ["b", "14/06/2016", 2016, "south", "M"],
        ["b", "14/06/2017", 2017, "south", "M"],
        ["c", "14/06/2015", 2015, "east, far", "F"],
        ["c", "14/06/2017", 2017, "east, far", "F"],
    ],
    columns=["id", "date", "year", "site", "sex"],
)


def histories(source, **options):
    return sorted(key[0] for key in animals(source, **options).elements())


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("site=north,SOUTH", ["011", "110"]),
        ({"site": ["north", "south"]}, ["011", "110"]),
        ("site!=east, far", ["011", "110"]),
        (["site!=south", "year=2015,2016"], ["10", "11"]),
        *(
            (f"{column}={years}", ["01", "10", "11"])
            for column in ("year", "date")
            for years in ("2016:2017", "2016-2017", "2016:")
        ),
        ("date=2016-06-14:2017-12-31", ["01", "10", "11"]),
        ({"year": range(2016, 2018)}, ["01", "10", "11"]),
        ("sex!=blank", ["011", "100", "101"]),
    ],
)
def test_where_keeps_the_rows_that_it_names(where, expected):
    assert histories(SHEET, where=where) == expected


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("site=nort", "did you mean North"),
        ("sight=north", "no column 'sight'"),
        ("year>=2016", "A range is 2015:2019"),
        (["site=north", "sex=M"], "no row has site=north and sex=M"),
    ],
)
def test_a_filter_that_cannot_be_meant_is_refused(where, words):
    with pytest.raises(jstl.InputError, match=words):
        jstl.read(SHEET, where=where)


def test_a_filter_says_when_it_does_less_or_more_than_was_meant():
    assert "did you mean south" in jstl.read(SHEET, where="site!=suoth").warnings[0]
    cut = jstl.read(SHEET, where="sex=F", intervals=[2]).warnings[0]
    assert "leaves out 1 row whose id is also in the kept rows (row 2)" in cut
    assert jstl.read(SHEET, where="year=2016:").warnings == []


WIDE = "id,y1,y2,y3\n" + "".join(f"{name},1,1,0\n{name}{name},0,1,1\n" for name in "abcN")


@pytest.mark.parametrize(
    "row",
    ["TOTAL,4,8,4", ",4,8,4", "north total,1,,1", "Mean,0.5,1,0.5", "n =,4,8,4", "all sites,4,8,4"],
)
def test_a_row_of_totals_is_refused_or_listed(row):
    with pytest.raises(jstl.InputError, match=r"line 10.*row of totals"):
        jstl.read(saved(WIDE + row))
    found = jstl.read("data.txt", bad_rows="drop")
    assert (found.animals.sum(), found.to_dict()["problems"][0]["line"]) == (8, 10)


def test_an_animal_or_a_method_may_have_the_name_of_a_total():
    assert len(histories(saved(WIDE))) == 8
    rows = "".join(f"{'count' if i == 3 else 'trap'},{i},{1 + i % 2}\n" for i in range(10))
    assert len(histories(saved("method,id,year\n" + rows))) == 10


@pytest.mark.parametrize("cell", ["", "NA", "unknown", "-99", "0", "9999", "215"])
def test_a_year_that_is_none_is_no_occasion(cell):
    text = "id,year\n" + "".join(f"a{i},{2015 + i % 2}\n" for i in range(12)) + f"b,{cell}"
    with pytest.raises(jstl.InputError, match=r"line 14.*bad_rows='drop'"):
        jstl.read(saved(text))
    assert jstl.read("data.txt", bad_rows="drop").occasion_names == ["2015", "2016"]


def test_dropping_is_no_remedy_for_a_wrong_column_or_a_wrong_order():
    with pytest.raises(jstl.InputError, match="not a date with the month first"):
        jstl.read(SHEET, date_column="date", month_first=True, bad_rows="drop")
    with pytest.raises(jstl.InputError, match="Most rows have no usable date"):
        jstl.read(SHEET, date_column="year,site,sex", bad_rows="drop")


@pytest.mark.parametrize(("rule", "sex"), [("first", "M"), ("commonest", "F")])
def test_a_conflict_is_settled_by_time_and_not_by_the_order_of_the_rows(rule, sex):
    text = "id,year,sex,mass\na,3,F,7\na,4,f,8\na,1,,5\na,2,M,6\nb,1,M,9\n"
    found = jstl.read(saved(text), conflicts=rule).covariates
    assert found[["sex", "mass"]].values.tolist() == [[sex, 5], ["M", 9]]


def test_ids_that_two_sites_share_are_noticed_before_any_estimate(cli):
    rows = [
        f"{7 * i + 100},{year},{site},{'FM'[(i + (site == 'b')) % 2]}"
        for site, ids in (("a", range(0, 30)), ("b", range(15, 45)))
        for i in ids
        for year in range(1 + i % 2, 4 + i % 3)
    ]
    file = saved("\n".join(["id,year,colony,sex", *rows]))
    said = cli("fit", file, "--cjs")
    assert said.stdout.index("may stand for several animals") < said.stdout.index("Model")
    assert "60 animals and not 45, and --animal-column colony,id " in said.stderr
    assert jstl.read(file, animal_column="colony,id").warnings == []


def test_replaced_ids_are_joined_in_a_chain_and_within_their_site():
    text = "site,id,year,was\nx,1,1,\nx,2,2,1\nx,3,3,2\ny,1,1,-1\ny,2,2,0\ny,9,3,8\n"
    found = histories(saved(text), animal_column="site,id", previous_id_column="was")
    assert found == ["001", "010", "100", "111"]
    at_once = "id,year,was\na,1,\nb,2,a\na,3,\n"
    assert "at the same time" in jstl.read(saved(at_once), previous_id_column="was").warnings[0]


def test_a_mother_s_id_is_neither_a_group_nor_a_replaced_tag():
    text = "id,year,mother\nA1,1,\nA1,2,\nA1,3,\nB1,1,\nB1,3,\nC1,2,A1\nD1,2,B1\n"
    found = jstl.read(saved(text))
    assert (found.groups, found.warnings, list(found.covariates)) == ([], [], ["id", "mother"])


def named(*occasions, **options):
    return jstl.read({"id": ["a"] * len(occasions), "session": list(occasions)}, **options)


@pytest.mark.parametrize(
    "order",
    [
        ["S9", "S10", "S11"],
        ["Nov", "December", "January"],
        ["Winter 2010", "winter 2011", "Winter 2012"],
        ["2011 visit 1", "2011 visit 2", "2012 visit 1"],
    ],
)
def test_words_that_show_their_order(order):
    found = named(*reversed(order))
    assert (found.occasion_names, found.warnings) == (order, [])


def test_words_that_do_not_show_their_order_or_their_spacing():
    with pytest.raises(jstl.InputError, match=r"occasion_order=\['wet', 'dry'\]"):
        named("wet", "dry")
    with pytest.raises(jstl.InputError, match="occasion_order="):
        named("Winter 2011", "Spring 2011")
    assert named("wet", "dry", occasion_order="Dry,wet").occasion_names == ["Dry", "wet"]
    with pytest.raises(jstl.InputError, match=r"row 3.*'wte'.*did you mean wet"):
        named("wet", "dry", "wte", occasion_order="dry,wet")
    assert "intervals=[0.5, 1]" in named("Spring 2011", "Fall 2011", "Fall 2012").warnings[0]


@pytest.mark.parametrize(
    ("header", "intervals", "words"),
    [
        ("30 Dec,2 Jan,1 Feb", (3, 30), "days in one year"),
        ("may_19,aug_19,may_20", None, "intervals=[3, 9]"),
        ("5/2,5/3,8/20", None, "were not used"),
        ("Apr,May,Aug", None, "intervals=[1, 3]"),
        ("spring2011,fall2011,fall2012", None, "intervals=[0.5, 1]"),
    ],
)
def test_dates_in_names_give_the_intervals_or_a_warning(header, intervals, words):
    found = jstl.read(saved(f"id,{header}\na,1,0,1\nb,0,1,1\n"))
    assert found.intervals == intervals
    assert words in " ".join(found.warnings)


RMARK = """ proc title ; proc chmatrix occasions= 3 groups= 2 etype= POPAN icovar = 1 ICMeans
 NoHist hist= 2 ; time interval 1 0.5 ; icovariates mass ;
glabel(1)=sexFemale;
glabel(2)=sexMale;
101 2 0 1.5;
011 1
 -3 2;

proc estimate link=Logit ;
model={ Phi(~1) };
1 1 ;
"""


def test_an_input_file_that_rmark_wrote():
    assert animals(saved(RMARK)) == {
        ("101", False, "sexFemale"): 2,
        ("011", False, "sexFemale"): 1,
        ("011", True, "sexMale"): 3,
    }
    found = jstl.read("data.txt")
    assert (found.intervals, list(found.covariates["mass"])) == ((1, 0.5), [1.5, 2, 2])
    Path("data.txt").write_text(RMARK.replace("POPAN", "Multistrata"))
    with pytest.raises(jstl.InputError, match=r"line 1.*Multistrata cannot be used"):
        jstl.read("data.txt")


def captures(header, rows):
    return saved("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


YEARLY = [(f"a{i}", 2011 + j) for i in range(100, 130) for j in range(3) if (i + j) % 3]


def test_an_id_that_pandas_wrote_as_a_float_is_the_same_id():
    rows = [(100, 1, ""), ("100.0", 2, ""), (7, 3, "100.0"), (5, 1, "")]
    assert histories(captures("id,year,was", rows), previous_id_column="was") == ["100", "111"]


@pytest.mark.parametrize(
    ("year", "options"), [("", {"bad_rows": "drop"}), (2012, {"where": "year!=2012"})]
)
def test_a_row_that_is_left_out_for_its_time_still_links_two_ids(year, options):
    rows = [(1, 2011, ""), (2, 2011, ""), (3, year, 1), (4, year, 3), (4, 2013, ""), (5, 2013, "")]
    found = histories(
        captures("id,year,was", rows), previous_id_column="was", intervals=[2], **options
    )
    assert found == ["01", "10", "11"]


def test_a_link_at_a_site_that_is_left_out_is_not_used_but_named():
    file = captures("id,year,site,was", [(1, 1, "x", ""), (3, 2, "y", 1), (3, 2, "x", "")])
    found = jstl.read(file, previous_id_column="was", where="site=x")
    assert found.animals.sum() == 2
    assert "would join 1 more id to" in " ".join(found.warnings)


def test_ids_that_start_again_each_year_are_not_put_down_to_sex():
    rng = random.Random(1)
    rows = [(i, 2011 + j, rng.choice("FM")) for j in range(8) for i in range(1, 41)]
    with pytest.raises(jstl.InputError, match="start again in each year, there are 320 animals"):
        jstl.read(captures("id,year,sex", rows))


def test_a_total_with_a_year_and_a_remark_are_no_animals():
    with pytest.raises(jstl.InputError, match=r"line 62.*row of totals"):
        jstl.read(captures("id,year", [*YEARLY, ("Subtotal", 2011), ("Total:", 2012)]))
    assert jstl.read("data.txt", bad_rows="drop").animals.sum() == 30
    found = jstl.read(captures("id,year", [*YEARLY, ("escaped", 2011), ("escaped", 2012)]))
    assert "unknown_ids=['escaped']" in found.warnings[0]


def test_short_years_run_through_2000():
    rows = [("a", year) for year in ("97", "98", "00", "01")]
    found = jstl.read(captures("id,year", rows), intervals=[1, 2, 1])
    assert found.occasion_names == ["1997", "1998", "2000", "2001"]


def test_the_zero_date_of_a_spreadsheet_is_no_date():
    rows = [(name, f"{year}-06-01") for name, year in YEARLY] + [("b1", "1899-12-30")]
    assert jstl.read(captures("id,date", rows), bad_rows="drop").occasions == 3


@pytest.mark.parametrize("parts", [("Nov", "Feb"), ("Autumn", "Spring")])
def test_a_part_of_a_season_that_spans_two_years_is_not_put_in_the_calendar_s_order(parts):
    order = [f"{part} {season}" for season in ("2011/12", "2012/13") for part in parts]
    with pytest.raises(jstl.InputError, match=re.escape(f"occasion_order={order}")):
        named(*order)


def test_no_order_is_offered_that_the_rows_contradict_but_a_ranked_factor_gives_one():
    sheet = pd.DataFrame({"id": list("aabb"), "session": ["dry", "wet", "wet", "dry"]})
    with pytest.raises(jstl.InputError, match=r"no order either.*occasion_order=$"):
        jstl.read(sheet)
    ranked = pd.Categorical(sheet.session, ["wet", "dry"], ordered=True)
    assert jstl.read(sheet.assign(session=ranked)).occasion_names == ["wet", "dry"]


def test_a_misspelt_occasion_is_named_with_its_line():
    rows = [(name, f"Spring {year}") for name, year in YEARLY] + [("b1", "Sprng 2012")]
    with pytest.raises(jstl.InputError, match=r"line 62.*'Sprng 2012'.*did you mean Spring 2012"):
        jstl.read(captures("id,session", rows))


def test_a_negative_placeholder_is_no_measurement():
    rows = [(name, year, -99 if year == 2011 else name[1:]) for name, year in YEARLY]
    file = captures("id,year,mass", [*rows, ("b1", 2012, "-99.0")])
    assert jstl.read(file).covariates.mass.dropna().tolist() == list(range(100, 130))
    with pytest.raises(jstl.InputError, match=r"line 62: mass is missing.*where='id!=b1'"):
        jstl.fit(file, survival="~ mass")
    assert jstl.fit(file, survival="~ mass", where="id!=b1").to_dict()["observed"] == 30
