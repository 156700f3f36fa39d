"""Refusing, dropping or repairing the histories that cannot be."""

import numpy as np

from jstl.data.histories import Histories
from jstl.data.layouts.digits import looks_live_dead
from jstl.data.layouts.found import Animals, Seen
from jstl.data.options import Reading
from jstl.data.table import Sheet
from jstl.data.tagsets import comes_back, repaired, spelled
from jstl.errors import InputError
from jstl.numerics.arrays import Index
from jstl.wording import argument


def checked_histories(
    sheet: Sheet, lines: Index, seen: Seen, animals: Animals, reading: Reading
) -> Histories:
    """`lines` gives each row's place."""
    row, number, group = (part[animals.number != 0] for part in animals[:3])
    tagsets = seen.tagsets[row]
    empty, returns = ~tagsets.any(axis=1), comes_back(tagsets)
    if returns.sum() >= max(5, 0.1 * len(returns)) and looks_live_dead(tagsets):
        raise InputError(
            f"{sheet.name} seems to hold MARK's live-dead (LD) pairs, which this model cannot use"
        )
    if reading.impossible == "refuse" and (empty | returns).any():
        raise _refusal(sheet, lines, seen, np.unique(row[empty | returns]))

    dropped = empty | returns if reading.impossible == "drop" else empty
    for verb, changed in (("Dropped", dropped), ("Repaired", returns & ~dropped)):
        if changed.any():
            where = np.unique(lines[row[changed]])
            listed = ", ".join(map(str, where[:10])) + (", ..." if len(where) > 10 else "")
            sheet.notes.append(
                f"{verb} {np.abs(number[changed]).sum():,} impossible history(ies), at "
                f"{sheet.unit} {listed}."
            )
    if dropped.all():
        raise InputError(f"{sheet.name} holds no animal")
    present, group = np.unique(group[~dropped], return_inverse=True)
    groups = [animals.groups[g] for g in present] if animals.groups else []
    tagsets = repaired(tagsets[~dropped])
    return Histories(
        name=sheet.name,
        tagsets=tagsets,
        animals=np.abs(number[~dropped]),
        removed=number[~dropped] < 0,
        group=group,
        groups=groups,
        tags=seen.tags,
        intervals=reading.intervals,
        notes=sheet.notes,
    )


def _refusal(sheet: Sheet, lines: Index, seen: Seen, rows: Index) -> InputError:
    shown = rows[:20]
    listing = [
        f"  {sheet.unit} {lines[row]}: "
        + (f"{text} has a tag that comes back" if "1" in text else "never caught")
        for row, text in zip(shown, spelled(seen.tagsets[shown]), strict=True)
    ]
    if len(rows) > len(shown):
        listing.append(f"  and {len(rows) - len(shown):,} more")
    remedy = (
        f"{argument('impossible', 'drop')} leaves them out, and {argument('impossible', 'repair')} "
        "takes a tag that is seen later to have been there earlier."
    )
    if seen.tags == 2 and len(rows) > 0.1 * len(lines):
        remedy += f" With so many, the digits may not be pairs of tags ({argument('tags', 1)})."
    heading = f"{sheet.name} has {len(rows):,} impossible history(ies):"
    return InputError("\n".join([heading, *listing, *sheet.notes, remedy]))
