"""Histories as a file gave them, and the same once they are checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.errors import InputError, choices
from jstl.histories.digits import Seen, looks_live_dead
from jstl.histories.table import Sheet
from jstl.histories.tagsets import TagSets, comes_back, repaired, spelled, tag_counts
from jstl.model.arrays import Index
from jstl.model.counts import Counts, count_histories


class Animals(NamedTuple):
    """Who had each history. One row of a file can give several of these entries."""

    row: Index
    number: NDArray[np.int64]  # negative if lost at their last capture
    group: Index
    groups: list[str]  # empty if the file has none


@dataclass(frozen=True)
class Histories:
    name: str
    tagsets: TagSets
    number: NDArray[np.int64]  # (history), negative if lost on capture
    group: Index  # (history)
    groups: list[str]
    tags: int
    notes: list[str]

    @property
    def occasions(self) -> int:
        return int(self.tagsets.shape[1])

    def only(self, group: str) -> Histories:
        known = [label.casefold() for label in self.groups]
        if group.casefold() not in known:
            remedy = choices(group, self.groups) if known else "name a column with --group-column"
            raise InputError(f"{self.name} has no group {group!r}: {remedy}")
        index = known.index(group.casefold())
        chosen = self.group == index
        return replace(
            self,
            tagsets=self.tagsets[chosen],
            number=self.number[chosen],
            group=np.zeros(chosen.sum(), np.intp),
            groups=[self.groups[index]],
        )

    def counts(self, by_group: bool) -> list[Counts]:
        parts = [self.group == g for g in range(len(self.groups))] if by_group else [slice(None)]
        return [
            count_histories(
                tag_counts(self.tagsets[part]),
                np.abs(self.number[part]).astype(float),
                self.number[part] < 0,
            )
            for part in parts
        ]


def check(sheet: Sheet, lines: Index, seen: Seen, animals: Animals, impossible: str) -> Histories:
    """Refuse, drop or repair the impossible histories. `lines` gives each row's place."""
    row, number, group = (part[animals.number != 0] for part in animals[:3])
    tagsets = seen.tagsets[row]
    empty, returns = ~tagsets.any(axis=1), comes_back(tagsets)
    if returns.sum() >= max(5, 0.1 * len(returns)) and looks_live_dead(tagsets):
        raise InputError(
            f"{sheet.name} seems to hold MARK's live-dead (LD) pairs, which this model cannot use"
        )
    if impossible == "refuse" and (empty | returns).any():
        raise _refusal(sheet, lines, seen, np.unique(row[empty | returns]))

    dropped = empty | returns if impossible == "drop" else empty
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
    return Histories(sheet.name, tagsets, number[~dropped], group, groups, seen.tags, sheet.notes)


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
        "--impossible drop leaves them out, and --impossible repair takes a tag that is seen "
        "later to have been there earlier."
    )
    if seen.tags == 2 and len(rows) > 0.1 * len(lines):
        remedy += " With so many, the digits may not be pairs of tags (--tags 1)."
    heading = f"{sheet.name} has {len(rows):,} impossible history(ies):"
    return InputError("\n".join([heading, *listing, *sheet.notes, remedy]))
