"""Studies: reading and checking a config. docs/studies.md lists the keys."""

from __future__ import annotations

import itertools
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jstl.checks import Written, builtin, file_path, whole_number
from jstl.errors import InputError, choices
from jstl.model.factors import check_together, checked_seed, entry_shares, factor, interval_lengths
from jstl.model.parameters import RATES
from jstl.model.scenario import FACTORS, OPTIONAL_FACTORS, Scenario, Survey
from jstl.model.varying import Varying, as_written
from jstl.numerics.arrays import Array
from jstl.study.analyses.analysis import ANALYSIS, Analysis
from jstl.study.analyses.cost import seconds_for
from jstl.study.analyses.study_design import term_names
from jstl.study.config.analyses import listed_analyses
from jstl.text import decode, read_bytes
from jstl.wording import argument

MOST_SCENARIOS = 200_000
MOST_REPLICATES = 1_000_000

Config = str | Path | Mapping[str, Any]

_KEYS = ("name", "seed", "replicates", "grid", "analysis")
_FACTORS = (*FACTORS, *OPTIONAL_FACTORS)
_GRID_KEYS = (*_FACTORS, "entry", "intervals")
_DEFAULTS = {each.name: each.default for each in fields(Scenario) if each.default is not MISSING}
_SYMBOLS = {
    **dict.fromkeys(["phi", "φ", "ϕ"], "survival"),
    **dict.fromkeys(["lambda", "lam", "λ"], "retention"),
    **dict.fromkeys(["b", "pent"], "entry"),
    **{"p": "capture", "n": "superpopulation", "k": "occasions", "t2": "double_tagged"},
}


@dataclass(frozen=True)
class Study:
    name: str
    seed: int
    replicates: int
    grids: tuple[dict[str, Any], ...]
    scenarios: tuple[Scenario, ...]
    listed: tuple[dict[str, Any], ...]  # the config's [[analysis]] tables
    analyses: dict[str, Analysis]  # by name, beginning with R, R' and corrected
    folder: Path  # the folder of the config, which also holds the modules of its functions

    @property
    def occasions(self) -> int:
        return max(scenario.occasions for scenario in self.scenarios)

    @property
    def total_replicates(self) -> int:
        """The number of replicates in all the scenarios together."""
        return len(self.scenarios) * self.replicates

    @property
    def config(self) -> dict[str, Any]:
        """Plain values from which `load_study` makes this study again."""
        grids = [
            {name: list(map(as_written, values)) for name, values in grid.items()}
            for grid in self.grids
        ]
        values = [self.name, self.seed, self.replicates, grids, self.listed]
        return {key: value for key, value in zip(_KEYS, values, strict=True) if value != ()}

    @cached_property
    def costs(self) -> Array:
        """For each scenario, roughly the seconds that one core takes for a replicate."""
        return np.array([seconds_for(s, self.analyses.values()) for s in self.scenarios])

    @property
    def draws_histories(self) -> bool:
        parts: list[Scenario | Analysis] = [*self.scenarios, *self.analyses.values()]
        return not all(part.counts_suffice for part in parts)

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        return tuple(dict.fromkeys(scenario.survey for scenario in self.scenarios))

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names of the coefficients of all the study's formulas.

        If the formulas have no coefficient, the one name is "none", because a cube's dimension
        cannot be empty.
        """
        analyses = [analysis for analysis in self.analyses.values() if analysis.model.formulas]
        names = (
            name
            for analysis in analyses
            for survey in self.surveys
            for name in term_names(analysis, survey)
        )
        return tuple(dict.fromkeys(names)) or ("none",) * bool(analyses)

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names of the extra estimates that the users' functions return."""
        return tuple(
            dict.fromkeys(
                name for analysis in self.analyses.values() for name in analysis.estimates
            )
        )


def find_config(source: str | Path) -> Path:
    """The file of a study that is given by its path or by a shipped name."""
    file = file_path("config", source)
    if file.exists() and not file.is_dir():
        return file.absolute()
    here = Path(__file__).parent
    folder = (
        here / "shipped" if (here / "shipped").is_dir() else here.parents[3] / "configs/studies"
    )
    shipped = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if str(source) not in shipped:
        raise InputError(
            f"{source} is neither a file nor a study that comes with jstl: "
            f"{choices(source, shipped)}"
        )
    return shipped[str(source)]


