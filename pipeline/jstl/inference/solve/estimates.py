"""The maximum-likelihood estimates of one model from one data set, with Wald intervals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.data.tagsets import absent, present
from jstl.errors import InputError
from jstl.inference.formula.specification import Specification, data_sets, specify
from jstl.inference.rows import DERIVED, SIZES, Coefficient, Covariance, Row
from jstl.inference.solve import quantities
from jstl.inference.solve.maximum import Solution, Status, solve
from jstl.inference.solve.predictions import RatePredictor, ShownRate
from jstl.model.design import RateDesign
from jstl.model.parameters import Model
from jstl.model.wald import Z
from jstl.notices import Notice
from jstl.numerics.arrays import Array
from jstl.wording import argument


@dataclass(frozen=True)
class Settings:
    """The options that all the models in one comparison share."""

    correct: bool = False
    cjs: bool = False
    entry: str | None = None  # shared, group or a formula
    scar_probability: float | None = None
    by_occasion: OccasionCovariates | None = None
    at: Mapping[str, Any] = field(default_factory=dict)
    recycling: bool = True  # false for data that are known to hold no recycled animal
    confidence: str | None = None  # None: Wald intervals, or profile ones where those would fail
    c_hat: float = 1.0
    c_hat_by_group: bool = False  # whether c-hat comes from separate tests of each group
    bootstrap: int | None = None  # replicates
    seed: int = 0
    remarks: tuple[Notice, ...] = ()  # warnings about these settings


@dataclass(frozen=True)
class Estimates:
    data: Histories
    specification: Specification
    solution: Solution  # a batch of one
    predictors: dict[str, RatePredictor]
    shown: list[ShownRate]  # the design rows behind `rates`, in the same order
    rates: list[Row]  # without the fixed rates
    sizes: list[Row]
    corrected: list[Row]  # the sizes corrected for recycling, if that was asked for
    derived: list[Row]  # births and growth, which are corrected if that was asked for
    recycled: tuple[float, float]  # the number of recycled histories, and its SE

    @property
    def status(self) -> Status:
        return Status(self.solution.status[0])

    @property
    def loglik(self) -> float:
        return float(self.solution.loglik[0])

    @property
    def estimable(self) -> int:
        return int(self.solution.estimable[0])

    @property
    def negative_entry(self) -> bool:
        """Whether the correction has taken an entry probability below 0."""
        populations = [] if math.isnan(self.recycled[0]) else self.solution.point.populations(True)
        entrants = [population.entrants.value for population in populations]
        return any(group.min() < -1e-6 * group.sum() for group in entrants)


@np.errstate(all="ignore")
def estimates(data: Histories, model: Model, settings: Settings) -> Estimates:
    specification = specify(data, model, settings.by_occasion)
    design, kind = specification.design, specification.kind
    _refuse_contradictions(data, model)
    predictors = {
        rate: RatePredictor.of(terms, data, kind, model.cjs)
        for rate, terms in specification.terms.items()
        if rate != "entry"
    }
    shown = [predictor.shown(settings.at) for predictor in predictors.values()]
    if design.classes == 2:
        place = Row("share", None, None, at=(("mixture", 2),))
        shown.append(ShownRate(design.rates["share"], np.ones((1, 1)), [place]))
    solution = solve(design, data_sets(data, kind), c_hat=settings.c_hat)
    rates = [row for rate_rows in shown for row in rate_rows.rows(solution)]
    if model.cjs:
        unknown = math.nan, math.nan
        return Estimates(
            data, specification, solution, predictors, shown, rates, [], [], [], unknown
        )
    uncorrected = _size_rows(solution, specification.members, corrected=False)
    corrected = (
        _size_rows(solution, specification.members, corrected=True) if settings.correct else []
    )
    derived = _derived_rows(solution, settings.correct and settings.recycling)
    value, se = (number.item() for number in quantities.recycled(solution))
    return Estimates(
        data,
        specification,
        solution,
        predictors,
        shown,
        rates,
        uncorrected,
        corrected,
        derived,
        (value, se),
    )


def _size_rows(
    solution: Solution, labels: Mapping[str | None, Sequence[int]], corrected: bool
) -> list[Row]:
    rows = []
    for group, members in labels.items():
        size, abundance = quantities.sizes(solution, members, corrected)
        rows.append(Row("superpopulation", group, None).with_numbers(*np.hstack(size)))
        by_occasion = {"abundance": abundance}
        if group is not None or len(labels) == 1:
            by_occasion["entry"] = quantities.entry(solution, members, corrected)
        for name, estimate in by_occasion.items():
            numbers = enumerate(np.hstack(estimate), 1)
            rows += [
                Row(name, group, occasion).with_numbers(*values) for occasion, values in numbers
            ]
    return sorted(rows, key=lambda row: SIZES.index(row.name))


def _derived_rows(solution: Solution, corrected: bool) -> list[Row]:
    rows = []
    for name, estimate in zip(
        DERIVED, quantities.births_and_growth(solution, corrected), strict=True
    ):
        numbers = enumerate(np.hstack(estimate), 1)
        rows += [Row(name, None, interval).with_numbers(*values) for interval, values in numbers]
    return [row._replace(note="boundary") if row.estimate == 0 else row for row in rows]


def coefficients(fitted: Estimates) -> list[Coefficient]:
    """The beta parameters on the link scale, for the columns that the user's formulas give."""
    listed: list[Coefficient] = []
    for name, terms in fitted.specification.terms.items():
        listed += _coefficients(
            fitted.solution, name, terms.names, terms.design, terms.basis, terms.aliased
        )
    for name, term in (("share", "Intercept"), ("scarred_share", "Intercept, with a scar")):
        if name in fitted.solution.design.rates:
            share = fitted.solution.design.rates[name]
            listed += _coefficients(
                fitted.solution, "mixture", [term], share, np.eye(1), np.zeros((0, 1))
            )
    return listed


