"""Paragraphs and tables, as text for a terminal and as HTML for a notebook."""

from collections.abc import Collection, Sequence
from html import escape
from typing import NamedTuple

from jstl.output import aligned


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Collection[int] = (0,)  # the columns that align left


Block = str | Grid


def as_warnings(warnings: Sequence[str]) -> list[Block]:
    return [f"Warning: {warning}" for warning in warnings]


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(aligned(*block) if isinstance(block, Grid) else block for block in blocks)


def as_html(blocks: Sequence[Block]) -> str:
    """The classes keep Jupyter from reading a user's $ as mathematics."""
    parts = [
        _table(block)
        if isinstance(block, Grid)
        else f'<p style="white-space: pre-wrap">{escape(block)}</p>'
        for block in blocks
    ]
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _table(grid: Grid) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left" if i in grid.left else "right" for i in range(len(cells))]
        marked = [
            f'<{tag} style="padding: 0 .5em; text-align: {side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        ]
        return f"<tr>{''.join(marked)}</tr>"

    body = "\n".join(row(cells, "td") for cells in grid.rows)
    return f"<table><thead>{row(grid.header, 'th')}</thead><tbody>\n{body}\n</tbody></table>"
