"""Writing a fit as a study's config, with the estimates as truth and the model as an analysis."""

import json
import re
import shutil
import textwrap
import tomllib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from jstl.errors import InputError
from jstl.inference.formula.parsing import as_typed, spelt
from jstl.inference.formula.words import describe
from jstl.inference.solve.estimates import Estimates, Settings
from jstl.model.parameters import RATES
from jstl.notices import Notice
from jstl.study.analyses.likelihood_ratio import why_not_nested
from jstl.study.analyses.study_design import analysis_specification
from jstl.study.config.fitted_grid import FittedGrid, fitted_grid
from jstl.study.config.study import load_study
from jstl.text import replacing
from jstl.wording import argument

_REPLICATES = 400  # the Monte Carlo standard error of a power is then at most 0.025
_NULL = "constant"  # pandas would read the name "null" as a missing value
_MEANINGS = {
    "superpopulation": "N, the number of animals ever present",
    "occasions": "if you change this, change every list of values by occasion too",
    "entry": "entry probabilities: the proportion of N first present at each occasion",
    "intervals": "the times between occasions",
    "survival": "apparent survival probability, per unit of time",
    "capture": "capture probability",
    "retention": "tag retention probability of one tag, per unit of time",
    "dependence": "the log odds ratio between the fates of two tags",
    "double_tagged": "the proportion of new animals that get two tags",
    "permanent": "the proportion of new animals that get a permanent mark",
    "retagging": "the probability that lost tags are replaced",
    "removal": "the probability of loss on capture",
}


def write_study(path: Path, fit: Estimates, settings: Settings) -> list[Notice]:
    """Write the config, and return warnings about what the study simplifies."""
    try:
        grid = fitted_grid(fit, settings.correct)
        analyses = _analyses(fit, grid, settings)
    except InputError as error:
        raise InputError(
            f"{argument('study', str(path))}: the fit cannot be written as a study, since {error}"
        ) from None
    text = "\n".join(_lines(path, fit, settings.correct, grid, analyses)) + "\n"
    load_study(tomllib.loads(text))
    simplified = [note for note in grid.notes if isinstance(note, Notice)]
    warnings = [Notice(note.code, f"In {path.name}: {note}") for note in simplified]
    if path.is_file() and path.read_bytes() != text.encode():  # it may have been edited
        copies = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
        copy = next(candidate for candidate in copies if not candidate.exists())
        shutil.copy(path, copy)
        warnings.append(
            Notice(
                "study_backed_up",
                f"{path.name} already existed, so its earlier text is saved in {copy.name}.",
            )
        )
    with replacing(path) as file:
        file.write(text)
    return warnings


def _analyses(fit: Estimates, grid: FittedGrid, settings: Settings) -> list[dict[str, Any]]:
    """The tables of the fitted model and, if it can be tested, of a null with constant rates."""
    model, table = fit.specification.model, dict[str, Any](name="model")
    table |= {"data": "scars"} if fit.data.recycled.any() or model.scar_probability else {}
    for rate, form in model.all_forms.items():
        if form.fixed is not None and (rate != "dependence" or form.fixed):
            table[rate] = form.fixed
        elif form.formula:
            table[rate] = _for_a_study(form.formula, rate, fit, grid)
        elif form.by_group:
            table[rate] = "~ group"
        elif form.fixed is None:
            table[rate] = "occasion" if form.by_occasion else "constant"
    if not model.entry.is_free:
        table["entry"] = _for_a_study(str(model.entry.formula), "entry", fit, grid)
    elif grid.factor and not model.entry.factors:
        table["entry"] = "shared"
    table |= {"scar_probability": model.scar_probability} if model.scar_probability else {}
    table |= {"correct": True} if settings.correct else {}

    constant = {rate: "constant" for rate in RATES if isinstance(table[rate], str)}
    null = table | constant | {"name": _NULL}
    study = load_study({"grid": grid.values, "analysis": [table]})
    terms = analysis_specification(study.analyses["model"], study.surveys[0]).terms
    for rate, fitted_terms in fit.specification.terms.items():
        if rate != "entry" and len(terms[rate].design.place) != len(fitted_terms.design.place):
            raise InputError(f"its formula for {rate} cannot be written in terms of groups")
    if "mixture" in " ".join(model.formulas.values()):
        return [table]
    study = load_study({"grid": grid.values, "analysis": [null, table]})
    if why_not_nested(study.analyses[_NULL], study.analyses["model"], study.surveys[0]):
        return [table]
    return [null, table | {"against": _NULL}]


def _for_a_study(formula: str, rate: str, fit: Estimates, grid: FittedGrid) -> str:
    """Rewrite a formula's covariates as functions of group or Time, since a study has no others."""
    terms = fit.specification.terms.get(rate)
    written = {grid.factor: "group"} if grid.factor else {}
    numbers = {str(level): f"'{group}'" for group, level in enumerate(grid.levels, 1)}
    formula = re.sub(r"""(['"])(.*?)\1""", lambda text: numbers.get(text[2], text[0]), formula)
    if grid.factor and not isinstance(grid.levels[0], str):
        steps = [f"{x:g} * (group == '{group}')" for group, x in enumerate(grid.levels, 1)]
        written[grid.factor] = f"I({' + '.join(steps)})"
    for name, variable in terms.columns.variables.items() if terms else ():
        if variable.axis == "time" and name not in ("time", "occasion", "Time", "elapsed"):
            values = variable.values if variable.levels is None else variable.codes
            steps = [f"{x:g} * (Time == {j})" for j, x in enumerate(values) if x == x and x]
            function = "I" if variable.levels is None else "C"
            written[name] = f"{function}({' + '.join(steps) or '0 * Time'})"
    for name, text in written.items():
        pattern = f"`{re.escape(spelt(name))}`|(?<![\\w`]){re.escape(as_typed(name))}(?![\\w`])"
        formula = re.sub(pattern, text, formula)
    return formula


def _lines(
    path: Path, fit: Estimates, correct: bool, grid: FittedGrid, analyses: list[dict[str, Any]]
) -> Iterator[str]:
    size = grid.values["superpopulation"]
    yield from _comment(
        "The true values of this simulation study are the estimates from the fit of "
        f"{describe(fit.specification.model)} to "
        f"{Path(fit.data.name).name}{', corrected for recycling' * correct}.",
        *grid.notes,
    )
    yield from _comment(f"Edit the values below, and then run: jstl run {path.name}")
    yield from ("seed = 1", f"replicates = {_REPLICATES}", "")
    yield from _comment(
        "To compare several values of a factor, list them. Each value gives a scenario, as in",
        f"superpopulation = [{size // 2}, {size}, {2 * size}, {4 * size}]",
    )
    yield "[[grid]]"
    for key, value in grid.values.items():
        yield f"{key} = {_toml(value)}" + (f"  # {_MEANINGS[key]}" if key in _MEANINGS else "")
    for table in analyses:
        yield ""
        if "against" in table:
            yield from _comment(
                "The fitted model. The power is that of its likelihood-ratio test against the null."
            )
        elif table["name"] == _NULL:
            yield from _comment(
                "The null hypothesis, with constant rates. To test only one effect, copy the "
                "model's other effects into this analysis."
            )
        yield "[[analysis]]"
        yield from (f"{key} = {_toml(value)}" for key, value in table.items())


def _comment(*paragraphs: str) -> list[str]:
    printable = (re.sub(r"[\x00-\x1f\x7f]", " ", text) for text in paragraphs)
    return [f"# {line}" for text in printable for line in textwrap.wrap(text, 98)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
