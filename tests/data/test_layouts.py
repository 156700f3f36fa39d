"""Random histories in every layout: the same histories back, or a message, and never silence."""

import csv
import random
from collections import Counter
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import jstl
import reference
from support import animals, saved

LAYOUTS = ["digits", "spaced", "signs", "counted", "years", "dates", "sides", "captures", "numbers"]
DATE_STYLES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]
STRAYS = {
    "mass": lambda rng: f"{rng.uniform(10, 30):.1f}",
    "wing": lambda rng: rng.randint(60, 90),
    "infected": lambda rng: rng.randint(0, 1),
    "dose1": lambda rng: rng.randint(0, 1),
    "brood": lambda rng: rng.randint(1, 4),
    "sex": lambda rng: rng.choice("mf"),
    "notes": lambda rng: rng.choice(["", "", "ok; thin", "née, 2019"]),
}


def table(layout, histories, rng):
    """Rows as dicts, and the options that no file could settle."""
    years = sorted(rng.sample(range(2010, 2019), len(histories[0])))
    days = [
        date(year, 6, 20).strftime(style) for style in [rng.choice(DATE_STYLES)] for year in years
    ]
    strays = rng.sample(sorted(STRAYS), rng.randint(0, 3))
    blank, two = rng.choice(["0", "0", "", "NA"]), any(b for h in histories for _, b in h)
    prefix, counted, rows = rng.choice(["", "X", "yr_"]), Counter(histories), []
    for i, history in enumerate(counted if layout == "counted" else histories):
        digits = [f"{a}{b}" if two else f"{a}" for a, b in history]
        own = {name: STRAYS[name](rng) for name in strays}
        caught = [(j, tags) for j, tags in enumerate(history) if any(tags)]
        if layout in ("digits", "spaced", "counted"):
            own["ch"] = ("" if layout == "digits" else " ").join(digits)
            own |= {"freq": counted[history]} if layout == "counted" else {}
        elif layout == "signs":
            own["ch"] = ",".join("-+"[a] + "-+"[b] if a or b else "0" for a, b in history)
        elif layout in ("years", "dates"):
            names = years if layout == "years" else days
            own |= {
                f"{prefix}{name}": sum(tags) or blank
                for name, tags in zip(names, history, strict=True)
            }
        elif layout == "sides":
            for year, tags in zip(years, history, strict=True):
                own |= {f"{year}_left": tags[0], f"{year}_right": tags[1]}
        elif layout == "captures":
            rows += [
                own | {"id": f"#{i:04}", "date": days[j], "tags": sum(tags)} for j, tags in caught
            ]
            continue
        else:
            for j, (a, b) in caught:
                rows.append(own | {"Date": days[j], "Tag 1": f"A{i}" * a, "Tag 2": f"B{i}" * b})
            continue
        rows.append(own)
    options = {"blank_is_missed": blank != "0"} if layout in ("years", "dates") else {}
    if two and layout in ("digits", "years", "dates"):
        options["tags"] = 2
    return rows, options


def write(rows, rng):
    names, separator = rng.sample(list(rows[0]), len(rows[0])), rng.choice(",;\t")
    with Path("data.csv").open(
        "w", encoding=rng.choice(["utf-8-sig", "cp1252", "utf-16"]), newline=""
    ) as file:
        file.write("Étude 2019\n" * (rng.random() < 0.3))
        writer = csv.DictWriter(file, names, delimiter=separator)
        writer.writeheader()
        for row in rng.sample(rows, len(rows)):
            if separator == ";" and "mass" in row:
                row["mass"] = row["mass"].replace(".", ",")
            writer.writerow(row)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_back_or_says_why_not(layout):
    right = 0
    for seed in range(60):
        rng = random.Random(seed)
        data = reference.simulate(seed, 60, rng.randint(3, 7), rng.choice([0, 0.8]), 0.8, 0.6, 0.8)[
            0
        ]
        histories = [history for history, _ in data.elements()]
        rows, options = table(layout, histories, rng)
        write(rows, rng)
        try:
            found = jstl.read("data.csv", **options)
        except jstl.InputError as error:
            assert "=" in str(error), seed  # it names an option
            continue
        read = Counter(map(tuple, found.tags_seen.repeat(found.animals, axis=0).tolist()))
        assert read == Counter(tuple(map(sum, history)) for history in histories), seed
        right += 1
    assert right >= 40


