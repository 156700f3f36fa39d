"""Simulating one replicate's data again, so that a strange estimate can be looked into."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from jstl.checks import label, whole_number
from jstl.data.histories import Histories, Source, merged
from jstl.errors import InputError, choices
from jstl.model.dealing import MOST_ANIMALS
from jstl.model.streams import simulate_replicate
from jstl.study.analyses.analysis import DATA
from jstl.study.cube.provenance import check_versions
from jstl.study.cube.store import Cube
from jstl.wording import argument

_FROM_COUNTS = (
    "Only counts were drawn for this scenario, and not individual animals. These tag histories "
    "give exactly those counts, and they are the data that any analysis of tag histories was "
    "given."
)


def replayed(path: Path, scenario: Any, replicate: Any, data: Any) -> Histories:
    cube = Cube.open(path)
    study = cube.study
    scenario = whole_number("scenario", scenario, 0, len(study.scenarios) - 1)
    replicate = whole_number("replicate", replicate, 0, study.replicates - 1)
    if label("data", data) not in DATA:
        raise InputError(f"{argument('data', data)}: {choices(data, DATA)}")
    check_versions(cube)
    truth = study.scenarios[scenario]
    if truth.counts_suffice and truth.superpopulation > MOST_ANIMALS:
        raise InputError(
            f"tag histories can be simulated for a superpopulation of at most {MOST_ANIMALS:,} "
            "animals"
        )
    histories = Histories.simulated(
        simulate_replicate(study.seed, truth, replicate), data, truth.survey
    )
    name = f"scenario {scenario}, replicate {replicate} of {path.name}"
    if not len(histories.animals):
        raise InputError(f"in {name}, no animal was caught")
    _, histories = merged(histories, [histories.group])
    return replace(histories, source=Source(name, notes=[_FROM_COUNTS] * truth.counts_suffice))
