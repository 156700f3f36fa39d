"""The printed tables of a fit: its rates, its coefficients, and the population by occasion."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from jstl.inference.rows import Coefficient, Row
from jstl.views.blocks import Block, Grid
from jstl.views.rounding import Rounded, rounded, rounded_alike

_NUMBERS = ("estimate", "SE", "lower 95%", "upper 95%")
_MARKED_INTERVALS = {
    "profile": ("*", "* is a profile-likelihood interval."),
    "bootstrap": ("+", "+ is a bootstrap interval."),
}

Values = tuple[str, ...]  # of one variable, that a line of a table holds for
Line = tuple[Row, dict[str, Values]]


def parameter_table(rows: Sequence[Row], occasion_names: Sequence[str]) -> Grid:
    """A line for each estimate. Rows of one rate that have the same numbers share their line."""
    names_the_method = any(row.interval in _MARKED_INTERVALS for row in rows)
    body = []
    for name in dict.fromkeys(row.name for row in rows):
        lines = [(row, _variables(row, occasion_names)) for row in rows if row.name == name]
        levels = {
            variable: list(
                dict.fromkeys(values[variable][0] for _, values in lines if variable in values)
            )
            for _, variables in lines
            for variable in variables
        }
        for variable in reversed(levels):
            lines = _merged(lines, variable)
        for row, variables in lines:
            method = [row.interval] * names_the_method
            body.append([_label(name, variables, levels), *rounded(row), *method, row.note])
    return Grid(["", *_NUMBERS, *["interval"] * names_the_method, ""], body, left=(0, 5, 6))


def _variables(row: Row, occasion_names: Sequence[str]) -> dict[str, Values]:
    occasion = row.occasion and occasion_names[row.occasion - 1]
    values = {"group": row.group, "occasion": occasion, **dict(row.at)}
    return {
        variable: (f"{value:g}" if isinstance(value, float) else str(value),)
        for variable, value in values.items()
        if value is not None and not (occasion and variable in ("Time", "elapsed"))
    }


def _merged(lines: Sequence[Line], variable: str) -> list[Line]:
    """Join the lines that differ only in this variable, and not in their numbers."""
    alike = defaultdict(list)
    for row, variables in lines:
        others = tuple((name, name != variable and values) for name, values in variables.items())
        numbers = tuple(f"{number:.9g}" for number in row.numbers)
        alike[others, numbers, row.note].append((row, variables))
    merged = []
    for same in alike.values():
        row, variables = same[0]
        values = tuple(value for _, each in same for value in each.get(variable, ()))
        merged.append((row, variables | {variable: values} if values else variables))
    return merged


def _label(name: str, variables: Mapping[str, Values], levels: Mapping[str, list[str]]) -> str:
    parts = []
    for variable, values in variables.items():
        first = levels[variable].index(values[0])
        is_a_run = list(values) == levels[variable][first : first + len(values)]
        is_ordered = variable == "occasion" or all(value.isdecimal() for value in values)
        text = " & ".join(values)
        if is_a_run and is_ordered and len(values) > 2:
            text = f"{values[0]} to {values[-1]}"
        parts.append(text if variable in ("group", "occasion") else f"{variable}={text}")
    return f"{name}[{', '.join(parts)}]" if parts else name


def coefficient_table(terms: Sequence[Coefficient]) -> Grid:
    body = [[f"{term.rate}: {term.term}", *rounded(term), term.note] for term in terms]
    return Grid(["coefficient (beta), on the link scale", *_NUMBERS, ""], body, left=(0, 5))


def occasion_table(columns: Mapping[str, Sequence[Row]], occasion_names: Sequence[str]) -> Grid:
    """A line for each occasion, with an estimate and a confidence interval under each heading."""
    columns = {heading: rows for heading, rows in columns.items() if rows}
    header = [text for heading in columns for text in (f"{heading} (SE)", "95% CI ")]
    body = [[name, *[""] * len(header)] for name in occasion_names]
    for column, rows in enumerate(columns.values()):
        for row, text in zip(rows, rounded_alike(rows), strict=True):
            assert row.occasion is not None
            body[row.occasion - 1][1 + 2 * column : 3 + 2 * column] = _estimate_and_interval(
                row, text
            )
    return Grid(["occasion", *header], body)


def _estimate_and_interval(row: Row, text: Rounded) -> list[str]:
    estimate, se, lower, upper = text
    if row.standing == "unidentified":
        return ["unidentified", ""]
    mark = _MARKED_INTERVALS[row.interval][0] if row.interval in _MARKED_INTERVALS else " "
    interval = "" if lower == "-" else f"{lower} to {upper}{mark}"
    return [f"{estimate} ({'bound' if row.standing == 'boundary' and se == '-' else se})", interval]


def key_to_intervals(rows: Sequence[Row]) -> list[Block]:
    """What the marks in the tables by occasion mean, if these rows have any."""
    used = {row.interval for row in rows}
    meanings = [meaning for method, (_, meaning) in _MARKED_INTERVALS.items() if method in used]
    return [" ".join([*meanings, "An unmarked one is a Wald interval."])] if meanings else []
