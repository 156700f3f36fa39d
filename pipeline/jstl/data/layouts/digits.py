"""From a table's history cells to the tags seen at each occasion."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import convert
from jstl.data.layouts.found import Seen
from jstl.data.options import Reading
from jstl.data.table import Table
from jstl.data.tagsets import TagSets, comes_back
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.model.tags import BOTH_TAGS, FIRST_TAG, SECOND_TAG
from jstl.wording import argument

# A cell for one occasion: as two digits, which a spreadsheet may have cut to one, or as a count.
AS_PAIR = {"0": 0, "00": 0, "1": SECOND_TAG, "01": SECOND_TAG, "10": FIRST_TAG, "11": BOTH_TAGS}
AS_COUNT = {"0": 0, "1": FIRST_TAG, "2": BOTH_TAGS}


def from_strings(table: Table, column: int, reading: Reading) -> Seen:
    """A column of whole histories, with or without spaces between the occasions."""
    cells = table.columns[column]
    distinct = list(dict.fromkeys(cells))
    for cell in distinct:
        if not re.fullmatch(r"[01][01 ]*", cell):
            raise table.fault(cells.index(cell), _not_a_history(cell))
    widths = {len(part) for cell in distinct for part in cell.split()}
    spaced = widths in ({1}, {2}) and all(" " in cell for cell in distinct)

    width = _common_width(table, cells, reading)
    text = "".join(cell.replace(" ", "").zfill(width) for cell in distinct).encode()
    number = {cell: i for i, cell in enumerate(distinct)}
    bits = (np.frombuffer(text, np.int8) - ord("0")).reshape(-1, width)[[number[c] for c in cells]]
    return from_bits(table, bits, reading, widths.pop() if spaced else None)


def from_columns(table: Table, columns: Sequence[int], reading: Reading) -> Seen:
    """A column for each occasion, or for each tag at each occasion."""
    found = Counter(cell for column in columns for cell in table.columns[column])
    # One slip of the finger must not turn single marks into pairs.
    paired = 10 * sum(found[cell] for cell in ("00", "01", "10", "11")) > found["1"]
    if "2" in found and not paired and reading.tags != 2 and not table.sheet.all_occasions:
        raise InputError(
            f"{table.sheet.name}: some occasions hold a 2. If that is the number of tags seen, "
            f"give {argument('tags', 2)}; if some of those columns are counts, give "
            f"{argument('occasions')}"
        )
    meaning = AS_PAIR if paired else AS_COUNT
    expected = "the tags seen at an occasion (write 0 if not caught; a missed one cannot be used)"
    tagsets = np.stack([convert(table, c, meaning.get, expected) for c in columns], axis=1)
    if paired or "2" in found:
        return checked(table, Seen(tagsets.astype(np.int8), 2), reading)
    return from_bits(table, (tagsets > 0).astype(np.int8), reading, None)


def from_bits(table: Table, bits: NDArray[np.int8], reading: Reading, tags: int | None) -> Seen:
    tags = reading.tags or tags or _digits_per_occasion(table, bits, reading)
    if bits.shape[1] % tags:
        raise InputError(
            f"{table.sheet.name}: histories of {bits.shape[1]} digits cannot have two for each "
            f"occasion: use {argument('tags', 1)}"
        )
    return checked(table, Seen(_paired(bits) if tags == 2 else bits * FIRST_TAG, tags), reading)


def checked(table: Table, seen: Seen, reading: Reading) -> Seen:
    name, k = table.sheet.name, seen.tagsets.shape[1]
    if not 2 <= k <= MOST_OCCASIONS:
        raise InputError(f"{name}: a fit needs 2 to {MOST_OCCASIONS} occasions, not {k:,}")
    if reading.occasions not in (None, k):
        raise InputError(
            f"{name} has {k} occasions, against {argument('occasions', reading.occasions)}"
        )
    if reading.tags not in (None, seen.tags):
        raise InputError(f"{name} shows animals with two tags: leave out {argument('tags', 1)}")
    return seen


def looks_live_dead(tagsets: TagSets) -> bool:
    """In MARK's LD pairs the second digit is a death, so no capture ever follows it."""
    dead = np.logical_or.accumulate(tagsets & SECOND_TAG > 0, axis=1)
    return bool(dead.any() and not (dead[:, :-1] & (tagsets[:, 1:] > 0)).any())


