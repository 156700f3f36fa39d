"""Tests of fit as people read them, in a terminal or a notebook."""

import math
from collections.abc import Sequence

from jstl.inference.gof.captures import NAMES
from jstl.inference.gof.goodness import GoodnessOfFit
from jstl.inference.gof.tables import Test
from jstl.output import figure
from jstl.views.blocks import Block, Grid, as_html, as_text, as_warnings
from jstl.views.histories import what_was_read


class ShownGoodnessOfFit(GoodnessOfFit):
    """A `GoodnessOfFit` that shows itself."""

    def __repr__(self) -> str:
        return as_text([*in_full(self), *as_warnings(self.warnings)])

    def _repr_html_(self) -> str:
        return as_html([*in_full(self), *as_warnings(self.warnings)])


def in_full(result: GoodnessOfFit) -> list[Block]:
    return [what_was_read(result.read), *details(result), *verdict(result)]


def verdict(result: GoodnessOfFit) -> list[Block]:
    of_captures = [test for test in result.totals if test.name in (*NAMES, "overall")]
    of_model = result.totals[len(of_captures) :]
    parts: list[Block] = [
        "Tests of the captures, which hold for any rates by occasion and group.",
        _tests(of_captures),
        f"c-hat: {figure(result.c_hat, 3)}",
    ]
    if result.explained:
        names = " and ".join(result.explained)
        parts.append(f"The model allows for {names}, so the overall test and c-hat leave that out.")
    if of_model:
        parts += [f"Tests of the model {result.model}.", _tests(of_model)]
    other = "other " * bool(result.explained)
    tested = any(test.df for test in result.totals)
    return [*parts, *(result.advice or [f"No {other}test fails at the 5% level."] * tested)]


def details(result: GoodnessOfFit) -> list[Block]:
    parts: list[Block] = []
    tables = [part for part in result.parts if part.df]
    if tables:
        labels = {"test": [part.name for part in tables]}
        if tables[0].group is not None:
            labels["group"] = [str(part.group) for part in tables]
        if len({part.marks for part in result.parts}) > 1:
            labels["marks"] = [part.marks for part in tables]
        labels["occasion"] = [str(part.occasion) for part in tables]
        rows = [
            [*own, *_numbers(part.statistic, part.df, part.p, part.z)]
            for part, *own in zip(tables, *labels.values(), strict=True)
        ]
        parts += [
            f"By occasion: the {len(tables)} of {len(result.parts)} tables that can be tested.",
            Grid([*labels, "statistic", "df", "p", "z"], rows, left=range(len(labels) - 1)),
        ]
    if result.changes:
        rows = [
            [str(c.tag_age), f"{c.before} to {c.after}", str(c.observed), figure(c.expected, 1)]
            for c in result.changes
            if c.before == 2 or result.read["permanent"]
        ]
        parts += [
            "Tags at release and at the next capture, by their age then.",
            Grid(["tag age", "tags", "observed", "expected"], rows, left=()),
        ]
    return parts


def _tests(tests: Sequence[Test]) -> Grid:
    grouped = any(test.group is not None for test in tests)
    rows = [
        [
            test.name,
            *["all groups" if test.group is None else test.group] * grouped,
            *_numbers(*test[2:]),
        ]
        for test in tests
    ]
    return Grid(
        ["test", *["group"] * grouped, "statistic", "df", "p", "z"], rows, range(1 + grouped)
    )


def _numbers(statistic: float, df: float, p: float, z: float) -> list[str]:
    shown = "-" if not df else "<0.001" if p < 0.001 else figure(p, 3)
    return [figure(statistic, 3), f"{df:g}", shown, "" if math.isnan(z) or not df else figure(z, 3)]
