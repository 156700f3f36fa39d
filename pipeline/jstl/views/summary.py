"""The printed output of `jstl summary`."""

import textwrap
from typing import Any

import pandas as pd

from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS
from jstl.output import aligned, figure
from jstl.plurals import counted
from jstl.results.digest import FACTOR_HEADINGS, in_words, with_count, with_error
from jstl.results.notes import mixed_note, single_tags_note
from jstl.results.select import Source, matches, select
from jstl.results.summary import COLUMNS, assumptions, partial_note, summary_parts
from jstl.study.analyses.analysis import ANALYSES
from jstl.views.glossary import ANALYSES_EXPLAINED

_FEW_SCENARIOS = 8  # with up to this many scenarios, all four parameters are shown
_SPARSE = 0.1  # means mislead if more than this share of fits are at a boundary or unidentified
_WIDTH = 100
_IN_PARAMETER_UNITS = ("mean", "bias", "mean_se", "sd", "rmse")


def printout(source: Source, where: dict[str, Any]) -> str:
    scenarios = {name: value for name, value in where.items() if name not in COLUMNS[:4]}
    cube = select(source)
    chosen = select(cube, **scenarios)
    few = chosen.sizes["scenario"] <= _FEW_SCENARIOS
    parameters = list(PARAMETERS) if few else ["superpopulation"]
    if "occasion" in where:
        parameters = ["abundance"]
    if set(where.get("measure", [None])) <= set(Status.__members__):
        parameters = ["status"]
    if "p_value" in cube and "power" in where.get("measure", ["power"] * ("occasion" not in where)):
        parameters.append("p_value")
    # Every measure is computed anyway, and the forecast stands beside whichever is shown.
    but_measure = {name: value for name, value in where.items() if name != "measure"}
    forecasts = rows = pd.concat(summary_parts(cube, {"parameter": parameters} | but_measure))
    if "measure" in where:
        rows = rows[matches("measure", rows["measure"].to_numpy(object), where["measure"])]
    status = pd.concat(summary_parts(cube, scenarios | {"parameter": "status"}))
    has_extra_analyses = bool(set(status["analysis"]) - set(ANALYSES))
    status_columns = None if has_extra_analyses else status

    names = rows["measure"].unique().tolist()
    is_default_view = "measure" not in where and "relative_bias" in names
    parts = [f"{cube.attrs.get('title', 'Cube')}: {counted(chosen.sizes['scenario'], 'scenario')}"]
    parts[0] += f" x {chosen.sizes['replicate']:,} replicates. {partial_note(chosen)}".rstrip()
    parts += filter(None, [mixed_note(chosen), single_tags_note(chosen)])
    for name in ["power"] * ("power" in names) + ["relative_bias"] if is_default_view else names:
        parts.append(_table(rows[rows["measure"] == name], forecasts, status_columns))
    if is_default_view:
        ok = status[(status["measure"] == "ok") & status["analysis"].isin(ANALYSES)]
        not_ok = ok[ok["value"] < 1 - _SPARSE].index
        medians = rows[(rows["measure"] == "median_relative_bias") & rows.index.isin(not_ok)]
        medians = medians[medians["parameter"] == "superpopulation"]
        if len(medians):
            parts.append(
                f"In these scenarios over {_SPARSE:.0%} of fits are at a boundary, unidentified or "
                "failed,\n"
                "so the median is a better guide than the mean."
            )
            parts.append(_table(medians, forecasts, status_columns))
    if has_extra_analyses:
        parts += _fits_without_estimates(status[status["analysis"].isin(rows["analysis"])])
    failed = status[(status["measure"] == "failed") & (status["value"] > 0)]
    if len(failed):
        names = ", ".join(failed["analysis"].unique())
        parts.append(
            f"Some fits failed (in {names}), and the measures leave them out. "
            "`jstl status` says why they failed."
        )
    parts.append(textwrap.fill(ANALYSES_EXPLAINED, _WIDTH))
    parts.append(aligned(["analysis", "assumes"], assumptions(cube).items(), left=(0, 1)))
    key = "N is the superpopulation size. "
    if any("forecast R" in part for part in parts):
        key += "The forecast is the large-sample relative bias under R. "
    if not has_extra_analyses:
        key += (
            "The boundary and unidentified columns give the percentage of fits, under R and then "
            "R', with a rate at 0 or 1 and with parameters that are not identifiable."
        )
    parts.append(
        textwrap.fill(key, _WIDTH)
        + "\nFor other results, try --where measure=coverage, --where parameter=status, or --csv -."
    )
    return "\n\n".join(parts)


