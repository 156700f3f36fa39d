"""The printed output of `jstl design`: the answer first, and then the tables behind it."""

import math
import textwrap
from typing import Any

from jstl.model.factors import MOST_OCCASIONS
from jstl.model.scenario import PARAMETERS
from jstl.output import aligned, figure
from jstl.study.analyses.analysis import ANALYSES
from jstl.views.glossary import ANALYSES_EXPLAINED

Plan = dict[str, Any]  # what `jstl.design` returns

_WIDTH = 100
_BIAS = "relative bias under R"


def design_printout(plan: Plan) -> str:
    if plan["relative_bias"] is None:
        return "No simulated study could estimate N."
    parts = [
        _answer(plan),
        *([_within_the_limit(plan)] if "limit" in plan else []),
        textwrap.fill(ANALYSES_EXPLAINED, _WIDTH),
        _precision(plan),
        _by_occasion(plan),
    ]
    if "limit" in plan:
        parts.append(_double_tagging(plan))
    if "if_independent" in plan:
        each = ", ".join(f"{name} {_shown(x, 4)}" for name, x in plan["if_independent"].items())
        parts.append(
            "Relative bias of N if the model wrongly assumes independent tag loss"
            f"{_unmarked(plan)}:\n{each}."
        )
    if "permanent_marks" in plan:
        table = _dependence_table(
            plan["permanent_marks"], "permanent", "proportion marked", "animals marked"
        )
        parts.append(f"Precision if permanent marks are used to estimate the dependence\n{table}")
    if "scars" in plan:
        table = _dependence_table(
            plan["scars"], "scar_probability", "scar probability", "scars seen"
        )
        parts.append(
            f"Precision if the scars of recycled animals are counted{_unmarked(plan)}\n{table}"
        )
    if plan.get("check"):
        parts.append(_simulated_check(plan))
    return "\n\n".join(parts)


def _answer(plan: Plan) -> str:
    size, bias = plan["scenario"]["superpopulation"], plan["relative_bias"]
    of_bias = f"{bias:z.4f} ({bias:+z.1%})"
    if plan["sd"]["R"]["superpopulation"] is None and not plan["scenario"]["double_tagged"]:
        return (
            "This study gives no estimate of the superpopulation size N unless tag retention is "
            f"known.\nRelative bias of N without correction, if tag retention is known: {of_bias}."
        )
    lines = [
        f"Expect an estimate near {size * (1 + bias):,.0f} when the true superpopulation size N "
        f"is {size:,}.",
        f"Relative bias of N without correction{_if_dependence_known(plan)}: {of_bias}.",
    ]
    uncorrected, corrected = _rmse(plan, "R"), _rmse(plan, "corrected")
    if uncorrected is not None and corrected is not None:
        lines.append(
            f"The root mean square error (RMSE) of N is {_shown(uncorrected, 1)} without "
            f"correction and {_shown(corrected, 1)} with it{_assuming(plan)}."
        )
    return "\n".join(textwrap.fill(line, _WIDTH) for line in lines)


def _within_the_limit(plan: Plan) -> str:
    most = plan["most_occasions"]
    if plan["scenario"]["entry"] is not None:  # they cannot be extended to other lengths
        length = ""
    elif most is None:
        length = "No study is short enough, because even 2 occasions exceed the limit."
    else:
        number = f"{most} or more" if most == MOST_OCCASIONS else f"at most {most}"
        length = f"Or the study may have {number} occasions, if entry probabilities are equal."
    return (
        f"To keep the relative bias within {plan['limit']:g}, with all else as planned:\n"
        f"  Tag retention probability must be at least {plan['retention_needed']:g}.\n  {length}"
    ).rstrip()


def _precision(plan: Plan) -> str:
    rows = [
        [
            name,
            *(_shown(plan["sd"][name][rate], 4) for rate in PARAMETERS[:3]),
            _shown(plan["sd"][name]["superpopulation"], 1),
            _shown(_rmse(plan, name), 1),
        ]
        for name in ANALYSES
    ]
    table = aligned(["analysis", *PARAMETERS, "RMSE of N"], rows)
    return f"Expected standard deviation (SD) of the estimates{_assuming(plan)}\n{table}"


def _rmse(plan: Plan, analysis: str) -> float | None:
    """The RMSE of N. In a large-sample forecast, only R is biased."""
    if "limit" in plan:
        bias = plan.get("relative_bias_unmarked", plan["relative_bias"]) if analysis == "R" else 0
    else:  # the plan was simulated
        bias = plan["check"][analysis]["relative_bias"] or 0
    sd = plan["sd"][analysis]["superpopulation"]
    return None if sd is None else math.hypot(sd, plan["scenario"]["superpopulation"] * bias)


def _by_occasion(plan: Plan) -> str:
    occasions = zip(
        plan["abundance_relative_bias"],
        plan["recycled_fraction"],
        *(plan["sd"][analysis]["abundance"] for analysis in ANALYSES),
        strict=True,
    )
    table = aligned(
        ["occasion", _BIAS, "recycled fraction", "SD under R", "SD under R'", "SD if corrected"],
        [
            [str(j), _shown(bias, 4), _shown(recycled, 3), *(_shown(sd, 1) for sd in sds)]
            for j, (bias, recycled, *sds) in enumerate(occasions, 1)
        ],
    )
    return f"Abundance, and the recycled fraction of the catch{_as_above(plan)}\n{table}"


def _double_tagging(plan: Plan) -> str:
    table = aligned(
        ["double-tagged", _BIAS, "SD of corrected N"],
        [
            [f"{x['double_tagged']:g}", _shown(x["relative_bias"], 4), _shown(x["corrected_sd"], 1)]
            for x in plan["double_tagging"]
        ],
    )
    return f"Effect of the proportion of animals given two tags{_as_above(plan)}\n{table}"


def _dependence_table(options: list[dict[str, Any]], key: str, *labels: str) -> str:
    rows = [
        [
            f"{x[key]:g}",
            f"{x['animals']:,.0f}",
            _shown(x["corrected_sd"], 1),
            _shown(x["dependence_sd"], 2),
        ]
        for x in options
    ]
    return aligned([*labels, "SD of corrected N", "SD of dependence"], rows)


def _simulated_check(plan: Plan) -> str:
    check = plan["check"]
    columns = [
        ("relative bias", "relative_bias", 4),
        ("Monte Carlo SE", "mcse", 4),
        ("median relative bias", "median_relative_bias", 4),
        ("SD", "sd", 1),
        ("boundary", "boundary", 2),
        ("unidentified", "unidentified", 2),
    ]
    table = aligned(
        ["analysis", *(heading for heading, _, _ in columns)],
        [[a, *(_shown(check[a][key], digits) for _, key, digits in columns)] for a in ANALYSES],
    )
    return (
        f"Estimates of N in {check['replicates']:,} simulated studies, fitted assuming independent "
        f"tag loss{_unmarked(plan)}\n{table}\n"
        "The last two columns give the proportion of fits that were at a boundary or unidentified."
    )


def _if_dependence_known(plan: Plan) -> str:
    return ", if the dependence between tags is known" * ("if_independent" in plan)


def _unmarked(plan: Plan) -> str:
    return ", with no permanent marks" * ("permanent_marks" in plan)


def _assuming(plan: Plan) -> str:
    """The conditions under which the SDs hold, as the end of a sentence."""
    return _if_dependence_known(plan) + _unmarked(plan)


def _as_above(plan: Plan) -> str:
    return " (SDs under the same conditions)" * bool(_assuming(plan))


def _shown(number: float | None, digits: int) -> str:
    return figure(math.nan if number is None else number, digits)
