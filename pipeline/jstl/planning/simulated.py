"""A planned study, simulated many times over."""

from typing import Any

import numpy as np

from jstl.inference.analyses import ANALYSES, ANALYSIS
from jstl.inference.maximum import Status
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.numerics import montecarlo
from jstl.numerics.arrays import Array
from jstl.planning.replicates import analysed


def replicated(scenario: Scenario, replicates: int, seed: int) -> dict[str, Array]:
    """Some of a cube's variables, with the replicate as their last axis."""
    fit, k = (replicates, len(ANALYSES)), scenario.occasions
    shapes = {"estimate": (*fit, len(PARAMETERS)), "abundance": (*fit, k), "status": fit}
    out = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    out["recycled_fraction"] = np.full((replicates, k), np.nan)
    for found in analysed(
        seed, [scenario], [np.arange(replicates)], dict(enumerate(ANALYSIS.values()))
    ):
        place = found.replicate if found.analysis is None else (found.replicate, found.analysis)
        for name in out.keys() & found.values.keys():
            out[name][place] = found.values[name]
    return {name: np.moveaxis(values, 0, -1) for name, values in out.items()}


def check_of(scenario: Scenario, found: dict[str, Array]) -> dict[str, Any]:
    """How each analysis estimated N."""
    result: dict[str, Any] = {"replicates": found["status"].shape[-1]}
    for analysis, estimates, status in zip(
        ANALYSES, found["estimate"], found["status"], strict=True
    ):
        error = estimates[-1] / scenario.superpopulation - 1
        bias, mcse, n = montecarlo.mean(error).tolist()
        result[analysis] = {
            "relative_bias": bias,
            "mcse": mcse,
            "median_relative_bias": float(montecarlo.median(error)[0]),
            "sd": mcse * n**0.5 * scenario.superpopulation,
            **{s.name: float(np.mean(status == s)) for s in list(Status)[1:]},
        }
    return result


@np.errstate(all="ignore")
def simulated_plan(scenario: Scenario, replicates: int, seed: int) -> dict[str, Any]:
    """The figures of a forecast, for a scenario that has no closed form."""
    found = replicated(scenario, replicates, seed)
    check = check_of(scenario, found)
    of_parameters, of_abundance = (
        montecarlo.moments(found[n])[1] for n in ("estimate", "abundance")
    )
    abundance, recycled = (
        montecarlo.moments(values)[0]
        for values in (found["abundance"][0], found["recycled_fraction"])
    )
    return {
        "relative_bias": check["R"]["relative_bias"],
        "abundance_relative_bias": (abundance / scenario.abundance - 1).tolist(),
        "recycled_fraction": recycled.tolist(),
        "sd": by_analysis(of_parameters, of_abundance),
        "check": check,
        "warnings": [
            "There is no closed form for rates that vary, re-tagging, removals or uneven "
            "intervals. These figures are "
            f"from {replicates:,} simulations, fitted with constant rates and independent tags. "
            "To see what would keep the bias within a limit, try other values in turn. To see "
            "what scars would buy, run a study with an analysis that counts them."
        ],
    }


def by_analysis(of_parameters: Array, of_abundance: Array) -> dict[str, Any]:
    return {
        name: dict(zip(PARAMETERS, own.tolist(), strict=True), abundance=abundance.tolist())
        for name, own, abundance in zip(ANALYSES, of_parameters, of_abundance, strict=True)
    }
