"""Reading and checking the [[analysis]] tables of a config. docs/studies.md lists the keys."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jstl.checks import Written, builtin, is_number, whole_number
from jstl.errors import InputError, choices
from jstl.inference.formula.parsing import parsed, spelt
from jstl.inference.formula.variables import own_variables
from jstl.inference.formula.words import checked_forms, checked_scar_probability
from jstl.model.parameters import RATES, Entry, Model
from jstl.model.scenario import PARAMETERS
from jstl.model.wald import BOOTSTRAP_REPLICATES, CONFIDENCE
from jstl.study.analyses.analysis import ANALYSES, ANALYSIS, DATA, Analysis

MOST_ANALYSES = 100

_FORMS = (*RATES, "dependence")
_MODEL_KEYS = (
    *_FORMS,
    "entry",
    "scar_probability",
    "cjs",
    "correct",
    "confidence",
    "bootstrap",
    "against",
)
_FUNCTION_KEYS = ("seconds", "timeout", "estimates")
_KEYS = ("name", "data", *_MODEL_KEYS, "function", *_FUNCTION_KEYS)
_TAKEN_NAMES = (
    *PARAMETERS,
    "n",
    "k",
    "abundance",
    "p_value",
    "status",
    "recycled_fraction",
    "coefficient",
    "own_estimate",
)
_RESERVED_NAMES = (*ANALYSES, "N", "k")  # N and k are short for factors on the command line


def listed_analyses(tables: Any) -> tuple[tuple[dict[str, Any], ...], dict[str, Analysis]]:
    """The [[analysis]] tables as plain values, and the checked analyses by name."""
    tables = [tables] if isinstance(tables, Mapping) else [] if tables is None else tables
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(
            "each analysis must be a table: write an [[analysis]] line, and put its keys below "
            "that line"
        )
    if len(tables) > MOST_ANALYSES:
        raise InputError(f"there are {len(tables)} analyses, and the limit is {MOST_ANALYSES}")
    plain = tuple({key: builtin(value) for key, value in table.items()} for table in tables)
    analyses: dict[str, Analysis] = {}
    for i, table in enumerate(plain, 1):
        name = table.get("name")
        if not isinstance(name, str) or not name.strip() or "," in name:
            raise InputError(f"analysis {i} needs a name, in quotes and with no comma")
        if name.strip().lower() in map(str.lower, (*_RESERVED_NAMES, *analyses)):
            raise InputError(
                f"the name {name!r} of analysis {i} is taken: choose another name. Each "
                "analysis's name must differ from the names of the others, and from "
                f"{', '.join(_RESERVED_NAMES)}"
            )
        analyses[name.strip()] = _analysis(table, f" in analysis {name!r}")
    for name, analysis in analyses.items():
        _check_null(name, analysis, ANALYSIS | analyses)
    return plain, analyses


def _check_null(name: str, analysis: Analysis, analyses: Mapping[str, Analysis]) -> None:
    """Check the null model that `against` names.

    Whether the two models are nested depends on the scenarios, so `running/analysis_checks.py`
    checks that.
    """
    if analysis.against is None:
        return
    given, others = f"against = {analysis.against!r} in analysis {name!r}", analyses.keys() - {name}
    if analysis.against not in others:
        raise InputError(f"{given}: {choices(analysis.against, sorted(others))}")
    null = analyses[analysis.against]
    if null.function:
        raise InputError(
            f"{given}: that analysis is a function, so it has no likelihood for a "
            "likelihood-ratio test. Have the function return a p_value instead"
        )
    for key, value, null_value in (
        ("data", analysis.data, null.data),
        ("cjs", analysis.model.cjs, null.model.cjs),
        ("scar_probability", analysis.model.scar_probability, null.model.scar_probability),
    ):
        if value != null_value:
            raise InputError(
                f"{given}: a likelihood-ratio test needs the same {key} in both analyses"
            )


def _analysis(table: dict[str, Any], place: str) -> Analysis:
    def written(key: str, value: object) -> str:
        return f"{key} = {value!r}{place}"

    def one_of(key: str, words: tuple[str, ...]) -> str:
        word = table.get(key, words[0])
        if word not in words:
            raise InputError(f"{written(key, word)}: {choices(word, words)}")
        return str(word)

    for key in table:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}{place}: {choices(key, _KEYS)}")
    data = one_of("data", tuple(DATA))
    if "function" in table:
        return _function_analysis(table, data, written)
    for key in _FUNCTION_KEYS:
        if key in table:
            raise InputError(f"{key}{place} applies only to an analysis that has a function")

    for key in ("correct", "cjs"):
        if not isinstance(table.get(key, False), bool):
            raise InputError(f"{written(key, table[key])}: write true or false, without quotes")
    correct, cjs = table.get("correct", False), table.get("cjs", False)
    if correct and (cjs or data == "R'"):
        cause = (
            "a Cormack-Jolly-Seber model (cjs) does not estimate N"
            if cjs
            else "R' uses only each animal's first tag history and has no recycled animals"
        )
        raise InputError(f"{written('correct', True)}: {cause}, so there is nothing to correct")
    confidence, bootstrap = one_of("confidence", CONFIDENCE), table.get("bootstrap")
    if bootstrap is not None:
        bootstrap = whole_number("bootstrap", bootstrap, *BOOTSTRAP_REPLICATES, written)
        if confidence != "bootstrap":
            raise InputError(f'bootstrap{place} needs confidence = "bootstrap"')
    model, against = _model(table, data, written), table.get("against")
    if against is not None and not isinstance(against, str):
        raise InputError(f"{written('against', against)}: give another analysis's name, in quotes")
    pools_entry = str(table.get("entry")).strip().lower() == "shared"
    return Analysis(
        data,
        model,
        correct,
        confidence,
        bootstrap,
        pools_entry=pools_entry,
        against=against and against.strip(),
    )


def _model(table: dict[str, Any], data: str, written: Written) -> Model:
    forms: dict[str, Any] = checked_forms(
        {key: table.get(key) for key in (*_FORMS, "entry")}, written
    )
    entry = forms.pop("entry").formula if "entry" in forms else "shared"
    formulas = {
        rate: form.as_formula for rate, form in forms.items() if form.formula or form.by_group
    }
    if entry not in ("shared", "group"):
        formulas["entry"] = entry
    for rate, formula in formulas.items():
        known = [*own_variables(rate), "group"]
        for name in parsed(formula).variables:
            if name not in known:
                raise InputError(
                    f"{written(rate, table[rate])}: in a study, {rate} has no variable "
                    f"{spelt(name)}: {choices(name, known)}"
                )
    scar_probability = checked_scar_probability(table.get("scar_probability"), written)
    if scar_probability and data != "scars":
        raise InputError(f'{written("scar_probability", scar_probability)} needs data = "scars"')
    model = Model(**forms, cjs=table.get("cjs", False), scar_probability=scar_probability)
    if entry == "shared":
        return model
    if model.cjs:
        raise InputError(
            f"{written('entry', table['entry'])}: a Cormack-Jolly-Seber model (cjs) has no entry "
            "probabilities"
        )
    if entry == "group":
        return replace(model, entry=Entry(("group",)))
    if "mixture" in parsed(entry).variables and "mixture" not in " ".join(model.formulas.values()):
        raise InputError(
            f"{written('entry', table['entry'])}: entry can depend on mixture only if the formula "
            "for survival or capture has mixture too"
        )
    return replace(
        model, entry=Entry(formula=entry, is_free=False), correct=table.get("correct", False)
    )


def _function_analysis(table: dict[str, Any], data: str, written: Written) -> Analysis:
    function, seconds = table["function"], table.get("seconds", Analysis.seconds)
    if not isinstance(function, str) or not re.fullmatch(r"[\w-]+:\w+", function):
        raise InputError(
            f'{written("function", function)}: write "module:name", for a function in the file '
            "module.py beside the config"
        )
    for key in _MODEL_KEYS:
        if key in table:
            raise InputError(
                f"{written(key, table[key])}: this key does not apply to a function, which fits "
                "the data itself"
            )
    if not is_number(seconds) or not 0 < seconds < 1e6:
        raise InputError(
            f"{written('seconds', seconds)}: give the number of seconds that one call takes"
        )
    timeout = table.get("timeout")
    if timeout is not None and not (is_number(timeout) and timeout > 0):
        raise InputError(
            f"{written('timeout', timeout)}: give the longest time that one call may take, in "
            "seconds"
        )
    names = table.get("estimates", [])
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{written('estimates', names)}: give a list of names, in quotes")
    for name in names:
        if name.lower() in _TAKEN_NAMES or re.search("[,:]", name) or names.count(name) > 1:
            raise InputError(
                f"{written('estimates', names)}: the name {name!r} cannot be used. List each name "
                "once, with no comma or colon, and avoid the names that jstl uses itself: "
                f"{', '.join(_TAKEN_NAMES)}"
            )
    return Analysis(
        data, function=function, seconds=float(seconds), timeout=timeout, estimates=tuple(names)
    )
