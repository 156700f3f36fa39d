"""What each failed test suggests, and which terms to add to the model that was given."""

from collections.abc import Iterator, Sequence

from jstl.inference.formulas import parsed
from jstl.inference.gof.captures import BY_AGE
from jstl.inference.gof.tables import Test
from jstl.model.parameters import Model
from jstl.wording import argument

_LEVEL = 0.05


def advice_for(
    tests: Sequence[Test], explained: Sequence[str], c_hat: float, model: Model
) -> Iterator[str]:
    """For each test that fails, in all the data or else in some group, unless it is `explained`."""
    for name in dict.fromkeys(test.name for test in tests):
        own = [test for test in tests if test.name == name]
        failed = [t for t in own if t.p < _LEVEL / (1 if t.group is None else len(own) - 1)]
        if failed and name not in explained:
            where = "" if failed[0].group is None else f" in group {failed[0].group}"
            yield f"{name} fails{where}: {_suggestion(failed[0], c_hat, model)}"


def transients_or_harm(tests: Sequence[Test], model: Model) -> Iterator[str]:
    """If the model explains test 3.SR, the other explanation, which fits as well."""
    test = next(test for test in tests if test.name == "3.SR")
    used = parsed(model.survival.formula).variables if model.survival.formula else ()
    if not (test.p < _LEVEL and test.z > 0):
        return
    opening = "New animals are seen again less often than known ones, and the model takes that for"
    if "just_tagged" in used:
        yield (
            f"{opening} harm from tagging. If they are transients or young, animals that were "
            "never caught are lost as quickly, and N is larger: write I(Age > 0) for just_tagged."
        )
    else:
        yield (
            f"{opening} transients, or young animals. If it is harm from tagging, animals that "
            "were never caught are unharmed, and N is smaller: write just_tagged for the age."
        )


def _suggestion(test: Test, c_hat: float, model: Model) -> str:
    by_class = _with_term(model, "capture", "mixture", "mixture")
    if test.name == "3.SR" and test.z > 0:
        return (
            "new animals are seen again less often than known ones, and the data cannot tell why. "
            "If some are transients that only pass through, or are young, then animals that were "
            f"never caught are lost as quickly: try {_with_term(model, 'survival', 'I(Age > 0)')}"
            ", and N includes all of those. If tagging harms animals, those that were never "
            f"caught are unharmed: try {_with_term(model, 'survival', 'just_tagged')}, which "
            "gives the same rates and a smaller N."
        )
    if test.name == "3.SR":
        cause = "new and known animals differ in whether they are seen again, as with ageing."
        return cause + _try(_with_term(model, "survival", "Age", *BY_AGE))
    if test.name == "2.CT":
        more, kind = ("less", "shy") if test.z > 0 else ("more", "happy")
        cause = (
            f"an animal that was caught is {more} likely to be caught next time, as if trap-{kind}."
        )
        return cause + _try(_with_term(model, "capture", "caught_before"), by_class)
    if test.name == "3.SM":
        cause = "new and known animals differ in how soon they are seen again."
        return cause + _try(_with_term(model, "capture", "Age", *BY_AGE), by_class)
    if test.name == "2.CL":
        return (
            "an animal that was missed tends to stay missed, or the reverse, for several "
            f"occasions. Some may leave for a time, or be hard to catch.{_try(by_class)}"
        )
    if test.name == "overall":
        return (
            "the animals are not all alike and independent. If no formula mends that, "
            f"{argument('c_hat', round(c_hat, 2))} widens the intervals, but it removes no bias."
        )
    if test.name == "tag_age":
        wear = _with_term(model, "retention", "tag_age", "tag_age", "elapsed_tag_age")
        if not wear and "C(tag_age)" not in model.retention.as_formula.replace(" ", ""):
            wear = argument("retention", "~ C(tag_age)")
        return "the rate at which tags are lost changes with their age." + _try(wear)
    if test.name == "tag_pairs":
        together = argument("dependence", "constant") * (model.dependence.fixed is not None)
        cause = "an animal's two tags are not lost as the model has it."
        return cause + _try(together, _with_term(model, "retention", "alone", "alone"))
    or_entry = " or entry" * (not model.entry.is_free)
    by_time = (
        _with_term(model, rate, "time", "time", "occasion") for rate in ("capture", "survival")
    )
    return (
        "the data are further from this model than its own simulations are. If the other tests "
        f"pass, the rates{or_entry} may vary in a way that the model lacks.{_try(*by_time)}"
    )


def _with_term(model: Model, rate: str, term: str, *unless: str) -> str:
    """The rate's argument with one more term, or nothing if it uses a variable in `unless`."""
    form = model.all_forms[rate]
    used = parsed(form.formula).variables if form.formula else form.factors
    if set(unless) & set(used):
        return ""
    present = form.formula.removeprefix("~ ") if form.formula else " * ".join(form.factors)
    return argument(rate, "~ " + " + ".join(filter(None, [present, term])))


def _try(*remedies: str) -> str:
    offered = ", or ".join(filter(None, remedies))
    return f" Try {offered}." if offered else ""
