"""The sentences that open a report, computed from the cube."""

from collections.abc import Iterator

import numpy as np

from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS
from jstl.output import figure
from jstl.results.digest import RATES, Digest
from jstl.study.analyses.analysis import ANALYSES
from jstl.views.figures.curves import recycling_forecast

_SAFE = 0.05  # a relative bias that is small enough to ignore


def findings(digest: Digest) -> Iterator[str]:
    worst, count = digest.worst(), len(digest.scenarios)
    where = f"{worst.describe(RATES)} ({worst.describe(worst.setting_factors())})"

    def bias(analysis: str) -> str:
        (value,), (mcse,), _ = worst.size("relative_bias", analysis)
        return figure(value, 3) + ("" if np.isnan(mcse) else f" (Monte Carlo SE {mcse:.3f})")

    forecast = figure(worst.size("forecast_relative_bias")[0][0], 3)
    against = f", against a forecast of {forecast}" * (forecast != "-")
    if worst.size("relative_bias")[2][0]:
        finished = digest.size("relative_bias")[2] > 0
        among = "" if finished.all() else "Among the scenarios with estimates, "
        lead = f"{among}{'r' if among else 'R'}ecycling matters most at" if count > 1 else "At"
        yield (
            f"{lead} {where}{'. There' if count > 1 else ','} the relative bias of N is {bias('R')}"
            f" with recycled animals included (R){against}. The bias is {bias(ANALYSES[1])} with "
            f"only each animal's first history (R'), and {bias('corrected')} after the correction."
        )
    else:
        yield f"No fit estimates N. At {where}, the forecast relative bias is {forecast}."
    forecasts = recycling_forecast(digest)
    safe, known = int((forecasts < _SAFE).sum()), int(np.isfinite(forecasts).sum())
    if known > 1:
        among = f"{known:,} scenarios" + " that have a forecast" * (known < count)
        yield f"The forecast bias from recycling is below {_SAFE:.0%} in {safe:,} of {among}."

    for analysis in digest.analyses:
        if words := _least_coverage(digest, analysis, "superpopulation"):
            yield f"In the {analysis} analysis, {words}"

    counts = {}
    for status in Status:
        value, _, n = np.hstack(
            [
                digest.get(status.name, "status", analysis=a)
                for a in digest.analyses
                if a != "corrected"
            ]
        )
        counts[status] = round(np.nansum(value * n))
    total = sum(counts.values())
    if total:
        yield (
            f"Of {total:,} fits, {counts[Status.boundary]:,} have an estimate at a boundary, and "
            f"the results include them. There were {counts[Status.unidentified]:,} unidentified "
            f"and {counts[Status.failed]:,} failed fits. The means leave out any estimate that a "
            "fit could not give."
        )


def worst_cases(digest: Digest) -> Iterator[tuple[str, str]]:
    """For each analysis, sentences on the scenarios in which it does worst."""
    for analysis in digest.analyses:
        estimated = (
            parameter
            for parameter in (PARAMETERS[-1], *PARAMETERS[:-1])
            if digest.get("relative_bias", analysis=analysis, parameter=parameter)[2].any()
        )
        sentences = []
        if parameter := next(estimated, None):
            value, mcse, n = digest.get("relative_bias", analysis=analysis, parameter=parameter)
            at = int(np.nanargmax(np.abs(value)))
            bias = _with_error_and_count(f"{value[at]:+.1%}", mcse[at], n[at])
            sentences.append(
                f"The largest bias in {_named(parameter)} is {bias}{_where(digest, at)}."
            )
            sentences.append(_least_coverage(digest, analysis, parameter).replace("the", "The", 1))
        lacking = sum(
            digest.get(name, "status", analysis=analysis)[0] for name in ("unidentified", "failed")
        )
        if np.any(lacking > 0):
            at = int(np.nanargmax(lacking))
            share = np.ravel(lacking)[at]
            sentences.append(
                f"Up to {share:.0%} of its fits are unidentified or failed{_where(digest, at)}."
            )
        yield (
            analysis,
            " ".join(filter(None, sentences))
            or "This analysis gave no estimate of a rate or of N.",
        )


def _least_coverage(digest: Digest, analysis: str, parameter: str) -> str:
    value, mcse, n = digest.get("coverage", analysis=analysis, parameter=parameter)
    if not n.any():
        return ""
    at = int(np.nanargmin(value))
    share = _with_error_and_count(f"{value[at]:.0%}", mcse[at], n[at])
    intervals = f"the 95% confidence intervals for {_named(parameter)}"
    return f"the lowest coverage of {intervals} is {share}{_where(digest, at)}."


def _with_error_and_count(share: str, mcse: float, n: int) -> str:
    error = "" if np.isnan(mcse) else f"Monte Carlo SE {100 * mcse:.1f} percentage points, "
    return f"{share} ({error}{n:,} {'fit' if n == 1 else 'fits'})"


def _named(parameter: str) -> str:
    return "N" if parameter == "superpopulation" else parameter


def _where(digest: Digest, place: int) -> str:
    if len(digest.scenarios) == 1:
        return ""
    label = digest.labels()[place]
    return f", in scenario {digest.scenarios.index[place]}" + f" ({label})" * bool(label)
