"""The warnings of a fit: checks of the data, the model's assumptions and the estimates.

docs/trust.md says when each warning is given. intervals/choice.py adds those about intervals.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.diagnostics.covariate_cautions import covariate_cautions
from jstl.inference.diagnostics.entry_check import delta_aic_from_default, most_distorted_rate
from jstl.inference.diagnostics.known_alive import below_known_alive
from jstl.inference.diagnostics.remedies import remedy_for
from jstl.inference.diagnostics.sampling_cautions import sampling_cautions
from jstl.inference.formula.default_entry import describe_entry
from jstl.inference.formula.parsing import parsed
from jstl.inference.formula.variables import BUILT_IN
from jstl.inference.gof.scars import scar_counts
from jstl.inference.solve.estimates import Estimates, Settings, coefficients
from jstl.inference.solve.maximum import Status
from jstl.model.parameters import Model
from jstl.notices import Notice
from jstl.numerics.arrays import Array
from jstl.wording import argument

_NOTABLE_INFLATION = 0.05
_LARGE_DELTA_AIC = 10
_SCAR_TEST_LEVEL = 0.001


def cautions(
    data: Histories, model: Model, fitted: Estimates, settings: Settings, inflation: float
) -> Iterator[Notice]:
    """The warnings, in the order shown. `inflation` is the relative bias from recycling."""
    correct = settings.correct
    yield from _status_warnings(data, model, fitted)
    yield from sampling_cautions(data, model, settings)
    yield from covariate_cautions(data, model, settings)
    yield from _formula_warnings(data, model, fitted)
    yield from _entry_warnings(model, fitted, settings)
    yield from _scar_warnings(data, model, fitted)
    yield from _approximation_warnings(data, model, fitted, correct)
    yield from below_known_alive(data, fitted.sizes, fitted.corrected if correct else [])
    if correct:
        yield from _correction_warnings(fitted)
    if correct and fitted.negative_entry:
        yield (
            Notice(
                "negative_entry",
                "The correction for recycling made an entry probability negative, and that "
                "probability is shown as 0. The superpopulation size and the abundances still "
                "include the negative value, because dropping it would bias them upward.",
            )
        )
    if not correct and inflation > _NOTABLE_INFLATION:
        unless = " and showed no scar" if data.recycled.any() else ""
        yield (
            Notice(
                "not_corrected",
                f"If animals that lost all their tags were tagged again as new{unless}, abundance "
                f"is inflated by about {inflation:.0%}. Use {argument('correct', True)} to remove "
                "that bias.",
            )
        )


def _status_warnings(data: Histories, model: Model, fitted: Estimates) -> Iterator[Notice]:
    def labels_with(note: str) -> str:
        rows = [
            row
            for row in fitted.rates + fitted.sizes
            if row.standing == note and row.name != "entry"
        ]
        labels = [row.label_with(data.occasion_names) for row in rows]
        if not labels and fitted.status is not Status.ok:
            labels = [f"{c.rate} {c.term}" for c in coefficients(fitted) if c.note == note]
        return ", ".join(labels[:15]) + (f" and {len(labels) - 15} more" if labels[15:] else "")

    if fitted.status is Status.failed:
        yield Notice(
            "no_maximum",
            "No maximum was found, which is a bug in jstl. Please report it, with the data.",
        )
    elif fitted.status is Status.unidentified and not np.any(data.caught.sum(axis=1) > 1):
        yield Notice("no_recaptures", "No animal was recaptured, so nothing can be estimated.")
    elif fitted.solution.has_run_away[0]:
        yield Notice(
            "run_away",
            "The estimate of N has run away: its standard error is many times its size. The model "
            "allows for animals that are almost never caught, and the data cannot say how many "
            "there are, so the numbers of animals are not shown. Fit a simpler model of capture "
            "probability.",
        )
    elif fitted.status is Status.unidentified:
        parameters = labels_with("unidentified") or "the entry probabilities"
        yield (
            Notice(
                "unidentified",
                f"These parameters are not identifiable from the data: {parameters}. Their "
                "estimates are not shown, and AIC counts only the estimable parameters. "
                f"{remedy_for(fitted)}",
            )
        )
    if model.dependence.fixed is None and not data.permanent.any() and not model.scar_probability:
        remedy = f"Fix the dependence at a value, as with {argument('dependence', 1.5)}."
        if data.recycled.any():
            remedy = f"Give {argument('scar_probability')} to estimate it from the number of scars."
        yield (
            Notice(
                "dependence_unknown",
                "The dependence between the losses of an animal's two tags cannot be estimated "
                "without permanent marks or counted scars, because an animal that loses both tags "
                f"cannot be told from a dead one. {remedy}",
            )
        )
    if labels_with("boundary"):
        infinite = " The bounds of dependence are plus and minus infinity." * (
            "dependence" in labels_with("boundary")
        )
        yield (
            Notice(
                "boundary",
                f"At a bound of 0 or 1: {labels_with('boundary')}.{infinite} An estimate at a "
                "bound is often a sign of sparse data, and the standard errors of the other "
                "estimates are then only a rough guide.",
            )
        )


def _scar_warnings(data: Histories, model: Model, fitted: Estimates) -> Iterator[Notice]:
    scars, (predicted, se) = data.animals @ data.recycled, fitted.recycled
    estimate_it = argument("dependence", "constant")
    if model.scar_probability:
        seen, expected, p = scar_counts(fitted)
        if p < _SCAR_TEST_LEVEL:
            yield (
                Notice(
                    "scars_misfit",
                    "The scars do not fit the model. The numbers seen at each occasion are "
                    f"{_listed(seen)}, but the model expects {_listed(expected)}. If the scar "
                    "probability is wrong, or changed during the study, the estimates of "
                    "dependence, survival and N are biased.",
                )
            )
        if data.tags == 2 and model.dependence == Model.dependence:
            yield (
                Notice(
                    "independence_assumed",
                    "The model assumes that an animal's two tags are lost independently. If they "
                    "are not, counting the scars biases the estimates of survival and tag "
                    f"retention. Use {estimate_it} to estimate the dependence.",
                )
            )
    elif scars > predicted + 3 * np.hypot(se, np.sqrt(abs(predicted))):
        yield (
            Notice(
                "too_many_scars",
                f"{scars:,} animals showed a scar, but the model expects only {predicted:,.0f}. An "
                "animal's two tags may tend to be lost together, which biases the estimates of "
                f"survival and abundance. Use {estimate_it} with {argument('scar_probability')} to "
                "estimate that dependence. If every recycled animal shows a scar, the uncorrected "
                "N is still valid.",
            )
        )


def _listed(counts: Array) -> str:
    return ", ".join(f"{count:.0f}" for count in counts)


def _entry_warnings(model: Model, fitted: Estimates, settings: Settings) -> Iterator[Notice]:
    design = fitted.solution.design
    if distorted := most_distorted_rate(fitted):
        joint, conditional = distorted
        remedy = f"Give {argument('entry')} a formula with more terms."
        if design.profiles_entry:
            remedy = (
                "Even with no recruitment at some occasions, the fitted rates predict more first "
                "captures than there were. Untagged animals may differ from tagged ones, so run "
                "`jstl gof` to check."
            )
        yield (
            Notice(
                "entry_distorts",
                f"The model for the entry probabilities, {describe_entry(model.entry)}, distorts "
                "the rates by more than sampling error explains: "
                f"{joint.label_with(fitted.data.occasion_names)} is estimated at "
                f"{joint.estimate:.3f}, but at {conditional.estimate:.3f} by the "
                "Cormack-Jolly-Seber model, which assumes nothing about entry. The estimates of "
                f"abundance are biased too. {remedy}",
            )
        )
    if (delta_aic := delta_aic_from_default(fitted, settings.by_occasion)) > _LARGE_DELTA_AIC:
        yield (
            Notice(
                "entry_misfit",
                f"The model for the entry probabilities, {describe_entry(model.entry)}, fits "
                f"badly: leaving out {argument('entry')} lowers the AIC by {delta_aic:,.0f}. The "
                "estimates of abundance and births may be badly biased.",
            )
        )
    by_class = "entry" in design.rates and "mixture" in design.rates["entry"].axes
    if "mixture" in design.rates["survival"].axes and not by_class and not design.cjs:
        formula = f"{describe_entry(model.entry)} + mixture"
        yield (
            Notice(
                "approximate_entry",
                "These estimates are approximate if the population is older than the study. The "
                "mixture class with the higher survival is then more common at the first occasion "
                f"than among later recruits. Use {argument('entry', formula)} to allow for that.",
            )
        )


def _approximation_warnings(
    data: Histories, model: Model, fitted: Estimates, correct: bool
) -> Iterator[Notice]:
    """Where the model is only approximate. docs/checks.md measures the bias in each case."""
    design = fitted.solution.design
    by_age = [design.rates[name] for name in ("survival", "capture")]
    by_age = [rate for rate in by_age if "age" in rate.axes]
    if "age" in design.rates["survival"].axes and not model.cjs:
        yield (
            Notice(
                "age_of_untagged",
                "The estimate of N assumes that animals that were never caught have the same "
                "survival as newly tagged animals (age 0). That is right if the age effect is due "
                "to transients. If it is due to harm from tagging, N is too high: write "
                "just_tagged in place of the age term.",
            )
        )
    has_tagging_effect = "just_tagged" in design.rates["survival"].axes
    if not by_age and not has_tagging_effect and design.classes == 1:
        return
    scars = data.animals @ data.recycled
    recycled = sum(group.recycled.value.sum() for group in fitted.solution.point.groups)
    unscarred = (
        recycled * (1 - model.scar_probability) if model.scar_probability else recycled - scars
    )
    # Whether more recycled animals were taken for new ones than sampling error would explain.
    has_unrecognised = unscarred > max(
        0.01 * data.animals.sum(), 2 * np.nan_to_num(fitted.recycled[1]) * bool(scars)
    )
    names = " and ".join(rate.name for rate in by_age)
    if by_age and has_unrecognised:
        opening = (
            "The correction is approximate."
            if correct
            else "These estimates are approximate if any animals were recycled."
        )
        yield (
            Notice(
                "approximate_age",
                f"{opening} A recycled animal (one that lost all its tags and was tagged again) "
                f"starts a new history at age 0. That biases the age effect on {names}, and "
                "therefore the estimates of abundance.",
            )
        )
    elif scars and not all(rate.has_two_ages() for rate in by_age):
        yield (
            Notice(
                "approximate_scar_age",
                "These estimates are approximate. The model gives age 1 to an animal that is "
                "caught with a scar, but the animal may be older. That biases the age effect on "
                f"{names}.",
            )
        )
    if has_tagging_effect and recycled > 0.01 * data.animals.sum():
        yield (
            Notice(
                "harm_repeated",
                "The model assumes that an animal that lost all its tags is harmed again when it "
                "is tagged again. If only an animal's very first capture harms it, these estimates "
                "are approximate.",
            )
        )
    if correct and has_unrecognised and design.classes > 1:
        yield (
            Notice(
                "approximate_mixture",
                "The correction is approximate in a mixture model. The model assumes that recycled "
                "animals have the same mixing proportions as new animals, but they belong mostly "
                "to the class with the higher capture probability.",
            )
        )


def is_costly(size: Any, corrected: Any, recycled: Any, recycled_se: Any) -> Any:
    """Whether a correction is likely to add more variance than it removes bias (docs/trust.md)."""
    return (size > 1.01 * corrected) & (recycled < 2 * recycled_se)


def _correction_warnings(fitted: Estimates) -> Iterator[Notice]:
    if is_costly(fitted.sizes[0].estimate, fitted.corrected[0].estimate, *fitted.recycled):
        yield (
            Notice(
                "costly_correction",
                "The number of recycled animals is poorly estimated, so the correction is likely "
                "to cost more in variance than it removes in bias. Report both the corrected and "
                "the uncorrected estimates.",
            )
        )


def _formula_warnings(data: Histories, model: Model, fitted: Estimates) -> Iterator[Notice]:
    formulas = list(model.formulas.values())
    for text in formulas:
        if power := re.search(r"(?:^|[~+])\s*(\w+)\s*(?:\^|\*\*)\s*(\d)\s*(?:$|\+)", text):
            name, degree = power.groups()
            if text.count("(", 0, power.start(1)) == text.count(")", 0, power.start(1)):
                yield (
                    Notice(
                        "caret",
                        f"In a formula, {name}^{degree} means the same as {name}, and is not a "
                        f"power. To fit a polynomial, write poly({name}, {degree}).",
                    )
                )
    written = [
        text for rate, text in model.formulas.items() if rate != "entry" or not model.entry.is_free
    ]
    for name, elapsed_name in (
        ("Time", "elapsed"),
        ("Age", "elapsed_age"),
        ("tag_age", "elapsed_tag_age"),
    ):
        if len(set(data.intervals or ())) > 1 and any(
            name in parsed(text).numbers for text in written
        ):
            yield (
                Notice(
                    "counts_occasions",
                    f"The intervals between occasions are unequal, and {name} counts occasions, "
                    f"not time. For an effect of the time that has passed, write {elapsed_name} in "
                    "its place.",
                )
            )
    for name in dict.fromkeys(name for text in formulas for name in parsed(text).variables):
        same_name = [column for column in data.cells if column.casefold() == name.casefold()]
        if name in BUILT_IN and same_name:
            yield (
                Notice(
                    "hidden_column",
                    f"In a formula, {name} is one of jstl's built-in variables. To use the column "
                    f"of that name in your data, put the name in backticks: `{same_name[0]}`.",
                )
            )
