"""Monte Carlo estimates of a planned study's bias and precision.

They check the large-sample forecast, and replace it for a scenario that has no closed form.
"""

from typing import Any

import numpy as np

from jstl.inference.solve.maximum import Status
from jstl.model.scenario import PARAMETERS, Scenario
from jstl.numerics import montecarlo
from jstl.numerics.arrays import Array
from jstl.study.analyses.analysis import ANALYSES, ANALYSIS
from jstl.study.analyses.replicates import analysed


def run_replicates(scenario: Scenario, replicates: int, seed: int) -> dict[str, Array]:
    """Run the three default analyses on simulated replicates, and return their estimates.

    The arrays are named as a cube's variables are, but have the replicate as their last axis.
    """
    fit, k = (replicates, len(ANALYSES)), scenario.occasions
    shapes = {"estimate": (*fit, len(PARAMETERS)), "abundance": (*fit, k), "status": fit}
    variables = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    variables["recycled_fraction"] = np.full((replicates, k), np.nan)
    for results in analysed(
        seed, [scenario], [np.arange(replicates)], dict(enumerate(ANALYSIS.values()))
    ):
        place = (
            results.replicate if results.analysis is None else (results.replicate, results.analysis)
        )
        for name in variables.keys() & results.values.keys():
            variables[name][place] = results.values[name]
    return {name: np.moveaxis(values, 0, -1) for name, values in variables.items()}


def summarise_replicates(scenario: Scenario, variables: dict[str, Array]) -> dict[str, Any]:
    """Return each analysis's bias and SD for N, and the proportion of fits with each bad status."""
    result: dict[str, Any] = {"replicates": variables["status"].shape[-1]}
    for analysis, estimates, status in zip(
        ANALYSES, variables["estimate"], variables["status"], strict=True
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
    """Return the figures of a forecast by simulation, for a scenario that has no closed form."""
    variables = run_replicates(scenario, replicates, seed)
    check = summarise_replicates(scenario, variables)
    parameter_sd, abundance_sd = (
        montecarlo.moments(variables[n])[1] for n in ("estimate", "abundance")
    )
    abundance, recycled = (
        montecarlo.moments(values)[0]
        for values in (variables["abundance"][0], variables["recycled_fraction"])
    )
    return {
        "relative_bias": check["R"]["relative_bias"],
        "abundance_relative_bias": (abundance / scenario.abundance - 1).tolist(),
        "recycled_fraction": recycled.tolist(),
        "sd": by_analysis(parameter_sd, abundance_sd),
        "check": check,
        "warnings": [
            "The forecast has no closed form for rates that vary, re-tagging, losses on capture "
            f"or uneven intervals. These figures come from {replicates:,} simulated studies, "
            "each fitted with constant rates and independent tag loss. To find a plan that keeps "
            "the bias within a limit, try other values one at a time. To see how much recording "
            "scars would help, run a simulation study with an analysis that counts scars."
        ],
    }


def by_analysis(of_parameters: Array, of_abundance: Array) -> dict[str, Any]:
    """Label values (analysis, parameter) and (analysis, occasion) by analysis and by name."""
    return {
        name: dict(zip(PARAMETERS, parameters.tolist(), strict=True), abundance=abundance.tolist())
        for name, parameters, abundance in zip(ANALYSES, of_parameters, of_abundance, strict=True)
    }
