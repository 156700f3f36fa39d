"""Reading the cells of a LibreOffice workbook (.ods), as OpenDocument 1.3, part 3, defines them.

The libraries for this format hold every cell up to the farthest one, or the whole XML tree.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from xml.etree.ElementTree import Element, iterparse

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)
_MOST_SPACES = 1000

Cells = Iterator[tuple[int, int, object]]  # each one's row from 1, column from 0, and value


def sheet_titles(raw: bytes) -> list[str]:
    """The titles of the sheets that hold anything."""
    return list(dict.fromkeys(title for title, _, row in _rows(raw) if any(_values(row))))


def sheet_cells(raw: bytes, wanted: str) -> Cells:
    for title, lines, row in _rows(raw):
        values = list(_values(row)) if title == wanted else []
        for line in lines if values else ():
            for columns, value in values:
                yield from ((line, column, value) for column in columns)


def _rows(raw: bytes) -> Iterator[tuple[str, range, Element]]:
    """Each row, with its sheet's title and the numbers of the lines that it stands for."""
    title, line = "", 1
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open("content.xml") as content:
        for event, element in iterparse(content, ["start", "end"]):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                title, line = element.get(f"{_TABLE}name", ""), 1
            elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
                first, line = line, line + int(element.get(f"{_TABLE}number-rows-repeated", 1))
                yield title, range(first, line), element
                element.clear()


def _values(row: Element) -> Iterator[tuple[range, object]]:
    """The values in a row, each with the columns that it fills."""
    column = 0
    for cell in row:
        first, column = column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        value = _value(cell)
        if value != "":
            yield range(first, column), value


def _value(cell: Element) -> object:
    number, day, time, switch, text = (
        cell.get(f"{_OFFICE}{kind}value") for kind in ("", "date-", "time-", "boolean-", "string-")
    )
    if number:
        return float(number)
    if day:
        return (datetime if "T" in day else date).fromisoformat(day)
    if time:
        return _time(time)
    if switch:
        return switch.lower() == "true"
    if text:  # an error such as #N/A has this empty
        return text
    return "\n".join(map(_text, cell.findall(f"{_TEXT}p")))  # a comment's lines lie deeper


def _time(written: str) -> object:
    parts = re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", written)
    if not parts or int(parts[1]) >= 24:
        return written
    hours, minutes, seconds = map(float, parts.groups())
    return (datetime.min + timedelta(hours=hours, minutes=minutes, seconds=seconds)).time()


def _text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), _MOST_SPACES)
    if element.tag in (f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
