"""The cube's variables. This one declaration is used to make, check and document a cube."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.inference.solve.maximum import Status
from jstl.model.factors import CONSTANT
from jstl.model.parameters import RATES
from jstl.model.scenario import FACTORS, OPTIONAL_FACTORS, PARAMETERS
from jstl.study.analyses.analysis import MESSAGE
from jstl.study.analyses.limits import limits
from jstl.study.config.study import Study

PENDING = -1  # in whole-number variables, where 0 would pass for a result


class Variable(NamedTuple):
    dims: tuple[str, ...]
    meaning: str
    dtype: str = "float64"
    since: int = 1  # the first format that has it. Older cubes work without it.

    @property
    def in_memory(self) -> Any:
        return object if self.dtype == "str" else self.dtype

    @property
    def fill(self) -> Any:
        return {"float64": np.nan, "bool": False, "str": ""}.get(self.dtype, PENDING)


RATE_NAMES = tuple(f"{rate}_name" for rate in RATES)
SCENARIO_LABELS = (*FACTORS, *OPTIONAL_FACTORS, *RATE_NAMES, "intervals")
EQUAL = "equal"  # the label of intervals that are all 1

_RUN = ("scenario", "replicate")
_FIT = (*_RUN, "analysis")

# What tasks write.
RESULTS = {
    "estimate": Variable((*_FIT, "parameter"), "maximum likelihood estimate"),
    "se": Variable((*_FIT, "parameter"), "standard error"),
    "lower": Variable((*_FIT, "parameter"), "lower end of the 95% interval"),
    "upper": Variable((*_FIT, "parameter"), "upper end of the 95% interval"),
    "abundance": Variable((*_FIT, "occasion"), "estimated animals present"),
    "abundance_se": Variable((*_FIT, "occasion"), "standard error of abundance"),
    "entry": Variable((*_FIT, "occasion"), "estimated share of N first present"),
    "status": Variable(_FIT, "how the fit ended", "int8"),
    "loglik": Variable(_FIT, "log-likelihood at the maximum"),
    "aic": Variable(_FIT, "Akaike's information criterion", since=3),
    "p_value": Variable(_FIT, "p-value of the analysis's test", since=3),
    "coefficient": Variable((*_FIT, "term"), "a formula's coefficient, on the link scale", since=3),
    "coefficient_se": Variable((*_FIT, "term"), "standard error of the coefficient", since=3),
    "own_estimate": Variable((*_FIT, "own_name"), "an estimate from a user's function", since=3),
    "own_se": Variable((*_FIT, "own_name"), "standard error of that function's estimate", since=3),
    "own_lower": Variable((*_FIT, "own_name"), "lower limit of that function's interval", since=3),
    "own_upper": Variable((*_FIT, "own_name"), "upper limit of that function's interval", since=3),
    "observed": Variable(_FIT, "number of tag histories", "int64"),
    MESSAGE: Variable(_FIT, "why the analysis failed", "str", since=2),
    "recycled_fraction": Variable((*_RUN, "occasion"), "share of the catch that was recycled"),
    "done": Variable(_RUN, "whether all its analyses are written", "bool"),
}

# What follows from the config alone.
COORDINATES = {
    "scenario": Variable(("scenario",), "scenario number, from 0", "int64"),
    "replicate": Variable(("replicate",), "replicate number, from 0", "int64"),
    "analysis": Variable(("analysis",), "which histories were fitted, and how", "str"),
    "parameter": Variable(("parameter",), "what was estimated", "str"),
    "occasion": Variable(("occasion",), "sampling occasion, from 1", "int64"),
    "superpopulation": Variable(("scenario",), "animals ever present", "int64"),
    "occasions": Variable(("scenario",), "number of sampling occasions", "int64"),
    "double_tagged": Variable(("scenario",), "probability that a new animal gets two tags"),
    "survival": Variable(("scenario",), "apparent survival probability"),
    "capture": Variable(("scenario",), "capture probability"),
    "retention": Variable(("scenario",), "tag retention probability"),
    "deaths_before_first_capture": Variable(
        ("scenario",), "whether animals can die before their first capture", "bool"
    ),
    "dependence": Variable(("scenario",), "log odds ratio between the fates of two tags", since=2),
    "permanent": Variable(
        ("scenario",), "probability that a new animal gets a permanent mark", since=2
    ),
    "retagging": Variable(("scenario",), "probability that lost tags are replaced", since=2),
    "removal": Variable(("scenario",), "probability of loss on capture", since=3),
    "intervals": Variable(("scenario",), "times between the occasions", "str", since=3),
    "term": Variable(("term",), "the rate and term of a coefficient", "str", since=3),
    "own_name": Variable(("own_name",), "what a function estimated", "str", since=3),
    **{
        name: Variable(("scenario",), f"how {rate} varies", "str", since=2)
        for rate, name in zip(RATES, RATE_NAMES, strict=True)
    },
    "assumes": Variable(("analysis",), "what the analysis takes to be true", "str", since=2),
}
TRUTHS = {
    "truth": Variable(("scenario", "parameter"), "true value"),
    "true_abundance": Variable(("scenario", "occasion"), "expected animals present"),
    "true_entry": Variable(("scenario", "occasion"), "true share of N first present"),
    "forecast": Variable(("scenario", "analysis", "parameter"), "large-sample estimate"),
    "forecast_abundance": Variable(("scenario", "analysis", "occasion"), "large-sample abundance"),
}
VARIABLES = RESULTS | TRUTHS | COORDINATES
FORMAT_VERSION = max(variable.since for variable in VARIABLES.values())


def variables_of(
    study: Study, version: int, among: Mapping[str, Variable] = VARIABLES
) -> dict[str, Variable]:
    """The variables that a study's cube has in this format. Some need an [[analysis]] table."""
    has_formulas = any(analysis.model.formulas for analysis in study.analyses.values())
    is_used = {"term": has_formulas, "own_name": bool(study.own_names)}
    return {
        name: variable
        for name, variable in among.items()
        if variable.since <= version
        and (name != MESSAGE or study.listed)
        and is_used.get(variable.dims[-1], True)
    }


