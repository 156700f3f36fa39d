"""Tables with a row for each capture: dates, ids and tag numbers."""

import json
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
import xlwt

import jstl
from jstl.data.tagsets import in_signs
from support import saved


def signs(histories):
    return dict(zip(histories.covariates["id"], in_signs(histories.sightings), strict=True))


def problems(histories):
    found = {}
    for problem in histories.to_dict()["problems"]:
        found.setdefault(problem["kind"], []).append(problem["line"])
    return found


def dated(*dates, **options):
    return jstl.read({"id": ["a"] * len(dates), "date": list(dates)}, **options)


@pytest.mark.parametrize(
    "style",
    [
        *("%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S+02:00", "%Y%m%d"),
        *("%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d.%m.%y", "%d-%b-%y", "%d %B %Y", "%A, %B %d, %Y"),
        *("%d%b%Y", "serial", "itself"),
    ],
)
def test_dates_in_every_style(style):
    dates = [datetime(2020, 3, 4, 23, 30), datetime(2020, 3, 25, 1), datetime(2020, 4, 1, 12)]
    if style == "serial":
        dates = [43894.98, 43915, 43922.5]
    elif style != "itself":
        dates = [date.strftime(style) for date in dates]
    histories = dated(*dates)
    assert histories.occasion_names == ["2020-03-04", "2020-03-25", "2020-04-01"]
    assert (histories.intervals, histories.unit) == ((21, 7), "day")


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(jstl.InputError, match=r"row 1: the date '03/04/2020'.*day_first=True"):
        dated("03/04/2020", "05/04/2020")
    assert dated("03/04/2020", "05/04/2020", day_first=True).occasion_names[1] == "2020-04-05"
    assert dated("03/04/2020", "05/04/2020", month_first=True).occasion_names[1] == "2020-05-04"
    with pytest.raises(jstl.InputError, match=r"row 2.*month first.*row 1"):
        dated("13/04/2020", "04/14/2020")
    with pytest.raises(jstl.InputError, match=r"row 1.*not a date with the month first"):
        dated("13/04/2020", "04/04/2020", month_first=True)


WINTERS = ("2018-12-30", "2019-01-06", "2019-01-07", "2019-12-01", "2022-01-15")


@pytest.mark.parametrize(
    ("options", "names", "intervals"),
    [
        ({"per": "year"}, ["2018", "2019", "2022"], (1, 3)),
        ({"season_start": "07-01"}, ["2018/19", "2019/20", "2021/22"], (1, 2)),
        ({"per": "month"}, ["2018-12", "2019-01", "2019-12", "2022-01"], (1, 11, 25)),
        (
            {"per": "week"},
            ["2018-12-24", "2018-12-31", "2019-01-07", "2019-11-25", "2022-01-10"],
            (1, 1, 46, 111),
        ),
        ({"per": "year", "occasions": 5}, ["2018", "2019", "2020", "2021", "2022"], None),
    ],
)
def test_dates_become_occasions(options, names, intervals):
    histories = dated(*WINTERS, **options)
    assert (histories.occasion_names, histories.intervals) == (names, intervals)
    assert any("season_start=" in text for text in histories.warnings) == (
        options.get("per") == "year"
    )


def test_many_dates_must_be_pooled():
    days = pd.date_range("2020-05-01", periods=60).astype(str)
    with pytest.raises(jstl.InputError, match="per='week'"):
        dated(*days)
    assert dated(*days, per="week").occasions == 10


SHEET = """year,left tag,right tag
2018,A1,A2
2018,B1,B2
2019,A1,
2019,B2,B1
2019,C1,C#
2020,A1,A3
2020,B1,B2
2020,C1,C2
2021,lost,A3
2021,D?,
2021,,B2
2022,B1,B2
"""


def test_rows_are_linked_by_their_tags_and_what_is_odd_is_listed():
    histories = jstl.read(saved(SHEET))
    assert signs(histories) == {"A1": "++,+-,+-,-+,0", "B1": "++,++,++,++,++", "C1": "0,++,++,0,0"}
    assert histories.to_dict()["by_occasion"]["tags_added"] == [0, 0, 1, 0, 0]
    assert histories.to_dict()["by_occasion"]["tags_lost"] == [0, 1, 0, 1, 0]
    assert problems(histories) == {
        "a tag number that cannot be read": [6, 11],
        "no id and no tag number that can be read": [11],
        "a tag number on the other side than in the animal's other rows": [5],
        "a tag that is not recorded, and is seen later": [12],
    }
    assert len(histories.warnings) == 4