def load_study(source: Config, replicates: int | None = None) -> Study:
    """A study from a file, a shipped name or a mapping, perhaps with other `replicates`."""
    override = {} if replicates is None else {"replicates": _replicates(replicates, argument)}
    if isinstance(source, Mapping):
        return _study({"name": "study", **source, **override}, Path())
    path = find_config(source)
    text, _ = decode(read_bytes(path), str(source))
    try:
        return _study({"name": path.stem, **tomllib.loads(text), **override}, path.parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _replicates(value: object, written: Written) -> int:
    return whole_number("replicates", value, 1, MOST_REPLICATES, written)


def _key(place: str = "") -> Written:
    """A function that writes a key and its value for a message, followed by `place`."""
    return lambda name, value: f"{name} = {value!r}{place}"


def _study(config: Mapping[str, Any], folder: Path) -> Study:
    for key in config:
        if key in _GRID_KEYS:
            raise InputError(f"{key} is outside any grid: put it under a [[grid]] line")
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}: {choices(key, _KEYS)}")
    if not isinstance(config["name"], str):
        raise InputError(f"name = {config['name']!r}: give text in quotes")
    given = config.get("grid")
    given = given if isinstance(given, list | tuple) else [] if given is None else [given]
    tables = [
        table
        for i, written_grid in enumerate(given, 1)
        for table in _tables(written_grid, f" in grid {i}")
    ]
    if not tables:
        raise InputError("there is no grid: add a [[grid]] line and the factors' values below it")

    grids = tuple(_grid(table, place) for table, place in tables)
    for grid, (_, place) in zip(grids, tables, strict=True):
        _check_rates(grid, place)
    _check_names(grids)
    # Grids may overlap, as those of a cube that has grown do.
    size = max(math.prod(len(grid[name]) for name in grid if name != "entry") for grid in grids)
    scenarios: dict[Scenario, None] = {}
    for grid in grids:
        if size <= MOST_SCENARIOS:
            scenarios |= dict.fromkeys(scenarios_of(grid))
            size = max(size, len(scenarios))
    if size > MOST_SCENARIOS:
        raise InputError(
            f"the grids hold {size:,} scenarios or more, and the limit is {MOST_SCENARIOS:,}: "
            "split the study, or use fewer values"
        )
    listed, analyses = listed_analyses(config.get("analysis"))
    return Study(
        name=config["name"],
        seed=checked_seed(config.get("seed", 0), _key()),
        replicates=_replicates(config.get("replicates", 100), _key()),
        grids=grids,
        scenarios=tuple(scenarios),
        listed=listed,
        analyses=ANALYSIS | analyses,
        folder=folder,
    )


def _tables(grid: Any, place: str) -> list[tuple[Any, str]]:
    """Each table of a grid, with its place for messages.

    A data frame gives one table for each row, and its blank cells take the defaults.
    """
    if hasattr(grid, "to_dicts"):  # polars
        rows = grid.to_dicts()
    elif hasattr(grid, "columns") and hasattr(grid, "notna"):  # pandas
        cells = grid.astype(object).where(grid.notna(), None)
        single = [name for name, kind in grid.dtypes.items() if kind == np.float32]
        rows = cells.assign(**{name: builtin(grid[name]) for name in single}).to_dict("records")
    else:
        return [(grid, place)]
    return [
        (
            {key: value for key, value in row.items() if value is not None},
            f" in row {i} of{place[3:]}",
        )
        for i, row in enumerate(rows, 1)
    ]


def _check_rates(grid: dict[str, Any], place: str) -> None:
    tables: Any = [
        [rate for rate in grid[name] if isinstance(rate, Varying)] or [1.0] for name in RATES
    ]
    for occasions, *rates in itertools.product(grid["occasions"], *tables):
        check_together(Scenario(1, occasions, 1, *rates), _key(place))


def _check_names(grids: tuple[dict[str, Any], ...]) -> None:
    for name in RATES:
        known: dict[str, set[Varying]] = {}
        for rate in (rate for grid in grids for rate in grid[name] if isinstance(rate, Varying)):
            namesakes = known.setdefault(rate.name.lower(), set())
            if any(map(rate.clashes_with, namesakes)):
                raise InputError(f"two tables of {name} are named {rate.name!r}: rename one")
            namesakes.add(rate)


def _grid(table: object, place: str) -> dict[str, Any]:
    """The grid with every factor as a list of checked values."""
    if not isinstance(table, Mapping):
        raise InputError(f"{table!r}{place} is not a table: write [[grid]] and the values below it")
    for key in table:
        if key in _KEYS:
            raise InputError(
                f"{key}{place} applies to the whole study: put it above the first grid"
            )
        if key not in _GRID_KEYS:
            meant = _SYMBOLS.get(str(key).lower(), key)
            raise InputError(f"unknown key {key!r}{place}: {choices(meant, _GRID_KEYS)}")
    optional = [name for name in OPTIONAL_FACTORS if name in table]
    table = {**_DEFAULTS, **table}
    missing = [name for name in FACTORS if name not in table]
    if missing:
        raise InputError(
            f"there is no {', '.join(missing)}{place}: give each factor a value or a list of values"
        )

    grid = {}
    for name in (*FACTORS, *optional):
        given = builtin(table[name])
        values = given if isinstance(given, list) else [given]
        if not values:
            raise InputError(f"{name} = []{place} leaves the grid empty: give at least one value")
        grid[name] = list(dict.fromkeys(factor(name, value, _key(place)) for value in values))
    if table.get("entry") is not None:
        for occasions in grid["occasions"]:
            entry_shares(table["entry"], occasions, _key(place))
        grid["entry"] = [float(weight) for weight in builtin(table["entry"])]
    if table["intervals"] is not None:
        given = builtin(table["intervals"])
        is_nested = isinstance(given, list) and given and all(isinstance(x, list) for x in given)
        for lengths, occasions in itertools.product(
            given if is_nested else [given], grid["occasions"]
        ):
            interval_lengths(lengths, occasions, _key(place))
        grid["intervals"] = [
            list(map(float, spacing)) for spacing in (given if is_nested else [given])
        ]
    return grid


def scenarios_of(grid: dict[str, Any]) -> Iterator[Scenario]:
    entry = entry_shares(grid.get("entry"), grid["occasions"][0])
    names = [name for name in _FACTORS if name in grid]
    spacings = [
        interval_lengths(lengths, grid["occasions"][0]) for lengths in grid.get("intervals", [None])
    ]
    for intervals, *values in itertools.product(spacings, *(grid[name] for name in names)):
        yield Scenario(**dict(zip(names, values, strict=True)), entry=entry, intervals=intervals)
