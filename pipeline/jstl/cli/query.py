"""Commands that read a cube: summary and report."""

from pathlib import Path

import click

from jstl.cli.common import pair, path, to_csv, warn, writing

_SHORT = {"N": "superpopulation", "k": "occasions"}  # as the tables print them

_cube = click.argument("cube", type=path)
_where = click.option(
    "--where",
    type=pair,
    multiple=True,
    metavar="NAME=VALUE",
    help="Keep only this value, or these with commas between. May be repeated.",
)


def _by_name(pairs: tuple[tuple[str, str], ...]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, values in pairs:
        words = [_SHORT.get(word, word) for word in map(str.strip, values.split(","))]
        found.setdefault(_SHORT.get(name, name), []).extend(words)
    return found


@click.command()
@_cube
@_where
@to_csv
def summary(cube: Path, where: tuple[tuple[str, str], ...], csv: str | None) -> None:
    """Print a cube's performance measures.

    --where takes a factor, such as survival=0.9, or analysis, parameter, occasion or measure.
    """
    from jstl.results.summary import partial_note, summary_parts
    from jstl.study.cube import open_cube
    from jstl.views.summary import printout

    opened = open_cube(cube)
    note = partial_note(opened)
    if note:
        warn([note])
    if csv is None:
        click.echo(printout(opened, _by_name(where)))
        return
    with writing(csv) as file:
        for i, part in enumerate(summary_parts(opened, _by_name(where))):
            part.to_csv(file, header=not i, index=False, lineterminator="\n")


@click.command()
@_cube
@click.option("--out", metavar="DIR", help="The report's folder.  [default: CUBE-report]")
@_where
def report(cube: Path, out: str | None, where: tuple[tuple[str, str], ...]) -> None:
    """Write a cube's figures and tables, and a page that shows them."""
    from jstl.errors import InputError, choices
    from jstl.model.scenario import FACTORS
    from jstl.results.select import select
    from jstl.views.report.page import report as write_report

    known = (*FACTORS, "scenario")
    for name in _by_name(where):
        if name not in known:
            raise InputError(f"a report cannot select by {name!r}: {choices(name, known)}")
    chosen = select(cube, **_by_name(where))
    click.echo("Drawing the figures...", err=True)
    click.echo(write_report(chosen, out or f"{cube.resolve().stem}-report"))
