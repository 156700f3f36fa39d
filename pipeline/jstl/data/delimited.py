"""Splitting text into cells, allowing for comments, separators, quotes and MARK's semicolons."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

from jstl.data.table import Sheet, check_size
from jstl.errors import InputError
from jstl.plurals import counted

_BLOCK_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_LINE_COMMENT = re.compile(
    r"""^[ \t]*(?:!|//|\#(?![\w .-]{0,9}\d[,;\t|]|\w[\w./-]*[,;\t|])).*  # not a cell like #12
    | (?<=[\d;])[ \t]*(?:!|//|[ ]\#)[^\n"]*$      # the end of a line""",
    re.MULTILINE | re.VERBOSE,
)
_STATED = re.compile(r"\b(groups|occasions|tags|scars) *= *(\d{1,3})\b", re.IGNORECASE)
_STATED_INTERVALS = re.compile(r"\bintervals *= *([\d.]+(?: [\d.]+)*)", re.IGNORECASE)
_STATED_LEVELS = re.compile(r"\blevels=(\{.*\})")
_MARK_RECORD = re.compile(r"[\w.]\s+[-+]?\d[\d.eE+-]*\s*$")
_PROTECTED_DIGITS = re.compile(r"=?['\"]([\d .]+|[-+u0, ]+)['\"]?")
# R's missing integers, of 32 and 64 bits, are these numbers once they leave R.
_MISSING = {str(-(2**bits)) + point: "NA" for bits in (31, 63) for point in ("", ".0")}
_MEANINGS = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"} | _MISSING
_ODD_CHARACTERS = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u200b": "", "\u2212": "-"}
    | {"\u2013": "-", "\u201c": '"', "\u201d": '"', "\f": " "}
)


def split_text(text: str, name: str) -> Sheet:
    check_size(text.count("\n") - 1, name)
    sheet = Sheet(name, [], [])
    lines = _without_comments(text if text.isascii() else text.translate(_ODD_CHARACTERS), sheet)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)  # Excel's own hint
    if declared:
        lines[0] = ""
    sample = [line for line in lines[:2000] if line.strip()][:200]

    sheet.terminated = _is_mark(sample)
    if sheet.terminated:
        rows = _mark_records(lines)
    else:
        if all(line.rstrip().endswith(";") for line in sample[1:]):
            lines = [line.rstrip().removesuffix(";") for line in lines]
            sample = [line.rstrip().removesuffix(";") for line in sample]
        rows = _rows(lines, declared[1] if declared else _separator(sample), sheet)
    for line, cells in rows:
        sheet.lines.append(line)
        sheet.rows.append(cells)
    return sheet


def clean_cell(cell: str) -> str:
    """Remove what programs add to a cell: the guards in '0101 and ="0101", or the .0 of 2.0."""
    cell = cell.strip()
    if cell.isalnum():
        return _MEANINGS.get(cell, cell)
    guarded = _PROTECTED_DIGITS.fullmatch(cell)
    if guarded:
        return guarded[1]
    if len(cell) < 5 and cell.endswith(".0") and cell[0].isdecimal():
        return cell[:-2]
    return _MEANINGS.get(cell, cell)


