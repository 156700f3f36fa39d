"""A cube's measures, computed once and looked up by scenario, for tables and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError
from jstl.inference.analyses import ANALYSES
from jstl.model.factors import CONSTANT
from jstl.model.parameters import RATES as RATE_NAMES
from jstl.model.scenario import FACTORS, PARAMETERS
from jstl.numerics.arrays import Array
from jstl.output import figure
from jstl.results.cuts import with_all_dimensions
from jstl.results.measures import SUBJECTS, batches, computed, lazy_measures, subjects_of
from jstl.results.select import Source, select
from jstl.results.summary import scenario_table
from jstl.study.cube.schema import EQUAL

RATES = list(RATE_NAMES)  # pandas takes a tuple for one name


@dataclass(frozen=True)
class Digest:
    """Some `scenarios` of a cube. Those that differ only in their rates form one setting."""

    cube: xr.Dataset
    scenarios: pd.DataFrame
    _measures: dict[str, xr.Dataset] = field(default_factory=dict)  # shared with every part

    @classmethod
    def of(cls, source: Source, whole: bool = True) -> Digest:
        """A `whole` one has the analyses of every study, and every parameter."""
        cube = with_all_dimensions(select(source)).sortby("occasion")
        for dim, labels in (
            ("analysis", ANALYSES),
            ("parameter", PARAMETERS),
        ):
            lost = [label for label in labels if label not in cube.indexes[dim]]
            if lost and whole:
                raise InputError(
                    f"figures and reports compare every {dim}, and this cube lacks "
                    f"{' and '.join(lost)}: select by factors or occasions, or use jstl.summary"
                )
        scenarios = scenario_table(cube)
        # A scenario has no true entry if it is wholly masked, or ends before the chosen occasions.
        left = computed(cube[["true_entry"]])["true_entry"].notnull().any("occasion").to_numpy()
        if not left.any():
            raise InputError("no scenario is left to show: all are masked, or lack these occasions")
        return cls(cube, scenarios[left])

    @property
    def analyses(self) -> list[str]:
        """Those of every study first."""
        held = self.cube.indexes["analysis"].tolist()
        return sorted(held, key=lambda name: (*ANALYSES, name).index(name))

    @property
    def is_general(self) -> bool:
        """Whether it has any truth or analysis beyond the paper's."""
        return bool({*self.analyses, *self.scenarios} - {*ANALYSES, *FACTORS, "entry"})

    @property
    def tested(self) -> list[str]:
        """The analyses that have p-values."""
        if "p_value" not in subjects_of(self.cube):
            return []
        return [a for a in self.analyses if self.get("power", "p_value", analysis=a)[2].any()]

    @property
    def levels(self) -> pd.DataFrame:
        """The factors by scenario, with a rate as text if it is ever a named table."""
        table = self.scenarios.copy()
        for rate in RATES:
            if f"{rate}_name" in table:
                names = table.pop(f"{rate}_name")
                table[rate] = names.where(names != CONSTANT, table[rate].map("{:.12g}".format))
        return table

    def labels(self, usual: Mapping[str, Any] | None = None) -> list[str]:
        """Each scenario in words, but for its `usual` values: by default, those that all share."""
        if usual is None:
            usual = {name: self.scenarios[name].iloc[0] for name in self.shared_factors()}
        labels = []
        for row in self.scenarios.to_dict("records"):
            words = []
            for name, value in row.items():
                if usual.get(name) != value and row.get(f"{name}_name", CONSTANT) == CONSTANT:
                    # A default has no words, but needs some where the usual value is another.
                    unlike = f"{name.replace('_', ' ')} {value}" * (name in usual)
                    words.append(in_words(name, value) or unlike)
            labels.append(", ".join(filter(None, words)))
        return labels

    def shared_factors(self) -> list[str]:
        """Those that all the scenarios have alike. A named table is told by its name alone."""
        named = [rate for rate in RATES if f"{rate}_name" in self.scenarios]
        named = [rate for rate in named if (self.scenarios[f"{rate}_name"] != CONSTANT).any()]
        return [name for name in self.usual(1) if name not in named]

    def usual(self, share: float) -> dict[str, Any]:
        """The values that at least this share of the scenarios have."""
        table = self.scenarios
        common = {name: table[name].mode()[0] for name in table}
        return {name: own for name, own in common.items() if (table[name] == own).mean() >= share}

    def fits_behind(
        self, measure: str, of: str = "parameters", among: Sequence[str] = (), **labels: str
    ) -> str:
        """A sentence on how many fits each scenario's figure rests on, for each analysis."""
        counts = {}
        for analysis in among or self.analyses:
            n = self.get(measure, of, analysis=analysis, **labels)[2]
            if of == "abundance":  # a scenario has none past its last occasion
                n = n[self.cube["occasion"].to_numpy() <= self.scenarios[["occasions"]].to_numpy()]
            counts[analysis] = f"{n.min():,}" + f"–{n.max():,}" * bool(np.ptp(n)) if n.size else "0"
        if len(set(counts.values())) == 1:
            return f"Each rests on {counts.popitem()[1]} fits."
        return f"Fits behind each: {', '.join(f'{name[:20]} {n}' for name, n in counts.items())}."

    def part(self, scenarios: pd.DataFrame) -> Digest:
        return Digest(self.cube, scenarios, self._measures)

    def get(self, measure: str, of: str = "parameters", **labels: str) -> tuple[Array, ...]:
        """The value, MCSE and n of a measure, each (scenario) or (scenario, occasion)."""
        found, labels = self.measured(of), labels | {"measure": measure}
        index = found.indexes
        rows = index["scenario"].get_indexer(self.scenarios.index)
        at = [
            index[d].get_loc(labels[str(d)]) if d in labels else slice(None)
            for d in found["n"].dims
        ]
        return tuple(found.variables[name].to_numpy()[*at][rows] for name in ("value", "mcse", "n"))

    def alone(self) -> Digest:
        """The same with nothing of other scenarios, so that it is small enough to send."""
        own = {"scenario": self.scenarios.index}
        found = {of: self.measured(of).sel(own) for of in SUBJECTS}
        return Digest(self.cube.sel(own), self.scenarios, found)

    def measured(self, of: str) -> xr.Dataset:
        if of not in self._measures:
            parts = [
                computed(lazy_measures(p, of)).reset_coords(drop=True) for p in batches(self.cube)
            ]
            self._measures[of] = xr.concat(parts, "scenario").transpose("scenario", ...)
        return self._measures[of]

    def size(self, measure: str, analysis: str = "R") -> tuple[Array, ...]:
        """`get`, for the superpopulation."""
        return self.get(measure, analysis=analysis, parameter="superpopulation")

    def setting_factors(self) -> list[str]:
        return [name for name in self.scenarios if name not in RATES]

    def split(self, factors: list[str]) -> list[Digest]:
        """One part for each combination of `factors`, in the cube's order."""
        return [self.part(rows) for _, rows in self.scenarios.groupby(factors, sort=False)]

    def worst(self) -> Digest:
        """The scenario with the largest bias, by the forecast if it has one.

        It is among those with results, if any have.
        """
        found, _, n = self.size("median_relative_bias")
        forecast, has_results = self.size("forecast_relative_bias")[0], n > 0
        forecast = np.nan_to_num(np.where(np.isnan(forecast), found, forecast), nan=-1)
        order = np.lexsort([-np.arange(len(forecast)), forecast.round(9), has_results])
        return self.part(self.scenarios.iloc[order[-1:]])

    def like(self, other: Digest, factors: list[str]) -> Digest:
        """The scenarios that have the same `factors` as the first of `other`."""
        same = (self.scenarios[factors] == other.scenarios[factors].iloc[0]).all(axis=1)
        return self.part(self.scenarios[same])

    def describe(self, factors: list[str]) -> str:
        """The first scenario's `factors` in words."""
        words = [in_words(name, self.scenarios[name].iloc[0]) for name in factors]
        return ", ".join(filter(None, words))


