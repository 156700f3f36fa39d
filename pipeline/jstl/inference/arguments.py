"""Checking the arguments of the functions and commands that fit data, and reading their data."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from jstl.checks import builtin, is_number, label, switch, whole_number
from jstl.data.histories import Histories
from jstl.data.occasion_covariates import read_occasion_covariates
from jstl.data.options import Reading
from jstl.data.read import read
from jstl.errors import InputError, choices
from jstl.inference.formula.parsing import parsed
from jstl.inference.formula.spelling import column_named, respelt
from jstl.inference.formula.words import checked_forms, checked_scar_probability
from jstl.inference.gof import captures
from jstl.inference.solve.estimates import Settings
from jstl.model.factors import checked_seed
from jstl.model.parameters import RATES, Form
from jstl.model.wald import BOOTSTRAP_REPLICATES, CONFIDENCE
from jstl.notices import Notice
from jstl.wording import argument


def shared_forms(arguments: Mapping[str, Any]) -> dict[str, Form]:
    return checked_forms({rate: arguments[rate] for rate in (*RATES, "dependence")})


def checked_models(models: Any) -> list[dict[str, Form]]:
    listed = list(models) if isinstance(models, Iterable) else []
    # The R language has no empty dict, so a caller in R passes an empty list instead.
    wordings: list[Any] = [
        {} if isinstance(model, list) and not model else model for model in listed
    ]
    if not wordings or not all(isinstance(wording, Mapping) for wording in wordings):
        raise InputError(
            f"models={models!r}: give a list of dicts, such as [{{}}, {{'survival': 'occasion'}}]"
        )
    return [
        checked_forms(wording, lambda rate, word: f"{rate!r}: {word!r} in models=")
        for wording in wordings
    ]


def prepared(
    data: Any, models: Sequence[Mapping[str, Form]], arguments: Mapping[str, Any]
) -> tuple[Histories, list[dict[str, Form]], Settings]:
    """The histories, the models with their columns spelt as in the data, and the settings."""
    entry, at = arguments.get("entry"), arguments.get("at") or {}
    if entry is not None:
        entry = checked_forms({"entry": entry})["entry"].formula
    if not isinstance(at, Mapping):
        raise InputError(f"{argument('at', at)}: give a dict, such as {{'mass': [10, 20]}}")
    correct, cjs = (switch(name, arguments.get(name)) for name in ("correct", "cjs"))
    confidence, bootstrap = arguments.get("confidence"), arguments["bootstrap"]
    if confidence is not None and label("confidence", confidence) not in CONFIDENCE:
        raise InputError(f"{argument('confidence', confidence)}: {choices(confidence, CONFIDENCE)}")
    if bootstrap is not None:
        bootstrap = (
            whole_number("bootstrap", bootstrap, *BOOTSTRAP_REPLICATES) if bootstrap != 0 else None
        )
    seed = checked_seed(arguments["seed"])
    scar_probability = checked_scar_probability(arguments["scar_probability"])

    histories = read(data, Reading.among(arguments))
    has_column = any(column["role"] == "recycled" for column in histories.source.columns)
    if scar_probability and not has_column and not histories.recycled.any():
        raise InputError(
            f"{argument('scar_probability', scar_probability)} needs to know which animals showed "
            f"a scar: name that column with {argument('recycled_column')}"
        )
    if arguments["group"] is not None:
        histories = histories.only(label("group", arguments["group"]))
    by_occasion = arguments["occasion_covariates"]
    if by_occasion is not None:
        by_occasion = read_occasion_covariates(by_occasion, histories)
        notes = histories.source.notes + by_occasion.notes
        warnings = histories.source.warnings + by_occasion.warnings
        histories = replace(
            histories, source=replace(histories.source, notes=notes, warnings=warnings)
        )
    columns = {*histories.cells, *histories.source.conflicts, "group"}
    columns |= set(by_occasion.columns if by_occasion else ())
    models = [{rate: _respelt(form, columns) for rate, form in forms.items()} for forms in models]
    is_estimate = _is_estimate(arguments.get("c_hat"))
    explained = captures.explained(histories, models, by_occasion) if is_estimate else []
    c_hat, remarks = _c_hat(arguments.get("c_hat"), histories, explained)
    return (
        histories,
        [*map(dict, models)],
        Settings(
            correct=correct,
            cjs=cjs,
            entry=entry and respelt(entry, columns),
            scar_probability=scar_probability,
            by_occasion=by_occasion,
            at={column_named(str(name), columns): values for name, values in at.items()},
            confidence=confidence,
            c_hat=c_hat,
            c_hat_by_group=is_estimate and len(histories.groups) > 1,
            bootstrap=bootstrap,
            seed=seed,
            remarks=remarks,
        ),
    )


def _respelt(form: Form, columns: set[str]) -> Form:
    if not form.formula or not form.formula.startswith("~"):
        return form
    formula = respelt(form.formula, columns)
    return replace(form, formula=formula, by_group="group" in parsed(formula).variables)


def _is_estimate(given: Any) -> bool:
    return isinstance(given, str) and given.strip().lower() == "estimate"


def _c_hat(given: Any, data: Histories, left_out: list[str]) -> tuple[float, tuple[Notice, ...]]:
    """The value of c-hat and any warnings about it. An estimate omits the tests in `left_out`."""
    value = 1 if given is None else builtin(given)
    without = ""
    if _is_estimate(value):
        value = captures.c_hat(captures.components(data), left_out)
        if left_out:
            tests = " or ".join(f"{name} ({captures.MODELLED_BY[name]})" for name in left_out)
            without = f" without test {tests}, because your models already include that"
        if math.isnan(value):
            return 1.0, (
                Notice(
                    "c_hat_of_1",
                    "The data are too sparse for any test of fit, so c-hat is set to 1.",
                ),
            )
        if value < 1:
            return 1.0, (
                Notice(
                    "c_hat_of_1",
                    f"c-hat is estimated at {value:.2f}{without}. That is below 1, so 1 is used.",
                ),
            )
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    if not is_number(value) or not 1 <= value <= 1000:
        raise InputError(
            f"{argument('c_hat', given)}: give a number from 1 to 1000, or the word estimate"
        )
    remarks = [Notice("c_hat_omits_tests", f"c-hat is estimated{without}.")] * bool(without)
    if value > 3:
        remarks.append(
            Notice(
                "large_c_hat",
                f"A c-hat of {value:.2f} is too large to be overdispersion alone. The structure of "
                "the model is probably wrong, and wider confidence intervals do not remove bias. "
                "Run `jstl gof` to see which assumption fails.",
            )
        )
    return float(value), tuple(remarks)
