"""Reading files as people have them: the right animals, or the cause."""

import csv
import io
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jstl
from jstl.data import table
from jstl.wording import shell_wording
from support import animals, saved


@pytest.fixture(autouse=True)
def messages_name_flags():
    with shell_wording():
        yield


@st.composite
def studies(draw):
    """The digits an occasion, and rows of (digits by occasion, signed count, group)."""
    tags, k, rows = draw(st.sampled_from([1, 2])), draw(st.integers(3, 7)), []
    for group in ["1", "2", *draw(st.lists(st.sampled_from("12"), max_size=8))]:
        seen = draw(st.lists(st.booleans(), min_size=k, max_size=k).filter(any))
        drop, left = draw(st.integers(0, k)), draw(st.sampled_from(["10", "01"]))
        held = ["1" if tags == 1 else "11" if j < drop else left for j in range(k)]
        digits = [now if caught else "0" * tags for now, caught in zip(held, seen, strict=True)]
        rows.append((digits, draw(st.integers(-3, 12).filter(bool)), group))
    return tags, rows


def as_table(form, rows):
    """A header or None, and rows of cells."""
    each = [(digits, int(n < 0), group) for digits, n, group in rows for _ in range(abs(n))]
    k = len(rows[0][0])
    return {
        "counts": (["ch", "freq", "group"], [["".join(d), n, g] for d, n, g in rows]),
        "spaced": (["Group", "COUNT", "History"], [[g, n, " ".join(d)] for d, n, g in rows]),
        "by animal": (
            ["id", "ch", "removed", "group"],
            [[i, "".join(d), *r] for i, (d, *r) in enumerate(each)],
        ),
        "wide": ([*(f"y{j}" for j in range(k)), "n", "group"], [[*d, n, g] for d, n, g in rows]),
        "long": (
            ["animal", "occasion", "tags seen", "removed", "group"],
            [
                [f"a{i}", j + 1, now.count("1"), int(lost and "1" not in "".join(d[j + 1 :])), g]
                for i, (d, lost, g) in enumerate(each)
                for j, now in enumerate(d)
                if "1" in now
            ],
        ),
    }[form]


def truth(rows):
    found = Counter()
    for digits, n, group in rows:
        found["".join(str(now.count("1")) for now in digits), n < 0, group] += abs(n)
    return found


@pytest.mark.slow
@settings(max_examples=300)
@given(
    studies(),
    st.sampled_from(["counts", "spaced", "by animal", "wide", "long"]),
    st.sampled_from([",", ";", "\t", " ", "|", "excel", "frame"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "blank rows", "row names", "quotes"])),
)
def test_every_table_reads_back(study, form, separator, encoding, newline, habits):
    tags, rows = study
    header, body = as_table(form, rows)
    if "row names" in habits:
        header, body = ["", *header], [[i, *row] for i, row in enumerate(body, 1)]
    cells = [header, *body]
    if "blank rows" in habits:
        cells = [[], header, [""] * len(header), *body, []]
    if "title" in habits:
        cells = [["Étude de 2019"], *cells]

    if separator == "frame":
        source = pd.DataFrame(body, columns=header)
    elif separator == "excel":
        book = openpyxl.Workbook()
        for row in cells:
            book.active.append(row)
        book.save(source := "data.xlsx")
    else:
        text, quoting = io.StringIO(), "quotes" in habits or separator == " "
        style = csv.QUOTE_NONNUMERIC if quoting else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=separator, lineterminator=newline, quoting=style).writerows(
            cells
        )
        source = saved(text.getvalue().encode(encoding))
    assert animals(source, tags=tags, occasions=len(rows[0][0])) == truth(rows)


@settings(max_examples=200)
@given(
    studies(),
    st.sampled_from(["mark", "covariates", "authors", "bare"]),
    st.sampled_from(["", " "]),
    st.sampled_from([" ", "\t", "   "]),
    st.sampled_from([";\n", " ; /* tag 7; ok */\r\n", "; ", "\n", " ! note\n"]),
)
def test_every_list_reads_back(study, form, within, between, end):
    tags, rows = study
    options = {"tags": tags, "occasions": len(rows[0][0])}
    if form == "bare":
        rows, end = [(digits, 1, "") for digits, _, _ in rows], end.replace("; ", ";\n")
    if form == "covariates":
        options["count_columns"] = 2
    text = "/* two\n lines */\n"
    for digits, n, group in rows:
        mark = [n * (group == "1"), n * (group == "2")]
        after = {
            "mark": mark,
            "covariates": [*mark, 7, 1.5],
            "authors": [n, int(group == "1"), int(group == "2")],
            "bare": [],
        }[form]
        text += between.join([within.join(digits), *map(str, after)]) + end
    assert animals(saved(text), **options) == truth(rows)


