"""Writing clean histories as CSV or as MARK's .inp, so that they read back with no options."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.data.tagsets import UNREAD, in_signs, spelled, unread
from jstl.data.vocabulary import NAMES, ROLE_NAMES, plain
from jstl.errors import InputError
from jstl.output import Code, csv_line
from jstl.text import replacing
from jstl.wording import argument


def write_histories(data: Histories, path: Path) -> None:
    kind = path.suffix.lower()
    if kind not in (".csv", ".inp"):
        raise InputError(f"{argument('out', str(path))}: end the name with .csv or .inp")
    if kind == ".inp" and data.needs_signs:
        raise InputError(
            f"{path}: a .inp file cannot show permanent marks, scars, re-tagging or unread tags, "
            "so use .csv"
        )
    with replacing(path) as file:
        file.writelines(_csv_lines(data) if kind == ".csv" else _mark_lines(data))


def _csv_lines(data: Histories) -> Iterator[str]:
    signs = data.permanent.any() or data.added.any() or unread(data.sightings).any()
    columns: dict[str, Any] = {
        "ch": map(Code, (in_signs if signs else spelled)(data.sightings, data.tags)),
        "freq": _signed_counts(data).tolist(),
    }
    if data.added.any():
        released = (data.sightings | data.added) & ~(UNREAD * data.added)
        columns["released"] = map(Code, in_signs(released, data.tags))
    for name, flags in (("permanent", data.permanent), ("recycled", data.recycled)):
        if flags.any():
            columns[name] = flags.astype(int).tolist()
    if data.groups:
        columns["group"] = np.array(data.groups)[data.group].tolist()
    for name in data.cells:
        # A covariate that has the name of a role would get that role when the file is read back.
        takes_a_role = plain(name) in ROLE_NAMES - {*NAMES["animal"], *NAMES["occasion"], "date"}
        if plain(name) not in NAMES["group"]:
            columns[f"{name}_covariate" if takes_a_role else name] = _values(data, name)
    if data.intervals or data.recycled.any():
        yield f"# {_intervals(data)}{' scars=1' * bool(data.recycled.any())}\n"
    if data.levels:  # as JSON, escaping what has a meaning in a comment or in a spreadsheet
        levels = json.dumps(data.levels)
        yield f"# levels={re.sub('[=*+@]', lambda mark: _escaped(mark[0]), levels)}\n"
    yield csv_line(columns)
    yield from map(csv_line, zip(*columns.values(), strict=True))


def _mark_lines(data: Histories) -> Iterator[str]:
    groups = max(1, len(data.groups))
    values = {name: data.covariate(name) for name in data.cells}
    numeric = [
        name
        for name, numbers in values.items()
        if numbers.dtype == float and not np.isnan(numbers).any()
    ]
    yield f"/* occasions={data.occasions} tags={data.tags} groups={groups} {_intervals(data)} */\n"
    for what, names in (("Groups", data.groups), ("Covariates", numeric)):
        if names:
            yield f"/* {what}: {re.sub(r'[*=;]', '_', ', '.join(names))} */\n"
    counts = _signed_counts(data)[:, None] * (data.group[:, None] == np.arange(groups))
    covariates = [_values(data, name) for name in numeric]
    for history, numbers, *rest in zip(
        spelled(data.sightings, data.tags, ""), counts.tolist(), *covariates, strict=True
    ):
        yield f"{' '.join(map(str, [history, *numbers, *rest]))};\n"


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}"


def _signed_counts(data: Histories) -> np.ndarray:
    return np.where(data.removed, -data.animals, data.animals)


def _values(data: Histories, name: str) -> list[Any]:
    values = data.covariate(name).tolist()
    return [
        int(value) if isinstance(value, float) and value.is_integer() else value for value in values
    ]


def _intervals(data: Histories) -> str:
    return (
        f"intervals={' '.join(f'{gap:.12g}' for gap in data.intervals)}" if data.intervals else ""
    )