def _settings(rows: pd.DataFrame) -> tuple[str, list[str], dict[int, list[str]]]:
    """What all the scenarios share, the headings of the other factors, and each one's levels."""
    factors = [name for name in rows if name not in COLUMNS]
    shared = [name for name in factors if rows[name].nunique() == 1]
    common = ", ".join(filter(None, (in_words(name, rows[name].iloc[0]) for name in shared)))
    factors = [name for name in factors if name not in shared]
    distinct = rows[factors][~rows.index.duplicated()].astype(str)
    levels = dict(zip(distinct.index, distinct.to_numpy().tolist(), strict=True))
    return common, [FACTOR_HEADINGS.get(name, name) for name in factors], levels


def _table(rows: pd.DataFrame, forecasts: pd.DataFrame, status: pd.DataFrame | None) -> str:
    """One measure, with a row for each scenario and quantity and a column for each analysis."""
    measure, analyses = rows["measure"].iloc[0], rows["analysis"].unique().tolist()
    common, factors, levels = _settings(rows)
    is_forecast = measure == "forecast_relative_bias"
    cells: dict[tuple[int, str], dict[str, str]] = {}
    for row in rows.itertuples():
        animals = (
            row.parameter in ("superpopulation", "abundance") and measure in _IN_PARAMETER_UNITS
        )
        text = with_error(row.value, row.mcse, 1 if animals else 3)
        cell = cells.setdefault((row.Index, _quantity(row)), {})
        cell[row.analysis] = text if is_forecast else with_count(text, row.n)

    limits = forecasts[(forecasts["measure"] == "forecast_relative_bias")]
    limits = limits[
        (limits["analysis"] == "R") & (measure in ("relative_bias", "median_relative_bias"))
    ]
    limits = limits if limits["value"].notna().any() else limits[:0]
    forecast = {(row.Index, _quantity(row)): figure(row.value, 3) for row in limits.itertuples()}
    endings = {} if status is None else _endings(status)
    body = [
        [
            *levels[scenario],
            quantity,
            *(by_analysis.get(analysis, "") for analysis in analyses),
            *([forecast[scenario, quantity]] if forecast else []),
            *(shares[scenario] for shares in endings.values()),
        ]
        for (scenario, quantity), by_analysis in cells.items()
    ]
    header = [*factors, "parameter", *analyses, *(["forecast R"] if forecast else []), *endings]
    title = measure.replace("_", " ").capitalize() + " (Monte Carlo SE) [number of fits]" * (
        not is_forecast
    )
    return f"{title}{common and f': {common}'}\n{aligned(header, body, left=[len(factors)])}"


def _endings(status: pd.DataFrame) -> dict[str, dict[int, str]]:
    """For each status other than "ok", and each scenario, the percentage of fits as "R/R'"."""
    status = status[status["analysis"].isin(["R", "R'"])]
    failed = (status.loc[status["measure"] == "failed", "value"] > 0).any()
    return {
        ending: {
            scenario: "/".join(figure(100 * share, 0) for share in shares)
            for scenario, shares in status[status["measure"] == ending]["value"].groupby(level=0)
        }
        for ending in list(Status.__members__)[1 : None if failed else -1]
        if len(status)
    }


def _fits_without_estimates(status: pd.DataFrame) -> list[str]:
    """A row for each scenario and analysis in which some fits are unidentified or failed."""
    if not len(status):
        return []
    _, factors, levels = _settings(status)
    shares = status.set_index(["analysis", "measure"], append=True)["value"].unstack(sort=False)
    shares = shares[shares["unidentified"] + shares["failed"] > 0][list(Status.__members__)]
    body = [
        [*levels[scenario], analysis, *(figure(100 * share, 0) for share in row)]
        for (scenario, analysis), row in zip(shares.index, shares.to_numpy(), strict=True)
    ]
    table = aligned([*factors, "analysis", *shares], body, left=[len(factors)])
    return [f"Percentage of fits by status, where some fits gave no estimate\n{table}"] * bool(body)


def _quantity(row: Any) -> str:
    name = {"superpopulation": "N", "p_value": "p < 0.05"}.get(row.parameter, row.parameter)
    return name if pd.isna(row.occasion) else f"{name}[{row.occasion}]"