@pytest.mark.parametrize("out", ["clean.csv", "clean.inp"])
@pytest.mark.parametrize(
    "text",
    [
        "id,2015,2016,2019,2020,sex,mass,lost\na,1,1,0,1,m,1.5,0\nb,0,1,1,0,=f,2,1\n",
        "ch,freq\n11 10,3\n00 01,-2\n",
    ],
)
def test_what_is_written_reads_back_with_no_options(text, out):
    first, again = jstl.read(saved(text), out=out), jstl.read(out)

    def rows(data):
        parts = (data.sightings, data.animals, data.removed, data.group)
        return sorted(np.column_stack(parts).tolist()), data.intervals

    assert rows(again) == rows(first)
    assert (len(again.groups), again.warnings) == (len(first.groups), [])


SIGNS = 'seen,released,perm,scar\n"++,-u,--,+-","++,+u,+-,+-",yes,0\n"0,+-,0,uu","0,+-,0,uu",no,1\n'


def test_signs_with_permanent_marks_retagging_and_scars():
    assert "recycled_column='scar'" in jstl.read(saved(SIGNS)).warnings[0]
    first, again = jstl.read("data.txt", recycled_column="scar", out="a.csv"), jstl.read("a.csv")
    for histories in (first, again):
        assert histories.tags_seen.tolist() == [[2, 0, 0, 1], [0, 1, 0, 0]]
        assert histories.caught.tolist() == [[True] * 4, [False, True, False, True]]
        assert histories.added.tolist() == [[0, 2, 2, 0], [0] * 4]
        assert (histories.permanent.tolist(), histories.recycled.tolist()) == (
            [True, False],
            [False, True],
        )
    with pytest.raises(jstl.InputError, match=r"so use \.csv"):
        jstl.read(first, out="a.inp")
    with pytest.raises(jstl.InputError, match="tags= is for reading"):
        jstl.fit(first, tags=2)


def test_a_bare_animal_needs_a_permanent_mark():
    with pytest.raises(jstl.InputError, match=r"row 2.*permanent_column='all'"):
        jstl.read(["+,+,0", "+,0,-"])
    assert jstl.read(["+,+,0", "+,0,-"], permanent_column="all").tags == 1
    with pytest.raises(jstl.InputError, match="can show an animal with no tag"):
        jstl.read(["11 10 00"], permanent_column="all")


@pytest.mark.parametrize(
    ("cell", "count"),
    [("14,0", 14), ("1E+00", 1), ("1,4E+01", 14), ("1 200", 1200), ("1\u202f200,0", 1200)],
)
def test_counts_as_programs_save_them(cell, count):
    assert animals(saved(f"ch;freq\n101;{cell}\n011;{cell}\n")).total() == 2 * count


@pytest.mark.parametrize(
    ("text", "advice", "options", "first"),
    [
        (
            "y1,y2,y3,x1,x2\n1,1,0,1,0\n0,1,1,0,0",
            "named unlike",
            {"occasion_columns": "y1:y3"},
            "110",
        ),
        (
            "early,mid,late,sick\n1,1,0,1\n0,1,1,0",
            "do not say so",
            {"occasion_columns": "1:3"},
            "110",
        ),
        ("m11,m12,m1\n1,1,0\n0,1,1", "not in order", {"occasion_columns": "m11,m12,m1"}, "110"),
        ("y1,y2,y5\n1,1,0\n0,1,1", "intervals=[1, 3]", {"intervals": [1, 3]}, "110"),
        ("1/2/20,1/3/20,1/4/20\n1,1,0\n0,1,1", "day_first=True", {"day_first": True}, "110"),
        (
            "ch,b\n110,100\n110,100\n011,011",
            "histories too",
            {"history_column": "b", "count_columns": 0},
            "100",
        ),
        (
            "ch,n_birds\n110,2\n110,2\n011,1",
            "count_columns=['n_birds']",
            {"count_columns": ["n_birds"]},
            "110",
        ),
        ("ch,killed\n110,1\n011,0", "removed_column='killed'", {"removed_column": "killed"}, "110"),
        ("ch,lost\n110,1\n011,0", "removed_column='none'", {"removed_column": "none"}, "110"),
        ("site,id,ch\na,1,110\nb,1,011", "several rows", {"animal_column": "site,id"}, "110"),
    ],
)
def test_a_doubt_is_a_warning_until_an_option_settles_it(text, advice, options, first):
    message = " ".join(jstl.read(saved(text), tags=1).warnings)
    assert advice in message
    assert jstl.read("data.txt", tags=1, **options).warnings == []
    assert next(iter(animals("data.txt", tags=1, **options)))[0] == first
