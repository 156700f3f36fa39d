"""Fitting a user's histories, with the likelihood that the study uses."""

import math
from collections.abc import Iterator, Mapping, Sequence

from jstl.data.description import in_brief
from jstl.data.histories import Histories
from jstl.errors import InputError
from jstl.inference.estimates import Row, covariance, rate_rows, size_rows
from jstl.inference.fit import Fit, ranked
from jstl.inference.models import build_model, describe
from jstl.model.counts import TWO_ONE, Counts
from jstl.model.maximum import Status, fit_counts
from jstl.model.population import Group
from jstl.model.rates import Form, Model
from jstl.wording import argument

_NOTABLE_INFLATION = 0.05


def fit_models(data: Histories, models: Sequence[Mapping[str, Form]], correct: bool) -> list[Fit]:
    """A fit for each of `models`, ranked by AIC with the best first.

    If any has rates by group, all give each group its own entry, so that their AICs compare.
    """
    built = dict.fromkeys(build_model(forms, data) for forms in models)
    by_group = any(model.by_group for model in built)
    return ranked(fit_model(data, model, by_group=by_group, correct=correct) for model in built)


def fit_model(
    data: Histories,
    model: Model,
    *,
    by_group: bool = False,
    correct: bool = False,
    recycling: bool = True,
) -> Fit:
    """With `by_group`, each group has its own size and entry.

    `recycling` is false for data that are known to hold no recycled animal.
    """
    if data.needs_histories:
        raise InputError("permanent marks, scars, re-tagging and unread tags cannot be fitted")
    counts = data.counts(by_group)
    _refuse_contradictions(counts, model)
    maximum = fit_counts(counts, model, data.intervals)
    names = data.groups if by_group else []
    plain = [Group(maximum, g) for g in range(len(counts))]
    corrected = [Group(maximum, g, corrected=recycling) for g in range(len(counts))]
    rates = rate_rows(maximum, names)
    sizes, true_sizes = size_rows(plain, names), size_rows(corrected, names)

    inflation, hint = _inflation(sizes, true_sizes)

    status = Status(maximum.status[0])
    warnings = [*data.warnings, *_warnings(status, rates + sizes, counts)]
    if correct and any((part.entrants.value < -1e-6 * part.size).any() for part in corrected):
        warnings.append(
            "A corrected entry fell below 0 and is shown as 0. Superpopulation and abundance keep "
            "the negative value, since dropping it would bias them upward."
        )
    if not correct and hint > _NOTABLE_INFLATION:
        warnings.append(
            f"If animals that lost all their tags were tagged again as new, abundance is inflated "
            f"by about {hint:.0%}. {argument('correct', True)} removes that."
        )
    return Fit(
        model=describe(model),
        status=status.name,
        loglik=float(maximum.loglik[0]),
        # Each group has its size and k - 1 entry shares.
        estimable=len(maximum.x) - int(maximum.nullity[0]) + data.occasions * len(counts),
        observed=int(data.animals.sum()),
        read=in_brief(data) | {"pooled": len(counts) < len(data.groups)},
        warnings=warnings,
        inflation=inflation,
        recycled=float(sum(part.recycled()[0] for part in plain)) if recycling else 0.0,
        rows=rates + sizes,
        corrected_rows=rates + true_sizes if correct else None,
        _covariance=covariance(maximum, plain, rates + sizes),
    )


def _inflation(sizes: list[Row], true_sizes: list[Row]) -> tuple[float, float]:
    """N over the corrected N, less 1. Then that, or if it is unknown, the last abundance's."""
    size, *abundance = (
        plain.estimate / true.estimate - 1 if true.estimate > 0 else math.nan
        for plain, true in zip(sizes, true_sizes, strict=True)
        if plain.group is None and plain.name != "entry"
    )
    known = [value for value in [*abundance, size] if not math.isnan(value)]
    return size, known[-1] if known else math.nan


def _refuse_contradictions(counts: list[Counts], model: Model) -> None:
    if model.retention.fixed == 1 and any(part.recaptures[TWO_ONE].any() for part in counts):
        raise InputError("retention cannot be fixed at 1: some animals lost a tag")
    if model.capture.fixed == 1 and any(
        part.after(1).sum() < part.recaptures.sum() for part in counts
    ):
        raise InputError("capture cannot be fixed at 1: some animals were missed and seen later")
    if model.survival.fixed == model.capture.fixed == model.retention.fixed == 1 and any(
        part.last[:, :-1].any() for part in counts
    ):
        raise InputError("the rates cannot all be fixed at 1: some animals were not seen again")


def _warnings(status: Status, rows: list[Row], counts: list[Counts]) -> Iterator[str]:
    def named(note: str) -> str:
        labels = [row.label for row in rows if row.note == note and row.name != "entry"]
        return ", ".join(labels[:15]) + (f" and {len(labels) - 15} more" if labels[15:] else "")

    if status is Status.failed:
        yield "The optimiser gave up, which is a bug in jstl. Please report it, with the data."
    elif status is Status.unidentified and not any(part.recaptures.any() for part in counts):
        yield "No animal was recaptured, so nothing can be estimated."
    elif status is Status.unidentified:
        yield (
            f"The data cannot separate {named('unidentified')}. They are not shown, and AIC "
            "counts only what can be estimated. A simpler model, or a fixed rate, may help."
        )
    at_bound = named("boundary")
    if at_bound:
        yield (
            f"At a bound of 0 or 1: {at_bound}. The interval shown is from the profile likelihood. "
            "A bound is often a sign of sparse data, and other SEs are then only a rough guide."
        )
