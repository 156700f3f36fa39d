"""The warning of an estimate that is below the number of animals known to have been alive."""

from collections.abc import Iterator, Sequence

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.rows import Row
from jstl.notices import Notice
from jstl.wording import argument


def below_known_alive(
    data: Histories, rows: Sequence[Row], corrected: Sequence[Row], kind: str = ""
) -> Iterator[Notice]:
    """Check a table of estimates and its corrected twin. `kind` is a word such as "averaged "."""
    if too_low := _too_low(data, rows):
        yield Notice(
            "below_known_alive",
            f"The {kind}{too_low}. A small shortfall is sampling error. A large one means that the "
            "model does not fit, as when the effort changed or new animals were no longer tagged. "
            f"Let capture probability vary by occasion, or use {argument('cjs', True)}.",
        )
    if corrected_too_low := _too_low(data, corrected):
        cause = "" if too_low else " The correction has subtracted too many recycled animals."
        yield Notice("below_known_alive", f"The {kind}corrected {corrected_too_low}.{cause}")


def _too_low(data: Histories, rows: Sequence[Row]) -> str:
    """A clause about the estimate that falls furthest short, or "" if none does."""
    sizes = [row for row in rows if row.name in ("superpopulation", "abundance")]
    known = {group: _minimum_known_alive(data, group) for group in {row.group for row in sizes}}
    floors = [(row, known[row.group][row.occasion]) for row in sizes]
    too_low = [(row, minimum) for row, minimum in floors if row.estimate < minimum - 0.5]
    if not too_low:
        return ""
    # N is named first, because it is the headline.
    row, minimum = min(
        too_low, key=lambda pair: (pair[0].name == "abundance", pair[0].estimate / max(pair[1], 1))
    )
    others = f", and {len(too_low) - 1} more estimates are too low" if too_low[1:] else ""
    return (
        f"{row.label_with(data.occasion_names)} is {row.estimate:,.1f}, but at least {minimum:,} "
        f"animals are known to have been present{others}"
    )


def _minimum_known_alive(data: Histories, group: str | None) -> dict[int | None, int]:
    """The minimum number known alive at each occasion, and under the key None in the whole study.

    One animal can have several tag histories, but two histories that span the same occasion must
    belong to different animals.
    """
    histories = data if group is None else data.part(data.group == data.groups.index(group))
    since_first = np.logical_or.accumulate(histories.caught, axis=1)
    until_last = np.logical_or.accumulate(histories.caught[:, ::-1], axis=1)[:, ::-1]
    by_occasion = histories.animals @ (since_first & until_last)
    # An animal that was removed, or had a permanent mark, cannot have started a later history.
    final = (histories.removed | histories.permanent)[:, None]
    in_all = np.max(histories.animals @ (since_first & (until_last | final)))
    return {None: int(in_all), **dict(enumerate(by_occasion.tolist(), 1))}
