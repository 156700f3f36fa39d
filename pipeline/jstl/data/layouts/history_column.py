"""Reading a column of whole histories, in digits or in the signs of the R package marked."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstl.data.layouts.parsed_table import ParsedHistories
from jstl.data.malformed_histories import refuse_malformed_histories
from jstl.data.options import Reading
from jstl.data.table import Table
from jstl.data.tagsets import AS_ONE_SIGN, AS_SIGNS, comes_back, from_tagsets, looks_live_dead
from jstl.data.vocabulary import SIGN_HISTORY
from jstl.model.tag_loss import FIRST_TAG, SECOND_TAG
from jstl.plurals import counted
from jstl.wording import argument, together


def from_strings(table: Table, column: int, reading: Reading) -> ParsedHistories:
    """Read a column of histories, which may have spaces or commas between the occasions."""
    cells = table.columns[column]
    distinct = list(dict.fromkeys(cells))
    place = {cell: i for i, cell in enumerate(distinct)}
    rows = [place[cell] for cell in cells]
    if any(map(SIGN_HISTORY.fullmatch, distinct)):
        seen = _from_signs(table, cells, distinct)
        return seen._replace(sightings=seen.sightings[rows])

    refuse_malformed_histories(table, column)
    parts = [re.split("[ ,]+", cell) for cell in distinct]
    widths = {len(part) for cell in parts for part in cell}
    spaced = widths in ({1}, {2}) and min(map(len, parts)) > 1
    width = _common_width(table, cells, reading)
    text = "".join("".join(cell).zfill(width) for cell in parts).encode()
    bits = (np.frombuffer(text, np.int8) - ord("0")).reshape(-1, width)[rows]
    return from_bits(table, bits, reading, widths.pop() if spaced else None)


def from_bits(
    table: Table, bits: NDArray[np.int8], reading: Reading, tags: int | None
) -> ParsedHistories:
    """Read rows of 0s and 1s. `tags` is the number of digits for each occasion, if known."""
    tags = reading.tags or tags or _digits_per_occasion(table, bits, reading)
    if bits.shape[1] % tags:
        raise table.refusal(
            f"histories of {bits.shape[1]} digits cannot have two digits for each occasion: give "
            f"{argument('tags', 1)}"
        )
    return ParsedHistories(_paired(bits) if tags == 2 else from_tagsets(bits * FIRST_TAG), tags)


def _from_signs(table: Table, cells: Sequence[str], distinct: list[str]) -> ParsedHistories:
    parts = [re.split("[ ,]+", cell.lower()) for cell in distinct]
    tags = 2 if any(len(part) == 2 for cell in parts for part in cell) else 1
    meaning = AS_SIGNS if tags == 2 else AS_ONE_SIGN
    ((usual, _),) = Counter(map(len, parts)).most_common(1)
    for cell, signs in zip(distinct, parts, strict=True):
        odd = [part for part in signs if part not in meaning]
        if odd or len(signs) != usual:
            cause = f"has {counted(len(signs), 'occasion')}, but other histories have {usual}"
            if odd:
                expected = "a sign for each of two tags" if tags == 2 else "one sign"
                cause = f"holds {odd[0]!r}, but each occasion needs 0 or {expected} (+, - or u)"
            raise table.fault(cells.index(cell), f"{cell[:60]!r} {cause}")
    codes = np.array([[meaning[part] for part in signs] for signs in parts], np.int8)
    return ParsedHistories(codes, tags, shows_no_tag=True)


def _paired(bits: NDArray[np.int8]) -> NDArray[np.int8]:
    return from_tagsets(bits[:, ::2] * FIRST_TAG + bits[:, 1::2] * SECOND_TAG)


def _digits_per_occasion(table: Table, bits: NDArray[np.int8], reading: Reading) -> int:
    sheet, width = table.sheet, bits.shape[1]
    if width % 2 or width < 4:
        return 1
    if reading.occasions:
        return 2 if 2 * reading.occasions == width else 1
    if reading.intervals:
        return 2 if 2 * (len(reading.intervals) + 1) == width else 1
    if sheet.all_occasions:
        table.note(
            f"Each column was read as one occasion. Give {argument('tags', 2)} if each pair of "
            "columns is the two tags at one occasion."
        )
        return 1
    for tags in (1, 2):
        if sheet.stated.get("tags") == tags or sheet.stated.get("occasions") == width // tags:
            table.note(
                f"The histories were read with {counted(tags, 'digit')} for each occasion, as a "
                f"comment in the file says. {argument('tags')} overrides the comment."
            )
            return tags
    # Any history can be read as single marks, but single marks that are read as pairs give lost
    # tags that come back.
    sample = bits[:: 1 + len(bits) // 20_000]
    pairs = np.unique(_paired(sample), axis=0)
    recaught = pairs[(pairs > 0).sum(axis=1) > 1]
    impossible = int(comes_back(recaught).sum())
    if impossible < max(5, 0.3 * len(recaught)) or looks_live_dead(pairs):
        raise table.refusal(
            f"histories of {width} digits can be read in two ways. Give {argument('tags', 1)} for "
            f"{width} occasions of single marks, or {argument('tags', 2)} for {width // 2} "
            "occasions with a digit for each tag"
        )
    # Replaced tags seem to come back too, but their digits differ far less often within a pair than
    # between pairs.
    changes = np.mean(sample[:, 1:] != sample[:, :-1], axis=0)
    if changes[::2].mean() < 0.75 * changes[1::2].mean():
        table.warn(
            "The histories were read with one digit for each occasion, although the digits seem "
            f"to come in pairs. Give {argument('tags', 1)} if the animals have single marks. If "
            "each pair is two tags, and lost tags were replaced, give "
            f"{together(argument('tags', 2), argument('impossible', 'retag'))} instead."
        )
    else:
        table.note(
            f"The histories were read with one digit for each occasion, because {impossible} of "
            f"{len(recaught)} recapture patterns would be impossible as pairs of tags. "
            f"{argument('tags')} sets the number of tags."
        )
    return 1


def _common_width(table: Table, cells: Sequence[str], reading: Reading) -> int:
    lengths: Counter[int] = Counter()
    for cell, number in Counter(cells).items():
        lengths[_digits(cell)] += number
    longest, k = max(lengths), reading.occasions
    zeros_dropped = all(cell[0] == "1" or cell == "0" for cell in set(cells))
    if zeros_dropped and k:
        width = k * (reading.tags or (1 if longest <= k else 2))
        if longest <= width:
            short = len(cells) - lengths[width]
            if short:
                table.note(
                    f"Leading zeros were restored to {counted(short, 'history', 'histories')}."
                )
            return width
    if len(lengths) == 1:
        return longest
    usual = longest if zeros_dropped else lengths.most_common(1)[0][0]
    row = next(i for i, cell in enumerate(cells) if _digits(cell) != usual)
    remedy = ""
    if zeros_dropped:
        pairs = together(argument("occasions", (longest + 1) // 2), argument("tags", 2))
        remedy = (
            ". A spreadsheet may have dropped leading zeros. To restore them, give "
            f"{together(argument('occasions', longest), argument('tags', 1))} if these are single "
            f"marks, or {pairs} if each tag has a digit"
        )
    raise table.fault(
        row,
        f"the history {cells[row][:60]} has {counted(_digits(cells[row]), 'digit')}, but other "
        f"histories have {usual}{remedy}",
    )


def _digits(cell: str) -> int:
    return cell.count("0") + cell.count("1")
