"""A Sphinx extension that typesets formulas as SVG, which needs no internet and no fonts."""

from html import escape

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_SIZE = 17  # pixels, to suit the theme's text


def inline_formula(writer: HTML5Translator, node: nodes.math) -> None:
    formula = _typeset(node.astext(), inline=True)
    style = f"vertical-align: {formula.getyofst():.1f}px"
    label = escape(node.astext())
    writer.body.append(
        f'<span class="math" role="img" aria-label="{label}" style="{style}">{formula.svg()}</span>'
    )
    raise nodes.SkipNode


def displayed_formula(writer: HTML5Translator, node: nodes.math_block) -> None:
    formula, label = _typeset(node.astext(), inline=False), escape(node.astext())
    writer.body.append(f'<div class="math" role="img" aria-label="{label}">{formula.svg()}</div>')
    raise nodes.SkipNode


def _typeset(latex: str, inline: bool) -> ziamath.Latex:
    latex = latex.replace("{aligned}", "{align*}")  # which ziamath knows
    latex = latex.replace(r"\mathbf{1}", "\N{MATHEMATICAL BOLD DIGIT ONE}")
    if "{pmatrix}" in latex:  # whose columns would nearly touch
        latex = latex.replace("&", r"\quad &")
    return ziamath.Latex(latex, size=_SIZE, inline=inline, color="currentColor")


def setup(app: Sphinx) -> None:
    ziamath.config.svg2 = False  # else the formulas of a page would share the ids of their glyphs
    ziamath.config.precision = 2
    app.add_html_math_renderer("pictures", (inline_formula, None), (displayed_formula, None))