SAMPLES = [
    "/* birds */\n11010 2 0;\n01110 0 -1;\n10011 3 0;\n",
    'ch,freq,sex\n"11 00 01",2,m\n"00 11 11",-1,f\n"10 10 00",12,f\n',
    "animal;occasion;tags\na;1;2\na;3;1\nb;2;1\nb;3;1\n",
    "1 0 1 1 3\n0 1 1 0 2\n1 1 0 0 7\n",
]
DEBRIS = [*'01 2-.,;"\t\n\r!#=e\0é²٣', "/*", "*/", "ch", "9" * 25, "1e99", '{"', "group", ""]


@settings(max_examples=700)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.integers(0, 60), st.integers(0, 12), st.sampled_from(DEBRIS)), max_size=4
    ),
    st.sampled_from(
        [{}, {"tags": 2}, {"occasions": 4, "impossible": "repair"}, {"count_columns": 1}]
    ),
)
@pytest.mark.slow
def test_mangled_text_never_gives_a_traceback(text, edits, options):
    for at, length, debris in edits:
        text = text[:at] + debris + text[at + length * (length % 3 == 0) :]
    with suppress(jstl.InputError):
        assert jstl.fit(saved(text), **options).status != "failed"


TWO = {("101", False, ""): 12, ("011", False, ""): 3}


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nch;freq\n101;12\n011;3\n",
        'ch,freq\n\'101,12.0\n="011",3e+00\n',
        '"ch" "freq"\n"1" "101" 12\n"2" "011" 3\n',
        "ch , freq,,\n101 , 12,,\nch , freq,,\n011 , 3,,\n,,,\n",
        "101\n  12;\n011 3",
        "# counts\nGeschichte\tn\n101\t12\n011\t3\n110\t0\n",
        "101;12;\n011;3;\n",
        "id,ch,freq\n#1,101,12\n# checked, twice\n#2,011,3\n",
        "a,b,c,n,note\n1.0,0.0,1.0,12.0,ok\n0.0,1.0,1.0,3.0,ok\n",
        "101\u00a012\n011\u00a03\n\x1a",
        "Capture history of 2019\nch,freq\n101,12\n011,3\n",
    ],
)
def test_habits_of_other_programs(text):
    assert animals(saved(text)) == TWO


