"""A cube's measures, computed once and looked up by scenario, for tables and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.errors import InputError
from jstl.model.factors import CONSTANT
from jstl.model.parameters import RATES as RATE_NAMES
from jstl.model.scenario import FACTORS, PARAMETERS
from jstl.numerics.arrays import Array
from jstl.output import figure
from jstl.results.cuts import with_all_dimensions
from jstl.results.measures import SUBJECTS, batches, computed, lazy_measures, subjects_of
from jstl.results.select import Source, select
from jstl.results.summary import scenario_table
from jstl.study.analyses.analysis import ANALYSES
from jstl.study.cube.schema import EQUAL

RATES = list(RATE_NAMES)  # a list, because pandas would take a tuple as one column's name
FACTOR_HEADINGS = {
    "superpopulation": "N",
    "double_tagged": "double-tagged",
    "deaths_before_first_capture": "deaths before first capture",
}


@dataclass(frozen=True)
class Digest:
    """The measures of some of a cube's scenarios.

    Scenarios that differ only in survival, capture and retention form one *setting*.
    """

    cube: xr.Dataset
    scenarios: pd.DataFrame
    _measures: dict[str, xr.Dataset] = field(default_factory=dict)  # shared with every part

    @classmethod
    def of(cls, source: Source, whole: bool = True) -> Digest:
        """The digest of a cube. With `whole`, it must have R, R', corrected and every parameter."""
        cube = with_all_dimensions(select(source)).sortby("occasion")
        for dim, labels in (
            ("analysis", ANALYSES),
            ("parameter", PARAMETERS),
        ):
            missing = [label for label in labels if label not in cube.indexes[dim]]
            if missing and whole:
                raise InputError(
                    f"figures and reports compare every {dim}, and this cube lacks "
                    f"{' and '.join(missing)}: select by factors or occasions, or use jstl.summary"
                )
        scenarios = scenario_table(cube)
        # A scenario has no true entry if it is wholly masked, or ends before the chosen occasions.
        has_truth = (
            computed(cube[["true_entry"]])["true_entry"].notnull().any("occasion").to_numpy()
        )
        if not has_truth.any():
            raise InputError("no scenario is left to show: all are masked, or lack these occasions")
        return cls(cube, scenarios[has_truth])

    @property
    def analyses(self) -> list[str]:
        """The names of the analyses, with R, R' and corrected first."""
        names = self.cube.indexes["analysis"].tolist()
        return sorted(names, key=lambda name: (*ANALYSES, name).index(name))

    @property
    def is_general(self) -> bool:
        """Whether the study has any factor or analysis that the paper's study did not have."""
        return bool({*self.analyses, *self.scenarios} - {*ANALYSES, *FACTORS, "entry"})

    @property
    def tested(self) -> list[str]:
        """The analyses that have p-values."""
        if "p_value" not in subjects_of(self.cube):
            return []
        return [a for a in self.analyses if self.get("power", "p_value", analysis=a)[2].any()]

    @property
    def levels(self) -> pd.DataFrame:
        """The factors by scenario. A rate is given as text if any scenario has a table for it."""
        table = self.scenarios.copy()
        for rate in RATES:
            if f"{rate}_name" in table:
                names = table.pop(f"{rate}_name")
                table[rate] = names.where(names != CONSTANT, table[rate].map("{:.12g}".format))
        return table

    def labels(self, usual: Mapping[str, Any] | None = None) -> list[str]:
        """Describe each scenario by its values that differ from `usual`.

        By default, `usual` holds the values that all the scenarios share.
        """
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
        """The factors with one value in all scenarios. A rate table is listed only by its name."""
        named = [rate for rate in RATES if f"{rate}_name" in self.scenarios]
        named = [rate for rate in named if (self.scenarios[f"{rate}_name"] != CONSTANT).any()]
        return [name for name in self.usual(1) if name not in named]

    def usual(self, share: float) -> dict[str, Any]:
        """The values that at least this share of the scenarios have."""
        table = self.scenarios
        common = {name: table[name].mode()[0] for name in table}
        return {
            name: mode for name, mode in common.items() if (table[name] == mode).mean() >= share
        }

    def fits_behind(
        self, measure: str, of: str = "parameters", among: Sequence[str] = (), **labels: str
    ) -> str:
        """A sentence that gives the number of fits on which each analysis's values are based."""
        counts = {}
        for analysis in among or self.analyses:
            n = self.get(measure, of, analysis=analysis, **labels)[2]
            if of == "abundance":  # a scenario has none past its last occasion
                n = n[self.cube["occasion"].to_numpy() <= self.scenarios[["occasions"]].to_numpy()]
            counts[analysis] = f"{n.min():,}" + f"–{n.max():,}" * bool(np.ptp(n)) if n.size else "0"
        if len(set(counts.values())) == 1:
            return f"Each value is based on {counts.popitem()[1]} fits."
        return f"Fits per value: {', '.join(f'{name[:20]} {n}' for name, n in counts.items())}."

    def part(self, scenarios: pd.DataFrame) -> Digest:
        return Digest(self.cube, scenarios, self._measures)

    def get(self, measure: str, of: str = "parameters", **labels: str) -> tuple[Array, ...]:
        """The value, Monte Carlo SE and n of a measure, each (scenario) or (scenario, occasion)."""
        measured, labels = self.measured(of), labels | {"measure": measure}
        index = measured.indexes
        rows = index["scenario"].get_indexer(self.scenarios.index)
        at = [
            index[d].get_loc(labels[str(d)]) if d in labels else slice(None)
            for d in measured["n"].dims
        ]
        return tuple(
            measured.variables[name].to_numpy()[*at][rows] for name in ("value", "mcse", "n")
        )

    def alone(self) -> Digest:
        """A copy without the other scenarios' data, small enough to send to another process."""
        chosen = {"scenario": self.scenarios.index}
        measured = {of: self.measured(of).sel(chosen) for of in SUBJECTS}
        return Digest(self.cube.sel(chosen), self.scenarios, measured)

    def measured(self, of: str) -> xr.Dataset:
        if of not in self._measures:
            parts = [
                computed(lazy_measures(p, of)).reset_coords(drop=True) for p in batches(self.cube)
            ]
            self._measures[of] = xr.concat(parts, "scenario").transpose("scenario", ...)
        return self._measures[of]

    def size(self, measure: str, analysis: str = "R") -> tuple[Array, ...]:
        """The value, Monte Carlo SE and n of a measure of the superpopulation size."""
        return self.get(measure, analysis=analysis, parameter="superpopulation")

    def setting_factors(self) -> list[str]:
        return [name for name in self.scenarios if name not in RATES]

    def split(self, factors: list[str]) -> list[Digest]:
        """One part for each combination of `factors`, in the cube's order."""
        return [self.part(rows) for _, rows in self.scenarios.groupby(factors, sort=False)]

    def worst(self) -> Digest:
        """The scenario with the largest bias in N under R, among those with results.

        The bias is the forecast if the scenario has one, and otherwise the simulated median. If no
        scenario has results, all are considered.
        """
        simulated, _, n = self.size("median_relative_bias")
        forecast, has_results = self.size("forecast_relative_bias")[0], n > 0
        forecast = np.nan_to_num(np.where(np.isnan(forecast), simulated, forecast), nan=-1)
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
    """A factor's value in words, or nothing if an optional factor is at its default."""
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
    """A value with its Monte Carlo SE, such as 1.953 (0.008)."""
    return figure(value, digits) + ("" if np.isnan(mcse) else f" ({figure(mcse, digits)})")


def with_count(text: str, n: int) -> str:
    """Append the number of fits, as in 1.953 (0.008) [100]."""
    return f"{text} [{n:,}]"