def in_words(factor: str, value: Any) -> str:
    match factor:
        case "superpopulation":
            return f"N = {value:,}"
        case "occasions":
            return f"{value} occasions"
        case "double_tagged":
            return f"{100 * value:g}% double-tagged"
        case "deaths_before_first_capture":
            return "" if value else "no deaths before first capture"
        case "dependence" | "permanent" | "retagging" | "removal" if not value:
            return ""
        case "removal":
            return f"{100 * value:g}% lost on capture"
        case "intervals":
            return "" if value == EQUAL else f"intervals {value.replace(' ', '/')}"
        case "permanent":
            return f"{100 * value:g}% permanent marks"
        case "retagging":
            return f"{100 * value:g}% re-tagged"
        case "survival_name" | "capture_name" | "retention_name":
            return "" if value == CONSTANT else f"{factor.removesuffix('_name')}: {value}"
        case "entry":
            if value == "equal":
                return ""
            percents = [f"{100 * float(share):.0f}" for share in value.split()]
            return f"entry {'/'.join(percents[:12])}{'/...' * (len(percents) > 12)}%"
    return f"{factor} {value:.4g}"


def with_error(value: float, mcse: float, digits: int) -> str:
    """Such as 1.953 (0.008)."""
    return figure(value, digits) + ("" if np.isnan(mcse) else f" ({figure(mcse, digits)})")


def with_count(text: str, n: int) -> str:
    """Such as 1.953 (0.008) [100], where n is the number of fits behind it."""
    return f"{text} [{n:,}]"
