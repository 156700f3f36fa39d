"""A simpler model that would identify N, where the model that was given does not."""

import re

from jstl.inference.estimates import Estimates
from jstl.model.parameters import Form
from jstl.wording import argument

_OCCASION = re.compile(
    r"\bC\(\s*(?:[Tt]ime|occasion|elapsed)\s*\)|(?<![\w`(])(?:time|occasion)(?![\w`])"
)


def remedy_for(found: Estimates) -> str:
    """For a fit in which something is unidentified."""
    changes = _changes(found) if found.sizes and found.sizes[0].standing == "unidentified" else {}
    if not changes:
        return "It may help to fit a simpler model, or to fix a rate at a known value."
    arguments = " and ".join(argument(rate, form) for rate, (form, _) in changes.items())
    assumptions = ", and that ".join(assumption for _, assumption in changes.values())
    return f"To identify N, try {arguments}. That assumes that {assumptions}."


def _changes(found: Estimates) -> dict[str, tuple[str | float, str]]:
    """For some rates, another form and what it assumes."""
    model, design, k = found.specification.model, found.solution.design, found.data.occasions
    unknown = {row.name for row in found.rates if row.standing == "unidentified"}
    changes: dict[str, tuple[str | float, str]] = {}
    if not found.solution.summary.shows_tag_loss.any() and "retention" in unknown:
        changes["retention"] = 1, "no tag is lost (fix retention at another value if you know it)"
    if "dependence" in unknown:
        changes["dependence"] = 0, "an animal's two tags are lost independently"
    if ("capture" in unknown or not changes) and _OCCASION.search(_as_written(model.capture)):
        # With survival by occasion, only its product with the last capture probability is known.
        last = k - 1 - ("time" in design.rates["survival"].axes and "survival" in unknown)
        tied = _OCCASION.sub(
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
