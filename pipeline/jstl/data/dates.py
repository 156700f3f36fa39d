"""Parsing dates in their many formats. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

_MONTHS = [  # how the names of the months begin in English, French, German and Spanish
    *("jan|ene", "feb|f[eé]v", "mar|m[aä]r|mrz", "apr|avr|abr", "ma[yi]", "jun|juin"),
    *("jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eé][cz]|dic"),
]
_FULL_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december", "janvier", "février", "mars", "avril", "mai", "juin"),
    *("juillet", "août", "septembre", "octobre", "novembre", "décembre", "märz", "mrz", "juni"),
    *("juli", "oktober", "dezember", "enero", "febrero", "marzo", "abril", "mayo", "junio"),
    *("julio", "agosto", "septiembre", "octubre", "noviembre", "diciembre"),
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_TIME = re.compile(
    r"[t\s,:]+\d{1,2}[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*([a-z]{1,4}|[-+][\d:]{2,5})?$"
)
_EXCEL_DAYS = range(21_000, 62_000)  # 1957 to 2069
_EXCEL_EPOCH = date(1899, 12, 30)


class UnsettledOrderError(ValueError):
    """No cell says whether the day or the month comes first, or two cells disagree."""

    def __init__(self, *cells: str) -> None:
        self.cells = cells


def date_readings(cell: str, serial: bool = False) -> tuple[date | None, date | None]:
    """The cell's date if the day comes first, and its date if the month comes first.

    With `serial`, Excel's day numbers count as dates too.
    """
    text = _TIME.sub("", _WEEKDAY.sub("", cell.strip().casefold()))
    if serial and re.fullmatch(r"\d{5}([.,]\d+)?", text) and int(text[:5]) in _EXCEL_DAYS:
        return (_EXCEL_EPOCH + timedelta(int(text[:5])),) * 2
    packed = re.fullmatch(r"((?:18|19|20)\d\d)(\d\d)(\d\d)(t?\d{4}(\d\d)?z?)?", text)
    if packed:
        return (date_of(*packed.groups()[:3]),) * 2
    if not re.fullmatch(r"[\w\s/.,-]+", text):
        return None, None
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de | of ", " ", text))
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(numbers) < 2:
        return None, None
    if len(numbers) == 2:
        (word,) = set(parts) - set(numbers)
        if len(numbers[0]) == 4 and parts[1] != word:  # a month of a season, as in Nov 2011/12
            return None, None
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return (date_of(year, str(month_of(word) or 0), day),) * 2
    if len(parts[0]) == 4:
        return (date_of(*parts),) * 2
    return date_of(parts[2], parts[1], parts[0]), date_of(parts[2], parts[0], parts[1])


def is_date(cell: str) -> bool:
    return any(date_readings(cell))


def month_of(word: str) -> int | None:
    months = (i for i, start in enumerate(_MONTHS, 1) if re.match(start, word.casefold()))
    return next(months, None) if word.isalpha() and len(word) <= 10 else None


def month_named(word: str) -> int | None:
    """A stricter `month_of`, for a word outside a complete date: mark1 is not 1 March."""
    is_a_month = any(name.startswith(word.casefold()) for name in _FULL_MONTHS)
    return month_of(word) if is_a_month else None


def month_number(text: str) -> int:
    """Months since the year 0 for text such as 2021-06, 202106 or Jun 2021, and otherwise 0."""
    match = re.fullmatch(r"((?:18|19|20)\d\d)[\W_]?(\w+)|(\w+?)[\W_]?((?:18|19|20)\d\d)", text)
    if not match:
        return 0
    year, rest = int(match[1] or match[4]), match[2] or match[3]
    month = int(rest) if re.fullmatch(r"0[1-9]|1[0-2]", rest) else month_of(rest)
    is_season = rest.isdecimal() and month == (year + 1) % 100 and not text.isdecimal()  # 2001-02
    return 12 * year + month - 1 if month and not is_season else 0


def read_dates(cells: Sequence[str], day_first: bool | None, serial: bool) -> list[date | None]:
    """Read all cells in one order of day and month, which `day_first` or the cells decide.

    A cell that is not a date in that order gives None.
    """
    both = [date_readings(cell, serial) for cell in cells]
    if day_first is None:
        by_cell = list(zip(cells, both, strict=True))
        only_day = [cell for cell, (day, month) in by_cell if day and not month]
        only_month = [cell for cell, (day, month) in by_cell if month and not day]
        either = [cell for cell, (day, month) in by_cell if day != month]
        if only_day and only_month:
            raise UnsettledOrderError(only_day[0], only_month[0])
        if either and not only_day and not only_month:
            raise UnsettledOrderError(either[0])
        day_first = not only_month
        dated = {cell: pair[not day_first] for cell, pair in by_cell}
        _refuse_short_years_first({cell: day for cell, day in dated.items() if day})
    return [day if day_first else month for day, month in both]


def _refuse_short_years_first(dates: dict[str, date]) -> None:
    """Refuse dates such as 19-06-03 if they lie much closer together when read as yy-mm-dd."""
    parts = [re.match(r"(\d\d)\W(\d\d)\W(\d\d)(?!\d)", cell) for cell in dates]
    year_first = [day for match in parts if match for day in [date_of(*match.groups())] if day]
    known = list(dates.values())
    if (
        known
        and len(year_first) == len(known)
        and max(year_first) - min(year_first) < (max(known) - min(known)) / 3
    ):
        raise UnsettledOrderError(next(iter(dates)))


def day_in_year(name: str) -> date | None:
    """The date of a name such as may_02 or 2 May, in an arbitrary year with no leap day."""
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", name.casefold()))
    if len(parts) != 2 or parts[0].isdecimal() == parts[1].isdecimal():
        return None
    day, word = parts if parts[0].isdecimal() else reversed(parts)
    return date_of("2001", str(month_named(word) or 0), day)


def date_of(year: str, month: str, day: str) -> date | None:
    if len(year) == 2:
        year = ("20" if int(year) < 50 else "19") + year
    with suppress(ValueError):
        if len(year) == 4 and "1800" <= year < "2200" and len(month) <= 2 and len(day) <= 2:
            return date(int(year), int(month), int(day))
    return None
