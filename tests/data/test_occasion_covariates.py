"""Each row of a table of occasion covariates reaches the occasion that it is meant for."""

import calendar

import pandas as pd
import pytest

import jstl

RAIN = [5.0, 1.5, 9.0, 3.0, 7.0]
YEARS = ["2016", "2017", "2018", "2019", "2020"]
SEASONS = ["2016/17", "2017/18", "2018/19", "2019/20", "2020/21"]
DATES = ["2021-05-03", "2021-05-10", "2021-06-01", "2021-06-08", "2021-07-02"]
DAY_FIRST = ["3/5/2021", "10/5/2021", "1/6/2021", "8/6/2021", "2/7/2021"]
MONTHS = ["2021-04", "2021-05", "2021-06", "2021-07", "2021-08"]
NUMBERS = ["1", "2", "3", "4", "5"]
SHUFFLED = [2, 4, 0, 3, 1]


def fitted(occasions, covariates, **options):
    birds = jstl.read(
        jstl.simulate(
            superpopulation=400,
            occasions=5,
            survival=0.8,
            capture=0.6,
            retention=1,
            double_tagged=0,
        )
    )
    captures = [
        (f"{i}-{copy}", occasions[j])
        for i, caught in enumerate(birds.caught)
        for copy in range(birds.animals[i])
        for j in caught.nonzero()[0]
    ]
    sheet = pd.DataFrame(captures, columns=["id", "occasion"])
    return jstl.fit(sheet, capture="~ rain", occasion_covariates=covariates, cjs=True, **options)


def rain_used(result):
    return result.predict("capture").sort_values("occasion").rain.tolist()


@pytest.mark.parametrize("rows", [range(5), range(4, -1, -1), SHUFFLED])
@pytest.mark.parametrize(
    ("occasions", "heading", "labels"),
    [
        (YEARS, "yr", YEARS),
        (YEARS, "campaign", YEARS),
        (YEARS, "visit", NUMBERS),
        (SEASONS, "summer", YEARS),
        (SEASONS, "season", [f"Winter {year}" for year in YEARS]),
        (DATES, "night", DATES),
        (DATES, "date", DAY_FIRST),
        (MONTHS, "month", ["Apr 2021", "May 2021", "Jun 2021", "Jul 2021", "Aug 2021"]),
        (MONTHS, "month", ["April", "May", "June", "July", "August"]),
        (MONTHS, "when", ["Apr-21", "May-21", "Jun-21", "Jul-21", "Aug-21"]),
        (MONTHS, "month", ["4", "5", "6", "7", "8"]),
        (MONTHS, "date", [f"{month}-15" for month in MONTHS]),
        (NUMBERS, "trip", NUMBERS),
    ],
)
def test_rows_are_matched_by_a_column_that_names_the_occasions(occasions, heading, labels, rows):
    table = pd.DataFrame({"rain": RAIN, heading: labels}).iloc[list(rows)]
    result = fitted(occasions, table.reset_index(drop=True))
    assert rain_used(result) == RAIN[1:]
    assert any(
        f"matched to the occasions by column '{heading}'" in note for note in result.read["notes"]
    )


@pytest.mark.parametrize(
    ("occasions", "heading", "labels"),
    [
        (NUMBERS, "yr", YEARS),
        (NUMBERS, "campaign", YEARS),
        (NUMBERS, "date", DAY_FIRST),
        (YEARS, "winter", ["2011", "2012", "2013", "2014", "2015"]),
    ],
)
def test_times_that_match_no_occasion_must_be_in_order(occasions, heading, labels):
    assert rain_used(fitted(occasions, {heading: labels, "rain": RAIN})) == RAIN[1:]
    with pytest.raises(jstl.InputError, match=f"'{heading}' does not match.*not in order of time"):
        fitted(occasions, {heading: labels[::-1], "rain": RAIN})


@pytest.mark.parametrize(
    ("occasions", "column", "words"),
    [
        (YEARS, {"yr": range(2015, 2020)}, "yr 2015 was used for the occasion 2016"),
        (SEASONS, {"date": [f"{y}-01-15" for y in YEARS]}, "date 2016-01-15 was used for"),
        (SEASONS, {"s": ["17/18", "16/17", "18/19", "19/20", "20/21"]}, "s 17/18 was used for"),
        (MONTHS, {"month": ["Mar", "Apr", "May", "Jun", "Jul"]}, "month Mar was used for"),
        (["3", "4", "5", "6", "7"], {"session": NUMBERS}, "session 1 was used for the occasion 3"),
        (NUMBERS, {"t": [5, 4, 3, 2, 1]}, "t 5 was used for the occasion 1"),
    ],
)
def test_a_doubtful_pairing_is_a_warning(occasions, column, words):
    result = fitted(occasions, pd.DataFrame(column | {"rain": RAIN}))
    assert rain_used(result) == RAIN[1:]
    assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("occasions", [NUMBERS, YEARS])
@pytest.mark.parametrize("rain", [[3, 1, 2, 5, 4], [2050, 1900, 2016, 1875, 1990]])
def test_a_covariate_is_not_taken_for_the_occasions(occasions, rain):
    result = fitted(occasions, {"rain": rain})
    assert rain_used(result) == rain[1:]
    assert not any("occasion covariates" in warning for warning in result.warnings)


def test_a_longer_series_gives_only_the_rows_of_the_occasions():
    weather = {"winter": range(2022, 2013, -1), "rain": [0, 0, *RAIN[::-1], 0, 0]}
    assert rain_used(fitted(YEARS, pd.DataFrame(weather))) == RAIN[1:]
    with pytest.raises(jstl.InputError, match="9 rows for 5 occasions"):
        fitted(NUMBERS, pd.DataFrame(weather))


