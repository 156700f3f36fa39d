"""The input file that RMark writes for MARK, in which each statement ends in a semicolon."""

import re
from collections.abc import Iterator

from jstl.data.table import Sheet
from jstl.errors import InputError

# MARK's data types whose histories are live recaptures at one site, in an open population.
_LIVE_TYPES = re.compile(r"(?i)live|cjs|popan|pradel|prad|jolly|linkbarker|seniority")
_OPENING = re.compile(r"(?im)^\s*proc\s+(title|chmatrix)\b")


def is_mark_input(text: str) -> bool:
    return bool(_OPENING.search(text[:2000]))


def read_mark_input(text: str, name: str) -> Sheet:
    """Read the histories, groups, covariates and intervals, and ignore the model after them."""
    sheet = Sheet(name, [[]], [0], has_header=True, terminated=True)
    settings: dict[str, str] = {}
    labels: dict[int, str] = {}
    covariates: list[str] = []
    for line, statement in _statements(text):
        words = statement.split()
        if words[0].lower() == "proc" and settings:
            break
        if re.match(r"(?i)proc chmatrix", statement):
            settings = _settings(statement, sheet.place(line))
        elif re.match(r"(?i)time interval", statement):
            if set(words[2:]) != {"1"}:
                sheet.stated_intervals = " ".join(words[2:])
        elif label := re.fullmatch(r"(?i)glabel ?\( ?(\d+) ?\) ?= ?(.*)", statement):
            labels[int(label[1])] = label[2]
        elif words[0].lower().startswith("icovariates"):
            covariates = statement.replace("=", " ").split()[1:]
        elif settings:
            history = _live_history(words[0], int(settings["occasions"]), sheet.place(line))
            sheet.rows.append([history, *words[1:]])
            sheet.lines.append(line)
    if not settings:
        raise InputError(f"{name} begins like a MARK input file, but has no `proc chmatrix`")

    sheet.count_columns = int(settings.get("groups", 1))
    counts = [labels.get(group, f"{group}") for group in range(1, sheet.count_columns + 1)]
    covariates = covariates or [f"covariate{i + 1}" for i in range(int(settings.get("icovar", 0)))]
    sheet.rows[0] = ["ch", *(counts if len(counts) > 1 else ["freq"]), *covariates]
    sheet.notes.append("This is a MARK input file. Its data were read, and its model was ignored.")
    return sheet


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement, with the line on which it begins."""
    line = 1
    text = re.sub(r"(?s)/\*.*?\*/", lambda comment: "\n" * comment[0].count("\n"), text)
    for piece in text.split(";"):
        if piece.strip():
            blank = piece[: len(piece) - len(piece.lstrip())]
            yield line + blank.count("\n"), " ".join(piece.split())
        line += piece.count("\n")


def _settings(statement: str, place: str) -> dict[str, str]:
    settings = {key.lower(): value for key, value in re.findall(r"(\w+) ?= ?(\S+)", statement)}
    for key, default in (("occasions", ""), ("groups", "1"), ("icovar", "0")):
        if not re.fullmatch(r"\d{1,3}", settings.get(key, default)):
            raise InputError(f"{place}: `proc chmatrix` needs a whole number for {key}=")
    if not _LIVE_TYPES.match(settings.get("etype", "Live")):
        raise InputError(
            f"{place}: MARK's data type {settings['etype']} cannot be used. jstl fits live "
            "recaptures at one site, such as the types Live, POPAN and Pradel"
        )
    return settings


def _live_history(digits: str, occasions: int, place: str) -> str:
    """The history with spaces between its occasions, and without MARK's 0s for "not found dead"."""
    if len(digits) == 2 * occasions and not digits[1::2].strip("0"):
        digits = digits[::2]
    if len(digits) != occasions:
        raise InputError(f"{place}: {digits[:60]!r} is not a history of {occasions} occasions")
    return " ".join(digits)
