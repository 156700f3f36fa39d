"""A table as LaTeX, cut into parts that fit across a page."""

import re

from jstl.views.report.tables import Table

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "−": "$-$", "–": "--"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "<": "$<$", ">": "$>$", "|": "$|$"}
)
_PAGE = 110  # the characters that fit across 16.5 cm at this font size


def latex(table: Table) -> str:
    lines = [
        r"% Needs \usepackage{booktabs,longtable}, and a text width of 16.5 cm",
        r"{\footnotesize\setlength{\tabcolsep}{2pt}",
    ]
    for number, names in enumerate(_parts(table)):
        caption = r"\caption[]{continued}" if number else rf"\caption{{{_text(table.caption)}}}"
        headings = [r"\\".join(map(_text, _words(name))) for name in names]
        head = [r"\toprule", _row([rf"\shortstack[r]{{{h}}}" for h in headings]), r"\midrule"]
        rows = zip(*(map(_text, table.text[name]) for name in names), strict=True)
        lines += [r"\addtocounter{table}{-1}"] if number else []
        lines += [rf"\begin{{longtable}}{{{'r' * len(names)}}}", rf"{caption} \\"]
        lines += [*head, r"\endfirsthead", *head, r"\endhead"]
        lines += [*(_row(list(row)) for row in rows), r"\bottomrule", r"\end{longtable}"]
    return "\n".join([*lines, "}\n"])


def _parts(table: Table) -> list[list[str]]:
    """The columns of each part: those that say what a row is, then as many others as fit."""
    width = {name: 1 + max(map(len, [*_words(name), *table.text[name]])) for name in table.text}
    parts = [list(table.labels)]
    for name in list(table.text)[len(table.labels) :]:
        has_a_pair = len(parts[-1]) >= len(table.labels) + 2
        if has_a_pair and sum(width[each] for each in [*parts[-1], name]) > _PAGE:
            parts.append(list(table.labels))
        parts[-1].append(name)
    return parts


def _words(heading: str) -> list[str]:
    return re.findall(r"[^ -]+-?", heading)


def _text(cell: str) -> str:
    return re.sub(r"^-(?=\d)", "−", cell).translate(_ESCAPES)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
