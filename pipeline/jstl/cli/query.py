"""Commands that read a cube: summary, report, explore, export and replay."""

import warnings
from pathlib import Path
from typing import Any

import click

from jstl.cli.common import pair, path, to_csv, warn, writing

_SYMBOLS = {"N": "superpopulation", "k": "occasions"}

_cube = click.argument("cube", type=path)
_where = click.option(
    "--where",
    type=pair,
    multiple=True,
    metavar="NAME=VALUE",
    help="Keep only the results in which NAME has this value, or one of several values separated "
    "by commas. NAME is a factor such as survival, or scenario. Except in a report, it can "
    "also be analysis, parameter or occasion. Repeat the flag to combine conditions.",
)


def _by_name(pairs: tuple[tuple[str, str], ...]) -> dict[str, list[str]]:
    values_by_name: dict[str, list[str]] = {}
    for name, values in pairs:
        if name in ("cube", "out"):  # these would clash with the arguments of `select` and `export`
            raise click.BadParameter(f"a cube has no factor called {name}", param_hint="--where")
        words = [_SYMBOLS.get(word, word) for word in map(str.strip, values.split(","))]
        values_by_name.setdefault(_SYMBOLS.get(name, name), []).extend(words)
    return values_by_name


def _warn_about(cube: Any) -> None:
    from jstl.results.notes import mixed_note
    from jstl.results.summary import partial_note

    warn(list(filter(None, [partial_note(cube), mixed_note(cube)])))


@click.command()
@_cube
@_where
@to_csv
def summary(cube: Path, where: tuple[tuple[str, str], ...], csv: str | None) -> None:
    """Print the bias and other measures of a simulation study.

    CUBE is the folder of results that `jstl run` wrote. By default the command prints the relative
    bias of each analysis in each scenario, with its Monte Carlo standard error, and the power of
    any tests. To see another measure, such as rmse or coverage, use --where measure=NAME.

    \b
    Example:
      jstl summary quick.zarr --where survival=0.9 --where measure=coverage
    """
    from jstl.output import guarded_table
    from jstl.results.summary import tidy_parts
    from jstl.study.cube.dataset import open_cube
    from jstl.views.summary import printout

    opened = open_cube(cube)
    _warn_about(opened)
    if csv is None:
        click.echo(printout(opened, _by_name(where)))
        return
    with writing(csv) as file:
        for i, part in enumerate(tidy_parts(opened, _by_name(where))):
            guarded_table(part).to_csv(file, header=not i, index=False, lineterminator="\n")


@click.command()
@_cube
@click.option(
    "--out", metavar="DIR", help="The folder to write the report in.  [default: CUBE-report]"
)
@_where
def report(cube: Path, out: str | None, where: tuple[tuple[str, str], ...]) -> None:
    """Write an HTML report of a simulation study.

    CUBE is the folder of results that `jstl run` wrote. The report is a folder with a page,
    index.html, that works offline. Each figure is also saved as PNG and PDF, and each table as CSV
    and LaTeX.

    \b
    Example:
      jstl report quick.zarr --out quick-report
    """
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
@click.option("--out", metavar="FILE.html", help="The HTML file to write.  [default: CUBE.html]")
@_where
def explore(cube: Path, out: str | None, where: tuple[tuple[str, str], ...]) -> None:
    """Write an interactive page for plotting a study's results.

    CUBE is the folder of results that `jstl run` wrote. The page is one HTML file that works
    offline. On it you can plot any performance measure, such as bias or coverage, against any of
    the study's factors.

    \b
    Example:
      jstl explore quick.zarr --out quick.html
    """
    from jstl.results.select import select
    from jstl.views.explorer.page import explore as write_page

    click.echo(write_page(select(cube, **_by_name(where)), out or f"{cube.resolve().stem}.html"))


@click.command()
@_cube
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="The file to write. Its ending sets the format: .nc, .parquet, .csv or .zip.",
)
@_where
def export(cube: Path, out: str, where: tuple[tuple[str, str], ...]) -> None:
    """Export a study's results as NetCDF, a table or an archive.

    CUBE is the folder of results that `jstl run` wrote. A .nc (NetCDF) file holds every variable. A
    .csv or .parquet table has one row for each scenario, finished replicate, analysis and
    parameter. A .zip archive is the whole cube in one file, and can be read in place of the folder.

    \b
    Example:
      jstl export quick.zarr --where parameter=superpopulation --out sizes.csv
    """
    from jstl.results.export import export as write
    from jstl.study.cube.dataset import open_cube

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The results of the analysis")  # printed below
        click.echo(write(cube, out, **_by_name(where)))
    _warn_about(open_cube(cube))


@click.command()
@_cube
@click.option(
    "--scenario",
    type=int,
    required=True,
    metavar="S",
    help="The number of the scenario in the cube, counted from 0.",
)
@click.option(
    "--replicate",
    type=int,
    required=True,
    metavar="R",
    help="The number of the replicate within the scenario, counted from 0.",
)
@click.option(
    "--data",
    type=click.Choice(["R", "R'", "scars"]),
    default="R",
    show_default=True,
    help="Which data to write. R is every tag history, including the new histories of recycled "
    "animals. R' is only each animal's first history. scars is every history, with the "
    "recycled animals flagged.",
)
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="The .csv or MARK .inp file to write the histories to.",
)
def replay(cube: Path, scenario: int, replicate: int, data: str, out: str) -> None:
    """Write the simulated data of one replicate of a study.

    CUBE is the folder of results that `jstl run` wrote. The command simulates the replicate again
    and writes its tag histories, so that you can examine an odd or failed estimate with `jstl fit`.

    \b
    Example:
      jstl replay quick.zarr --scenario 3 --replicate 7 --out replicate.csv
    """
    from jstl import api

    histories = api.replay(cube, scenario=scenario, replicate=replicate, data=data, out=out)
    wrote = f"Wrote {histories.animals.sum():,} histories of {histories.name} to {out}."
    click.echo("\n".join([wrote, *histories.source.notes]))
