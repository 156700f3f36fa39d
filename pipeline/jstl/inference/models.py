"""A user's words for a model, such as survival="occasion", as a checked `Model`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from jstl.checks import Written, builtin, probability
from jstl.data.histories import Histories
from jstl.errors import InputError, choices
from jstl.model.rates import RATES, Form, Model
from jstl.wording import argument

MOST_RATES = 600
MOST_GROUPS = 50

Wording = Mapping[str, str | float | None]

_FORMS = {
    "constant": Form(),
    "occasion": Form(by_occasion=True),
    "group": Form(by_group=True),
    "both": Form(by_occasion=True, by_group=True),
}


def checked_forms(wording: Wording, written: Written = argument) -> dict[str, Form]:
    """The form of each rate that `wording` speaks of."""
    for rate, word in wording.items():
        if rate not in RATES:
            raise InputError(
                f"{written(rate, word)}: a model has no rate {rate!r}: {choices(rate, RATES)}"
            )
    return {rate: _form(rate, word, written) for rate, word in wording.items() if word is not None}


def build_model(forms: Mapping[str, Form], data: Histories) -> Model:
    """The model with these forms, if it suits the data. Other rates are constant."""
    if data.tags == 1:
        forms = {"retention": Form(fixed=1.0), **forms}
        if forms["retention"].fixed is None:
            raise InputError(
                "single marks cannot show tag loss: leave retention out, or fix it at a value"
            )
    model = Model(**forms)

    groups = len(data.groups)
    if model.by_group and not 2 <= groups <= MOST_GROUPS:
        raise InputError(
            f"rates by group need 2 to {MOST_GROUPS} groups, and {data.name} gives {groups}: "
            f"name a column with {argument('group_column')}"
        )
    size = sum(
        (data.occasions if form.by_occasion else 1) * (groups if form.by_group else 1)
        for form in model.forms.values()
    )
    if size > MOST_RATES:
        raise InputError(
            f"this model has about {size:,} rates, and the limit is {MOST_RATES}: "
            f"make some constant, or fit one group at a time with {argument('group')}"
        )
    return model


def describe(model: Model) -> str:
    names = {form: name for name, form in _FORMS.items()}
    words = [
        names[form] if form.fixed is None else f"{form.fixed:g}" for form in model.forms.values()
    ]
    return " ".join(f"{rate}={word}" for rate, word in zip(RATES, words, strict=True))


def _form(rate: str, word: Any, written: Written) -> Form:
    word = builtin(word)
    if isinstance(word, str):
        if word.strip().lower() in _FORMS:
            return _FORMS[word.strip().lower()]
        with suppress(ValueError):
            word = float(word)
    if isinstance(word, str):
        raise InputError(f"{written(rate, word)}: choose from {', '.join(_FORMS)}, or give a value")
    value = probability(rate, word, written)
    if not value:
        raise InputError(f"{written(rate, word)}: at 0, no animal would be seen again")
    return Form(fixed=value)
