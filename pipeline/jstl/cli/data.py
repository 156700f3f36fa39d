"""Commands that fit people's own data: fit, gof and case-study."""

import re
from pathlib import Path
from typing import Any

import click

from jstl.checks import output_path
from jstl.cli.common import (
    Sectioned,
    as_json,
    command_line,
    number,
    pair,
    path,
    print_json,
    to_csv,
    together,
    warn,
    writing,
)
from jstl.cli.reading import encoding, file_argument, reading_flags, sheet
from jstl.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")

_correct = click.option("--correct", is_flag=True, help="Also remove the recycling bias.")
_seed = click.option("--seed", type=number, default=0, metavar="N", help="For the bootstrap.")
_plot = click.option("--plot", metavar="FILE", help="Draw abundance, as .png, .pdf or .svg.")


model_flags = together(
    click.option(
        "--survival",
        metavar="FORM",
        help="constant, occasion, group, both, a formula such as '~ sex + time', or a fixed value.",
    ),
    click.option("--capture", metavar="FORM", help="Likewise."),
    click.option("--retention", metavar="FORM", help="Likewise. It is 1 for single marks."),
    click.option(
        "--dependence",
        metavar="FORM",
        help="The log odds ratio between two tags' fates.  [default: 0]",
    ),
    click.option("--occasion-covariates", metavar="FILE", help="A row for each occasion."),
    click.option(
        "--entry",
        metavar="FORM",
        help="The entry probabilities: shared, group, or a formula such as '~ 1' for constant "
        "recruitment.  [default: free by occasion, and by the covariates that the rates use]",
    ),
    click.option(
        "--scar-probability",
        type=number,
        metavar="X",
        help="The probability that a recycled animal is recognised by its scar. With it, the "
        "number of scars can estimate --dependence.",
    ),
    click.option("--cjs", is_flag=True, help="Condition on first capture: rates, and no N."),
    click.option("--group", metavar="NAME", help="Fit this group alone."),
)


def _model(text: str) -> dict[str, str]:
    """A formula may hold commas, spaces and =, so only a rate's name begins another part."""
    if text.strip() == "constant":
        return {}
    parts = re.split(
        r"(?:^|[\s,;]+)(\w+)\s*=(?!=)(?![^(]*\))(?=[^`]*(?:`[^`]*`[^`]*)*$)", text.strip()
    )
    if parts[0].strip() not in ("", "constant"):
        raise click.BadParameter(f"{text!r} is not of the form RATE=FORM,...")
    return {rate: word.strip(" ,") for rate, word in zip(parts[1::2], parts[2::2], strict=True)}


def _rate_and_variable(text: str) -> tuple[str, str]:
    rate, _, variable = text.partition(":")
    return rate.strip(), variable.strip() or "time"


def _window(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)[-:](\d+)", text)
    if not found:
        raise click.BadParameter(f"{text!r} is not of the form FIRST-LAST, such as 7-14")
    return int(found[1]), int(found[2])


def _check_outputs(
    file: Path, csv: str | None, plot: str | None, as_json: bool, report: str | None = None
) -> None:
    if csv and path(csv).resolve() in [path(other).resolve() for other in (plot, report) if other]:
        raise InputError(f"--csv {csv} would overwrite another output: give each its own file")
    for name, target in (("csv", csv), ("plot", plot)):
        if target:
            output_path(name, target, file)
    if plot and not plot.lower().endswith(_PICTURES):
        raise InputError(f"--plot {plot}: end the name with one of {', '.join(_PICTURES)}")
    if as_json and csv == "-":
        raise InputError("--json and --csv - both print: give --csv a file")


_OF_THE_MODEL = "--dependence --scar-probability --cjs --entry --group --occasion-covariates"
_READING = {"Reading the file, where jstl cannot tell": ""}


