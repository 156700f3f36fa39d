"""The summary of the data that were read, for a terminal or a notebook."""

from collections import defaultdict
from typing import Any

from jstl.data.description import in_full
from jstl.data.histories import Histories
from jstl.views.blocks import Block, Grid, as_html, as_text, as_warnings

_MOST_PROBLEMS = 10  # of each kind
_WIDEST_M_ARRAY = 25  # occasions
_LONGEST_COLUMN_NAME = 7  # as in 2016/17; the m-array numbers its columns if a name is longer


class ShownHistories(Histories):
    """`Histories` that print as a summary. `jstl.read` explains their attributes."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `jstl read --json` prints."""
        return in_full(self)

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        return [*overview(self), *as_warnings(self.warnings)]


def what_was_read(read: dict[str, Any]) -> str:
    tags = "single marks"
    if read["tags"] == 2:
        tags = f"up to two tags ({read['double_tagged']:,} began with two)"
    lines = [
        f"Read {read['source']}: {read['animals']:,} animals, {read['occasions']} occasions, "
        f"{tags}, {read['losses']:,} lost on capture."
    ]
    marks = {
        "permanent": "have a permanent mark",
        "retagged": "were re-tagged",
        "recycled": "had a scar",
    }
    if any(read[key] for key in marks):
        lines.append(
            "Of these animals, "
            + ", ".join(f"{read[key]:,} {what}" for key, what in marks.items() if read[key])
            + "."
        )
    if read["groups"]:
        groups = ", ".join(f"{name} ({size:,})" for name, size in read["groups"].items())
        lines.append(f"Groups{', pooled' if read.get('pooled') else ''}: {groups}.")
    if read["intervals"]:
        lines.append(f"Intervals: {', '.join(f'{gap:.4g}' for gap in read['intervals'])}.")
    if read["unit"]:
        rates = "Survival and retention are" if read["tags"] == 2 else "Survival is"
        lines.append(f"{rates} per {read['unit']}.")
    return "\n".join([*lines, *read["notes"]])


def overview(data: Histories) -> list[Block]:
    read = in_full(data)
    rows = [
        [f"{data.source.unit} {row['line']}", row["role"], ""]
        for row in read["plan"]["rows"][:_MOST_PROBLEMS]
        if row["line"]
    ]
    rows += [[f"column {c['name']}", c["role"], c["evidence"]] for c in read["plan"]["columns"]]
    names = read["occasion_names"]
    shown = {
        name: row for name, row in read["by_occasion"].items() if any(row) or name == "tags_lost"
    }
    return [
        what_was_read(read),
        *([Grid(["in the file", "read as", "why"], rows, left=(0, 1, 2))] if rows else []),
        Grid(
            ["occasion", *(name.replace("_", " ") for name in shown)],
            [list(map(str, row)) for row in zip(names, *shown.values(), strict=True)],
        ),
        *_m_array(read),
        *_problems(read["problems"], data.source.unit),
    ]


def _m_array(read: dict[str, Any]) -> list[Block]:
    k, counts = read["occasions"], read["by_occasion"]
    if k > _WIDEST_M_ARRAY:
        return ["The m-array is too wide to print, but it is in the JSON output."]
    row_names = column_names = list(map(str, read["occasion_names"]))
    if max(map(len, row_names)) > _LONGEST_COLUMN_NAME:
        column_names = [str(j) for j in range(1, k + 1)]
        row_names = [f"{j} ({name})" for j, name in enumerate(row_names, 1)]
    rows = []
    for j, next_caught in enumerate(read["m_array"][:-1]):
        released = counts["caught"][j] - counts["removed"][j]
        cells = [str(number) if i > j else "" for i, number in enumerate(next_caught)]
        rows.append([row_names[j], str(released), *cells[1:], str(released - sum(next_caught))])
    header = ["occasion", "released", *column_names[1:], "never"]
    return [
        "The m-array counts the animals released at each occasion by when they were next caught.",
        Grid(header, rows),
    ]


def _problems(problems: list[dict[str, Any]], unit: str) -> list[Block]:
    by_kind = defaultdict(list)
    for problem in problems:
        by_kind[problem["kind"]].append(f"  {unit} {problem['line']}: {problem['detail']}")
    return [
        "\n".join(
            [f"Suspect: {kind}", *lines[:_MOST_PROBLEMS]]
            + [f"  and {len(lines) - _MOST_PROBLEMS:,} more, in the JSON output"]
            * (len(lines) > _MOST_PROBLEMS)
        )
        for kind, lines in by_kind.items()
    ]
