"""Tests of fit as people read them, in a terminal or a notebook."""

import math
from collections.abc import Sequence

from jstl.inference.gof.captures import MODELLED_BY, NAMES
from jstl.inference.gof.goodness import GoodnessOfFit
from jstl.inference.gof.tables import Test
from jstl.output import figure
from jstl.views.blocks import Block, Grid, as_html, as_text, as_warnings
from jstl.views.histories import what_was_read

_DETECTS = {
    "3.SR": "transients, or harm from tagging",
    "3.SM": "new animals that return sooner or later than others",
    "2.CT": "a trap response, or heterogeneity in capture",
    "2.CL": "lasting absence, as in temporary emigration",
    "overall": "overdispersion",
    "bootstrap": "any lack of fit",
    "tag_age": "tag loss that changes with tag age or time",
    "tag_pairs": "two tags that are lost together",
}


class ShownGoodnessOfFit(GoodnessOfFit):
    """A `GoodnessOfFit` that shows itself."""

    def __repr__(self) -> str:
        return as_text([*in_full(self), *as_warnings(self.warnings)])

    def _repr_html_(self) -> str:
        return as_html([*in_full(self), *as_warnings(self.warnings)])


def in_full(result: GoodnessOfFit) -> list[Block]:
    return [*verdict(result), what_was_read(result.read), *totals(result), *details(result)]


def verdict(result: GoodnessOfFit) -> list[Block]:
    """Whether any test fails, and then what each failure suggests."""
    if not any(test.df for test in result.totals):
        return ["Verdict: the data are too sparse for any goodness-of-fit test."]
    failures = len(result.advice)
    outcome = f"{failures} tests fail" if failures > 1 else f"{failures or 'no'} test fails"
    sentences = [f"Verdict: {outcome} at the 5% level."]
    if result.explained:
        sentences += [
            f"Test {name} is left out of the verdict and c-hat, because the model already has "
            f"{MODELLED_BY[name]}."
            for name in result.explained
        ]
    sentences += [
        f"Test {test.name} could not be done, because it has no degrees of freedom."
        for test in result.totals
        if test.name in ("tag_age", "tag_pairs") and not test.df
    ]
    if not math.isnan(result.c_hat):
        df = next(test.df for test in result.totals if test.name == "overall")
        sentences.append(
            f"The estimate of overdispersion, c-hat, is {figure(result.c_hat, 2)} ({df:g} df)."
        )
    return [" ".join(sentences), *result.advice]


def totals(result: GoodnessOfFit) -> list[Block]:
    of_captures = [test for test in result.totals if test.name in (*NAMES, "overall")]
    of_model = result.totals[len(of_captures) :]
    parts: list[Block] = [
        "These tests do not depend on your model. They allow survival and capture probability to "
        "differ by occasion and by group.",
        _tests([test for test in of_captures if test.df or test.group is None]),
    ]
    if of_model:
        parts += [f"These tests are of the model {result.model}.", _tests(of_model)]
    return parts


def details(result: GoodnessOfFit) -> list[Block]:
    parts: list[Block] = []
    tables = [part for part in result.parts if part.df]
    if tables:
        labels = {"test": [part.name for part in tables]}
        if tables[0].group is not None:
            labels["group"] = [str(part.group) for part in tables]
        if len({part.marks for part in result.parts}) > 1:
            labels["marks"] = [part.marks for part in tables]
        labels["occasion"] = [result.read["occasion_names"][part.occasion - 1] for part in tables]
        rows = [
            [*label, *_numbers(part.statistic, part.df, part.p, part.z)]
            for part, *label in zip(tables, *labels.values(), strict=True)
        ]
        parts += [
            f"Of the {len(result.parts)} contingency tables, these {len(tables)} have enough "
            "animals to be tested.",
            Grid([*labels, "statistic", "df", "p", "z"], rows, left=range(len(labels) - 1)),
        ]
    if result.changes:
        rows = [
            [str(c.tag_age), f"{c.before} to {c.after}", str(c.observed), figure(c.expected, 1)]
            for c in result.changes
            if c.before == 2 or result.read["permanent"]
        ]
        parts += [
            "The number of tags at release and at the next capture, by the tags' age then.",
            Grid(["tag age", "tags", "observed", "expected"], rows, left=()),
        ]
    return parts


def _tests(tests: Sequence[Test]) -> Grid:
    grouped = any(test.group is not None for test in tests)
    rows = [
        [
            test.name,
            *["all groups" if test.group is None else test.group] * grouped,
            *_numbers(test.statistic, test.df, test.p, test.z),
            "" if math.isnan(test.p_of_z) else _p_value(test.p_of_z),
            _DETECTS.get(test.name, "") if test.group is None else "",
        ]
        for test in tests
    ]
    header = ["test", *["group"] * grouped, "statistic", "df", "p", "z", "p of z", "detects"]
    return Grid(header, rows, left=(*range(1 + grouped), len(header) - 1))


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else figure(p, 3)


def _numbers(statistic: float, df: float, p: float, z: float) -> list[str]:
    shown = _p_value(p) if df else "-"
    return [figure(statistic, 2), f"{df:g}", shown, "" if math.isnan(z) or not df else figure(z, 2)]
