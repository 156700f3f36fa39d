"""Fitting a user's histories, with the likelihood that the study uses."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jstl.errors import InputError
from jstl.histories.estimates import Row, rate_rows, size_rows
from jstl.histories.models import Wording, build_model, describe, uses_groups
from jstl.histories.options import Reading
from jstl.histories.read import read
from jstl.histories.records import Histories
from jstl.histories.result import FitResult
from jstl.model import fit as kernel
from jstl.model.counts import TWO_ONE, Counts
from jstl.model.fit import Status
from jstl.model.population import Group
from jstl.model.rates import Model

_NOTABLE_INFLATION = 0.05


def fit(
    data: Any,
    *,
    survival: str | float | None = None,
    capture: str | float | None = None,
    retention: str | float | None = None,
    correct: bool = False,
    group: str | None = None,
    **reading: Any,
) -> FitResult:
    """Fit the tag-loss model to histories in a file, a DataFrame or an array.

    Each rate is "constant" (the default), "occasion", "group", "both", or a value to fix it at.
    `correct` also removes the recycling bias, and `group` fits one group alone. `reading` takes
    the command's flags for files, such as tags, intervals, group_column and impossible.
    """
    wording = {"survival": survival, "capture": capture, "retention": retention}
    return compare(data, [wording], correct=correct, group=group, **reading)[0]


def compare(
    data: Any,
    models: Sequence[Wording],
    *,
    correct: bool = False,
    group: str | None = None,
    **reading: Any,
) -> list[FitResult]:
    """Fit several models, each like {"survival": "occasion"}, and rank them by AIC, best first.

    If any has rates by group, all give each group its own entry, so that their AICs compare.
    """
    if not models:
        raise InputError("give at least one model")
    options = Reading.of(reading)
    histories = read(data, options)
    if group is not None:
        histories = histories.only(str(group))
    built = dict.fromkeys(build_model(words, histories, options.intervals) for words in models)
    counts = histories.counts(by_group=any(map(uses_groups, built)))
    results = [fit_counts(histories, counts, model, correct) for model in built]
    return sorted(results, key=lambda result: (math.isnan(result.aic), result.aic))


def fit_counts(
    data: Histories, counts: list[Counts], model: Model, correct: bool, recycling: bool = True
) -> FitResult:
    """`counts` has one member for pooled groups, or one for each.

    `recycling` is false for data that are known to hold no recycled animal.
    """
    _refuse_contradictions(counts, model)
    fitted = kernel.fit(counts, model)
    names = data.groups if len(counts) > 1 else []
    plain = [Group(fitted, g) for g in range(len(counts))]
    corrected = [Group(fitted, g, corrected=recycling) for g in range(len(counts))]
    rates = rate_rows(fitted, names)
    sizes, true_sizes = size_rows(plain, names), size_rows(corrected, names)

    # Where N is not identified, the last abundance that is shows the inflation instead.
    pairs = [p for p in zip(sizes, true_sizes, strict=True) if p[0].group is None]
    ratios = [a.estimate / b.estimate for a, b in pairs if a.name != "entry" and b.estimate > 0]
    inflation = ratios[0] - 1 if pairs[0][1].estimate > 0 else math.nan
    hint = ratios[-1] - 1 if ratios and math.isnan(inflation) else inflation

    status = Status(fitted.status[0])
    warnings = list(_warnings(status, rates + sizes, counts))
    if correct and any((part.entrants.value < -1e-6 * part.size).any() for part in corrected):
        warnings.append(
            "A corrected entry fell below 0 and is shown as 0. Superpopulation and abundance keep "
            "the negative value, since dropping it would bias them upward."
        )
    if not correct and hint > _NOTABLE_INFLATION:
        warnings.append(
            f"If animals that lost all their tags were tagged again as new, abundance is inflated "
            f"by about {hint:.0%}. --correct removes that."
        )
    return FitResult(
        model=describe(model),
        status=status.name,
        loglik=float(fitted.loglik[0]),
        # Each group has its size and k - 1 entry shares.
        estimable=len(fitted.x) - int(fitted.lost[0]) + data.occasions * len(counts),
        observed=int(np.abs(data.number).sum()),
        read=_summary(data, counts),
        warnings=warnings,
        inflation=inflation,
        recycled=float(sum(part.recycled()[0] for part in plain)) if recycling else 0.0,
        _rows=rates + sizes,
        _corrected_rows=rates + true_sizes if correct else None,
    )


def _summary(data: Histories, counts: list[Counts]) -> dict[str, Any]:
    animals = np.abs(data.number)
    sizes = np.bincount(data.group, animals)
    return {
        "source": data.name,
        "animals": int(animals.sum()),
        "occasions": data.occasions,
        "tags": data.tags,
        "double_tagged": int(sum(part.first[1].sum() for part in counts)),
        "losses": int(animals[data.number < 0].sum()),
        "groups": {name: int(size) for name, size in zip(data.groups, sizes, strict=False)},
        "pooled": len(counts) < len(data.groups),
        "notes": data.notes,
    }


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
    if at_bound := named("boundary"):
        yield (
            f"At a bound of 0 or 1: {at_bound}. The interval shown is from the profile likelihood. "
            "A bound is often a sign of sparse data, and other SEs are then only a rough guide."
        )
