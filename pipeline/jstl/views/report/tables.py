"""The report's tables, each as numbers for CSV and as text for HTML and LaTeX."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jstl.model.scenario import PARAMETERS
from jstl.numerics.arrays import Array
from jstl.results import published
from jstl.results.digest import RATES, Digest, with_count, with_error

_HEADINGS = {
    "superpopulation": "N",
    "double_tagged": "double-tagged",
    "deaths_before_first_capture": "deaths before first capture",
}


@dataclass
class Table:
    name: str
    caption: str
    numbers: pd.DataFrame  # starts as the columns that say what each row is
    text: dict[str, list[str]] = field(init=False)
    labels: list[str] = field(init=False)  # the headings of those first columns

    def __post_init__(self) -> None:
        self.numbers = self.numbers.reset_index(drop=True)
        shown = self.numbers
        deaths = "deaths_before_first_capture"
        if deaths in shown and shown[deaths].all():
            shown = shown.drop(columns=deaths)
        self.text = {_HEADINGS.get(name, name): list(map(str, shown[name])) for name in shown}
        self.labels = list(self.text)

    def add(
        self,
        name: str,
        value: Array,
        mcse: Array | None = None,
        n: Array | None = None,
        *,
        digits: int = 3,
    ) -> None:
        """`n` is the number of fits behind each value."""
        while name in self.text or name in self.numbers:  # an analysis may have any name
            name += " "
        columns = {name: value} if mcse is None else {name: value, f"{name} MCSE": mcse}
        columns |= {} if n is None else {f"{name} n": np.asarray(n, int)}
        self.numbers = pd.concat([self.numbers, pd.DataFrame(columns)], axis=1)
        errors = np.full(len(value), np.nan) if mcse is None else mcse
        self.text[name] = [with_error(*pair, digits) for pair in zip(value, errors, strict=True)]
        if n is not None:
            self.text[name] = list(map(with_count, self.text[name], np.asarray(n, int)))

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.text.values(), strict=True))


def worst_case(digest: Digest) -> Table:
    """The paper's main table: every setting that has the rates of the worst scenario."""
    cases = digest.like(digest.worst(), RATES)
    rows = cases.scenarios.drop(columns=RATES).merge(pd.DataFrame({"of": PARAMETERS}), how="cross")
    caption = f"Relative bias (Monte Carlo SE) [fits] in the worst case: {cases.describe(RATES)}."
    table = Table("worst-case", caption, rows)

    def column(measure: str, analysis: str) -> Array:
        found = [cases.get(measure, analysis=analysis, parameter=name) for name in PARAMETERS]
        return np.transpose(found, (1, 2, 0)).reshape(3, -1)

    for analysis in digest.analyses:
        table.add(analysis, *column("relative_bias", analysis))
    table.add("forecast for R", column("forecast_relative_bias", "R")[0])
    return table


def size_bias(digest: Digest) -> Table:
    caption = "Relative bias in N (Monte Carlo SE) [fits], and the share of sparse fits under R."
    table = Table("bias", caption, digest.scenarios)
    for analysis in digest.analyses:
        table.add(analysis, *digest.size("relative_bias", analysis))
    table.add("forecast for R", digest.size("forecast_relative_bias")[0])
    table.add("median R", *digest.size("median_relative_bias"))
    for ending in ("boundary", "unidentified"):
        value, _, n = digest.get(ending, "status", analysis="R")
        table.add(ending, value, digits=2)
    table.add("replicates", n, digits=0)
    return table


def precision(digest: Digest, parameter: str) -> Table:
    caption = f"Mean SE, SD and RMSE of {parameter} (Monte Carlo SE) [fits]."
    table = Table(f"precision-{parameter}", caption, digest.scenarios)
    is_size = parameter == "superpopulation"
    for analysis in (a for a in digest.analyses if is_size or a != "corrected"):
        for measure, label in (("mean_se", "SE"), ("sd", "SD"), ("rmse", "RMSE")):
            found = digest.get(measure, analysis=analysis, parameter=parameter)
            table.add(f"{label} {analysis}", *found, digits=1 if is_size else 4)
    return table


def recycled_fraction(digest: Digest) -> Table:
    caption = "The mean recycled fraction of the catch, by occasion (Monte Carlo SE) [replicates]."
    table = Table("recycled-fraction", caption, digest.scenarios)
    value, mcse, n = digest.get("mean", "recycled_fraction")
    for j, occasion in enumerate(digest.cube["occasion"].to_numpy()):
        if occasion <= digest.scenarios["occasions"].max():
            table.add(f"occasion {occasion}", value[:, j], mcse[:, j], n[:, j])
    return table


def beside_the_paper(digest: Digest, precision_cells: pd.DataFrame, suffix: str) -> list[Table]:
    """The paper's main table, its precision tables and its recycled fractions."""

    def table(name: str, caption: str, cells: pd.DataFrame, by: list[str], digits: int) -> Table:
        found = Table(f"published-{name}{suffix}", caption, cells[[*published.KEYS, *by]])
        found.add("published", cells["published"].to_numpy(), digits=digits)
        found.add("ours", cells["ours"].to_numpy(), cells["mcse"].to_numpy(), digits=max(digits, 3))
        return found

    return [
        table(
            "bias",
            "The paper's main table: relative bias, theirs and ours (Monte Carlo SE).",
            published.bias_cells(digest),
            by=["parameter", "analysis"],
            digits=2,
        ),
        table(
            "precision",
            "The usable cells of Web Tables 1–16, theirs and ours (Monte Carlo SE).",
            precision_cells,
            by=["parameter", "analysis", "measure"],
            digits=4,
        ),
        table(
            "recycled",
            "The recycled fraction: one run in Web Tables 17–19, and our mean (Monte Carlo SE).",
            published.recycled_cells(digest),
            by=["occasion"],
            digits=2,
        ),
    ]