def _coefficients(
    solution: Solution,
    rate: str,
    names: list[str],
    design: RateDesign,
    basis: Array,
    aliased: Array,
) -> Iterator[Coefficient]:
    numbers = quantities.coefficient_estimates(solution, design, basis, aliased)
    for name, value, se, at_bound in zip(
        names, *(field_values[:, 0].tolist() for field_values in numbers), strict=True
    ):
        note = "boundary" if at_bound else "unidentified" if math.isnan(value) else ""
        yield Coefficient(rate, name, value, se, note, value - Z * se, value + Z * se)


@np.errstate(all="ignore")
def covariance(fitted: Estimates) -> Covariance:
    """The covariance of the rates and the uncorrected superpopulations, by the delta method."""
    solution, gradients = fitted.solution, [np.zeros((0, len(fitted.solution.x)))]
    for rate, matrix, _ in fitted.shown:
        gradients.append(np.zeros((len(matrix), len(solution.x))))
        gradients[-1][:, rate.place] = quantities.rate_estimates(solution, rate, matrix).gradient.T[
            0
        ]
    totals = [row for row in fitted.sizes if row.name == "superpopulation"]
    from_counts = np.zeros((0, 0))
    if totals:
        groups = range(solution.design.groups)
        by_group = [quantities.linearised_sizes(solution, [group], False) for group in groups]
        sums = np.array(
            [np.isin(groups, members) for members in fitted.specification.members.values()]
        )
        gradients.append(sums @ np.array([size.gradient[:, 0, 0] for size in by_group]))
        from_counts = (sums * [size.from_counts[0, 0] for size in by_group]) @ sums.T
    gradient, rows = np.vstack(gradients), fitted.rates + totals
    matrix = gradient @ solution.covariance[..., 0] @ gradient.T
    matrix[len(fitted.rates) :, len(fitted.rates) :] += from_counts
    no_se = np.isnan([row.se for row in rows])
    matrix[no_se] = matrix[:, no_se] = np.nan
    return Covariance([row.label for row in rows], solution.c_hat * matrix)


def _refuse_contradictions(data: Histories, model: Model) -> None:
    """Refuse histories that are impossible with a rate fixed at 1, or with counted scars."""

    def refuse(histories: Any, cause: str) -> None:
        if histories.any():
            line = data.lines[histories].min()
            raise InputError(f"{data.name}, {data.source.unit} {line}: {cause}")

    if model.retention.fixed == 1:
        had = np.bitwise_or.accumulate(present(data.sightings) | data.added, axis=1)
        lost = np.any(had[:, :-1] & absent(data.sightings)[:, 1:], axis=1)
        refuse(lost, "retention cannot be fixed at 1: some animals lost a tag")
    if model.scar_probability:
        first, cause = (
            data.caught.argmax(axis=1),
            argument("scar_probability", model.scar_probability),
        )
        released = ~data.permanent & (~data.removed | (data.caught.sum(axis=1) > 1))
        refuse(
            data.recycled & (first <= first[released].min(initial=data.occasions)),
            f"this scar is older than any tag in the data, and {cause} counts only the scars left "
            "by tags in the data. Leave out either that argument or the animals that were tagged "
            "before the study",
        )
        refuse(
            data.recycled & (model.retention.fixed == 1),
            f"with {cause}, retention cannot be fixed at 1: some animals have a scar",
        )
    if model.capture.fixed == 1:
        returns = np.sum(data.caught[:, 1:] & ~data.caught[:, :-1], axis=1) + data.caught[:, 0]
        refuse(returns > 1, "capture cannot be fixed at 1: some animals were missed and seen later")
    if model.survival.fixed == model.capture.fixed == 1:
        recognisable = data.permanent | (model.retention.fixed == 1)
        gone = recognisable & ~data.removed & ~data.caught[:, -1]
        refuse(gone, "the rates cannot all be fixed at 1: some animals were not seen again")