def _paired(bits: NDArray[np.int8]) -> TagSets:
    return (bits[:, ::2] * FIRST_TAG + bits[:, 1::2] * SECOND_TAG).astype(np.int8)


def _digits_per_occasion(table: Table, bits: NDArray[np.int8], reading: Reading) -> int:
    sheet, width = table.sheet, bits.shape[1]
    if width % 2 or width < 4:
        return 1
    if reading.occasions:
        return 2 if 2 * reading.occasions == width else 1
    if reading.intervals:
        return 2 if 2 * (len(reading.intervals) + 1) == width else 1
    if sheet.all_occasions:
        sheet.notes.append(
            f"Read each column as an occasion: {argument('tags', 2)} would read them in pairs."
        )
        return 1
    for tags in (1, 2):
        if sheet.stated.get("tags") == tags or sheet.stated.get("occasions") == width // tags:
            sheet.notes.append(
                f"A comment gives {tags} digit(s) an occasion: {argument('tags')} overrules it."
            )
            return tags
    # Any history reads as single marks, but single marks read as pairs give tags that come back.
    pairs = np.unique(_paired(bits[:: 1 + len(bits) // 20_000]), axis=0)
    recaught = pairs[(pairs > 0).sum(axis=1) > 1]
    absurd = int(comes_back(recaught).sum())
    if absurd >= max(5, 0.3 * len(recaught)) and not looks_live_dead(pairs):
        sheet.notes.append(
            f"Read one digit an occasion, since as pairs {absurd} of {len(recaught)} recapture "
            f"patterns would be impossible: {argument('tags')} settles it."
        )
        return 1
    raise InputError(
        f"{sheet.name}: histories of {width} digits could be {width} occasions of single marks "
        f"({argument('tags', 1)}) or {width // 2} occasions with a digit for each tag "
        f"({argument('tags', 2)}): say which"
    )


def _common_width(table: Table, cells: Sequence[str], reading: Reading) -> int:
    lengths = Counter(map(_digits, cells))
    longest, k = max(lengths), reading.occasions
    eaten = all(cell[0] == "1" or cell == "0" for cell in set(cells))
    if eaten and k:
        width = k * (reading.tags or (1 if longest <= k else 2))
        if longest <= width:
            short = len(cells) - lengths[width]
            if short:
                table.note(f"Put back the leading zeros of {short:,} histories.")
            return width
    if len(lengths) == 1:
        return longest
    usual = longest if eaten else lengths.most_common(1)[0][0]
    row = next(i for i, cell in enumerate(cells) if _digits(cell) != usual)
    remedy = ""
    if eaten:
        remedy = (
            "; a spreadsheet may have eaten leading zeros. If so, the number of occasions in "
            f"{argument('occasions')} puts them back"
        )
    raise table.fault(
        row, f"{cells[row][:60]} has {_digits(cells[row])} digits and others have {usual}{remedy}"
    )


def _digits(cell: str) -> int:
    return len(cell) - cell.count(" ")


def _not_a_history(cell: str) -> str:
    shown = repr(cell[:60])
    if not cell:
        return "the history is missing"
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+?\d+", cell):
        return (
            f"a spreadsheet has turned a history into the number {cell}, and digits may be lost: "
            "format the column as text, and enter the histories again"
        )
    if re.fullmatch(r"[01. ]+", cell):
        return f"{shown} has dots for missed occasions, which this model cannot use"
    odd = re.sub("[01 ]", "", cell)[:1]
    return (
        f"{shown} is not a history: it holds {odd!r}, and only 0 and 1 can be used "
        "(no states, recoveries or totals; a loss on capture is a negative count)"
    )
