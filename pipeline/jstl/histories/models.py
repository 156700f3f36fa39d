"""A user's words for a model, such as survival="occasion", as a checked Model."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from jstl.errors import InputError, choices
from jstl.histories.records import Histories
from jstl.model.factors import probability
from jstl.model.rates import RATES, Form, Model

MOST_RATES = 600
MOST_GROUPS = 50

Wording = Mapping[str, str | float | None]

_FORMS = {
    "constant": Form(),
    "occasion": Form(by_occasion=True),
    "group": Form(by_group=True),
    "both": Form(by_occasion=True, by_group=True),
}


def build_model(wording: Wording, data: Histories, intervals: Sequence[float] | None) -> Model:
    if not isinstance(wording, Mapping):
        raise InputError(f"{wording!r}: give a model as a dict, like {{'survival': 'occasion'}}")
    for rate in wording:
        if rate not in RATES:
            raise InputError(f"a model has no rate {rate!r}: {choices(rate, RATES)}")
    forms = {rate: _form(rate, wording.get(rate)) for rate in RATES}
    if data.tags == 1 and forms["retention"].fixed is None:
        if wording.get("retention") is not None:
            raise InputError(
                "single marks cannot show tag loss: leave retention out, or fix it at a value"
            )
        forms["retention"] = Form(fixed=1.0)
    model = Model(**forms, intervals=_intervals(intervals, data.occasions))

    groups = len(data.groups)
    if uses_groups(model) and not 2 <= groups <= MOST_GROUPS:
        raise InputError(
            f"rates by group need 2 to {MOST_GROUPS} groups, and {data.name} gives {groups}: "
            "name a column with --group-column"
        )
    size = sum(
        (data.occasions if form.by_occasion else 1) * (groups if form.by_group else 1)
        for form in forms.values()
    )
    if size > MOST_RATES:
        raise InputError(
            f"this model has about {size:,} rates, and the limit is {MOST_RATES}: "
            "make some constant, or fit one group at a time with --group"
        )
    return model


def uses_groups(model: Model) -> bool:
    return any(getattr(model, rate).by_group for rate in RATES)


def describe(model: Model) -> str:
    names = {form: name for name, form in _FORMS.items()}
    forms = {rate: getattr(model, rate) for rate in RATES}
    return " ".join(
        f"{rate}={names.get(form) or f'{form.fixed:g}'}" for rate, form in forms.items()
    )


def _form(rate: str, word: str | float | None) -> Form:
    if word is None:
        return Form()
    if isinstance(word, str):
        if form := _FORMS.get(word.strip().lower()):
            return form
        with suppress(ValueError):
            word = float(word)
    if isinstance(word, str):
        raise InputError(f"{rate} = {word!r}: choose from {', '.join(_FORMS)}, or give a value")
    if not (value := probability(rate, word)):
        raise InputError(f"{rate} cannot be fixed at 0: no animal would be seen again")
    return Form(fixed=value)


def _intervals(given: Sequence[float] | None, occasions: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    try:
        lengths = tuple(float(length) for length in given)
    except (TypeError, ValueError):
        lengths = (math.nan,)
    if not all(1e-3 <= length <= 1e3 for length in lengths):
        raise InputError(f"intervals = {given!r}: give numbers from 0.001 to 1000")
    if len(lengths) != occasions - 1:
        raise InputError(
            f"{occasions} occasions have {occasions - 1} intervals, and {len(lengths)} were given"
        )
    return lengths
