"""Commands that fit people's own data: fit and case-study."""

import re
from pathlib import Path
from typing import Any

import click

from jstl.checks import output_path
from jstl.cli.common import as_json, pair, path, print_json, to_csv, warn, writing
from jstl.cli.reading import encoding, file_argument, reading_flags, sheet
from jstl.errors import InputError

_FORMS = "constant, occasion, group, both, or a value to fix it at."
_PICTURES = (".png", ".pdf", ".svg")

_correct = click.option("--correct", is_flag=True, help="Also remove the recycling bias.")
_plot = click.option("--plot", metavar="FILE", help="Draw abundance, as .png, .pdf or .svg.")


def _model(text: str) -> dict[str, str]:
    words = re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", text.strip()))
    return dict(pair(word) for word in words if word != "constant")


def _window(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)[-:](\d+)", text)
    if not found:
        raise click.BadParameter(f"{text!r} is not of the form FIRST-LAST, such as 7-14")
    return int(found[1]), int(found[2])


def _check_outputs(file: Path, csv: str | None, plot: str | None, as_json: bool) -> None:
    for name, target in (("csv", csv), ("plot", plot)):
        if target:
            output_path(name, target, file)
    if plot and not plot.lower().endswith(_PICTURES):
        raise InputError(f"--plot {plot}: end the name with one of {', '.join(_PICTURES)}")
    if as_json and csv == "-":
        raise InputError("--json and --csv - both print: give --csv a file")


@click.command()
@file_argument
@click.option("--survival", metavar="FORM", help=_FORMS)
@click.option("--capture", metavar="FORM", help="Likewise.")
@click.option("--retention", metavar="FORM", help="Likewise. It is 1 for single marks.")
@click.option(
    "--model",
    "models",
    type=_model,
    multiple=True,
    metavar="RATE=FORM,...",
    help="A model to rank by AIC, or the word constant. May be repeated.",
)
@click.option("--group", metavar="NAME", help="Fit this group alone.")
@_correct
@as_json
@to_csv
@_plot
@reading_flags
def fit(
    file: Path,
    models: tuple[dict[str, str], ...],
    as_json: bool,
    csv: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Fit the tag-loss model to a file of tag histories.

    `jstl read FILE` shows how the file is read.
    """
    from jstl.api import read_and_fit
    from jstl.data.options import Reading
    from jstl.inference.models import checked_forms
    from jstl.model.rates import RATES
    from jstl.views.blocks import as_text
    from jstl.views.fit_csv import write_csv
    from jstl.views.fits import in_full, ranking
    from jstl.views.histories import what_was_read

    _check_outputs(file, csv, plot, as_json)
    shared = checked_forms({rate: options[rate] for rate in RATES})
    forms = [
        shared | checked_forms(model, lambda rate, word: f"--model {rate}={word}")
        for model in models or [{}]
    ]
    ranked = read_and_fit(file, Reading.among(options), forms, options["correct"], options["group"])
    best = ranked[0]
    if as_json or csv == "-":
        click.echo(what_was_read(best.read), err=True)
    else:
        click.echo(as_text(in_full(best) + (ranking(ranked) if models else [])))
    if as_json:
        others = {"models": [result.to_dict() for result in ranked]} if models else {}
        print_json(best.to_dict() | others)
    if csv:
        with writing(csv) as out:
            write_csv(out, [("fitted", result) for result in ranked])
    if plot:
        from jstl.views import plots

        plots.fit(best).savefig(path(plot), dpi=200)
    warn(best.warnings)


@click.command("case-study")
@file_argument
@click.option("--sightings", default="sightings", show_default=True, help="Column: 1 or 0 each.")
@click.option("--tag-counts", default="tag_counts", show_default=True, help="Column: 2, 1, 0 or U.")
@click.option("--where", type=pair, multiple=True, metavar="COLUMN=VALUE", help="Keep these rows.")
@click.option("--occasions", type=_window, metavar="FIRST-LAST", help="Use these, counted from 1.")
@_correct
@sheet
@encoding
@as_json
@to_csv
@_plot
def case_study(
    file: Path,
    sightings: str,
    tag_counts: str,
    where: tuple[tuple[str, str], ...],
    occasions: tuple[int, int] | None,
    correct: bool,
    as_json: bool,
    csv: str | None,
    plot: str | None,
    **reading: Any,
) -> None:
    """Fit permanently marked animals with and without recycling."""
    from jstl.data.case_study import read_permanent
    from jstl.data.options import Reading
    from jstl.inference.fitting import fit_model
    from jstl.model.rates import Model
    from jstl.views.fit_csv import write_csv
    from jstl.views.fits import side_by_side

    _check_outputs(file, csv, plot, as_json)
    every, first = read_permanent(
        file, sightings, tag_counts, where, occasions, Reading.among(reading)
    )
    fits = {
        "R": fit_model(every, Model(), correct=correct),
        "R'": fit_model(first, Model(), recycling=False),
    }
    animals = fits["R'"].observed
    heading = f"Read {file}: {animals:,} animals, {first.occasions} occasions."
    click.echo("\n".join([heading, *first.source.notes]), err=as_json or csv == "-")
    if as_json:
        print_json({name: result.to_dict() for name, result in fits.items()})
    elif csv != "-":
        click.echo(f"\n{side_by_side(fits)}")
    if csv:
        with writing(csv) as out:
            write_csv(out, list(fits.items()))
    if plot:
        from jstl.views.figures.fits import fitted_abundance

        series = {name: result.parameters for name, result in fits.items()}
        if correct:
            series["corrected"] = fits["R"].corrected
        fitted_abundance(series, {}).savefig(path(plot), dpi=200)
    for name, result in fits.items():
        warn(result.warnings, f" ({name})")