def test_a_covariate_of_survival_across_a_missed_year_is_a_warning():
    years = ["2016", "2017", "2019", "2020", "2021"]
    options = {"survival": "~ rain", "per": "year"}
    for occasions, is_warned in ((years, True), (YEARS, False)):
        warnings = fitted(occasions, {"rain": RAIN}, **options).warnings
        assert any("after 2017 spans several years" in text for text in warnings) == is_warned


def test_of_two_columns_of_years_only_a_fitting_heading_decides():
    rows = {"winter": range(2016, 2022), "year": range(2015, 2021), "rain": [0, *RAIN]}
    assert rain_used(fitted(YEARS, pd.DataFrame(rows))) == RAIN[1:]
    with pytest.raises(jstl.InputError, match="'winter', 'summer' could each name the occasions"):
        fitted(YEARS, pd.DataFrame(rows).rename(columns={"year": "summer"}))


def test_numbered_occasions_are_found_in_a_longer_series():
    rows = pd.DataFrame({"session": range(1, 8), "rain": [0, 0, *RAIN]})
    assert rain_used(fitted(["3", "4", "5", "6", "7"], rows)) == RAIN[1:]


def test_a_repeated_year_is_named():
    rows = pd.DataFrame({"year": [*YEARS, "2018"], "rain": [*RAIN, 1]})
    with pytest.raises(jstl.InputError, match="the table has 2 rows for 2018"):
        fitted(YEARS, rows)


def test_a_comma_between_thousands_is_no_decimal_comma():
    rain = ["1,400", "600", "1,240", "800", "1,060"]
    assert rain_used(fitted(YEARS, {"year": YEARS, "rain": rain})) == [600, 1240, 800, 1060]


@pytest.mark.parametrize("other", [400, -1.5])
def test_a_code_for_a_missing_value_is_refused(other):
    with pytest.raises(jstl.InputError, match="rain is missing"):
        fitted(YEARS, {"year": YEARS, "rain": [5, other, -999, 3, 7]})


def test_one_cold_year_is_not_a_missing_value():
    weather = {"year": range(2016, 2030), "rain": [1, -1, *range(2, 14)]}
    assert rain_used(fitted(YEARS, weather)) == [-1, 2, 3, 4]


def test_a_word_that_turns_a_measurement_into_a_factor_is_a_warning():
    result = fitted(YEARS, {"year": YEARS, "rain": ["5", "trace", "9", "3", "7"]})
    assert any("holds 'trace', which is not a number" in warning for warning in result.warnings)


WINTER = ["2018-10", "2018-11", "2018-12", "2019-01", "2019-02"]


@pytest.mark.parametrize("months", [range(1, 13), [*calendar.month_name][1:]])
def test_a_month_is_matched_with_its_year(months):
    rows = pd.DataFrame([(y, m) for y in (2018, 2019) for m in months], columns=["year", "month"])
    rows["rain"] = [0] * 9 + RAIN + [0] * 10
    assert rain_used(fitted(WINTER, rows)) == RAIN[1:]
    with pytest.raises(jstl.InputError, match=r"'year', 'month' do not match.*0 rows for 2019-01"):
        fitted(WINTER, rows[:12])


def test_a_month_is_matched_with_its_short_year():
    months = [f"{month}-{year}" for year in (18, 19) for month in calendar.month_abbr[1:]]
    rows = pd.DataFrame({"month": months, "rain": [0] * 9 + RAIN + [0] * 10})
    assert rain_used(fitted(WINTER, rows)) == RAIN[1:]
    with pytest.raises(jstl.InputError, match="12 rows for 5 occasions"):
        fitted(WINTER, rows[:12])


def test_a_date_may_be_in_three_columns():
    parts = [[int(part) for part in day.split("-")] for day in DATES]
    rows = pd.DataFrame(parts, columns=["year", "month", "day"]).assign(rain=RAIN)
    assert rain_used(fitted(DATES, rows.iloc[SHUFFLED].reset_index(drop=True))) == RAIN[1:]


@pytest.mark.parametrize("parts", [("Spring", "Autumn"), ("1", "2")])
def test_a_part_of_a_year_is_matched_with_its_year(parts):
    pairs = [(year, part) for year in (2015, 2016, 2017) for part in parts][:5]
    occasions = [f"{year} {part}" for year, part in pairs]
    rows = pd.DataFrame(pairs, columns=["year", "season"]).assign(rain=RAIN)
    rows = rows.iloc[[1, 0, 3, 2, 4]].reset_index(drop=True)
    assert rain_used(fitted(occasions, rows)) == RAIN[1:]
    labelled = {"season": rows.season + " " + rows.year.astype(str), "rain": rows.rain}
    assert rain_used(fitted(occasions, pd.DataFrame(labelled))) == RAIN[1:]


def test_seasons_may_be_given_in_order_for_occasions_that_are_dates():
    dates = ["2015-04-15", "2015-10-15", "2016-04-15", "2016-10-15", "2017-04-15"]
    rows = {"year": [x[:4] for x in dates], "season": ["Spring", "Autumn"] * 2 + ["Spring"]}
    result = fitted(dates, pd.DataFrame(rows).assign(rain=RAIN))
    assert rain_used(result) == RAIN[1:]
    assert any("year 2015 and season Spring was used" in text for text in result.warnings)
