"""The analyses in a simulation study: which data each one uses, and which model or function.

R is the analysis of every tag history, including those of recycled animals. R' is the analysis of
only each animal's first history.
"""

from dataclasses import dataclass, field

from jstl.inference.formula.parsing import parsed
from jstl.model.parameters import RATES, Form, Model

# Text would break arithmetic on a whole cube, so this variable is in a Zarr group of its own.
MESSAGE = "failures/message"
SINGLE_TAGS = (
    "every animal has one tag that can be lost, so death and tag loss are confounded, and N is not "
    "identifiable. An [[analysis]] that fixes retention, or counts scars, can estimate N."
)
DATA = {
    "R": "every tag history",
    "R'": "each animal's first history",
    "scars": "every tag history, with scars on the recycled",
}


@dataclass(frozen=True)
class Analysis:
    """A model and a choice of data, or the user's own function of those data."""

    data: str = "R"
    model: Model = Model()
    correct: bool = False
    confidence: str = "wald"
    bootstrap: int | None = None
    function: str | None = None  # as module:name
    seconds: float = field(default=0.02, compare=False)  # the expected time of one call
    timeout: float | None = field(default=None, compare=False)  # seconds, after which it fails
    pools_entry: bool = True  # whether recorded groups share their entry
    against: str | None = field(default=None, compare=False)  # the null of a likelihood-ratio test
    estimates: tuple[str, ...] = ()  # the names of any extra estimates that the function returns

    @property
    def needs_groups(self) -> bool:
        variables = (parsed(text).variables for text in self.model.formulas.values())
        return (
            self.model.by_group
            or self.model.entry_by_group
            or any("group" in names for names in variables)
        )

    @property
    def scars_seen(self) -> float:
        """The probability that a recycled animal is recognised, if its data have scars."""
        return self.model.scar_probability or 1.0

    @property
    def counts_suffice(self) -> bool:
        """Whether the model's words alone show that counts are sufficient statistics for it."""
        plain = self.data != "scars" and self.confidence != "bootstrap" and not self.function
        return plain and self.model.is_in_words

    @property
    def assumes(self) -> str:
        """A description of the analysis, which is stored in the cube."""
        if self.function:
            return f"{self.function}, on {DATA[self.data]}"
        forms = self.model.all_forms
        parts = [f"{rate} {_in_words(forms[rate])}" for rate in RATES if forms[rate] != Form()]
        parts += ["other rates constant" if parts else "constant rates"] * (len(parts) < 3)
        independent = forms["dependence"] == Model.dependence
        parts.append(
            "independent tags" if independent else f"dependence {_in_words(forms['dependence'])}"
        )
        parts += [f"entry {self.model.entry.formula}"] * bool(self.model.entry.formula)
        if self.model.scar_probability:
            parts.append(f"scars counted and seen with probability {self.model.scar_probability:g}")
        words = ", ".join(parts) + ", given first capture" * self.model.cjs
        words += f", on {DATA[self.data]}" + ", corrected for recycling" * self.correct
        words += f", with {self.confidence} intervals" * (self.confidence != "wald")
        words += f" from {self.bootstrap} refits" * bool(self.bootstrap)
        return words + f", tested against {self.against}" * bool(self.against)


def _in_words(form: Form) -> str:
    if form.fixed is not None:
        return f"fixed at {form.fixed:g}"
    by = " and ".join(["group"] * form.by_group + ["occasion"] * form.by_occasion)
    return form.formula or (f"by {by}" if by else "estimated")


ANALYSIS = {"R": Analysis("R"), "R'": Analysis("R'"), "corrected": Analysis("R", correct=True)}
ANALYSES = tuple(ANALYSIS)  # the analyses that every study has
