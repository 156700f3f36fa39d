"""The tables of a report in the general layout. Each row is one scenario and analysis."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS
from jstl.numerics.arrays import Array
from jstl.results.digest import Digest
from jstl.results.measures import NAMED_BY, subjects_of
from jstl.views.report.tables import CELL_KEY, Table


def power(digest: Digest) -> Table:
    table = _by_analysis(
        digest, "power", f"The power of each test at the 5% level. {CELL_KEY}", digest.tested
    )
    table.add("power", *_column(digest, digest.tested, "power", of="p_value"))
    return table


def every_table(digest: Digest) -> Iterator[Table]:
    for parameter in (PARAMETERS[-1], *PARAMETERS[:-1]):
        yield _of_parameter(digest, parameter)
    yield _of_status(digest)
    for of in NAMED_BY:
        if of in subjects_of(digest.cube):
            yield _without_a_truth(digest, of)


def _of_parameter(digest: Digest, parameter: str) -> Table:
    analyses, units = digest.analyses, 1 if parameter == "superpopulation" else 4
    table = _by_analysis(digest, parameter, f"Estimates of {parameter}. {CELL_KEY}", analyses)
    for measure, heading, digits in (
        ("relative_bias", "relative bias", 3),
        ("median_relative_bias", "its median", 3),
        ("mean_se", "mean SE", units),
        ("sd", "SD", units),
        ("rmse", "RMSE", units),
        ("coverage", "coverage", 3),
    ):
        table.add(heading, *_column(digest, analyses, measure, parameter=parameter), digits=digits)
    return table


def _of_status(digest: Digest) -> Table:
    table = _by_analysis(
        digest, "status", "The proportion of fits with each status.", digest.analyses
    )
    for ending in Status.__members__:
        value, _, n = _column(digest, digest.analyses, ending, of="status")
        table.add(ending, value, digits=2)
    table.add("fits", n, digits=0)
    return table


def _without_a_truth(digest: Digest, of: str) -> Table:
    measured = digest.measured(of).sel(scenario=digest.scenarios.index)
    rows = measured.to_dataframe(["scenario", "analysis", NAMED_BY[of], "measure"]).unstack(
        sort=False
    )
    rows = rows[rows["n", "mean"] > 0]
    labels = rows.index.to_frame(index=False).rename(columns={NAMED_BY[of]: "of"})
    words = pd.Series(digest.labels(), digest.scenarios.index)
    labels.insert(1, "truth", words[labels["scenario"]].to_numpy())
    what = (
        "Coefficients, on the link scale"
        if of == "coefficient"
        else "Extra estimates from the study's functions"
    )
    table = Table(f"{of.replace('_', '-')}s", f"{what}. {CELL_KEY}", labels)
    for measure, heading in (("mean", "mean"), ("mean_se", "mean SE"), ("sd", "SD")):
        table.add(heading, *(rows[field, measure].to_numpy() for field in ("value", "mcse", "n")))
    return table


def _by_analysis(digest: Digest, name: str, caption: str, analyses: Sequence[str]) -> Table:
    scenarios = pd.DataFrame({"scenario": digest.scenarios.index, "truth": digest.labels()})
    return Table(name, caption, scenarios.merge(pd.DataFrame({"analysis": analyses}), how="cross"))


def _column(digest: Digest, analyses: Sequence[str], measure: str, **labels: str) -> Array:
    """One measure as an array (3, scenario x analysis), with its value, Monte Carlo SE and n."""
    by_analysis = [digest.get(measure, analysis=name, **labels) for name in analyses]
    return np.transpose(by_analysis, (1, 2, 0)).reshape(3, -1)