def sizes(study: Study) -> dict[str, int]:
    return {
        "scenario": len(study.scenarios),
        "replicate": study.replicates,
        "analysis": len(study.analyses),
        "parameter": len(PARAMETERS),
        "occasion": study.occasions,
        "term": len(study.terms),
        "own_name": len(study.own_names),
    }


def attributes(name: str, version: int) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": VARIABLES[name].meaning}
    if name not in COORDINATES and name != MESSAGE:
        labels = [*SCENARIO_LABELS, *["assumes"] * ("analysis" in VARIABLES[name].dims)]
        attrs["coordinates"] = " ".join(
            label for label in labels if VARIABLES[label].since <= version
        )
    if name == "status":
        attrs["flag_values"] = [*map(int, Status), PENDING]
        attrs["flag_meanings"] = " ".join([*Status.__members__, "pending"])
    return attrs


def fixed_values(study: Study) -> dict[str, NDArray[Any]]:
    """The values of COORDINATES and TRUTHS."""
    scenarios = study.scenarios
    factors = {
        name: np.array([s.mean(name) if name in RATES else getattr(s, name) for s in scenarios])
        for name in (*FACTORS, *OPTIONAL_FACTORS)
    }
    for rate, name in zip(RATES, RATE_NAMES, strict=True):
        names = [getattr(getattr(s, rate), "name", CONSTANT) for s in scenarios]
        factors[name] = np.array(names, object)
    truth = np.stack([factors[name] for name in PARAMETERS], axis=-1)
    abundance, entry = np.full((2, len(scenarios), study.occasions), np.nan)
    for i, scenario in enumerate(scenarios):
        abundance[i, : scenario.occasions] = scenario.abundance
        entry[i, : scenario.occasions] = scenario.entry_shares
    limit, abundance_limit = limits(scenarios, len(study.analyses))
    return factors | {
        "scenario": np.arange(len(scenarios)),
        "replicate": np.arange(study.replicates),
        "analysis": np.array([*study.analyses], object),
        "assumes": np.array([analysis.assumes for analysis in study.analyses.values()], object),
        "parameter": np.array(PARAMETERS, object),
        "occasion": np.arange(1, study.occasions + 1),
        "term": np.array(study.terms, object),
        "own_name": np.array(study.own_names, object),
        "intervals": np.array(
            [" ".join(f"{x:g}" for x in s.intervals or ()) or EQUAL for s in scenarios], object
        ),
        "truth": truth,
        "true_abundance": abundance,
        "true_entry": entry,
        "forecast": limit,
        "forecast_abundance": abundance_limit,
    }
