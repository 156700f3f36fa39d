"""Advice for a model in which N is not identifiable: constraints that would identify N."""

import re

from jstl.inference.solve.estimates import Estimates
from jstl.model.parameters import Form
from jstl.wording import argument

_OCCASION_FACTOR = re.compile(
    r"\bC\(\s*(?:[Tt]ime|occasion|elapsed)\s*\)|(?<![\w`(])(?:time|occasion)(?![\w`])"
)


def remedy_for(fitted: Estimates) -> str:
    """The advice for a fit in which some parameter is not identifiable."""
    changes = (
        _constraints(fitted) if fitted.sizes and fitted.sizes[0].standing == "unidentified" else {}
    )
    if not changes:
        return "It may help to fit a simpler model, or to fix a rate at a known value."
    arguments = " and ".join(argument(rate, form) for rate, (form, _) in changes.items())
    assumptions = ", and that ".join(assumption for _, assumption in changes.values())
    return f"To identify N, try {arguments}. That assumes that {assumptions}."


def _constraints(fitted: Estimates) -> dict[str, tuple[str | float, str]]:
    """For each rate to constrain, its new value or formula and the assumption that this makes."""
    model, design, k = fitted.specification.model, fitted.solution.design, fitted.data.occasions
    unknown = {row.name for row in fitted.rates if row.standing == "unidentified"}
    changes: dict[str, tuple[str | float, str]] = {}
    if not fitted.solution.summary.shows_tag_loss.any() and "retention" in unknown:
        changes["retention"] = 1, "no tag is lost (fix retention at another value if you know it)"
    if "dependence" in unknown:
        changes["dependence"] = 0, "an animal's two tags are lost independently"
    if ("capture" in unknown or not changes) and _OCCASION_FACTOR.search(
        _as_written(model.capture)
    ):
        # If survival varies by occasion too, the last survival and the last capture probability are
        # identifiable only as a product.
        last = k - 1 - ("time" in design.rates["survival"].axes and "survival" in unknown)
        tied = _OCCASION_FACTOR.sub(
            f"C(clip(Time, 1, {last}))" if last > 1 else "1", _as_written(model.capture)
        )
        ends = "first two occasions" + ", and at the last two" * (last < k - 1)
        changes["capture"] = tied, f"the capture probability is the same at the {ends}"
    if not changes:
        for rate in ("capture", "survival"):
            if model.forms[rate] != Form() and model.forms[rate].fixed is None:
                changes[rate] = "~ 1", f"{rate} is constant"
    return changes


def _as_written(form: Form) -> str:
    return form.formula or "~ " + " * ".join(form.factors or "1")
