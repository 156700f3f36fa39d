"""The cube's variables, declared once: this makes a cube, checks it and documents it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.inference.analyses import ANALYSES
from jstl.model.maximum import Status
from jstl.model.scenario import FACTORS, PARAMETERS
from jstl.planning.forecast import forecast
from jstl.study.config import Study

PENDING = -1  # in whole-number variables, where 0 would pass for a result


class Variable(NamedTuple):
    dims: tuple[str, ...]
    meaning: str
    dtype: str = "float64"
    since: int = 1  # the format in which it came. Older cubes lack it, and go on without it.

    @property
    def fill(self) -> Any:
        return {"float64": np.nan, "bool": False, "str": ""}.get(self.dtype, PENDING)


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
    "observed": Variable(_FIT, "number of tag histories", "int64"),
    "recycled_fraction": Variable((*_RUN, "occasion"), "share of the catch that was recycled"),
    "done": Variable(_RUN, "whether the replicate is written", "bool"),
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
    "double_tagged": Variable(("scenario",), "chance that a new animal gets two tags"),
    "survival": Variable(("scenario",), "chance of living through an interval"),
    "capture": Variable(("scenario",), "chance that an animal present is caught"),
    "retention": Variable(("scenario",), "chance that one tag stays on through an interval"),
    "deaths_before_first_capture": Variable(
        ("scenario",), "whether animals can die before their first capture", "bool"
    ),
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


def in_format(version: int, variables: Mapping[str, Variable] = VARIABLES) -> dict[str, Variable]:
    """Those of `variables` that a cube of this format has."""
    return {name: variable for name, variable in variables.items() if variable.since <= version}


def sizes(study: Study) -> dict[str, int]:
    return {
        "scenario": len(study.scenarios),
        "replicate": study.replicates,
        "analysis": len(ANALYSES),
        "parameter": len(PARAMETERS),
        "occasion": study.occasions,
    }


def attributes(name: str, version: int) -> dict[str, Any]:
    found: dict[str, Any] = {"long_name": VARIABLES[name].meaning}
    if name not in COORDINATES:
        found["coordinates"] = " ".join(
            factor for factor in FACTORS if factor in in_format(version)
        )
    if name == "status":
        found["flag_values"] = [*map(int, Status), PENDING]
        found["flag_meanings"] = " ".join([*Status.__members__, "pending"])
    return found


def fixed_values(study: Study) -> dict[str, NDArray[Any]]:
    """The values of COORDINATES and TRUTHS."""
    scenarios = study.scenarios
    factors = {name: np.array([getattr(s, name) for s in scenarios]) for name in FACTORS}
    truth = np.stack([factors[name] for name in PARAMETERS], axis=-1)
    abundance, entry = np.full((2, len(scenarios), study.occasions), np.nan)
    for i, scenario in enumerate(scenarios):
        abundance[i, : scenario.occasions] = scenario.abundance
        entry[i, : scenario.occasions] = scenario.entry_shares
    limits = forecast(scenarios)
    limit = truth[:, None].repeat(len(ANALYSES), axis=1)  # recycling leaves the rates consistent
    limit[..., PARAMETERS.index("superpopulation")] = limits.superpopulation.T
    return factors | {
        "scenario": np.arange(len(scenarios)),
        "replicate": np.arange(study.replicates),
        "analysis": np.array(ANALYSES, object),
        "parameter": np.array(PARAMETERS, object),
        "occasion": np.arange(1, study.occasions + 1),
        "truth": truth,
        "true_abundance": abundance,
        "true_entry": entry,
        "forecast": limit,
        "forecast_abundance": np.moveaxis(limits.abundance, -1, 0),
    }
