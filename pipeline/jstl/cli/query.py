"""Commands that read a cube: summary, report, explore, export and replay."""

import warnings
from pathlib import Path
from typing import Any

import click

from jstl.cli.common import pair, path, to_csv, warn, writing

_SHORT = {"N": "superpopulation", "k": "occasions"}  # as the tables print them

_cube = click.argument("cube", type=path)
_where = click.option(
    "--where",
    type=pair,
    multiple=True,
    metavar="NAME=VALUE",
    help="Keep only this value, or these with commas between, of a factor such as survival, or of "
    "scenario, analysis, parameter or occasion. May be repeated.",
)


def _by_name(pairs: tuple[tuple[str, str], ...]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, values in pairs:
        if name in ("cube", "out"):  # they would pass for a function's own arguments
            raise click.BadParameter(f"a cube has no {name}", param_hint="--where")
        words = [_SHORT.get(word, word) for word in map(str.strip, values.split(","))]
        found.setdefault(_SHORT.get(name, name), []).extend(words)
    return found


def _warn_of(cube: Any) -> None:
    from jstl.results.notes import mixed_note
    from jstl.results.summary import partial_note

    warn(list(filter(None, [partial_note(cube), mixed_note(cube)])))


@click.command()
@_cube
@_where
@to_csv
def summary(cube: Path, where: tuple[tuple[str, str], ...], csv: str | None) -> None:
    """Print a cube's performance measures.

    --where takes a factor, such as survival=0.9, or analysis, parameter, occasion or measure.
    """
    from jstl.output import guarded_table
    from jstl.results.summary import tidy_parts
    from jstl.study.cube.store import open_cube
    from jstl.views.summary import printout

    opened = open_cube(cube)
    _warn_of(opened)
    if csv is None:
        click.echo(printout(opened, _by_name(where)))
        return
    with writing(csv) as file:
        for i, part in enumerate(tidy_parts(opened, _by_name(where))):
            guarded_table(part).to_csv(file, header=not i, index=False, lineterminator="\n")


@click.command()
@_cube
@click.option("--out", metavar="DIR", help="The report's folder.  [default: CUBE-report]")
@_where
def report(cube: Path, out: str | None, where: tuple[tuple[str, str], ...]) -> None:
    """Write a cube's figures and tables, and a page that shows them."""
    from jstl.errors import InputError, choices
    from jstl.results.select import select
    from jstl.study.cube.schema import SCENARIO_LABELS
    from jstl.views.report.page import report as write_report

    known = (*SCENARIO_LABELS, "scenario")
    for name in _by_name(where):
        if name not in known:
            raise InputError(f"a report cannot select by {name!r}: {choices(name, known)}")
    chosen = select(cube, **_by_name(where))
    click.echo("Drawing the figures...", err=True)
    click.echo(write_report(chosen, out or f"{cube.resolve().stem}-report"))


@click.command()
@_cube
@click.option("--out", metavar="FILE.html", help="The page.  [default: CUBE.html]")
@_where
def explore(cube: Path, out: str | None, where: tuple[tuple[str, str], ...]) -> None:
    """Write one offline page on which to plot any measure against any factors."""
    from jstl.results.select import select
    from jstl.views.explorer.page import explore as write_page

    click.echo(write_page(select(cube, **_by_name(where)), out or f"{cube.resolve().stem}.html"))


@click.command()
@_cube
@click.option("--out", required=True, metavar="FILE", help="A .nc, .parquet, .csv or .zip file.")
@_where
def export(cube: Path, out: str, where: tuple[tuple[str, str], ...]) -> None:
    """Write a cube as NetCDF, as a tidy table, or as one archive."""
    from jstl.results.export import export as write
    from jstl.study.cube.store import open_cube

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The results of the analysis")  # it is said below
        click.echo(write(cube, out, **_by_name(where)))
    _warn_of(open_cube(cube))


@click.command()
@_cube
@click.option("--scenario", type=int, required=True, metavar="S", help="Its number, from 0.")
@click.option("--replicate", type=int, required=True, metavar="R", help="Its number, from 0.")
@click.option(
    "--data",
    type=click.Choice(["R", "R'", "scars"]),
    default="R",
    show_default=True,
    help="Every history, each animal's first, or every one with scars.",
)
@click.option("--out", required=True, metavar="FILE", help="A .csv or .inp file.")
def replay(cube: Path, scenario: int, replicate: int, data: str, out: str) -> None:
    """Write one replicate's histories, which `jstl fit` reads."""
    from jstl import api

    histories = api.replay(cube, scenario=scenario, replicate=replicate, data=data, out=out)
    wrote = f"Wrote {histories.animals.sum():,} histories of {histories.name} to {out}."
    click.echo("\n".join([wrote, *histories.source.notes]))
