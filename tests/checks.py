"""The table of checks in docs/checks.md: each kind of variable, with each kind of data."""

from collections import namedtuple

import numpy as np
from scipy.special import expit

import jstl
import steady_population

UNEVEN_YEARS = [0, 1, 4, 5, 7, 8, 9]
USUAL = {
    "survival": lambda **_: 0.8,
    "capture": lambda **_: 0.55,
    "retention": lambda **_: 0.75,
}

# For each kind of variable, the true rates that differ from the usual ones, and the matching model.
VARIABLES = {
    "nothing": ({}, {}),
    "time": (
        {
            "survival": lambda occasion, **_: np.take(
                [0.8, 0.9, 0.6, 0.85, 0.7, 0.8], occasion - 1
            ),
            "capture": lambda occasion, **_: expit(0.8 - 0.15 * occasion),
        },
        {"survival": "~ time", "capture": "~ Time"},
    ),
    "a factor": (
        {
            "survival": lambda sex, **_: np.where(sex == "M", 0.6, 0.85),
            "capture": lambda sex, **_: np.where(sex == "M", 0.7, 0.4),
        },
        {"survival": "~ sex", "capture": "~ sex"},
    ),
    "a continuous covariate": (
        {
            "survival": lambda x, **_: expit(1.2 + 0.6 * x),
            "capture": lambda x, **_: expit(0.2 - 0.4 * x),
        },
        {"survival": "~ x", "capture": "~ x"},
    ),
    "age, in survival": (
        {"survival": lambda Age, **_: np.where(Age > 0, 0.85, 0.6)},
        {"survival": "~ I(Age > 0)"},
    ),
    "age, in capture": (
        {"capture": lambda Age, **_: np.where(Age > 1, 0.45, 0.7)},
        {"capture": "~ I(Age > 1)"},
    ),
    "harm from tagging": (
        {"survival": lambda just_tagged, **_: np.where(just_tagged, 0.65, 0.85)},
        {"survival": "~ just_tagged"},
    ),
    "trap response": (
        {"capture": lambda caught_before, **_: np.where(caught_before, 0.75, 0.45)},
        {"capture": "~ caught_before"},
    ),
    "classes, in capture": (
        {"capture": lambda mixture, **_: np.where(mixture == 1, 0.3, 0.8)},
        {"capture": "~ mixture"},
    ),
    "classes, in survival": (
        {"survival": lambda mixture, **_: np.where(mixture == 1, 0.45, 0.88)},
        {"survival": "~ mixture", "entry": "~ time + mixture"},
    ),
    "tag age": (
        {"retention": lambda tag_age, **_: expit(1.6 - 0.35 * tag_age)},
        {"retention": "~ tag_age"},
    ),
    "elapsed time": (
        {
            "survival": lambda elapsed, **_: expit(1.7 - 0.08 * elapsed),
            "retention": lambda elapsed_tag_age, **_: expit(1.8 - 0.25 * elapsed_tag_age),
        },
        {"survival": "~ elapsed", "retention": "~ elapsed_tag_age"},
    ),
    "constant recruitment": ({}, {"entry": "~ 1"}),
}

# For each kind of data, the field work and the arguments that it needs.
_DEPENDENT = {"dependence": "constant", "correct": True}
DATA = {
    "single marks": ({"tags": 1}, {}),
    "double tags": ({}, {"correct": True}),
    "all scars": ({"dependence": 1.5, "scar_probability": 1}, _DEPENDENT | {"scar_probability": 1}),
    "60% of scars": (
        {"dependence": 1.5, "scar_probability": 0.6},
        _DEPENDENT | {"scar_probability": 0.6},
    ),
    "permanent marks": ({"dependence": 1.5, "permanent": 0.3}, _DEPENDENT),
    "removals": ({"removal": 0.15}, {"correct": True}),
    "uneven intervals": ({"years": UNEVEN_YEARS}, {"correct": True}),
}

APPROXIMATE = {
    *("approximate_age", "approximate_entry", "approximate_mixture", "approximate_scar_age"),
    *("entry_distorts", "entry_misfit", "scars_misfit"),
}

Comparison = namedtuple("Comparison", "label estimate se lower upper truth")
Outcome = namedtuple("Outcome", "verdict rates sizes")


def simulated(variable, data, seed, recruitment):
    """The population, its true rates, and the arguments of the matching fit."""
    (varying, model), (field_work, options) = VARIABLES[variable], DATA[data]
    rates = USUAL | varying
    # Recycling would hide any other fault of these models behind the warning that it brings.
    is_isolated = data in ("removals", "uneven intervals") and variable.startswith(("age", "class"))
    if (data == "single marks" or is_isolated) and "retention" not in varying:
        rates, options = rates | {"retention": lambda **_: 1.0}, {"retention": 1}
    population = steady_population.simulate(seed, recruitment, rates, **field_work)
    reading = {"history_column": "ch", "recycled_column": "scar", "group_column": "none"}
    reading["intervals"] = np.diff(field_work.get("years", range(7))).tolist()
    if "entry" in model and data == "uneven intervals" and model["entry"] == "~ 1":
        model = {"entry": "~ gap"}  # the recruits of several years enter together
        options = options | {
            "occasion_covariates": {"gap": ["1 y", *(f"{x} y" for x in reading["intervals"])]}
        }
    return population, rates, model | options | reading


def checked(variable, data, seed=0, recruitment=20_000, confidence="wald"):
    population, rates, arguments = simulated(variable, data, seed, recruitment)
    table = population.table
    if "~ x" not in arguments.values():  # fewer rows are read sooner
        table = table.groupby([*table.columns.drop(["x", "freq"])], as_index=False).freq.sum()
    fit = jstl.fit(table, **arguments, confidence=confidence)
    verdict = "right"
    if fit.status in ("unidentified", "failed"):
        verdict = fit.status
    elif APPROXIMATE & {warning.code for warning in fit.warnings}:
        verdict = "approximate"
    dependence = DATA[data][0].get("dependence", 0)
    of_rates = list(rate_comparisons(fit, rates | {"dependence": lambda **_: dependence}))
    sizes = {row.label: row.numbers for row in fit.corrected_rows or fit.rows}
    truths = {
        "superpopulation": population.superpopulation,
        "abundance[1]": population.abundance[0],
    }
    truths["abundance[7]"] = population.abundance[-1]
    of_sizes = [Comparison(label, *sizes[label], truth) for label, truth in truths.items()]
    return Outcome(verdict, of_rates, of_sizes)


def rate_comparisons(fit, rates):
    for name in dict.fromkeys(
        row.name for row in fit.rows if row.name in rates and row.note != "fixed"
    ):
        table = fit.predict(name)
        if "x" in table:
            table = fit.predict(name, {"x": [-1, 1]})
        if "mixture" in table:  # the classes may come in either order
            table = table.sort_values("estimate").assign(mixture=[1, 2])
        for row in table.to_dict("records"):
            numbers = (row[key] for key in ("estimate", "se", "lower", "upper"))
            at = ", ".join(f"{key}={row[key]}" for key in table.columns[:-5])
            yield Comparison(f"{name}[{at}]", *numbers, float(rates[name](**row)))
