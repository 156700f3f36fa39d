"""The readable form of `jstl design`."""

import math
from typing import Any

from jstl.inference.analyses import ANALYSES
from jstl.model.factors import MOST_OCCASIONS
from jstl.model.scenario import PARAMETERS
from jstl.output import aligned, figure


def design_printout(plan: dict[str, Any]) -> str:
    size, bias, sd = plan["scenario"]["superpopulation"], plan["relative_bias"], plan["sd"]
    if bias is None:
        return "No simulated study could estimate N."
    occasions = zip(
        plan["abundance_relative_bias"],
        plan["recycled_fraction"],
        *(sd[analysis]["abundance"] for analysis in ANALYSES),
        strict=True,
    )
    if_known = ", if the dependence is known" * ("if_independent" in plan)
    unmarked = ", with no permanent mark" * ("permanent_marks" in plan)
    assuming = if_known + unmarked
    as_above = ", with SDs as above" * bool(assuming)
    biases = dict.fromkeys(ANALYSES, 0) | {"R": plan.get("relative_bias_unmarked", bias)}
    if "limit" not in plan:  # it was simulated
        biases = {name: plan["check"][name]["relative_bias"] or 0 for name in ANALYSES}
    expectation = f"Expect an estimate near {size * (1 + bias):,.0f} for {size:,} animals."
    if sd["R"]["superpopulation"] is None and not plan["scenario"]["double_tagged"]:
        if_known, expectation = ", if the retention is known", "Otherwise there is no estimate."
    parts = [
        f"Relative bias of N under R{if_known}: {bias:.4f}. {expectation}",
        f"Expected SD of the estimates{assuming}\n"
        + aligned(
            ["analysis", *PARAMETERS, "RMSE of N"],
            [_precision_row(name, sd[name], size * biases[name]) for name in ANALYSES],
        ),
        f"Abundance by occasion{as_above}\n"
        + aligned(
            ["occasion", "relative bias", "recycled fraction", *(f"SD {a}" for a in ANALYSES)],
            [
                [str(j), _shown(row[0], 4), _shown(row[1], 3), *(_shown(x, 1) for x in row[2:])]
                for j, row in enumerate(occasions, 1)
            ],
        ),
    ]
    if "limit" in plan:
        parts += _remedies(plan, as_above)
    if "if_independent" in plan:
        each = ", ".join(f"{name} {_shown(x, 4)}" for name, x in plan["if_independent"].items())
        parts.append(
            f"Relative bias of N if the fit takes the tags as independent{unmarked}: {each}."
        )
    if "permanent_marks" in plan:
        table = _dependence_table(
            plan["permanent_marks"], "permanent", "share marked", "animals marked"
        )
        parts.append(f"What permanent marks give, when the dependence is estimated\n{table}")
    if "scars" in plan:
        table = _dependence_table(
            plan["scars"], "scar_probability", "scar probability", "scars seen"
        )
        parts.append(f"What scars give, when their number is used{unmarked}\n{table}")
    check = plan.get("check")
    if check:
        columns = {"relative_bias": 4, "mcse": 4, "median_relative_bias": 4, "sd": 1}
        columns |= {"boundary": 2, "unidentified": 2}
        parts.append(
            f"N in {check['replicates']:,} simulated studies, fitted as independent{unmarked}\n"
            + aligned(
                ["analysis", *(name.replace("_", " ") for name in columns)],
                [[a, *(_shown(check[a][c], d) for c, d in columns.items())] for a in ANALYSES],
            )
        )
    return "\n\n".join(parts)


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


def _remedies(plan: dict[str, Any], as_above: str) -> list[str]:
    return [
        f"To keep the relative bias within {plan['limit']:g}, changing one thing:\n"
        f"  retention must be at least {plan['retention_needed']:g}, or\n  {_length(plan)}.",
        f"What double-tagging does{as_above}\n"
        + aligned(
            ["double-tagged", "relative bias", "SD of corrected N"],
            [
                [
                    f"{x['double_tagged']:g}",
                    _shown(x["relative_bias"], 4),
                    _shown(x["corrected_sd"], 1),
                ]
                for x in plan["double_tagging"]
            ],
        ),
    ]


def _precision_row(name: str, sd: dict[str, Any], bias: float) -> list[str]:
    size = sd["superpopulation"]
    rmse = None if size is None else math.hypot(size, bias)
    return [name, *(_shown(sd[p], 4) for p in PARAMETERS[:3]), _shown(size, 1), _shown(rmse, 1)]


def _length(plan: dict[str, Any]) -> str:
    most = plan["most_occasions"]
    if most is None:
        return "no study is short enough: even 2 occasions pass the limit"
    length = f"{most} or more" if most == MOST_OCCASIONS else f"at most {most}"
    return f"the study may have {length} occasions, with equal entry"


def _shown(number: float | None, digits: int) -> str:
    return figure(math.nan if number is None else number, digits)
