"""A cube's record of the code that made its results, and checks of a run against that record."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jstl.errors import InputError
from jstl.inference.formula.parsing import parsed
from jstl.model.streams import fingerprint, history_fingerprint
from jstl.study.analyses.analysis import Analysis
from jstl.study.cube.store import Cube
from jstl.version import __version__
from jstl.wording import argument, flag


class Provenance(NamedTuple):
    """The record of the analyses' code. Each field that is not empty is a JSON cube attribute."""

    # The digest of the code, by the analysis's name. Before format 3 it was by the function's name.
    functions: dict[str, str]
    mixed: list[str]  # the analyses whose results are from two versions of their code
    redoing: list[str]  # the analyses whose recomputing has begun, so that it can be resumed

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> Provenance:
        functions, *lists = (json.loads(attrs.get(name, "null")) for name in cls._fields)
        return cls(functions or {}, *(names or [] for names in lists))

    def within(self, attrs: Mapping[str, Any]) -> dict[str, Any]:
        """A copy of a cube's attributes, with this record in place of the earlier one."""
        others = {name: value for name, value in attrs.items() if name not in self._fields}
        return others | {name: json.dumps(field) for name, field in self._asdict().items() if field}


def mixed_note(attrs: Mapping[str, Any], among: Any = None) -> str:
    """A warning if any analysis, or any `among` these, mixes two estimators."""
    names = [name for name in Provenance.of(attrs).mixed if among is None or name in among]
    return " ".join(
        f"The results of the analysis {name!r} mix two versions of its code, because the code "
        "changed while the cube was being filled. To replace those results, use `jstl run` with "
        f"{flag('redo', name)}."
        for name in names
    )


def estimator_version(analysis: Analysis) -> str | None:
    """The name under which a cube records a built-in estimator that has changed since jstl 3.

    The AIC of a mixture has changed, and so has its status if N runs away.
    """
    used = {name for text in analysis.model.formulas.values() for name in parsed(text).variables}
    return "jstl 4" if "mixture" in used else None


def has_changed_since_format_2(analysis: Analysis) -> bool:
    """Whether jstl 2 gave other numbers for this analysis, as docs/studies.md describes."""
    formulas = [analysis.model.formulas.get(rate) for rate in ("survival", "capture")]
    used = {name for text in formulas if text for name in parsed(text).variables}
    by_age = bool(used & {"Age", "age"})
    if analysis.data == "scars" and (by_age or "mixture" in used):
        return True
    return analysis.correct and (by_age or "caught_before" in used)


def check_versions(cube: Cube) -> list[str]:
    """Raise if the random numbers differ from the cube's. Return a warning if only versions do."""
    began = f"jstl {cube.attrs['jstl_version']} and numpy {cube.attrs['numpy_version']}"
    now = f"jstl {__version__} and numpy {np.__version__}"
    of_histories = cube.attrs.get("history_streams")
    if cube.attrs["streams"] != fingerprint() or (
        of_histories and of_histories != history_fingerprint()
    ):
        raise InputError(
            f"{cube.path} was begun with {began}, but {now} draw other random numbers from the "
            "same seed: continue with the original versions, or start a new cube with another "
            f"{argument('out')}"
        )
    if began == now:
        return []
    return [
        f"the cube was begun with {began}, and this run uses {now}. In a check, both drew the "
        "same random numbers."
    ]
