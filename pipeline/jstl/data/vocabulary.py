"""What the names and the cells in people's tables usually mean."""

import re
from collections.abc import Collection, Sequence

from jstl.data.tagsets import AS_COUNT, AS_PAIR, AS_SIGNS

# For each role, the names that suit it, the likeliest first.
NAMES = {
    role: names.split()
    for role, names in {
        "history": "ch history histories capturehistory taghistory encounterhistory eh sightings",
        "count": "freq frequency count counts n number animals",
        "group": "group groups grp",
        "removed": "removed lost lostoncapture lossoncapture",
        "animal": "animal id animalid individual individualid ind",
        "occasion": "occasion occ session year time sample",
        "date": "date capturedate datetime timestamp datum fecha",
        "tags": "tags tagsseen ntags tagcount tagcounts numberoftags",
        "caught": "caught captured seen detected observed",
        "released": "released",
        "permanent": "perm permanent permanentmark",
        "recycled": "recycled",
    }.items()
}
ROLE_NAMES = frozenset(name for names in NAMES.values() for name in names)
# For each name, 0 if it means a year, 1 if it means a month, and 2 if it means a day.
DATE_PARTS = {
    name: part
    for part, names in enumerate(
        [
            "year yr yyyy jahr annee année año",
            "month mon mo mm monat mois mes",
            "day dd jour dia día",
        ]
    )
    for name in names.split()
}
WITHIN_A_YEAR = ("season", "period", "visit", "trip", "survey", "round")
TIME_NAMES = frozenset([*NAMES["occasion"], *NAMES["date"], *DATE_PARTS, *WITHIN_A_YEAR, "when"])
YEAR = re.compile(r"(?<!\d)(?:18|19|20)\d\d(?!\d)")
# The names of traits that never change in an animal's life.
FIXED_TRAITS = re.compile(r"sex[eo]?|gender|geschlecht|species|spp?|taxon|cohort|(birth|hatch)year")
TRAITS = {"sex", "age", "male", "female", "adult", "juvenile", "dead", "died", "breeder"}
TRAITS |= {"treated", "treatment", "control"}
PLACES = re.compile(r"site|colony|loc|plot|area|grid|station|island|pond|beach|lake|river|region")
TAG_WORDS = re.compile(r"tag(?!e)|flipper|floy|band|(?<![a-z])ring|transponder")

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."])
NO_TAG = MISSING - {"?"} | {"0", "--", "none", "no", "lost", "missing", "absent", "no tag", "scar"}
NO_TAG |= {"-9", "-99", "-999", "-9999", "-1"}
NO_NAME = MISSING | {
    *("none", "unmarked", "untagged", "unbanded", "unringed", "unknown", "unk", "unread"),
    *("unidentified", "no tag", "notag", "no id", "noid", "not marked", "not tagged", "missing"),
    *("lost", "??", "???", "--"),
}
NO_PERMANENT_MARK = NO_NAME | NO_TAG | {"n", "f", "false", "no chip", "no pit", "unchipped"}
NO_PERMANENT_MARK |= {"not chipped", "nil"}
YES_NO = dict.fromkeys(["1", "true", "t", "yes", "y"], True)
YES_NO |= dict.fromkeys(["0", "false", "f", "no", "n", ""], False)

# The words that say whether an animal was lost on capture.
LOSSES = ("dead", "died", "death", "killed", "euthanised", "euthanized", "harvested", "removed")
RELEASES = ("released", "alive", "released alive", "recaptured", "escaped")

# The words that say whether one tag was present.
TAG_PRESENT = dict.fromkeys([*NO_TAG, "a"], False) | YES_NO
TAG_PRESENT |= dict.fromkeys(["+", "p", "present", "ok"], True)

OCCASION_CELLS = frozenset([*AS_PAIR, *AS_COUNT, *AS_SIGNS, "+"])
BLANKS = frozenset(["", "NA", "nan", "-"])
# Dots match too, so that a history with dots is refused with its cause, and is not overlooked.
DIGIT_HISTORY = re.compile(r"[01.]{2,}|[01.]{1,2}([ ,]+[01.]{1,2})+")
SIGN_HISTORY = re.compile(r"(?=.*[-+])([-+u]{1,2}|0)([ ,]+([-+u]{1,2}|0))+")


def plain(name: str) -> str:
    """A column's name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def is_id_or_factor(name: str, factors: Collection[str]) -> bool:
    """Whether a covariate holds labels, which stay text even if they look like numbers."""
    return plain(name) in NAMES["animal"] or name in factors


def is_a_loss(cell: str) -> bool | None:
    """Whether a fate such as "found dead" means a loss on capture, or None if it is unclear."""
    text = cell.casefold()
    words = set(re.findall(r"\w+", text))
    if text in RELEASES:
        return False
    if text == "not released":
        return True
    # "Tag removed" and "released, later found dead" are not losses on capture.
    is_qualified = words & {"no", "not", "tag", "tags", "later", *RELEASES} or "?" in text
    is_death = text in LOSSES or not words.isdisjoint(set(LOSSES) - {"removed"})
    return True if is_death and not is_qualified else YES_NO.get(text)


def is_history(cell: str) -> bool:
    return bool(DIGIT_HISTORY.fullmatch(cell) or SIGN_HISTORY.fullmatch(cell))


def holds_codes(column: Sequence[str]) -> bool:
    """Whether a column of permanent marks holds their codes, and not yes or no."""
    codes = {cell.casefold() for cell in column} - NO_PERMANENT_MARK
    with_digits = [code for code in codes if re.search(r"\d", code)]
    fewest = 5 if "1" in codes else 1  # 1 means yes, unless it begins a series of numbers
    return (codes - {"1"}).isdisjoint(YES_NO) and len(with_digits) > max(fewest, len(codes) / 2)


def side_of(name: str) -> int | None:
    """0 if a column's name refers to the left or first tag, 1 for the right or second, or None."""
    words = {word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    if words & {"l", "left", "lf", "lff", "lrf", "ltag", "lefttag", "tagl", "tagleft"}:
        return 0
    if words & {"r", "right", "rf", "rff", "rrf", "rtag", "righttag", "tagr", "tagright"}:
        return 1
    numbered = re.search(r"(?i)(?:tag|band|ring|flipper|mark)[\W_]*([12ab])(?![\da-z])", name)
    return int(numbered[1] in "2bB") if numbered else None
