"""Refusing, dropping or mending the histories that cannot be."""

from dataclasses import replace

import numpy as np

from jstl.data.histories import Histories
from jstl.data.table import Sheet
from jstl.data.tagsets import (
    UNREAD,
    absent,
    at_first_capture,
    comes_back,
    in_signs,
    looks_live_dead,
    overlooked,
    spelled,
    unread,
)
from jstl.errors import InputError
from jstl.model.tag_loss import BOTH_TAGS, SECOND_TAG
from jstl.numerics.arrays import Index, Mask
from jstl.wording import argument

_MANY = 0.1  # of the histories, past which the reading itself is in doubt


def possible(data: Histories, sheet: Sheet, remedy: str) -> Histories:
    """`remedy` is refuse, drop, repair or retag."""
    data = _as_first_released(data, sheet)
    _refuse_the_unrecognisable(data, sheet)
    empty, returns = ~np.any(data.caught, axis=1), comes_back(data.sightings, data.added)
    _refuse_live_dead(data, returns, sheet)
    if remedy == "refuse" and (empty | returns).any():
        raise _refusal(data, sheet, np.flatnonzero(empty | returns), returns)

    dropped: Mask = empty | returns if remedy == "drop" else empty
    if dropped.all():
        raise InputError(f"{sheet.name} holds no animal")
    _say("Dropped", dropped, data, sheet)
    if remedy == "retag":
        data = _retagged(data, sheet)
    if remedy == "repair":
        _say("Repaired", returns, data, sheet)
        data = replace(data, sightings=data.sightings | overlooked(data.sightings, data.added))
    data = data.part(~dropped)
    present_groups, group = np.unique(data.group, return_inverse=True)
    return replace(
        data, group=group, groups=[data.groups[g] for g in present_groups if data.groups]
    )


def _as_first_released(data: Histories, sheet: Sheet) -> Histories:
    """A history begins with the tags that the animal left with."""
    first = at_first_capture(data.sightings)
    unknown = unread(data.sightings) * first
    if unknown.any():
        number = data.animals[unknown.any(axis=1)].sum()
        sheet.notes.append(f"Took the unread tags of {number:,} first capture(s) to be there.")
    sightings = (data.sightings & ~(UNREAD * unknown)) | unknown | (data.added * first)
    return replace(data, sightings=sightings, added=data.added * ~first)


def _refuse_the_unrecognisable(data: Histories, sheet: Sheet) -> None:
    bare = np.any(absent(data.sightings) == BOTH_TAGS, axis=1) & ~data.permanent
    if bare.any():
        row = int(bare.argmax())
        (history,) = in_signs(data.sightings[[row]], data.tags)
        raise InputError(
            f"{sheet.place(data.lines[row])}: {history} is seen with no tag, which takes a "
            f"permanent mark. Give {argument('permanent_column', 'all')} or the name of the "
            "column that says which animals have one"
        )


def _refuse_live_dead(data: Histories, returns: Mask, sheet: Sheet) -> None:
    seconds = np.any(data.sightings[:, :-1] & SECOND_TAG, axis=1)
    if data.tags == 1 or seconds.sum() < 2 or not looks_live_dead(data.sightings):
        return
    if returns.any():
        raise InputError(
            f"{sheet.name} seems to hold MARK's live-dead (LD) pairs, which this model cannot use"
        )
    recaptured = data.caught.sum(axis=1) > 1
    if data.animals[seconds].sum() * np.average(recaptured, weights=data.animals) > 5:
        sheet.warnings.append(
            "No animal with a second tag was seen again. If the second digit is a death, as in "
            "MARK's live-dead (LD) pairs, this model cannot use the file."
        )


def _retagged(data: Histories, sheet: Sheet) -> Histories:
    """Which animals were given a tag shows only if they came back, so it must be all of them."""
    first = at_first_capture(data.sightings)
    added = data.added | absent(data.sightings) * ~first
    sightings = data.sightings | overlooked(data.sightings, added)
    sheet.notes.append(
        "Took every recaptured animal to leave with two tags: "
        f"{data.animals @ (added > 0).sum(axis=1):,} re-tagging(s)."
    )
    return replace(data, sightings=sightings, added=added, tags=2)


def _say(verb: str, changed: Mask, data: Histories, sheet: Sheet) -> None:
    if not changed.any():
        return
    number, where = (
        data.animals[changed].sum(),
        sheet.listed(np.unique(data.lines[changed]).tolist(), 10),
    )
    sheet.notes.append(f"{verb} {number:,} impossible history(ies), at {where}.")
    if changed.sum() >= 5 and number > _MANY * data.animals.sum():
        sheet.warnings.append(
            f"{verb} {number / data.animals.sum():.0%} of the histories as impossible. So many "
            f"are no slips: the cells may not be tags at all. Give {argument('tags', 1)} for "
            "single marks, and recode any 2 that means not seen. Give "
            f"{argument('impossible', 'retag')} if lost tags were replaced."
        )


def _refusal(data: Histories, sheet: Sheet, rows: Index, returns: Mask) -> InputError:
    rows = rows[np.unique(data.lines[rows], return_index=True)[1]]
    shown = rows[:20]
    signs = data.permanent.any() or unread(data.sightings).any()
    texts = (in_signs if signs else spelled)(data.sightings[shown], data.tags)
    listing = [
        f"  {sheet.unit} {data.lines[row]}: "
        + (f"{text} has a tag that comes back" if returns[row] else "never caught")
        for row, text in zip(shown, texts, strict=True)
    ]
    if len(rows) > len(shown):
        listing.append(f"  and {len(rows) - len(shown):,} more")
    remedy = f"{argument('impossible', 'drop')} leaves them out."
    if returns.any():
        remedy += (
            f" {argument('impossible', 'repair')} takes a tag that is seen later to have been "
            "there earlier."
        )
    if returns.mean() > _MANY:
        remedy = (
            "So many are no slips. If lost tags were replaced, give "
            f"{argument('impossible', 'retag')} for that, or {argument('released_column')} if "
            f"only some were. If the digits are not pairs of tags, give {argument('tags', 1)} "
            f"instead. Else {remedy}"
        )
    heading = f"{sheet.name} has {len(rows):,} impossible history(ies):"
    return InputError("\n".join([heading, *listing, *sheet.notes, remedy]))
