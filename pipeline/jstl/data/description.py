"""Summaries of a data set as plain values, for printing and for JSON."""

from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import absent, at_first_capture, present, tag_counts, unread
from jstl.model.tag_loss import BOTH_TAGS


def in_brief(data: Histories) -> dict[str, Any]:
    """The summary of the data that every fit reports."""
    animals, first = data.animals, at_first_capture(data.sightings)
    sizes = np.bincount(data.group, animals)
    return {
        "source": data.name,
        "animals": int(animals.sum()),
        "occasions": data.occasions,
        "occasion_names": data.occasion_names,
        "tags": data.tags,
        "double_tagged": int(animals[data.tags_seen[first] == 2].sum()),
        "losses": int(animals[data.removed].sum()),
        "permanent": int(animals[data.permanent].sum()),
        "retagged": int(animals[data.added.any(axis=1)].sum()),
        "recycled": int(animals[data.recycled].sum()),
        "groups": {name: int(size) for name, size in zip(data.groups, sizes, strict=False)},
        "intervals": data.intervals and list(data.intervals),
        "unit": data.unit or None,
        "notes": data.source.notes,
        "warnings": data.warnings,
    }


def in_full(data: Histories) -> dict[str, Any]:
    """What `jstl read --json` prints."""
    animals, caught, source = data.animals, data.caught, data.source
    first, seen = at_first_capture(data.sightings), data.tags_seen
    last = at_first_capture(data.sightings[:, ::-1])[:, ::-1]
    read = caught & (unread(data.sightings) == 0)
    by_occasion = {
        "caught": caught,
        "new": first,
        "removed": last & data.removed[:, None],
        "two_tags": read & (seen == 2),
        "one_tag": read & (seen == 1),
        "no_tag": absent(data.sightings) == BOTH_TAGS,
        "unread": caught & ~read,
        "tags_lost": tag_counts(_lost(data)),
        "tags_added": tag_counts(data.added),
    }
    return in_brief(data) | {
        "captures": int(animals @ caught.sum(axis=1)),
        "by_occasion": {name: (animals @ part).tolist() for name, part in by_occasion.items()},
        "m_array": m_array(data).tolist(),
        "covariates": list(data.cells),
        "plan": {
            "columns": source.columns,
            "rows": [{"line": line, "role": role} for line, role in source.other_rows.items()],
        },
        "problems": [problem._asdict() for problem in source.problems],
    }


def m_array(data: Histories) -> np.ndarray:
    """The numbers of animals, by occasion of release (rows) and of next capture (columns)."""
    history, occasion = np.nonzero(data.caught)
    again = history[1:] == history[:-1]
    counts = np.zeros((data.occasions, data.occasions), np.int64)
    np.add.at(counts, (occasion[:-1][again], occasion[1:][again]), data.animals[history[1:][again]])
    return counts


def _lost(data: Histories) -> np.ndarray:
    """(history, occasion): the tags whose loss is first observed at each occasion."""
    lost, carried = absent(data.sightings), np.zeros(len(data.animals), np.int8)
    for j in range(data.occasions):
        lost[:, j] &= carried
        carried = carried & ~lost[:, j] | present(data.sightings[:, j]) | data.added[:, j]
    return lost