def test_ids_rule_and_tags_link_the_rows_that_lack_one():
    text = "id,year,L,R\na,1,T1,T2\nb,1,T3,T4\nNA,2,T1,\nb,2,T3,T4\nc,2,T4,T5\nb,3,,\n"
    histories = jstl.read(saved(text), tag_columns="L,R")
    assert signs(histories) == {"a": "++,+-,0", "b": "++,++,uu", "c": "0,++,0"}
    assert problems(histories)["a tag number that is on two animals"] == [3, 5, 6]
    assert "permanent_column='id'" in histories.warnings[-1]
    assert (
        signs(jstl.read("data.txt", tag_columns="L,R", permanent_column="all"))["b"] == "++,++,--"
    )


def test_without_ids_a_number_with_two_partners_at_once_is_reported():
    histories = jstl.read(saved("year,tag1,tag2\n1,A,B\n1,A,C\n2,A,B\n2,D,D\n"))
    assert problems(histories) == {"two numbers on one side at the same time": [2, 3, 4]}
    assert signs(histories)["D"] == "0,++"


def test_columns_that_may_hold_tags_are_not_passed_over():
    text = "id,year,first,second\n" + "".join(
        f"{i},{y},A{i},B{i}\n" for i in range(9) for y in (1, 2)
    )
    assert "tag_columns=['first', 'second']" in jstl.read(saved(text)).warnings[-1]
    assert jstl.read("data.txt", tag_columns=["first", "second"]).tags == 2


def test_ids_are_text():
    ids = ["007", "7", "#3D9.1BF1234567", "985121000000001234", "985121000000001235", "12e45"]
    histories = jstl.read(saved("id,year\n" + "".join(f"{i},{y}\n" for i in ids for y in (1, 2))))
    assert sorted(histories.covariates["id"]) == sorted(ids)
    assert "'7' and '007'" in histories.warnings[0]


@pytest.mark.parametrize(
    ("name", "refused"),
    [("unmarked", True), ("None", True), ("", True), ("9999", False), ("new", False)],
)
def test_a_placeholder_is_not_one_animal(name, refused):
    rows = [f"a{i},{1 + i % 3}" for i in range(20)] + [f"{name},{year}" for year in (1, 1, 2, 3)]
    advice = f"unknown_ids=['{name or 'blank'}']"
    try:
        message = jstl.read(saved("\n".join(["id,year", *rows]))).warnings[0]
    except jstl.InputError as error:
        message = f"refused: {error}"
    assert (advice in message, message.startswith("refused")) == (True, refused)
    histories = jstl.read("data.txt", unknown_ids=name or "blank")
    assert (histories.animals.sum(), histories.warnings) == (20, [])


def test_covariates_are_those_that_stay_with_an_animal():
    text = "id;year;sex;mass;wing\na;1;f;1,5;7\na;2;;;8\nb;1;;;7\nb;2;m;2;9\n"
    expected = pd.DataFrame({"id": ["a", "b"], "mass": [1.5, 2], "sex": ["f", "m"]})
    pd.testing.assert_frame_equal(jstl.read(saved(text)).covariates, expected, check_dtype=False)


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls"])
def test_workbooks_with_their_own_dates(kind):
    rows = [
        ["007", datetime(2020, 3, 4)],
        ["007", datetime(2020, 3, 6)],
        ["b", datetime(2020, 3, 5)],
    ]
    if kind == "xls":
        book = xlwt.Workbook()
        page, style = book.add_sheet("a"), xlwt.easyxf(num_format_str="DD/MM/YY")
        for i, row in enumerate([["id", "date"], *rows]):
            page.write(i, 0, row[0])
            page.write(i, 1, row[1], style)
        book.save("a.xls")
    else:
        pd.DataFrame(rows, columns=["id", "date"]).to_excel(f"a.{kind}", index=False)
    assert signs(jstl.read(f"a.{kind}")) == {"b": "0,+-,0", "007": "+-,0,+-"}


def test_the_leatherbacks(cli, public_data):
    found = json.loads(cli("read", public_data / "leatherbacks.csv", "--per=year", "--json").stdout)
    assert (found["animals"], found["captures"], found["tags"]) == (3272, 4635, 2)
    assert found["occasion_names"] == ["1991", *map(str, range(1994, 2008))]
    listed = {(problem["kind"], problem["detail"]) for problem in found["problems"]}
    assert any("cannot be read" in kind and "G409#6" in detail for kind, detail in listed)
    assert any("far from the others" in kind and "1991" in detail for kind, detail in listed)

    season = public_data / "leatherbacks_2002.csv"
    assert "108 days" in cli("read", season, exits=2).stderr
    assert "954 animals, 18 occasions" in cli("read", season, "--per=week").stdout


