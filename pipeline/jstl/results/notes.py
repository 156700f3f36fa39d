"""What every reader of a cube must be told: that it mixes two estimators, or cannot give N."""

import warnings

import numpy as np
import xarray as xr

from jstl.inference.analyses import SINGLE_TAGS
from jstl.study.cube.memory import mixed_note as of_attributes


def mixed_note(cube: xr.Dataset) -> str:
    """Sentences on those of its analyses that mix two versions of their code, or nothing."""
    return of_attributes(
        cube.attrs, np.ravel(cube["analysis"]) if "analysis" in cube.coords else None
    )


def warn_if_mixed(cube: xr.Dataset) -> None:
    """For results that have no place for a note."""
    if note := mixed_note(cube):
        warnings.warn(note, stacklevel=3)


def single_tags_note(cube: xr.Dataset) -> str:
    """A sentence if some scenarios cannot tell death from tag loss, and else nothing."""
    confounded = (cube["double_tagged"] == 0) & (cube["retention"] < 1)
    for marks in {"permanent", "retagging"}.intersection(cube.coords):
        confounded &= cube[marks] == 0
    count = int(confounded.sum())
    return f"In {count:,} scenario(s), {SINGLE_TAGS}" if count else ""
