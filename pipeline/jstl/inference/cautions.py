"""A fit's warnings."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.default_entry import describe_entry
from jstl.inference.entry_check import lead_of_the_default, most_bent_rate
from jstl.inference.estimates import Estimates, Settings, coefficients
from jstl.inference.formulas import parsed
from jstl.inference.gof.scars import scar_counts
from jstl.inference.maximum import Status
from jstl.inference.remedies import remedy_for
from jstl.inference.variables import OWN
from jstl.model.parameters import Model
from jstl.numerics.arrays import Array
from jstl.wording import argument

_NOTABLE_INFLATION = 0.05
_FEW_RECAPTURES = 20
_FAR_BEHIND = 10  # in AIC
_LEVEL_FOR_SCARS = 0.001


def cautions(
    data: Histories, model: Model, found: Estimates, settings: Settings, inflation: float
) -> Iterator[str]:
    correct = settings.correct
    yield from _of_status(data, model, found)
    yield from _of_data(data)
    yield from _of_formulas(data, model, found)
    yield from _of_entry(model, found, settings)
    yield from _of_scars(data, model, found)
    yield from _of_approximations(data, model, found, correct)
    if correct:
        yield from _of_correction(data, found)
    if correct and found.negative_entry:
        yield (
            "A corrected entry fell below 0 and is shown as 0. Superpopulation and abundance keep "
            "the negative value, since dropping it would bias them upward."
        )
    if not correct and inflation > _NOTABLE_INFLATION:
        unless = " and showed no scar" if data.recycled.any() else ""
        yield (
            f"If animals that lost all their tags were tagged again as new{unless}, abundance is "
            f"inflated by about {inflation:.0%}. {argument('correct', True)} removes that."
        )


def _of_status(data: Histories, model: Model, found: Estimates) -> Iterator[str]:
    def named(note: str) -> str:
        rows = [
            row for row in found.rates + found.sizes if row.standing == note and row.name != "entry"
        ]
        labels = [row.label for row in rows]
        if not labels and found.status is not Status.ok:
            labels = [f"{c.rate} {c.term}" for c in coefficients(found) if c.note == note]
        return ", ".join(labels[:15]) + (f" and {len(labels) - 15} more" if labels[15:] else "")

    if found.status is Status.failed:
        yield "The optimiser gave up, which is a bug in jstl. Please report it, with the data."
    elif found.status is Status.unidentified and not np.any(data.caught.sum(axis=1) > 1):
        yield "No animal was recaptured, so nothing can be estimated."
    elif found.status is Status.unidentified:
        yield (
            f"The data cannot separate {named('unidentified') or 'the entry shares'}. They are not "
            f"shown, and AIC counts only what can be estimated. {remedy_for(found)}"
        )
    if model.dependence.fixed is None and not data.permanent.any() and not model.scar_probability:
        remedy = f"Fix it at a value, as with {argument('dependence', 1.5)}."
        if data.recycled.any():
            remedy = f"Give {argument('scar_probability')}, and the scars will estimate it."
        yield (
            "Dependence cannot be estimated without permanent marks or counted scars, since an "
            f"animal that loses both its tags looks dead. {remedy}"
        )
    if named("boundary"):
        infinite = ", or for dependence at infinity" * ("dependence" in named("boundary"))
        yield (
            f"At a bound of 0 or 1{infinite}: {named('boundary')}. A bound is often a sign of "
            "sparse data, and other SEs are then only a rough guide."
        )


def _of_data(data: Histories) -> Iterator[str]:
    caught = data.animals @ data.caught
    recaptures = int(caught.sum() - data.animals.sum())
    if 0 < recaptures < _FEW_RECAPTURES:
        few = "is only 1 recapture" if recaptures == 1 else f"are only {recaptures} recaptures"
        yield (
            f"There {few}. With so few, the estimates may be far out, and the SEs mean little. Go "
            "by the intervals."
        )
    if not caught.all():
        empty = ", ".join(np.array(data.occasion_names)[caught == 0])
        yield (
            f"No animal was caught at occasion {empty}. If there was no sampling then, that biases "
            f"the estimates: leave it out and give {argument('intervals')}, or let capture vary by "
            "occasion."
        )


def _of_scars(data: Histories, model: Model, found: Estimates) -> Iterator[str]:
    scars, (foreseen, se) = data.animals @ data.recycled, found.recycled
    estimate_it = argument("dependence", "constant")
    if model.scar_probability:
        seen, expected, p = scar_counts(found)
        if p < _LEVEL_FOR_SCARS:
            yield (
                f"The scars do not fit the model. By occasion there are {_listed(seen)}, where it "
                f"expects {_listed(expected)}. If the scar probability is wrong, or changed during "
                "the study, the dependence, survival and N are biased."
            )
        if data.tags == 2 and model.dependence == Model.dependence:
            yield (
                "The model takes an animal's two tags to be lost independently. If they are not, "
                f"the number of scars biases survival and retention. {estimate_it} estimates that."
            )
    elif scars > foreseen + 3 * np.hypot(se, np.sqrt(abs(foreseen))):
        yield (
            f"{scars:,} animals showed a scar, but the model foresees only {foreseen:,.0f}. Tags "
            f"may be falling off together, which biases survival and abundance. {estimate_it} "
            f"with {argument('scar_probability')} estimates that. If every recycled animal shows "
            "a scar, the uncorrected N still holds."
        )


def _listed(counts: Array) -> str:
    return ", ".join(f"{count:.0f}" for count in counts)


def _of_entry(model: Model, found: Estimates, settings: Settings) -> Iterator[str]:
    design = found.solution.design
    if bent := most_bent_rate(found):
        fitted, conditional = bent
        remedy = f"Give {argument('entry')} a formula with more terms."
        if design.profiles_entry:
            remedy = (
                "Even with no entry at some occasions, the rates imply more new animals than were "
                "caught. Untagged animals may differ from tagged ones: see `jstl gof`."
            )
        yield (
            f"The model of entry, {describe_entry(model.entry)}, bends the rates by more than "
            f"chance: {fitted.label} is {fitted.estimate:.3f}, but {conditional.estimate:.3f} "
            f"conditional on first capture. The numbers of animals are biased too. {remedy}"
        )
    if (lead := lead_of_the_default(found, settings.by_occasion)) > _FAR_BEHIND:
        yield (
            f"The model of entry, {describe_entry(model.entry)}, fits badly: leaving out "
            f"{argument('entry')} lowers the AIC by {lead:,.0f}. Abundance and births may be far "
            "out."
        )
    by_class = "entry" in design.rates and "mixture" in design.rates["entry"].axes
    if "mixture" in design.rates["survival"].axes and not by_class and not design.cjs:
        formula = f"{describe_entry(model.entry)} + mixture"
        yield (
            "These estimates are approximate if the population is older than the study, since the "
            "class that survives better is then commoner at the first occasion than among later "
            f"recruits. {argument('entry', formula)} allows for that."
        )


def _of_approximations(
    data: Histories, model: Model, found: Estimates, correct: bool
) -> Iterator[str]:
    """docs/checks.md measures each of these."""
    design = found.solution.design
    by_age = [design.rates[name] for name in ("survival", "capture")]
    by_age = [rate for rate in by_age if "age" in rate.axes]
    if "age" in design.rates["survival"].axes and not model.cjs:
        yield (
            "N gives the animals that were never caught the survival of age 0. That is right for "
            "transients. If it is tagging that harms new animals, N is too high: write just_tagged "
            "in place of the age."
        )
    has_harm = "just_tagged" in design.rates["survival"].axes
    if not by_age and not has_harm and design.classes == 1:
        return
    scars = data.animals @ data.recycled
    recycled = sum(group.recycled.value.sum() for group in found.solution.point.groups)
    unscarred = (
        recycled * (1 - model.scar_probability) if model.scar_probability else recycled - scars
    )
    # Some recycled animals pass for new ones, beyond the error in a count of scars.
    hidden = unscarred > max(
        0.01 * data.animals.sum(), 2 * np.nan_to_num(found.recycled[1]) * bool(scars)
    )
    names = " and ".join(rate.name for rate in by_age)
    if by_age and hidden:
        opening = (
            "The correction is approximate."
            if correct
            else "If tagless animals were tagged again as new, these estimates are approximate."
        )
        yield (
            f"{opening} A recycled animal's history begins again at age 0, which biases {names} "
            "by age, and so the abundance."
        )
    elif scars and not all(rate.has_two_ages() for rate in by_age):
        yield (
            "These estimates are approximate. An animal with a scar is taken to be of age 1, but "
            f"may be older, which biases {names} by age."
        )
    if has_harm and recycled > 0.01 * data.animals.sum():
        yield (
            "The model takes a recycled animal to be harmed again when it is tagged again. If only "
            "an animal's very first capture harms it, these estimates are approximate."
        )
    if correct and hidden and design.classes > 1:
        yield (
            "The correction is approximate under a mixture. The fit gives recycled animals the "
            "class shares of new ones, though they are mostly of the class that is caught more."
        )


def is_costly(size: Any, corrected: Any, recycled: Any, recycled_se: Any) -> Any:
    """Whether a correction is likely to add more error than it removes: see docs/trust.md."""
    return (size > 1.01 * corrected) & (recycled < 2 * recycled_se)


def _of_correction(data: Histories, found: Estimates) -> Iterator[str]:
    groups = {row.group for row in found.corrected}
    there = {group: _certainly_there(data, group) for group in groups}
    floors = [(row, there[row.group][row.occasion]) for row in found.corrected]
    too_low = [
        (row, least) for row, least in floors if row.name != "entry" and row.estimate < least - 0.5
    ]
    if too_low:
        row, least = too_low[0]
        others = f", and {len(too_low) - 1} more are too low as well" if too_low[1:] else ""
        yield (
            f"The corrected {row.label} is {row.estimate:,.1f}, but at least {least:,} animals "
            f"were certainly there{others}. The correction has taken off too many."
        )
    if is_costly(found.sizes[0].estimate, found.corrected[0].estimate, *found.recycled):
        yield (
            "The data say little about how many animals were recycled, so the correction is likely "
            "to cost more in variance than it removes in bias. Report both estimates."
        )


def _certainly_there(data: Histories, group: str | None) -> dict[int | None, int]:
    """By occasion, and under None in all. Histories that span one occasion are of two animals."""
    own = data if group is None else data.part(data.group == data.groups.index(group))
    since_first = np.logical_or.accumulate(own.caught, axis=1)
    until_last = np.logical_or.accumulate(own.caught[:, ::-1], axis=1)[:, ::-1]
    by_occasion = own.animals @ (since_first & until_last)
    # Nor can one that ended in a removal, or had a permanent mark, be followed by another.
    final = (own.removed | own.permanent)[:, None]
    in_all = np.max(own.animals @ (since_first & (until_last | final)))
    return {None: int(in_all), **dict(enumerate(by_occasion.tolist(), 1))}


def _of_formulas(data: Histories, model: Model, found: Estimates) -> Iterator[str]:
    formulas = list(model.formulas.values())
    for text in formulas:
        if power := re.search(r"(?:^|[~+])\s*(\w+)\s*(?:\^|\*\*)\s*(\d)\s*(?:$|\+)", text):
            name, degree = power.groups()
            if text.count("(", 0, power.start(1)) == text.count(")", 0, power.start(1)):
                yield (
                    f"In a formula, {name}^{degree} is only {name}. For a curve, write "
                    f"poly({name}, {degree})."
                )
    written = [
        text for rate, text in model.formulas.items() if rate != "entry" or not model.entry.is_free
    ]
    for name, timed in (
        ("Time", "elapsed"),
        ("Age", "elapsed_age"),
        ("tag_age", "elapsed_tag_age"),
    ):
        if len(set(data.intervals or ())) > 1 and any(
            name in parsed(text).numbers for text in written
        ):
            yield (
                f"The intervals are uneven, and {name} counts occasions and not time. For an "
                f"effect of the time that has passed, write {timed} in its place."
            )
    for name in dict.fromkeys(name for text in formulas for name in parsed(text).variables):
        alike = [column for column in data.cells if column.casefold() == name.casefold()]
        if name in OWN and alike:
            yield (
                f"In a formula, {name} is the model's own variable. For the file's column of that "
                f"name, put it in backticks: `{alike[0]}`."
            )