def test_the_m_array_and_the_plan_are_shown(cli):
    Path("a.csv").write_text("Birds\nch,n,mass\n110,3,1.5\n101,-2,2.5\n011,1,2\n")
    found = json.loads(cli("read", "a.csv", "--json").stdout)
    assert found["m_array"] == [[0, 3, 2], [0, 0, 1], [0, 0, 0]]
    assert found["by_occasion"]["removed"] == [0, 0, 2]
    assert [column["role"] for column in found["plan"]["columns"]] == [
        "history",
        "count",
        "covariate",
    ]
    assert found["plan"]["rows"] == [{"line": 1, "role": "title"}, {"line": 2, "role": "header"}]
    assert "m-array" in cli("read", "a.csv").stdout
    assert "is the data" in cli("read", "a.csv", "--out=a.csv", exits=2).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,left,right\n1,0012,0013\n2,12,13", "'0012' and '12'"),
        ("year,left,right\n1,A1,A2\n2,A1 (lost),A2", "remark in place of a tag number"),
        (
            "id,year,Left ear,Right ear\na,1,1,1\na,2,1,0\nb,1,1,1",
            "tag_columns=['Left ear', 'Right ear']",
        ),
        ("id,year,marks\na,1,2\na,2,1\nb,1,2", "may hold tags"),
        ("Apr,Aug,Jul,Jun,May\n1,0,1,1,0\n0,1,1,0,0", "not in order"),
    ],
)
def test_more_doubts(text, words):
    assert words in " ".join(jstl.read(saved(text)).warnings)


def test_a_stage_is_no_tag():
    assert jstl.read(saved("id,year,stage\na,1,pup\na,2,adult\nb,1,pup")).warnings == []


PIT_SHEET = """year,Left Floy,Right Floy,PIT,fate
2018,S1,S2,3D9.01,released
2018,S3,S4,,released
2018,S5,S6,3D9.02,released
2019,,,3D9.01,released
2019,S3,,,harvested
2019,,S6,3D9.02,released
""" + "".join(f"2019,T{i},U{i},3D9.1{i},released\n" for i in range(5))


@pytest.mark.parametrize("options", [{}, {"animal_column": "PIT"}])
def test_the_codes_of_permanent_marks_are_ids(options):
    data = jstl.read(saved(PIT_SHEET), permanent_column="PIT", removed_column="fate", **options)
    animals = data.covariates.id.tolist()
    assert [name for name, x in zip(animals, data.permanent, strict=True) if not x] == ["S3"]
    assert data.tags_seen[animals.index("3D9.01")].tolist() == [2, 0]
    assert data.caught[animals.index("3D9.01")].all()
    assert data.removed.tolist() == [name == "S3" for name in animals]
    assert data.warnings == []


@pytest.mark.parametrize("options", [{}, {"permanent_column": "all"}])
def test_the_advice_makes_only_the_animals_with_a_code_permanent(options):
    data = jstl.read(saved(PIT_SHEET), animal_column="PIT", removed_column="fate", **options)
    (warning,) = data.warnings
    assert "permanent_column='PIT'" in warning


def test_leaving_out_permanently_marked_animals_with_no_tag_is_called_a_bias():
    (warning,) = jstl.read(saved(PIT_SHEET), permanent_column="all", removed_column="fate").warnings
    assert "tag loss will be underestimated" in warning


def test_a_permanent_mark_that_appears_late_is_reported():
    late = PIT_SHEET.replace("S6,3D9.02,released\n2019,,,", "S6,,released\n2019,,,")
    (warning,) = jstl.read(saved(late), permanent_column="PIT", removed_column="fate").warnings
    assert warning.startswith("1 row has a permanent mark that the animal's first capture does not")


def test_the_advice_for_a_left_and_a_right_column_keeps_both_tags():
    text = "year,Left Dart,Right Dart\n2018,S1,S2\n2018,S3,S4\n2018,S5,S6\n2019,S3,\n"
    with pytest.raises(jstl.InputError, match=r"tag_columns=\['Left Dart', 'Right Dart'\]"):
        jstl.read(saved(text))


