"""Notes that a cube mixes two versions of an estimator, or that it cannot estimate N."""

import warnings

import numpy as np
import xarray as xr

from jstl.plurals import counted
from jstl.study.analyses.analysis import SINGLE_TAGS
from jstl.study.cube.provenance import mixed_note as note_from_attributes


def mixed_note(cube: xr.Dataset) -> str:
    """A note on analyses whose results come from two versions of their code (or nothing)."""
    return note_from_attributes(
        cube.attrs, np.ravel(cube["analysis"]) if "analysis" in cube.coords else None
    )


def warn_if_mixed(cube: xr.Dataset) -> None:
    """Give `mixed_note` as a warning, for results that have no place for a note."""
    if note := mixed_note(cube):
        warnings.warn(note, stacklevel=3)


def single_tags_note(cube: xr.Dataset) -> str:
    """A note if death and tag loss are confounded in some scenarios, and otherwise nothing."""
    confounded = (cube["double_tagged"] == 0) & (cube["retention"] < 1)
    for marks in {"permanent", "retagging"}.intersection(cube.coords):
        confounded &= cube[marks] == 0
    count = int(confounded.sum())
    return f"In {counted(count, 'scenario')}, {SINGLE_TAGS}" if count else ""
