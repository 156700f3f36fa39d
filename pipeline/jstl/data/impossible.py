"""Refusing, dropping or repairing impossible histories, such as one in which a lost tag returns."""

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
from jstl.plurals import counted
from jstl.wording import argument

_LARGE_SHARE = (
    0.1  # if a larger share of the histories is impossible, the file was probably misread
)


def without_impossible(data: Histories, sheet: Sheet, remedy: str) -> Histories:
    """Return only possible histories. `remedy` is "refuse", "drop", "repair" or "retag"."""
    data = _as_first_released(data, sheet)
    _refuse_tagless_captures(data, sheet)
    empty, returns = ~np.any(data.caught, axis=1), comes_back(data.sightings, data.added)
    _refuse_live_dead(data, returns, sheet)
    if remedy == "refuse" and (empty | returns).any():
        raise _refusal(data, sheet, np.flatnonzero(empty | returns), returns)

    dropped: Mask = empty | returns if remedy == "drop" else empty
    if dropped.all():
        raise InputError(f"{sheet.name} holds no animal")
    _report_changed("Dropped", dropped, data, sheet)
    if remedy == "retag":
        data = _retagged(data, sheet)
    if remedy == "repair":
        _report_changed("Repaired", returns, data, sheet)
        data = replace(data, sightings=data.sightings | overlooked(data.sightings, data.added))
    data = data.part(~dropped)
    present_groups, group = np.unique(data.group, return_inverse=True)
    return replace(
        data, group=group, groups=[data.groups[g] for g in present_groups if data.groups]
    )


def _as_first_released(data: Histories, sheet: Sheet) -> Histories:
    """Make each first capture show the tags that the animal was released with."""
    first = at_first_capture(data.sightings)
    unknown = unread(data.sightings) * first
    if unknown.any():
        number = data.animals[unknown.any(axis=1)].sum()
        sheet.notes.append(
            "Tags that were not looked for at a first capture were assumed to be present, for "
            f"{counted(number, 'animal')}."
        )
    sightings = (data.sightings & ~(UNREAD * unknown)) | unknown | (data.added * first)
    return replace(data, sightings=sightings, added=data.added * ~first)


def _refuse_tagless_captures(data: Histories, sheet: Sheet) -> None:
    tagless = np.any(absent(data.sightings) == BOTH_TAGS, axis=1) & ~data.permanent
    if tagless.any():
        row = int(tagless.argmax())
        (history,) = in_signs(data.sightings[[row]], data.tags)
        raise InputError(
            f"{sheet.place(data.lines[row])}: the history {history} has a capture with no tag, "
            "but only a permanent mark can identify such an animal. Give "
            f"{argument('permanent_column', 'all')} if every animal has a permanent mark, or else "
            "name the column that says which animals have one"
        )


def _refuse_live_dead(data: Histories, returns: Mask, sheet: Sheet) -> None:
    seconds = np.any(data.sightings[:, :-1] & SECOND_TAG, axis=1)
    if data.tags == 1 or seconds.sum() < 2 or not looks_live_dead(data.sightings):
        return
    if returns.any():
        raise InputError(
            f"{sheet.name} seems to hold MARK's live-dead (LD) pairs, which jstl cannot use"
        )
    recaptured = data.caught.sum(axis=1) > 1
    if data.animals[seconds].sum() * np.average(recaptured, weights=data.animals) > 5:
        sheet.warnings.append(
            "No animal with a second tag was seen again. If the second digit of each pair "
            "records a death, as in MARK's live-dead (LD) format, jstl cannot use the file."
        )


def _retagged(data: Histories, sheet: Sheet) -> Histories:
    """Assume that every recaptured animal was released with two tags.

    A new tag shows only if its animal is caught again, so the histories cannot tell which of the
    animals were re-tagged.
    """
    first = at_first_capture(data.sightings)
    added = data.added | absent(data.sightings) * ~first
    sightings = data.sightings | overlooked(data.sightings, added)
    sheet.notes.append(
        "Every recaptured animal was assumed to be released with two tags, which gives "
        f"{counted(data.animals @ (added > 0).sum(axis=1), 're-tagging')}."
    )
    return replace(data, sightings=sightings, added=added, tags=2)


def _report_changed(verb: str, changed: Mask, data: Histories, sheet: Sheet) -> None:
    if not changed.any():
        return
    number, where = (
        data.animals[changed].sum(),
        sheet.listed(np.unique(data.lines[changed]).tolist(), 10),
    )
    histories = counted(number, "impossible history", "impossible histories")
    sheet.notes.append(f"{verb} {histories} ({where}).")
    if changed.sum() >= 5 and number > _LARGE_SHARE * data.animals.sum():
        sheet.warnings.append(
            f"{verb} {number / data.animals.sum():.0%} of the histories as impossible. That is "
            "too many to be recording errors, so the cells may not record tags at all. If the "
            f"animals have single marks, give {argument('tags', 1)} and recode any 2 that means "
            f"not seen. Give {argument('impossible', 'retag')} if lost tags were replaced."
        )


def _refusal(data: Histories, sheet: Sheet, rows: Index, returns: Mask) -> InputError:
    rows = rows[np.unique(data.lines[rows], return_index=True)[1]]
    shown = rows[:20]
    signs = data.permanent.any() or unread(data.sightings).any()
    texts = (in_signs if signs else spelled)(data.sightings[shown], data.tags)
    listing = [
        f"  {sheet.unit} {data.lines[row]}: "
        + (
            f"{text} has a tag that comes back after it was lost"
            if returns[row]
            else "never caught"
        )
        for row, text in zip(shown, texts, strict=True)
    ]
    if len(rows) > len(shown):
        listing.append(f"  and {len(rows) - len(shown):,} more")
    remedy = f"{argument('impossible', 'drop')} leaves such histories out."
    if returns.any():
        remedy += (
            f" {argument('impossible', 'repair')} assumes that a tag that is seen later was "
            "present but overlooked."
        )
    if returns.mean() > _LARGE_SHARE:
        remedy = (
            f"These are too many to be recording errors. Give {argument('impossible', 'retag')} "
            f"if every lost tag was replaced, or {argument('released_column')} if only some were. "
            f"If the digits are not pairs of tags, give {argument('tags', 1)} instead. Otherwise, "
            f"{remedy}"
        )
    histories = counted(len(rows), "impossible history", "impossible histories")
    heading = f"{sheet.name} has {histories}:"
    return InputError("\n".join([heading, *listing, *sheet.notes, remedy]))