@pytest.mark.parametrize("no_mark", ["0", "N", "no chip", "NA"])
def test_a_word_for_no_permanent_mark_is_not_one_animal(no_mark):
    text = (PIT_SHEET + "2019,V1,V2,,released\n").replace(",,released", f",{no_mark},released")
    data = jstl.read(saved(text), permanent_column="PIT")
    assert (data.animals.sum(), data.permanent.sum()) == (9, 7)


@pytest.mark.parametrize("options", [{}, {"animal_column": "id"}])
def test_the_codes_of_permanent_marks_do_not_displace_other_ids(options):
    text = "id,year,L,R,PIT\na,1,T1,T2,3D9.1\nb,1,T3,T4,\nc,1,T5,T6,3D9.2\na,2,,,\nb,2,T3,,\n"
    data = jstl.read(saved(text), permanent_column="PIT", **options)
    assert signs(data) == {"a": "++,--", "b": "++,+-", "c": "++,0"}
    assert data.permanent.tolist() == [True, False, True]


@pytest.mark.parametrize("has_ids", [False, True])
@pytest.mark.parametrize("word", ["none found", "kein Chip", "000000"])
def test_a_word_that_many_animals_share_is_not_the_code_of_a_mark(has_ids, word):
    sheet = pd.read_csv(saved(PIT_SHEET + "2019,S7,S8,,released\n"), dtype=str)
    if has_ids:
        sheet["id"] = list("abcabcdefghi")
    options = {"permanent_column": "PIT", "removed_column": "fate"}
    with pytest.raises(jstl.InputError, match=f"holds '{word}' in 3 rows.*unknown_ids"):
        jstl.read(sheet.fillna({"PIT": word}), **options)
    data = jstl.read(sheet.fillna({"PIT": word}), unknown_ids=[word], **options)
    assert (len(data.permanent), data.permanent.sum(), data.warnings) == (9, 7, [])


def test_ids_that_count_from_1_can_be_permanent_marks():
    rows = [f"{i},1,L{i},R{i}" for i in range(1, 9)] + ["1,2,,", "2,2,L2,"]
    data = jstl.read(saved("\n".join(["id,year,left,right", *rows])), permanent_column="id")
    assert data.permanent.all()
    assert signs(data)["1"] == "++,--"

    rows = [f"{row},3D9.{row[0]}" if row[0] < "7" else f"{row}," for row in rows]
    data = jstl.read(saved("\n".join(["id,year,left,right,PIT", *rows])), permanent_column="id")
    assert "give permanent_column='PIT' instead" in data.warnings[0]


def test_unread_columns_of_fates_and_of_pit_tags_are_warnings():
    warnings = " ".join(jstl.read(saved(PIT_SHEET)).warnings)
    assert "removed_column='fate' if it does" in warnings
    assert "permanent_column='PIT' if it does" in warnings


@pytest.mark.parametrize("fate", ["found dead", "died in trap", "euthanised", "not released"])
def test_a_fate_may_be_a_phrase(fate):
    sheet = saved(f"id,year,fate\na,1,released\nb,1,\na,2,{fate}\nb,2,alive\n")
    assert "removed_column='fate' if it does" in jstl.read(sheet).warnings[0]
    assert jstl.read(sheet, removed_column="fate").removed.tolist() == [True, False]


@pytest.mark.parametrize("fate", ["D", "tag removed", "not dead", "released and later found dead"])
def test_an_unclear_fate_is_never_guessed(fate):
    sheet = saved(f"id,year,fate\na,1,released\nb,1,\na,2,{fate}\nb,2,alive\n")
    assert "cannot tell which of its values" in jstl.read(sheet).warnings[0]
    with pytest.raises(jstl.InputError, match=f"line 4: column 'fate' holds '{fate}'"):
        jstl.read(sheet, removed_column="fate")


def test_an_id_of_99_in_a_series_is_no_placeholder():
    rows = [(i, 1) for i in (*range(1, 120), 99)] + [(i, 2) for i in range(50, 160, 2)]
    assert jstl.read(pd.DataFrame(rows, columns=["id", "year"])).warnings == []


def test_a_table_of_histories_may_give_the_codes_of_permanent_marks():
    rows = {"ch": ["++,--", "++,+-", "++,0"], "PIT": ["3D9.1", "", "3D9.2"]}
    assert jstl.read(rows, permanent_column="PIT").permanent.tolist() == [True, False, True]


def test_seasons_keep_the_names_that_the_file_gives_them():
    data = jstl.read(saved("id,year\na,2016/17\nb,2016/17\na,2017/18\nb,2018/19\n"))
    assert data.occasion_names == ["2016/17", "2017/18", "2018/19"]
