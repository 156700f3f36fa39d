"""Invented files that invite a misreading: the right fit, at once or by following the message."""

import json
import shlex
from pathlib import Path

import pytest

FILES = Path(__file__).parent / "files"

# Animals, occasions, survival, capture and N, from the histories that a file was written from.
USUAL = (61, 5, 0.860, 0.461, 77.0)
SIX = (66, 6, 0.640, 0.721, 77.4)
DOUBLE = (84, 5, 0.876, 0.802, 88.3)


def assert_fit(result, right):
    found = json.loads(result.stdout)
    survival, capture, _, size = (row["estimate"] for row in found["parameters"][:4])
    assert (found["observed"], found["read"]["occasions"]) == right[:2]
    assert (round(survival, 3), round(capture, 3), round(size, 1)) == right[2:]


def fit(cli, command, *more, exits=0):
    name, *flags = shlex.split(command)
    return cli("fit", FILES / name, *flags, *more, "--json", exits=exits)


@pytest.mark.parametrize(
    ("command", "right"),
    [
        ("years_out_of_order.csv", USUAL),
        ("skipped_years.csv", (60, 5, 0.833, 0.458, 87.1)),
        ("dates_as_names.csv", (63, 5, 0.992, 0.659, 70.8)),
        ("middle_occasion_named_otherwise.csv", SIX),
        ("headed_losses_ignored.txt", (61, 5, 0.911, 0.509, 71.5)),
        ("left_right_tag_numbers.csv", DOUBLE),
        ("lost_means_tag_lost.csv", DOUBLE),
        ("lost_means_tag_lost.csv --removed-column none", DOUBLE),
        ("long_numbers_in_xlsx.xlsx", USUAL),
        ("rows_taken_for_titles.csv --animal-column 1 --occasion-column 2", USUAL),
        ("yyyymmdd_advice.csv", USUAL),
        ("dates.csv", USUAL),
        ("dates.csv --animal-column id --occasion-column date", USUAL),
        ("robust_design_names.csv --tags 1 --occasions 8", (54, 8, 0.897, 0.567, 61.0)),
    ],
)
def test_read_rightly_as_it_stands(cli, command, right):
    assert_fit(fit(cli, command), right)


@pytest.mark.parametrize(
    ("command", "exits", "advice", "right"),
    [
        (
            "first_occasion_named_otherwise.csv",
            0,
            "--occasion-columns marking:recap5",
            (57, 6, 0.702, 0.723, 65.9),
        ),
        ("seen_only_at_marking.csv --impossible drop", 2, "--occasion-columns marking:recap5", SIX),
        (
            "unsampled_year_as_zeros.csv",
            0,
            "--occasion-columns 2017,2018,2019,2021,2022,2023",
            (69, 6, 0.902, 0.553, 81.7),
        ),
        ("animal_number_as_count.csv", 2, "--count-columns 0", USUAL),
        ("ids_restart_by_site.csv", 0, "--animal-column site,id", USUAL),
        ("blank_for_not_caught.csv", 2, "--blank-is-missed", USUAL),
    ],
)
def test_read_rightly_by_following_the_message(cli, command, exits, advice, right):
    assert advice in fit(cli, command, exits=exits).stderr
    result = fit(cli, command, *advice.split())
    assert_fit(result, right)
    assert not json.loads(result.stdout)["read"]["warnings"]


def test_a_mass_is_not_a_third_group(cli):
    assert "--count-columns" in fit(cli, "mass_as_third_group.inp", exits=2).stderr
    assert_fit(fit(cli, "mass_as_third_group.inp --count-columns 2"), (60, 5, 0.871, 0.458, 75.3))


def test_empty_columns_are_no_occasions(cli):
    advice = "--animal-column animal_id --date-column when"
    assert advice in fit(cli, "empty_columns_as_occasions.csv", exits=2).stderr
    found = fit(cli, "empty_columns_as_occasions.csv", *advice.split())
    assert json.loads(found.stdout)["observed"] == 7


def test_replaced_tags_are_not_twice_the_occasions(cli):
    file = FILES / "retagged_read_as_16_occasions.csv"
    assert "--impossible retag" in cli("read", file, exits=2).stderr
    found = json.loads(cli("read", file, "--impossible=retag", "--json").stdout)
    assert (found["occasions"], found["tags"], found["animals"]) == (8, 2, 67)


def test_counts_with_a_decimal_comma(cli):
    text = (FILES / "decimal_counts.csv").read_text(encoding="utf-8").replace(",0", "")
    Path("plain.csv").write_text(text, encoding="utf-8")
    plain = json.loads(cli("fit", "plain.csv", "--tags=2", "--json").stdout)
    assert json.loads(fit(cli, "decimal_counts.csv --tags 2").stdout)["loglik"] == plain["loglik"]


@pytest.mark.parametrize(
    ("command", "exits", "words"),
    [
        (
            "covariates_beside_a_spoilt_history.csv",
            2,
            "line 5: '1P00' is not a history: it holds 'P'",
        ),
        ("pit_numbers_from_excel.csv", 2, "line 2: a spreadsheet has rounded"),
        ("two_means_not_seen.csv", 2, 'a count of sightings, a loss on capture or "not seen"'),
        ("two_means_not_seen.csv --tags 2 --impossible repair", 0, "Warning: Repaired 80%"),
        ("multistate.inp", 2, "Multi-state histories cannot be used"),
        ("live_dead.csv --tags 2", 2, "live-dead"),
        ("yyyymmdd_advice.csv --intervals 1,1,71,1", 0, "the file are 1, 1, 1, 1 apart"),
        ("dates_as_names.csv", 0, "per day"),
    ],
)
def test_the_message_names_the_cause(cli, command, exits, words):
    assert words in fit(cli, command, exits=exits).stderr
