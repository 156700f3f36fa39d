"""What `jstl.gof` returns: the tests, and what each failure suggests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jstl.data.description import in_brief
from jstl.data.histories import Histories
from jstl.inference.estimates import Settings, estimates
from jstl.inference.gof import captures
from jstl.inference.gof.advice import advice_for, transients_or_harm
from jstl.inference.gof.captures import Component
from jstl.inference.gof.deviance import bootstrap_test
from jstl.inference.gof.tables import Test
from jstl.inference.gof.tag_changes import Change, tag_tests
from jstl.inference.models import describe
from jstl.model.parameters import Model
from jstl.numerics.arrays import summing_in_any_order
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd

_FEW_DF = 5  # from which c-hat says little


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """Goodness-of-fit tests of one model and one data set, as `jstl.gof` returns them.

    The result prints, and shows in a notebook, with every test and its advice.

    Attributes
    ----------
    tests : pandas.DataFrame
        The `name`, `group`, `statistic`, `df`, `p` and signed `z` of each test, such as 3.SR for
        transience and 2.CT for trap dependence. A test with no group is of all the data.
    components : pandas.DataFrame
        The same for each contingency table, with its `occasion` and the animals' `marks`.
    tag_changes : pandas.DataFrame
        By `tag_age`, the `observed` and `expected` recaptures of animals that had so many tags
        `before` and `after`.
    c_hat : float
        The estimate of overdispersion: the overall statistic over its degrees of freedom.
    explained : list of str
        The tests that the model allows for, which the overall statistic and c-hat leave out.
    advice : list of str
        For each test that fails, the likely cause and a model to try.
    model : str
        The model that was tested.
    read : dict
        What was read, with `notes` on all that was inferred or changed.
    warnings : list of str
        Reasons to doubt the tests.
    """

    model: str
    c_hat: float
    explained: list[str]
    advice: list[str]
    warnings: list[str]
    read: dict[str, Any]
    totals: Sequence[Test]
    parts: Sequence[Component]
    changes: Sequence[Change]

    @property
    def tests(self) -> pd.DataFrame:
        return _frame(self.totals, Test._fields)

    @property
    def components(self) -> pd.DataFrame:
        return _frame(self.parts, Component._fields)

    @property
    def tag_changes(self) -> pd.DataFrame:
        return _frame(self.changes, Change._fields)

    def to_dict(self) -> dict[str, Any]:
        """What `jstl gof --json` prints."""
        tables: dict[str, Sequence[Any]] = {
            "tests": self.totals,
            "components": self.parts,
            "tag_changes": self.changes,
        }
        found = {name: [row._asdict() for row in rows] for name, rows in tables.items()}
        others = ("c_hat", "explained", "model", "advice", "warnings", "read")
        return json_ready(found | {name: getattr(self, name) for name in others})


@summing_in_any_order()
def goodness_of_fit(data: Histories, model: Model, settings: Settings) -> GoodnessOfFit:
    parts = captures.components(data)
    explained = captures.explained(data, [model.forms], settings.by_occasion)
    tests, warnings = captures.totals(parts, data.groups, explained), list(data.warnings)
    changes: list[Change] = []
    df = sum(part.df for part in parts if part.name not in explained)
    if df < _FEW_DF:
        warnings.append(
            f"The tests of the capture histories have only {df} degree(s) of freedom in all. They "
            "have little or no power, so passing them is no sign of a good fit."
        )

    found = estimates(data, model, settings)
    if math.isnan(found.loglik) or not (data.caught.sum(axis=1) > 1).any():
        warnings.append("The model could not be fitted, so it was not tested.")
    else:
        if data.tags == 2 or data.permanent.any():
            of_tags, changes = tag_tests(found)
            tests += of_tags
        if settings.bootstrap:
            tests.append(bootstrap_test(found, settings))
    c_hat = captures.c_hat(parts, explained)
    warnings += transients_or_harm(tests, model) if "3.SR" in explained else ()
    advice = list(advice_for(tests, explained, c_hat, model))
    return GoodnessOfFit(
        describe(model), c_hat, explained, advice, warnings, in_brief(data), tests, parts, changes
    )


def _frame(rows: Sequence[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=list(columns))
