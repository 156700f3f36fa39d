"""The specification of a model: which rates it has, and how the user lets each one vary."""

from dataclasses import dataclass
from typing import NamedTuple


class Rate(NamedTuple):
    """The properties of one rate that hold in every model."""

    is_probability: bool  # if so its link is the logit; otherwise it is odds, with a log link
    by_interval: bool  # whether it applies between two occasions, and not at one
    per_unit_of_time: bool  # whether it is raised to the length of the interval
    axes: tuple[str, ...]  # the variables that it may depend on, besides the animal's covariates


RATE_TABLE = {
    "survival": Rate(True, True, True, ("time", "age", "just_tagged", "mixture")),
    "capture": Rate(True, False, False, ("time", "age", "caught_before", "mixture")),
    "retention": Rate(True, True, True, ("time", "age", "tag", "tag_age", "alone")),
    "dependence": Rate(False, True, False, ("time", "age")),
    "share": Rate(True, False, False, ()),  # the mixing proportion of the second hidden class
    "scarred_share": Rate(True, False, False, ()),  # among histories that begin with a scar
    "entry": Rate(False, False, False, ("time", "mixture")),  # odds against the first occasion
}
RATES = ("survival", "capture", "retention")  # the rates of the paper's model


@dataclass(frozen=True)
class Form:
    """How one rate varies. The default is a constant that is estimated."""

    by_occasion: bool = False
    by_group: bool = False
    fixed: float | None = None
    formula: str | None = None

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors that a word such as "occasion" or "both" stands for."""
        return ("group",) * self.by_group + ("time",) * self.by_occasion

    @property
    def as_formula(self) -> str:
        """The form as a formula. The formula for a word has one coefficient for each rate."""
        return self.formula or (f"~ 0 + {':'.join(self.factors)}" if self.factors else "~ 1")


@dataclass(frozen=True)
class Entry:
    """How the entry probabilities vary. By default they are free by occasion, and shared by all."""

    factors: tuple[str, ...] = ()  # each combination of their levels is an entry group
    formula: str | None = None  # a multinomial logit of the later occasions against the first
    is_free: bool = True  # whether each entry group has free entry by occasion, besides any formula


@dataclass(frozen=True)
class Model:
    """The model to be fitted, which holds nothing that belongs to a particular data set."""

    survival: Form = Form()
    capture: Form = Form()
    retention: Form = Form()
    dependence: Form = Form(fixed=0.0)
    cjs: bool = False  # Cormack-Jolly-Seber: conditional on first capture, with no entry or N
    entry: Entry = Entry()
    scar_probability: float | None = None  # the probability of seeing a recycled animal's scar
    correct: bool = False  # whether an entry formula describes only the animals that are really new

    @property
    def forms(self) -> dict[str, Form]:
        return {rate: getattr(self, rate) for rate in RATES}

    @property
    def all_forms(self) -> dict[str, Form]:
        return self.forms | {"dependence": self.dependence}

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas that were given, by the name of the rate or "entry"."""
        texts = {rate: form.formula for rate, form in self.all_forms.items()}
        return {
            rate: text for rate, text in (texts | {"entry": self.entry.formula}).items() if text
        }

    @property
    def by_group(self) -> bool:
        return any(form.by_group for form in self.all_forms.values())

    @property
    def entry_by_group(self) -> bool:
        return "group" in self.entry.factors

    @property
    def is_in_words(self) -> bool:
        """Whether it is the paper's model, with rates that are constant or by occasion or group."""
        groups_enter_apart = self.entry_by_group or not self.by_group
        is_plain = not self.cjs and not self.scar_probability and self.dependence.fixed is not None
        return is_plain and not self.formulas and groups_enter_apart
