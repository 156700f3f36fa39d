"""The goodness-of-fit tests of one model, with advice, which `jstl.gof` returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jstl.data.description import in_brief
from jstl.data.histories import Histories
from jstl.inference.formula.words import describe
from jstl.inference.gof import captures
from jstl.inference.gof.advice import advice_for, transients_or_harm
from jstl.inference.gof.captures import Component
from jstl.inference.gof.deviance import bootstrap_test
from jstl.inference.gof.tables import Test
from jstl.inference.gof.tag_changes import Change, tag_tests
from jstl.inference.solve.estimates import Settings, estimates
from jstl.model.parameters import Model
from jstl.notices import Notice, of_reading
from jstl.numerics.arrays import summing_in_any_order
from jstl.output import json_ready
from jstl.plurals import counted

if TYPE_CHECKING:
    import pandas as pd

_FEW_DF = 5  # with fewer degrees of freedom, the tests have almost no power


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """Goodness-of-fit tests of one model and one data set, as `jstl.gof` returns them.

    Print the result, or show it in a notebook, to see every test and the advice. A small p-value
    is evidence against the assumption that the test checks:

    - ``3.SR``: newly and previously tagged animals are equally likely to be recaptured. It fails
      with transients, harm from tagging, or survival that depends on age.
    - ``3.SM``: newly and previously tagged animals are recaptured equally soon. It fails when
      capture probability depends on age.
    - ``2.CT``: being caught at one occasion does not change the capture probability at the next.
      It fails with a trap response.
    - ``2.CL``: among animals that are missed at the next occasion, being caught at this one does
      not change the time to recapture. It fails with temporary emigration.
    - ``overall``: the sum of those four tests. It fails with overdispersion, as from heterogeneity.
    - ``tag_age``: the model predicts the number of tags lost at each tag age. The test needs double
      tags or permanent marks.
    - ``tag_pairs``: the model predicts how often one tag and both tags are lost. The test needs
      double tags and permanent marks.
    - ``bootstrap``: the deviance is like that of data simulated from the fitted model. The test is
      run only if ``bootstrap=`` was given.

    Attributes
    ----------
    tests : pandas.DataFrame
        The result of each test, for all the data and for each group.
    components : pandas.DataFrame
        The result for each contingency table of tests 3.SR, 3.SM, 2.CT and 2.CL.
    tag_changes : pandas.DataFrame
        The observed and expected tag losses between captures, by tag age.
    c_hat : float
        The estimate of overdispersion: the overall statistic divided by its degrees of freedom.
    explained : list of str
        The tests whose failure the model allows for, such as 2.CT in a model with a trap response.
        The overall statistic and c-hat leave those tests out.
    advice : list of str
        For each test that fails, the likely cause and a model to try.
    model : str
        A description of the model that was tested.
    read : dict
        A summary of the data, with `notes` on everything that jstl inferred or changed in reading
        them.
    warnings : list of str
        Reasons to doubt the tests.

    See Also
    --------
    jstl.gof : Run the tests.
    """

    model: str
    c_hat: float
    explained: list[str]
    advice: list[str]
    warnings: list[Notice]
    read: dict[str, Any]
    totals: Sequence[Test]
    parts: Sequence[Component]
    changes: Sequence[Change]

    @property
    def tests(self) -> pd.DataFrame:
        """The result of each test, for all the data and for each group.

        The columns are `name`, `group` (missing for all the data), `statistic`, `df`, `p`, `z` and
        `p_of_z`. Only 3.SR and 2.CT have the signed statistic `z` and its two-sided p-value. `z` is
        positive for transients in 3.SR and for trap-shy animals in 2.CT. For the bootstrap test,
        `statistic` is the deviance and `df` is the mean of the simulated deviances.
        """
        return _frame(self.totals, Test._fields).assign(p_of_z=[t.p_of_z for t in self.totals])

    @property
    def components(self) -> pd.DataFrame:
        """The result for each contingency table of tests 3.SR, 3.SM, 2.CT and 2.CL.

        The columns are those of `tests` up to `z`, with the table's `occasion` and the `marks` that
        its animals were released with: "one tag", "two tags" or "permanent". A table that is too
        sparse to test has a `df` of 0.
        """
        return _frame(self.parts, Component._fields)

    @property
    def tag_changes(self) -> pd.DataFrame:
        """The observed and expected tag losses between captures, by tag age.

        Each row gives the `observed` and `expected` numbers of recaptures of animals that were
        released with `before` tags and came back with `after` tags. `tag_age` is the age of the
        older tag at the recapture, counted in occasions.
        """
        return _frame(self.changes, Change._fields)

    def to_dict(self) -> dict[str, Any]:
        """Convert the tests to plain Python values, as `jstl gof --json` prints them.

        Returns
        -------
        dict
            The attributes, with each table as a list of dicts. An unknown number is None.
        """
        tables: dict[str, Sequence[Any]] = {
            "tests": self.totals,
            "components": self.parts,
            "tag_changes": self.changes,
        }
        records = {name: [row._asdict() for row in rows] for name, rows in tables.items()}
        for record, test in zip(records["tests"], self.totals, strict=True):
            record["p_of_z"] = test.p_of_z
        others = ("c_hat", "explained", "model", "advice", "warnings", "read")
        return json_ready(records | {name: getattr(self, name) for name in others})


@summing_in_any_order()
def goodness_of_fit(data: Histories, model: Model, settings: Settings) -> GoodnessOfFit:
    parts = captures.components(data)
    explained = captures.explained(data, [model.forms], settings.by_occasion)
    tests, warnings = captures.totals(parts, data.groups, explained), of_reading(data.warnings)
    changes: list[Change] = []
    df = sum(part.df for part in parts if part.name not in explained)
    if df < _FEW_DF:
        warnings.append(
            Notice(
                "few_df",
                f"The tests of the capture histories have only {counted(df, 'degree')} of freedom "
                "in all. They have little or no power, so passing them is no sign of a good fit.",
            )
        )

    fitted = estimates(data, model, settings)
    if math.isnan(fitted.loglik) or not (data.caught.sum(axis=1) > 1).any():
        warnings.append(
            Notice("not_tested", "The model could not be fitted, so it was not tested.")
        )
    else:
        if data.tags == 2 or data.permanent.any():
            tag_loss_tests, changes = tag_tests(fitted)
            tests += tag_loss_tests
        if settings.bootstrap:
            tests.append(bootstrap_test(fitted, settings))
    c_hat = captures.c_hat(parts, explained)
    warnings += transients_or_harm(tests, model) if "3.SR" in explained else ()
    advice = list(advice_for(tests, explained, c_hat, model))
    return GoodnessOfFit(
        describe(model), c_hat, explained, advice, warnings, in_brief(data), tests, parts, changes
    )


def _frame(rows: Sequence[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=list(columns))
