"""A user's words for a model, such as survival="occasion", as a checked `Model`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from jstl.checks import Written, builtin, probability
from jstl.data.histories import Histories
from jstl.errors import InputError, choices
from jstl.inference.formula.parsing import parsed
from jstl.model.factors import MOST_GROUPS, dependence
from jstl.model.parameters import RATES, Form, Model
from jstl.wording import argument

MOST_RATES = 600

Wording = Mapping[str, str | float | None]

_NAMES = (*RATES, "dependence", "entry")
_FORMS = {
    "constant": Form(),
    "occasion": Form(by_occasion=True),
    "group": Form(by_group=True),
    "both": Form(by_occasion=True, by_group=True),
}


def checked_forms(wording: Wording, written: Written = argument) -> dict[str, Form]:
    """The form of each rate in `wording`. A word or formula for entry is kept as its `formula`."""
    for rate, word in wording.items():
        if rate not in _NAMES:
            raise InputError(
                f"{written(rate, word)}: a model has no rate {rate!r}: {choices(rate, _NAMES)}"
            )
    return {rate: _form(rate, word, written) for rate, word in wording.items() if word is not None}


def checked_scar_probability(given: Any, written: Written = argument) -> float | None:
    if given is None:
        return None
    value = probability("scar_probability", given, written)
    if not value:
        raise InputError(
            f"{written('scar_probability', given)}: no scar would be seen, so leave it out"
        )
    return value


def build_model(
    forms: Mapping[str, Form],
    data: Histories,
    cjs: bool = False,
    scar_probability: float | None = None,
) -> Model:
    """The model with these rates, if it suits the data. The others are constant."""
    rates: dict[str, Any] = {rate: form for rate, form in forms.items() if rate != "entry"}
    if data.tags == 1 and not data.permanent.any() and not scar_probability:
        rates.setdefault("retention", Form(fixed=1.0))
        if rates["retention"].fixed is None:
            raise InputError(
                "single marks cannot show tag loss, so tag retention cannot be estimated: leave "
                "retention out, or fix it at a value"
            )
    if data.tags == 1 and forms.get("dependence", Model.dependence) != Model.dependence:
        raise InputError(
            f"{argument('dependence')} describes the losses of an animal's two tags, but these "
            "animals have only one"
        )
    model = Model(**rates, cjs=cjs, scar_probability=scar_probability)

    groups = len(data.groups)
    if model.by_group and not 2 <= groups <= MOST_GROUPS:
        raise InputError(
            f"rates by group need 2 to {MOST_GROUPS} groups, and {data.name} gives {groups}: "
            f"name a column with {argument('group_column')}"
        )
    size = sum(
        (data.occasions if form.by_occasion else 1) * (groups if form.by_group else 1)
        for form in model.forms.values()
        if not form.formula
    )
    if size > MOST_RATES:
        raise InputError(
            f"this model has about {size:,} rates, and the limit is {MOST_RATES}: "
            f"make some rates constant, or fit one group at a time with {argument('group')}"
        )
    return model


def describe(model: Model) -> str:
    names = {form: name for name, form in _FORMS.items()}
    words = [
        f"{rate}={form.formula or names.get(form) or f'{form.fixed:g}'}"
        for rate, form in model.all_forms.items()
        if (rate, form) != ("dependence", Model.dependence)
    ]
    words += [f"entry={model.entry.formula}"] * (not model.entry.is_free)
    if model.scar_probability:
        words.append(f"scar_probability={model.scar_probability:g}")
    return " ".join([*words, *["cjs"] * model.cjs])


def _form(rate: str, word: Any, written: Written) -> Form:
    word = builtin(word)
    if rate == "entry":
        return Form(formula=_entry(word, written))
    if isinstance(word, str):
        if word.strip().lower() in _FORMS:
            return _FORMS[word.strip().lower()]
        if word.lstrip().startswith("~"):
            return _formula(rate, word, written)
        with suppress(ValueError):
            word = float(word)
    if isinstance(word, str):
        raise InputError(
            f"{written(rate, word)}: choose from {', '.join(_FORMS)}, or give a value, or a "
            "formula that begins with ~"
        )
    if rate == "dependence":
        return Form(fixed=dependence(word, written))
    value = probability(rate, word, written)
    if not value:
        raise InputError(f"{written(rate, word)}: at 0, no animal would ever be recaptured")
    return Form(fixed=value)


def _entry(word: Any, written: Written) -> str:
    if isinstance(word, str) and word.strip().lower() in ("shared", "group"):
        return word.strip().lower()
    if not isinstance(word, str) or not word.lstrip().startswith("~"):
        raise InputError(
            f"{written('entry', word)}: choose shared or group, or give a formula that begins "
            f"with ~. For constant recruitment, write {written('entry', '~ 1')}"
        )
    return _formula("entry", word, written).as_formula


def _formula(rate: str, text: str, written: Written) -> Form:
    body = text.strip().removeprefix("~").strip()
    if body == "1":
        return Form()
    try:
        variables = parsed(f"~ {body}").variables
    except InputError as error:
        raise InputError(f"{written(rate, text[:200])}: {error}") from None
    return Form(by_group="group" in variables, formula=f"~ {body}")