@click.command(
    cls=Sectioned,
    sections={
        "Most often": "--survival --capture --retention --correct --model --report -h",
        "More of the model": _OF_THE_MODEL,
        "Uncertainty": "--confidence --c-hat --average --bootstrap --seed",
        "Other output": "--at --json --csv --plot --plot-rate --study",
    }
    | _READING,
)
@file_argument
@model_flags
@click.option(
    "--model",
    "models",
    type=_model,
    multiple=True,
    metavar="RATE=FORM,...",
    help="A model to rank by AIC, or the word constant. May be repeated.",
)
@_correct
@click.option(
    "--at",
    type=pair,
    multiple=True,
    metavar="NAME=X,...",
    help="Give the rates there. Repeat it for each variable.",
)
@click.option("--average", is_flag=True, help="Also average the estimates over the models.")
@click.option(
    "--confidence",
    type=click.Choice(["wald", "profile", "bootstrap"]),
    help="The kind of interval.  [default: wald, or profile where that would fail]",
)
@click.option("--c-hat", metavar="X|estimate", help="Allow for overdispersion, and rank by QAIC.")
@click.option("--bootstrap", type=number, metavar="N", help="Replicates, for bootstrap intervals.")
@_seed
@click.option("--report", metavar="FILE.html", help="Write one page, with tests and plots.")
@click.option("--study", metavar="OUT.toml", help="Write a study whose truth is this fit.")
@as_json
@to_csv
@_plot
@click.option(
    "--plot-rate",
    type=_rate_and_variable,
    metavar="RATE:VARIABLE",
    help="With --plot, draw this rate and not abundance.",
)
@reading_flags
def fit(
    file: Path,
    models: tuple[dict[str, str], ...],
    as_json: bool,
    csv: str | None,
    plot: str | None,
    plot_rate: tuple[str, str] | None,
    **options: Any,
) -> None:
    """Fit the tag-loss model to a file of tag histories.

    `jstl read FILE` shows how the file is read.
    """
    from jstl.api import read_and_fit
    from jstl.inference.arguments import shared_forms
    from jstl.inference.models import checked_forms
    from jstl.views.blocks import as_text
    from jstl.views.fit_csv import write_csv
    from jstl.views.fits import in_full, on_average, ranking
    from jstl.views.histories import what_was_read

    _check_outputs(file, csv, plot, as_json, options["report"])
    if plot_rate and not plot:
        raise InputError("--plot-rate needs --plot, with the file to draw in")
    options["at"] = {name: values.split(",") for name, values in options["at"]}
    shared = shared_forms(options)
    forms = [
        shared | checked_forms(model, lambda rate, word: f"--model {rate}={word}")
        for model in models or [{}]
    ]
    ranked = read_and_fit(file, forms, options, command_line())
    best, average = ranked[0], ranked.average
    if as_json or csv == "-":
        click.echo(what_was_read(best.read), err=True)
    else:
        click.echo(
            as_text(in_full(best) + (ranking(ranked) if models else []) + on_average(average))
        )
    if as_json:
        others = {"models": [result.to_dict() for result in ranked]} if models else {}
        print_json(best.to_dict() | others | ({"average": average.to_dict()} if average else {}))
    if csv:
        with writing(csv) as out:
            write_csv(out, [("fitted", result) for result in ranked], average)
    if plot:
        from jstl.views import plots

        figure = plots.rate(best, *plot_rate) if plot_rate else plots.fit(best)
        figure.savefig(path(plot), dpi=200)
    warn(best.warnings + (average.warnings if average else []))


@click.command(
    cls=Sectioned,
    sections={
        "Most often": "--bootstrap --seed --json -h",
        "The model": f"--survival --capture --retention {_OF_THE_MODEL}",
    }
    | _READING,
)
@file_argument
@model_flags
@click.option(
    "--bootstrap", type=number, metavar="N", help="Also test the model against N simulations of it."
)
@_seed
@as_json
@reading_flags
def gof(file: Path, as_json: bool, **options: Any) -> None:
    """Test the goodness of fit, and estimate c-hat.

    Tests 3.SR, 3.SM, 2.CT and 2.CL are the same for any model, but their sum and c-hat leave out
    3.SR under survival by age, and 2.CT under a trap response. The others are of the model given.
    """
    from jstl import api
    from jstl.views.blocks import as_text
    from jstl.views.gof import in_full
    from jstl.views.histories import what_was_read

    result = api.gof(file, **options)
    if as_json:
        click.echo(what_was_read(result.read), err=True)
        print_json(result.to_dict())
    else:
        click.echo(as_text(in_full(result)))
    warn(result.warnings)


@click.command("case-study")
@file_argument
@click.option("--sightings", default="sightings", show_default=True, help="Column: 1 or 0 each.")
@click.option("--tag-counts", default="tag_counts", show_default=True, help="Column: 2, 1, 0 or U.")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows.")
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
    from jstl.inference.estimates import Settings
    from jstl.inference.fitting import fit_model
    from jstl.model.parameters import Model
    from jstl.views.fit_csv import write_csv
    from jstl.views.fits import side_by_side

    _check_outputs(file, csv, plot, as_json)
    every, first = read_permanent(file, sightings, tag_counts, occasions, Reading.among(reading))
    fits = {
        "R": fit_model(every, Model(), Settings(correct)),
        "R'": fit_model(first, Model(), Settings(recycling=False)),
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