@pytest.mark.parametrize(
    ("text", "message", "options", "histories"),
    [
        ("1100\n1111\n", "--tags 2", {"tags": 2}, ["20", "22"]),
        ("1100\n1111\n", "--tags 1", {"tags": 1}, ["1100", "1111"]),
        ("ch\n101\n11\n1\n", "line 3.*--occasions", {"occasions": 3}, ["101", "011", "001"]),
        ("101 2 7;\n011 1 9;", "--count-columns", {"count_columns": 1}, ["101", "101", "011"]),
        (
            "ch,birds\n101,2\n011,1",
            "'birds'.*--count-columns",
            {"count_columns": "birds"},
            ["101", "101", "011"],
        ),
        ("ch,mass\n101,2\n011,1", "--count-columns 0", {"count_columns": 0}, ["101", "011"]),
        ("1 0 1 1\n0 1 1 1", "--occasions", {"occasions": 3}, ["101", "011"]),
        ("a,b,c\n2,0,1\n0,2,2", "--tags 2", {"tags": 2}, ["201", "022"]),
        (
            "id,year\na,2001\na,2004\nb,2002",
            "--intervals 1,2",
            {"intervals": [1, 2]},
            ["101", "010"],
        ),
        ("id,year\na,2001\na,2004\nb,2002", "--occasions 4", {"occasions": 4}, ["1001", "0100"]),
        (
            "11 10 11\n11 00 01\n00 00 00",
            "(?s)line 1: 11 10 11.*line 3: never",
            {"impossible": "drop"},
            ["201"],
        ),
        ("11 10 11\n10 00 01", "--impossible repair", {"impossible": "repair"}, ["222", "201"]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(text, message, options, histories):
    with pytest.raises(jstl.InputError, match=message):
        animals(saved(text))
    assert [key[0] for key in animals("data.txt", **options).elements()] == histories


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("ch,freq\n", "no data"),
        ("some words\nand more", "found no tag histories"),
        ("101 1;\n1.1 1;", "line 2.*dots for missed occasions"),
        ("a,b,c\n1,0,1\n1,NA,1\n0,1,1", "line 3.*missed"),
        ("ch\n101\n1A1", "line 3.*'A'"),
        ("1O101 2\n10101 2\n10111 3", "line 1"),
        ("ch\n1.01011E+13\n", "spreadsheet"),
        ("101 1;\n1011 1;\n011 1;", "line 2.*4 digits"),
        ("101 1.5;\n011 2;", "line 1.*'1.5'"),
        ("101 1;\n011;\n110 2;", "line 2.*nothing"),
        ("ch,freq\n101,1.000", "line 2.*'1.000'"),
        ("ch,freq\n101,2\nTotal,2", "line 3"),
        ("id,2015,2016,2017\n" + "a,1,0,1\n" * 12 + "Total,12,0,12", "line 14"),
        ("id,year,here\na,1,yes\na,2,no\na,3,yes\nb,2,yes\nb,3,no", "name that column caught"),
        ("id,date\na,19-06-03\na,19-06-10\nb,19-06-24", "year first"),
        ("ch,freq\n101,1,166\n011,2\n110,2", "line 2.*more cells"),
        ('ch,site\n101,"a\n011,b\n110,c\n', "line 2.*quote"),
        ("101 1;\n/* open\n011 1;", "line 2.*never closes"),
        ("ch,n,count\n101,1,2", "--count-columns"),
        ("101 0;", "no animal"),
        ("y1,y2,y3,y4,y5\n1,0,NA,1,1\n0,1,NA,1,0", "line 2.*'y3'"),
        ("y1,y2,y3\n" + "1,1,1\n" * 5 + "1,3,0", "line 7.*'y2'"),
        ("y1,y2,y3\n" + "1,1,1\n" * 5 + "1,11,0", "line 7.*'11'"),
        ("x1,x2,y1,y2\n1,1,1,0\n0,1,0,1", "--occasion-columns x1,y1,x2,y2"),
        ("id,session,occasion\na,2001,1\na,2002,1", "--occasion-column"),
        ("id,year\nNA,2001\nNA,2002", "line 2.*name"),
        ("id,year,y\na,1,1\na,2,0\nb,1,0\nb,2,1", "name that column caught"),
        ("ring,winter,sex\nA1,1,m\nA1,2,m\nA7,1,f", "--animal-column"),
        ("1" * 301, "2 to 100 occasions"),
        ("id,occasion,tags\na,1,2\na,2,0", "line 3.*permanent mark"),
        ("id,occasion,tags\na,1,2\na,1,1\na,2,1", "listed again"),
        ("id,occasion,group\na,1,x\na,2,y", "a has 'x' in line 2 and 'y' in line 3.*--conflicts"),
        (b"\xd0\xcf\x11\xe0....", "save it as .xlsx"),
        (b"PK\x03\x04broken", "cannot be read as an .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_place_and_cause(content, message):
    with pytest.raises(jstl.InputError, match=message):
        animals(saved(content))


@pytest.mark.parametrize(
    "text",
    [
        "id,male,2001,2002,2003,dead\na,1,1,1,0,0\nb,0,0,1,1,1",
        "dose1,y1,y2,y3\n1,TRUE,TRUE,FALSE\n0,FALSE,TRUE,TRUE",
        "id,year,y1,y2,y3\na,2001,1,1,0\nb,2002,0,1,1",
        "ID,Year,cap_hist\na,2001,110\nb,2002,011",
        "0,1,2\n1,1,0\n0,1,1",
        "id,date,2015,2016,2017\na,2015-06-01,1,1,0\na,2016-06-01,0,1,1",
        "id,born2014,2015,2016,2017,bred2017\na,1,1,1,0,0\nb,0,0,1,1,1",
        "d29,d30,d1\n1,1,0\n0,1,1",
        "id,date,time\na,2020-06-01,7\na,2020-06-02,9\nb,2020-06-02,7\nb,2020-06-03,7",
        "id,session\na,201811\na,201812\nb,201812\nb,201901",
        "id,year,left,right\n1,1,A1,\n2,2,A1,\n3,2,B1,\n4,3,B1,",
        "id,year,left,right\na,1,A1,\n,2,A1,\nb,2,B1,torn\n,3,B1,",
        "id,year,left,right\na,1,ok,lost\na,2,ok,lost\nb,2,ok,lost\nb,3,ok,lost",
        "2001-01-10,2001-02-10,2001-03-10\n1,1,0\n0,1,1",
        "2011 survey\nch\n110\n011",
        "id,ch\n#A-1,110\n# 2,011",
        "id,year,seen\na,2001,1\nA,2002,1\na,2003,0\nb,2001,0\nb,2002,1\nb,2003,1",
    ],
)
def test_layouts_that_invite_a_misreading(text):
    assert animals(saved(text)) == {("110", False, ""): 1, ("011", False, ""): 1}


@pytest.mark.parametrize(
    ("text", "told", "total"),
    [
        ("ch,n_birds,colony\n110,20,1\n110,30,2\n101,5,1\n101,8,2", ["n_birds"], 63),
        ("110,Male,20\n101,Male,5\n111,Female,9", 1, 34),
        ("20 110\n5 101\n9 111", 1, 34),
        ("Number,ch\n1,110\n2,101\n3,011\n4,111", 0, 4),
        ("y1,y2,y3,count\n1,1,0,2\n1,0,0,1\n1,1,1,3\n0,1,1,2", 0, 4),
        ("id,ch,Frequency\na,110,150210\nb,011,150330", 0, 2),
        ("110,0\n101,1\n011,0\n111,1", 0, 4),
        ("110,2\n110,2\n011,1\n111,1", 0, 4),
    ],
)
def test_a_doubtful_count_is_asked_about(text, told, total):
    with pytest.raises(jstl.InputError, match="--count-columns"):
        animals(saved(text))
    assert animals("data.txt", count_columns=told).total() == total


def test_what_was_changed_or_inferred_is_said():
    text = "Birds\nch,sex,mass\n11 10 11,m,1.5\n11 00 01,F,2.5\n11 11 00,f,2\n"
    result = jstl.fit(saved(text), impossible="repair")
    assert result.read["groups"] == {"F": 2, "m": 1}
    for words in (
        "Line 1 was skipped as a title",
        "'sex' was read as the groups",
        "'mass'",
        "Repaired 1",
        "line 3",
    ):
        assert words in repr(result)


def test_labels_that_differ_in_case_or_unicode_form_are_one_group():
    text = "ch,sex,site\n101,Mâle,a\n101,MA\u0302LE,b\n101,f,a\n"
    assert animals(saved(text)) == {("101", False, "Mâle"): 2, ("101", False, "f"): 1}


def test_excel_formats_and_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    page = book.create_sheet("Birds")
    for row in (["ch", "freq"], [101, 12], [11, 3]):
        page.append(row)
    page["A3"].number_format = "000"
    book.save("a.xlsx")
    assert animals("a.xlsx", sheet="birds") == TWO
    with pytest.raises(jstl.InputError, match="did you mean Birds"):
        animals("a.xlsx", sheet="bird")


def test_arrays_and_lists():
    expected = {("101", False, ""): 1, ("011", False, ""): 1}
    for source in (["101", "011"], np.array([[1.0, 0, 1], [0, 1, 1]]), pd.Series(["101", "011"])):
        assert animals(source) == expected
    assert list(animals([[2, 0, 1, 1]])) == [("2011", False, "")]
    for source in (None, [[1, 0], [1]], np.array([[1, np.nan, 1]]), []):
        with pytest.raises(jstl.InputError):
            animals(source)


def test_past_the_limits_the_refusal_is_clear(monkeypatch):
    with Path("huge.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(jstl.InputError, match="limit is 250 MB"):
        animals("huge.csv")
    monkeypatch.setattr(table, "MOST_ROWS", 10)
    with pytest.raises(jstl.InputError, match="with a count"):
        animals(saved("101\n" * 20))
