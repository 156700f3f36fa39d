"""The report's tables, each as numbers for CSV and as text for HTML and LaTeX."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jstl.model.scenario import PARAMETERS
from jstl.numerics.arrays import Array
from jstl.results import published
from jstl.results.digest import FACTOR_HEADINGS, RATES, Digest, with_count, with_error

CELL_KEY = "Each cell gives the Monte Carlo SE in parentheses and the number of fits in brackets."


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
        self.text = {FACTOR_HEADINGS.get(name, name): list(map(str, shown[name])) for name in shown}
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
        """Add a column. `n` is the number of fits on which each value is based."""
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
    caption = f"Relative bias in the worst case, which has {cases.describe(RATES)}. {CELL_KEY}"
    table = Table("worst-case", caption, rows)

    def column(measure: str, analysis: str) -> Array:
        by_parameter = [
            cases.get(measure, analysis=analysis, parameter=name) for name in PARAMETERS
        ]
        return np.transpose(by_parameter, (1, 2, 0)).reshape(3, -1)

    for analysis in digest.analyses:
        table.add(analysis, *column("relative_bias", analysis))
    table.add("forecast for R", column("forecast_relative_bias", "R")[0])
    return table


def size_bias(digest: Digest) -> Table:
    caption = (
        "Relative bias in N, and the proportion of fits under R that are at a boundary or "
        f"unidentified. {CELL_KEY}"
    )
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
    caption = (
        f"Precision of the estimates of {parameter}: their mean standard error (SE), standard "
        f"deviation (SD) and root mean square error (RMSE). {CELL_KEY}"
    )
    table = Table(f"precision-{parameter}", caption, digest.scenarios)
    is_size = parameter == "superpopulation"
    for analysis in (a for a in digest.analyses if is_size or a != "corrected"):
        for measure, label in (("mean_se", "SE"), ("sd", "SD"), ("rmse", "RMSE")):
            measured = digest.get(measure, analysis=analysis, parameter=parameter)
            table.add(f"{label} {analysis}", *measured, digits=1 if is_size else 4)
    return table


def recycled_fraction(digest: Digest) -> Table:
    caption = (
        "The mean fraction of the catch that is recycled, by occasion. Each cell gives the Monte "
        "Carlo SE in parentheses and the number of replicates in brackets."
    )
    table = Table("recycled-fraction", caption, digest.scenarios)
    value, mcse, n = digest.get("mean", "recycled_fraction")
    for j, occasion in enumerate(digest.cube["occasion"].to_numpy()):
        if occasion <= digest.scenarios["occasions"].max():
            table.add(f"occasion {occasion}", value[:, j], mcse[:, j], n[:, j])
    return table


def beside_the_paper(digest: Digest, precision_cells: pd.DataFrame, suffix: str) -> list[Table]:
    """The paper's main table, its precision tables and its recycled fractions."""

    def table(name: str, caption: str, cells: pd.DataFrame, by: list[str], digits: int) -> Table:
        compared = Table(f"published-{name}{suffix}", caption, cells[[*published.KEYS, *by]])
        compared.add("published", cells["published"].to_numpy(), digits=digits)
        compared.add(
            "ours", cells["ours"].to_numpy(), cells["mcse"].to_numpy(), digits=max(digits, 3)
        )
        return compared

    return [
        table(
            "bias",
            "Relative bias in the paper's main table, and from jstl (with its Monte Carlo SE).",
            published.bias_cells(digest),
            by=["parameter", "analysis"],
            digits=2,
        ),
        table(
            "precision",
            "The usable cells of the paper's Web Tables 1–16, and jstl's values (Monte Carlo SE).",
            precision_cells,
            by=["parameter", "analysis", "measure"],
            digits=4,
        ),
        table(
            "recycled",
            "The recycled fraction in the single runs of the paper's Web Tables 17–19, and jstl's "
            "mean (with its Monte Carlo SE).",
            published.recycled_cells(digest),
            by=["occasion"],
            digits=2,
        ),
    ]