def _without_comments(text: str, sheet: Sheet) -> list[str]:
    like_data: list[str] = []
    like_ids: list[str] = []

    def blank(comment: re.Match[str]) -> str:
        if comment[0].startswith("/*") and not comment[0].endswith("*/"):
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{sheet.place(line)}: a comment opens with /* and never closes")
        if "=" in comment[0]:
            for word, number in _STATED.findall(comment[0]):
                sheet.stated.setdefault(word.lower(), int(number))
            for levels in _STATED_LEVELS.findall(comment[0]):
                with suppress(ValueError, AttributeError, TypeError):
                    sheet.levels = {
                        name: [*map(str, labels)] for name, labels in json.loads(levels).items()
                    }
            for lengths in _STATED_INTERVALS.findall(comment[0]):
                sheet.stated_intervals = lengths
        if re.match(r"\s*#\w*\d\S*\s+\S*\d", comment[0]):
            like_ids.append(comment[0].strip())
        if comment[0].lstrip()[0] in "#!" and re.search(r"(?<![\w.])[01]{3,}\b", comment[0]):
            like_data.append(comment[0].strip())
        return " " + "\n" * comment[0].count("\n")

    def blank_unless_data(comment: re.Match[str]) -> str:
        """A comment can follow only numbers on its line, since `Site 3 #2` is a label."""
        before = comment.string[
            comment.string.rfind("\n", 0, comment.start()) + 1 : comment.start()
        ]
        return blank(comment) if re.fullmatch(r"[-\d\s.;,]*", before) else comment[0]

    text = _BLOCK_COMMENT.sub(blank, text)
    if any(mark in text for mark in ("#", "!", "//")):
        text = _LINE_COMMENT.sub(blank_unless_data, text)
    if like_data:
        first = like_data[0][:40]
        sheet.notes.append(
            f"{counted(len(like_data), 'comment looks', 'comments look')} like data, such as "
            f"{first!r}. Comments are not read."
        )
    if like_ids:
        sheet.warnings.append(
            f"{counted(len(like_ids), 'line was', 'lines were')} skipped because # begins a "
            f"comment, as in {like_ids[0][:40]!r}. If such lines are animals whose ids begin with "
            "#, put quotes around the ids."
        )
    return text.split("\n")


def _is_mark(sample: list[str]) -> bool:
    """Whether semicolons end records of numbers, as in MARK, and do not separate cells."""
    text = "\n".join(sample)
    if 2 * len(re.findall(r"(?m)^[^\s;]+;\S", text)) > len(sample):
        return False
    pieces = [piece for piece in text.split(";") if piece.strip()]
    records = sum(bool(_MARK_RECORD.search(piece)) for piece in pieces)
    return bool(re.search(r";\s*$", text, re.MULTILINE)) and records > 0.6 * len(pieces)


def _mark_records(lines: list[str]) -> Iterator[tuple[int, Sequence[str]]]:
    """Each record and its first line. Records may share a line, or run over several lines."""
    record: list[str] = []
    opened = 0
    for number, line in enumerate(lines, 1):
        for i, piece in enumerate(line.split(";")):
            cells = [_MISSING.get(cell, cell) for cell in piece.split()]
            runs_on = record and record[0].isdecimal() and cells and len(cells[0]) < len(record[0])
            if record and (i or (cells and not runs_on)):
                yield opened, record
                record = []
            opened = opened if record else number
            record += cells
    if record:
        yield opened, record


def _separator(sample: list[str]) -> str:
    """The separator that gives most lines the same number of cells, or else a space."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]

    def support(separator: str) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in unquoted)
        holding = len(unquoted) - counts.pop(0, 0)
        return (holding, max(counts.values())) if 2 * holding >= len(unquoted) > 0 else (0, 0)

    best = max("\t;|,", key=support)
    if support(best) == (0, 0) or not any(best in line for line in unquoted[-2:] + unquoted[2:9]):
        return " "
    # In a list of numbers, tabs may be mixed with spaces just to line up the columns.
    if best == "\t" and all(re.fullmatch(r"\s*[01]{3,}[-\d.\s]*", line) for line in sample):
        return " "
    return best


def _rows(lines: list[str], separator: str, sheet: Sheet) -> Iterator[tuple[int, Sequence[str]]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=False
    )
    start, clean = 1, cache(clean_cell)  # equal cells then share their memory too
    try:
        for cells in reader:
            if reader.line_num > start and reader.line_num == len(lines) and cells[-1][-1:] == "\n":
                raise csv.Error("a quote opens and never closes")
            yield start, tuple(map(clean, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{sheet.place(start)}: {error}; check the quotes") from None
