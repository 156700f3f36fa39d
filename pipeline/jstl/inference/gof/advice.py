"""The likely cause of each failed goodness-of-fit test, and the terms to add to the model."""

from collections.abc import Iterator, Sequence

from jstl.inference.formula.parsing import parsed
from jstl.inference.gof.captures import BY_AGE
from jstl.inference.gof.tables import Test
from jstl.model.parameters import Model
from jstl.notices import Notice
from jstl.wording import argument

_LEVEL = 0.05
_LEVEL_OF_Z = 0.01  # it is a second look at the same tables
_TAGS_FIRST = (
    " However, a test of tag loss fails too, and tags that wear out can make 3.SR fail whatever "
    "the survival. Get the model of tag loss right before you change the model of survival."
)


def advice_for(
    tests: Sequence[Test], explained: Sequence[str], c_hat: float, model: Model
) -> Iterator[str]:
    """Advice for each test that fails at the 5% level, unless the model has `explained` it.

    A test can fail in all the data or in one group. The level for a group has a Bonferroni
    correction.
    """
    tag_loss_is_wrong = any(t.p < _LEVEL for t in tests if t.name in ("tag_age", "tag_pairs"))
    for name in dict.fromkeys(test.name for test in tests):
        results = [test for test in tests if test.name == name]
        failed = [t for t in results if _fails(t, 1 if t.group is None else len(results) - 1)]
        if failed and name not in explained:
            where = "" if failed[0].group is None else f" in group {failed[0].group}"
            caveat = _TAGS_FIRST * (name == "3.SR" and tag_loss_is_wrong)
            yield f"{name} fails{where}: {_suggestion(failed[0], c_hat, model)}{caveat}"


def _fails(test: Test, comparisons: int = 1) -> bool:
    return test.p < _LEVEL / comparisons or test.p_of_z < _LEVEL_OF_Z / comparisons


def transients_or_harm(tests: Sequence[Test], model: Model) -> Iterator[Notice]:
    """Warn that transients and harm from tagging explain 3.SR equally well, but differ in N.

    If the model explains it by the tags instead, warn that the test cannot see transients.
    """
    test = next(test for test in tests if test.name == "3.SR")
    used = parsed(model.survival.formula).variables if model.survival.formula else ()
    if _fails(test) and not set(used) & set(BY_AGE):
        yield Notice(
            "transients_or_tags",
            "Newly and previously tagged animals differ in whether they are recaptured. The model "
            "attributes that to their tags, and test 3.SR cannot tell whether their survival "
            "differs too. Compare the model by AIC with "
            f"{_with_term(model, 'survival', 'I(Age > 0)')}.",
        )
        return
    if not (_fails(test) and test.z > 0):
        return
    opening = "Newly tagged animals are recaptured less often than previously tagged ones."
    if "just_tagged" in used:
        yield (
            Notice(
                "transients_or_harm",
                f"{opening} The model attributes that to harm from tagging, but transients or "
                "young animals would fit equally well. In that case, animals that were never "
                "caught also have the lower apparent survival, and N is larger: write I(Age > 0) "
                "in place of just_tagged.",
            )
        )
    else:
        yield (
            Notice(
                "transients_or_harm",
                f"{opening} The model attributes that to transients or young animals, but harm "
                "from tagging would fit equally well. In that case, animals that were never caught "
                "are unharmed, and N is smaller: write just_tagged in place of the age term.",
            )
        )


def _suggestion(test: Test, c_hat: float, model: Model) -> str:
    by_class = _with_term(model, "capture", "mixture", "mixture")
    if test.name == "3.SR" and test.z > 0:
        transients = _with_term(model, "survival", "I(Age > 0)")
        harm = _with_term(model, "survival", "just_tagged")
        return (
            "newly tagged animals are recaptured less often than previously tagged ones. The data "
            "cannot distinguish two explanations. If some animals are transients that only pass "
            "through, or are young, then animals that were never caught also have the lower "
            f"apparent survival: try {transients}, whose N includes those animals. If tagging "
            f"harms animals, then those that were never caught are unharmed: try {harm}, which "
            "gives the same rates and a smaller N."
        )
    if test.name == "3.SR":
        cause = (
            "newly and previously tagged animals differ in whether they are ever recaptured. "
            "Apparent survival may change with age."
        )
        return cause + _try(_with_term(model, "survival", "Age", *BY_AGE))
    if test.name == "2.CT":
        more, kind = ("less", "shy") if test.z > 0 else ("more", "happy")
        cause = (
            f"an animal that was caught at one occasion is {more} likely to be caught at the next. "
            f"This suggests a trap response, in which animals become trap-{kind}."
        )
        return cause + _try(_with_term(model, "capture", "caught_before"), by_class)
    if test.name == "3.SM":
        cause = (
            "newly and previously tagged animals differ in how soon they are recaptured. Capture "
            "probability may change with age, or differ among animals (heterogeneity)."
        )
        return cause + _try(_with_term(model, "capture", "Age", *BY_AGE), by_class)
    if test.name == "2.CL":
        return (
            "whether an animal was caught at one occasion predicts its captures several occasions "
            "later. Some animals may leave for a time (temporary emigration), or be harder to "
            f"catch than others (heterogeneity).{_try(by_class)}"
        )
    if test.name == "overall":
        return (
            "the data are overdispersed, so the animals differ from one another or are not "
            "independent. If no formula accounts for that, use "
            f"{argument('c_hat', round(c_hat, 2))} to widen the confidence intervals. Wider "
            "intervals do not remove any bias."
        )
    if test.name == "tag_age":
        by_tag_age = _with_term(model, "retention", "tag_age", "tag_age", "elapsed_tag_age")
        if not by_tag_age and "C(tag_age)" not in model.retention.as_formula.replace(" ", ""):
            by_tag_age = argument("retention", "~ C(tag_age)")
        by_time = _with_term(model, "retention", "time", "time", "occasion")
        cause = (
            "the model does not describe how tag retention changes, either as the tags age or from "
            "one interval to the next. The test cannot tell these apart, so compare models by AIC."
        )
        return cause + _try(by_tag_age, by_time)
    if test.name == "tag_pairs":
        together = argument("dependence", "constant") * (model.dependence.fixed is not None)
        cause = "the model does not describe how the loss of one tag depends on the other tag."
        return cause + _try(together, _with_term(model, "retention", "alone", "alone"))
    or_entry = " or the entry probabilities" * (not model.entry.is_free)
    remedies = (
        _with_term(model, rate, "time", "time", "occasion") for rate in ("capture", "survival")
    )
    return (
        "the deviance of the data is larger than that of data simulated from the fitted model. If "
        f"the other tests pass, the rates{or_entry} may vary more than the model "
        f"allows.{_try(*remedies)}"
    )


def _with_term(model: Model, rate: str, term: str, *unless: str) -> str:
    """The argument that adds `term` to the rate, or "" if the rate uses a variable in `unless`."""
    form = model.all_forms[rate]
    used = parsed(form.formula).variables if form.formula else form.factors
    if set(unless) & set(used):
        return ""
    present = form.formula.removeprefix("~ ") if form.formula else " * ".join(form.factors)
    return argument(rate, "~ " + " + ".join(filter(None, [present, term])))


def _try(*remedies: str) -> str:
    offered = ", or ".join(filter(None, remedies))
    return f" Try {offered}." if offered else ""
