"""A data set of tag histories, whatever it was read from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import typed, without_placeholders
from jstl.data.table import Problem
from jstl.data.tagsets import CAUGHT, UNREAD, Sightings, TagSets, tag_counts, unread
from jstl.data.vocabulary import is_id_or_factor
from jstl.errors import InputError, choices
from jstl.model.scenario import Survey
from jstl.model.simulate_histories import TagHistories
from jstl.numerics.arrays import Index, Mask, distinct_rows
from jstl.plurals import counted
from jstl.wording import argument

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """Where histories came from, and how they were read."""

    name: str
    unit: str = "row"
    columns: list[dict[str, str]] = field(default_factory=list)  # name, role and evidence
    other_rows: dict[int, str] = field(default_factory=dict)  # titles and headers, by line
    notes: list[str] = field(default_factory=list)  # everything that was inferred or changed
    warnings: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    conflicts: dict[str, str] = field(default_factory=dict)  # why a column is not a covariate
    visits: tuple[int, ...] = ()  # the number of visits that each occasion pools, if it is known


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Histories:
    """A data set of tag histories, with the counts, groups and covariates of the animals.

    `jstl.read` returns this class, and every function that takes data accepts it. The first axis of
    each array is the history. Several animals may share one history, so weight any sum by
    `animals`.

    Attributes
    ----------
    animals : numpy.ndarray of int
        The number of animals that had each history.
    removed : numpy.ndarray of bool
        Whether the animals with each history were lost on capture, at their last capture.
    permanent : numpy.ndarray of bool
        Whether the animals have a permanent mark, which identifies them without a tag.
    recycled : numpy.ndarray of bool
        Whether a scar showed that the animals had been tagged before this history began.
    groups : list of str
        The names of the groups. The list is empty if the data have no groups.
    group : numpy.ndarray of int
        The group of each history, as an index into `groups`.
    tags : int
        The number of tags that an animal can carry: 1 for single marks, or 2.
    occasion_names : list of str
        The label of each occasion, such as ``"2016/17"``.
    intervals : tuple of float or None
        The time from each occasion to the next. None means that every interval is 1.
    unit : str
        The unit of time to which apparent survival and tag retention refer, such as ``"year"``. It
        is empty if the data do not show a unit.

    Examples
    --------
    >>> histories = jstl.read({"ch": ["11 10 00", "00 11 11"], "freq": [3, 2]})
    >>> histories.tags_seen.tolist()
    [[2, 1, 0], [0, 2, 2]]
    >>> (histories.animals @ histories.caught).tolist()  # animals caught at each occasion
    [3, 5, 2]
    """

    source: Source
    sightings: Sightings  # (history, occasion); a first capture has the tags at release
    added: TagSets  # (history, occasion): the tags that were put on at a recapture
    animals: NDArray[np.int64]
    removed: Mask
    permanent: Mask
    recycled: Mask
    group: Index
    lines: Index  # each history's line in the source
    cells: dict[str, NDArray[np.object_]] = field(default_factory=dict)  # the covariates, as text
    levels: dict[str, list[str]] = field(default_factory=dict)  # of covariates that are factors
    groups: list[str] = field(default_factory=list)
    tags: int = 2
    occasion_names: list[str] = field(default_factory=list)
    intervals: tuple[float, ...] | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        if self.intervals is not None and len(self.intervals) != self.occasions - 1:
            raise InputError(
                f"{self.name} has {self.occasions} occasions, so it needs "
                f"{counted(self.occasions - 1, 'interval')}, but {argument('intervals')} gives "
                f"{len(self.intervals)}"
            )

    @classmethod
    def of(
        cls, source: Source, sightings: Sightings, animals: NDArray[np.int64], **given: Any
    ) -> Histories:
        """Build histories with defaults for every field that is not `given`.

        By default there is one group, and no loss on capture, permanent mark, scar or re-tagging.
        """
        size = len(sightings)
        ordinary: dict[str, Any] = {
            name: np.zeros(size, bool) for name in ("removed", "permanent", "recycled")
        }
        ordinary |= {"added": np.zeros_like(sightings), "group": np.zeros(size, np.intp)}
        names = [f"{j + 1}" for j in range(sightings.shape[1])]
        ordinary |= {"lines": np.arange(size) + 1, "occasion_names": names}
        return cls(source=source, sightings=sightings, animals=animals, **ordinary | given)

    @classmethod
    def simulated(
        cls, drawn: TagHistories, data: str = "R", survey: Survey | None = None
    ) -> Histories:
        """Build histories from the simulator's output.

        `data` is "R" for every tag history, "R'" for only each animal's first history, or "scars"
        for every history with the recycled animals recognised.
        """
        if data == "R'":
            drawn = drawn.only(~drawn.recycled)
        known: dict[str, Any] = {}
        if survey:
            known = {"intervals": survey.intervals, "tags": 1 if survey.single_marks else 2}
            known |= {"groups": survey.groups, "group": drawn.kind.astype(np.intp)}
        return cls.of(
            Source("the simulated data"),
            (CAUGHT * drawn.caught + UNREAD * drawn.unread + drawn.tags).astype(np.int8),
            drawn.animals,
            added=drawn.added,
            removed=drawn.removed,
            permanent=drawn.permanent,
            recycled=drawn.recycled & (data == "scars"),
            **known,
        )

    @property
    def name(self) -> str:
        """The path of the file that was read, or a description such as "the DataFrame"."""
        return self.source.name

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt that the data were read as you intended, as a list of messages."""
        return self.source.warnings

    @property
    def occasions(self) -> int:
        """The number of sampling occasions."""
        return int(self.sightings.shape[1])

    @property
    def caught(self) -> Mask:
        """Whether the animals were caught, as a boolean array of shape (histories, occasions)."""
        return self.sightings > 0

    @property
    def tags_seen(self) -> NDArray[np.int8]:
        """The number of tags seen (0, 1 or 2), as an array of shape (histories, occasions).

        At a first capture, this is the number of tags at release. A 0 can also mean a capture at
        which no tag was seen, so use `caught` to tell whether the animals were caught.
        """
        return tag_counts(self.sightings)

    @property
    def covariates(self) -> pd.DataFrame:
        """The individual covariates, as a pandas DataFrame with a row for each history."""
        import pandas as pd

        columns = {name: self.covariate(name) for name in self.cells}
        return pd.DataFrame(columns, index=range(len(self.animals)))

    @property
    def needs_signs(self) -> bool:
        """Whether the histories hold more than a digit for each tag can show.

        That is so if they have permanent marks, scars, re-tagging or tags that were not looked for.
        """
        unusual = (self.permanent, self.recycled, self.added, unread(self.sightings))
        return any(np.any(part) for part in unusual)

    def covariate(self, name: str) -> NDArray[Any]:
        """Return one individual covariate.

        Parameters
        ----------
        name : str
            The name of a column of `covariates`.

        Returns
        -------
        numpy.ndarray
            A value for each history. A numeric covariate is an array of floats, with NaN for a
            missing value. Ids, factors and other text are strings, with None for a missing value.
        """
        cells = self.cells[name].tolist()
        if is_id_or_factor(name, self.levels):
            return typed(cells, as_text=True)
        return typed(without_placeholders(cells))

    def only(self, group: str) -> Histories:
        """Return the histories of one group.

        Parameters
        ----------
        group : str
            One of the names in `groups`, in any letter case.

        Returns
        -------
        Histories
            The histories of that group's animals.

        Raises
        ------
        InputError
            If the data have no such group.
        """
        known = [label.casefold() for label in self.groups]
        if group.casefold() not in known:
            remedy = (
                f"the data have no groups, so name their column with {argument('group_column')}"
            )
            if known:
                remedy = choices(group, self.groups)
            raise InputError(f"{self.name} has no group {group!r}: {remedy}")
        index = known.index(group.casefold())
        part = self.part(self.group == index)
        return replace(part, group=np.zeros_like(part.group), groups=[self.groups[index]])

    def part(self, chosen: Mask | Index) -> Histories:
        """Return some of the histories.

        Parameters
        ----------
        chosen : numpy.ndarray of bool or int
            A mask with an entry for each history, or the indices of the histories to keep.

        Returns
        -------
        Histories
            The chosen histories, with the same occasions and the same list of groups.
        """
        arrays: dict[str, Any] = {
            name: value[chosen]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(
            self, **arrays, cells={name: text[chosen] for name, text in self.cells.items()}
        )


def merged(data: Histories, by: list[np.ndarray]) -> tuple[Index, Histories]:
    """Merge the rows that have the same history and the same values in `by`, adding their counts.

    Returns the index of one original row for each merged row, and the merged histories.
    """
    codes = [np.unique(values, return_inverse=True)[1].astype(np.int32) for values in by]
    flags = [data.sightings, data.added, data.removed, data.permanent, data.recycled]
    table = np.hstack(
        [np.column_stack(flags).astype(np.int8), np.column_stack(codes).view(np.int8)]
    )
    first, place = distinct_rows(table)
    return first, replace(
        data.part(first), animals=np.bincount(place, data.animals).astype(np.int64)
    )
