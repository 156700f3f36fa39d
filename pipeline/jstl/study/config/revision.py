"""Merging a revised config with the study that a cube already holds.

No result is discarded unless the user asks for that. Scenarios and analyses that the config leaves
out stay in the cube, and scenarios keep their numbers.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from jstl.errors import InputError
from jstl.model.parameters import RATES
from jstl.model.varying import Varying
from jstl.plurals import counted
from jstl.study.config.study import Study, load_study, scenarios_of
from jstl.wording import argument

Table = dict[str, Any]


@dataclass(frozen=True)
class Revision:
    study: Study  # the study that the cube is to hold
    old_names: dict[str, str]  # new name to old name, for the analyses whose results are kept
    remarks: list[str]
    redoes_failures: bool = False

    @property
    def to_compute(self) -> list[str]:
        """The analyses that have no result yet."""
        return [name for name in self.study.analyses if name not in self.old_names]


def revised(old: Study, new: Study, redo: Collection[str]) -> Revision:
    """Merge two studies. Only the analyses in `redo` may have changed. They lose their results."""
    if old.seed != new.seed:
        raise InputError(
            f"it holds a different study (its seed is {old.seed}, not {new.seed}): choose another "
            f"{argument('out')}"
        )
    for name in old.analyses.keys() & new.analyses.keys() - set(redo):
        if old.analyses[name] != new.analyses[name]:
            raise InputError(
                f"the analysis {name!r} has changed. In the cube it is "
                f"({old.analyses[name].assumes}), and in the config it is "
                f"({new.analyses[name].assumes}). To replace the cube's results, add "
                f"{argument('redo', name)}. To keep them, give the new analysis another name"
            )
    levels, analyses = _renamed_levels(old, new), _renamed_analyses(old, new)
    grids = [
        {
            key: [levels.get((key, level), level) for level in values] if key in RATES else values
            for key, values in grid.items()
        }
        for grid in old.grids
    ]
    known = {scenario for grid in grids for scenario in scenarios_of(grid)}
    grids += [grid for grid in new.grids if not known.issuperset(scenarios_of(grid))]
    merged = replace(
        old,
        replicates=max(old.replicates, new.replicates),
        grids=tuple(grids),
        listed=tuple(_merged_tables(old, new, analyses)),
    )
    study = replace(load_study(merged.config), folder=new.folder)
    if old.name != new.name and known.isdisjoint(new.scenarios):
        raise InputError(
            f"it holds a different study ({old.name!r}, which has none of these scenarios): "
            f"choose another {argument('out')}"
        )
    old_names = {analyses.get(name, name): name for name in old.analyses}
    remarks = list(_remarks(old, new, study, old_names))
    remarks += [
        f"The level {was.name!r} of {rate} is now named {now.name!r}."
        for (rate, was), now in levels.items()
    ]
    kept = {name: was for name, was in old_names.items() if name not in redo}
    return Revision(study, kept, remarks)


def _renamed_levels(old: Study, new: Study) -> dict[tuple[str, Any], Varying]:
    """The cube's tables of varying rates that need another name.

    A table takes the name that the config gives to the same values. If the config has given the
    table's name to other values, "(earlier)" is added to that name.
    """
    renamed: dict[tuple[str, Any], Varying] = {}
    for rate in RATES:
        before, now = (_levels(study, rate) for study in (old, new))
        unmatched = [level for level in now if level not in before]
        taken = {level.name.lower() for level in before + now}
        for level in (level for level in before if level not in now):
            same = [
                new_level
                for new_level in unmatched
                if replace(level, name=new_level.name) == new_level
            ]
            if same:
                renamed[rate, level] = unmatched.pop(unmatched.index(same[0]))
            elif any(level.clashes_with(new_level) for new_level in now):
                name = f"{level.name} (earlier)"
                while name.lower() in taken:
                    name += "'"
                renamed[rate, level] = replace(level, name=name)
    return renamed


def _levels(study: Study, rate: str) -> list[Varying]:
    every = (level for grid in study.grids for level in grid[rate])
    return list(dict.fromkeys(level for level in every if isinstance(level, Varying)))


def _renamed_analyses(old: Study, new: Study) -> dict[str, str]:
    """Old name to new name, for each analysis whose name is all that has changed."""
    unmatched, renamed = [name for name in new.analyses if name not in old.analyses], {}
    for name in (name for name in old.analyses if name not in new.analyses):
        same = [new_name for new_name in unmatched if new.analyses[new_name] == old.analyses[name]]
        if same:
            renamed[name] = unmatched.pop(unmatched.index(same[0]))
    return renamed


def _merged_tables(old: Study, new: Study, renamed: dict[str, str]) -> list[Table]:
    """The [[analysis]] tables of both studies, in the cube's order.

    Each new analysis goes before the analyses that follow it in the config.
    """
    tables: dict[str, Table] = {}
    for table in old.listed:
        name, null = table["name"].strip(), table.get("against", "").strip()
        tables[renamed.get(name, name)] = table | (
            {"against": renamed[null]} if null in renamed else {}
        )
    order, place = list(tables), len(tables)
    for table in reversed(new.listed):
        name = table["name"].strip()
        if name not in order:
            order.insert(place, name)
        tables[name], place = table, order.index(name)
    return [tables[name] for name in order]


def _remarks(old: Study, new: Study, study: Study, old_names: dict[str, str]) -> Iterator[str]:
    if old.replicates > new.replicates:
        yield f"The cube already has {old.replicates:,} replicates, and keeps them all."
    if added := len(study.scenarios) - len(old.scenarios):
        yield f"The cube gains {counted(added, 'scenario')}, numbered from {len(old.scenarios):,}."
    if left_out := len(study.scenarios) - len(new.scenarios):
        yield f"The cube keeps {counted(left_out, 'scenario')} that the config leaves out."
    for name in study.analyses:
        if name not in old_names:
            yield f"The cube gains the analysis {name!r}."
        elif old_names[name] != name:
            yield f"The analysis {old_names[name]!r} is now named {name!r}."
        elif name not in new.analyses:
            yield f"The cube keeps the analysis {name!r}, which the config leaves out."
