"""Commands that fit a user's data: fit, gof and case-study."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from jstl.text import drafted

if TYPE_CHECKING:
    from jstl.views.fits import Comparison

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")

_correct = click.option(
    "--correct",
    is_flag=True,
    help="Correct abundance for recycling: the bias that arises when animals lose all their tags "
    "and are tagged again as new animals.",
)
_seed = click.option(
    "--seed",
    type=number,
    default=0,
    metavar="N",
    help="The random seed for the bootstrap.  [default: 0]",
)
_plot = click.option(
    "--plot", metavar="FILE", help="Plot abundance by occasion in this .png, .pdf or .svg file."
)


model_flags = together(
    click.option(
        "--survival",
        metavar="FORM",
        help="The model for apparent survival. Give constant, occasion, group, both (occasion and "
        "group), a formula such as '~ sex + time', or a number to fix it at.  [default: "
        "constant]",
    ),
    click.option(
        "--capture",
        metavar="FORM",
        help="The model for capture probability. It takes the same forms as --survival.  "
        "[default: constant]",
    ),
    click.option(
        "--retention",
        metavar="FORM",
        help="The model for tag retention probability, the probability that one tag stays on "
        "through an interval. It takes the same forms as --survival.  [default: constant, or "
        "1 for single marks]",
    ),
    click.option(
        "--dependence",
        metavar="FORM",
        help="The model for dependence between the losses of an animal's two tags, as a log odds "
        "ratio. Give a number to fix it at, or constant or a formula to estimate it, which "
        "needs permanent marks or --scar-probability.  [default: 0, which is independence]",
    ),
    click.option(
        "--occasion-covariates",
        metavar="FILE",
        help="A table with one row per occasion, such as sampling effort or weather. Formulas can "
        "use its columns.",
    ),
    click.option(
        "--entry",
        metavar="FORM",
        help="The model for the entry probabilities. Give shared (the same for all animals), "
        "group, or a formula such as '~ 1' for constant recruitment.  [default: entry varies "
        "freely by occasion, and by the covariates that the rates use]",
    ),
    click.option(
        "--scar-probability",
        type=number,
        metavar="X",
        help="The probability that a recycled animal is recognised by its scar. If you give it, "
        "the number of scars seen is used as data, and can identify --dependence.",
    ),
    click.option(
        "--cjs",
        is_flag=True,
        help="Fit the Cormack-Jolly-Seber model, which conditions on first capture. It estimates "
        "the rates, but not abundance.",
    ),
    click.option("--group", metavar="NAME", help="Use only the animals of this group."),
)


def _model(text: str) -> dict[str, str]:
    """Split the text of --model into a form for each rate.

    A formula may contain commas, spaces and =, so only NAME= outside parentheses and backticks
    begins another rate.
    """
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
    match = re.fullmatch(r"(\d+)[-:](\d+)", text)
    if not match:
        raise click.BadParameter(f"{text!r} is not of the form FIRST-LAST, such as 7-14")
    return int(match[1]), int(match[2])


def _check_outputs(
    file: Path, csv: str | None, plot: str | None, as_json: bool, report: str | None = None
) -> None:
    if csv and path(csv).resolve() in [path(other).resolve() for other in (plot, report) if other]:
        raise InputError(f"--csv {csv} would overwrite another output: give each its own file")
    for name, target in (("csv", csv), ("plot", plot)):
        if target:
            output_path(name, target, file)
    if plot and not plot.lower().endswith(_PLOT_SUFFIXES):
        raise InputError(f"--plot {plot}: end the name with one of {', '.join(_PLOT_SUFFIXES)}")
    if as_json and csv == "-":
        raise InputError(
            "--json and --csv - would both print their results: give --csv a file name"
        )


def _save(figure: Any, plot: str) -> None:
    from jstl.views.figures.canvas import drawn

    with drafted(path(plot)) as draft:
        draft.write_bytes(drawn(figure, plot.rpartition(".")[2].lower(), dpi=200))


_OTHER_MODEL_FLAGS = "--dependence --scar-probability --cjs --entry --group --occasion-covariates"
_READING_SECTION = {"Reading the file (needed only if jstl cannot work out its layout)": ""}


@click.command(
    cls=Sectioned,
    sections={
        "Common options": "--survival --capture --retention --correct --model --report -h",
        "More options for the model": _OTHER_MODEL_FLAGS,
        "Uncertainty": "--confidence --c-hat --average --bootstrap --seed",
        "Other output": "--at --json --csv --plot --plot-rate --study",
    }
    | _READING_SECTION,
)
@file_argument
@model_flags
@click.option(
    "--model",
    "models",
    type=_model,
    multiple=True,
    metavar="RATE=FORM,...",
    help="A candidate model, such as survival=occasion,capture=group, or the word constant. "
    "Repeat the flag to rank several models by AIC.",
)
@_correct
@click.option(
    "--at",
    type=pair,
    multiple=True,
    metavar="NAME=X,...",
    help="Report the rates at these values of a variable in their formulas, as in mass=10,20. "
    "Repeat the flag for each variable.",
)
@click.option(
    "--average",
    is_flag=True,
    help="Also report estimates averaged over the models given by --model, using their AIC "
    "weights.",
)
@click.option(
    "--confidence",
    type=click.Choice(["wald", "profile", "bootstrap"]),
    help="The method for the 95% confidence intervals: Wald, profile likelihood or parametric "
    "bootstrap.  [default: wald, or profile where Wald intervals are unreliable]",
)
@click.option(
    "--c-hat",
    metavar="X|estimate",
    help="Allow for overdispersion by multiplying variances by c-hat and ranking models by QAIC. "
    "Give a number, or estimate to take c-hat from the goodness-of-fit tests.",
)
@click.option(
    "--bootstrap",
    type=number,
    metavar="N",
    help="The number of bootstrap replicates, for use with --confidence bootstrap.  [default: "
    "1000, or 200 with formulas or marks]",
)
@_seed
@click.option(
    "--report",
    metavar="FILE.html",
    help="Write a report to this HTML file, with the data, goodness-of-fit tests, estimates and "
    "plots.",
)
@click.option(
    "--study",
    metavar="OUT.toml",
    help="Write the config of a simulation study that takes this fit as the truth. `jstl run` "
    "runs the study.",
)
@as_json
@to_csv
@_plot
@click.option(
    "--plot-rate",
    type=_rate_and_variable,
    multiple=True,
    metavar="RATE:VARIABLE",
    help="Make --plot draw one of the best model's rates against a variable, as in survival:time, "
    "instead of abundance.",
)
@reading_flags
def fit(
    file: Path,
    models: tuple[dict[str, str], ...],
    as_json: bool,
    csv: str | None,
    plot: str | None,
    plot_rate: tuple[tuple[str, str], ...],
    **options: Any,
) -> None:
    """Estimate abundance, survival and tag retention from your data.

    The command fits the Jolly-Seber model with tag loss by maximum likelihood. With single marks,
    that is the POPAN model. It estimates apparent survival, capture probability, tag retention
    probability, the superpopulation size N and abundance by occasion, with standard errors and 95%
    confidence intervals.

    FILE holds capture histories or a list of captures. `jstl read FILE` shows how it is read.

    \b
    Examples:
      jstl fit captures.csv --correct
      jstl fit captures.csv --model constant --model survival=occasion
    """
    from jstl.api import read_and_fit
    from jstl.inference.arguments import shared_forms
    from jstl.inference.formula.words import checked_forms
    from jstl.views.fit_csv import write_csv

    _check_outputs(file, csv, plot, as_json, options["report"])
    if plot_rate and not plot:
        raise InputError("--plot-rate needs --plot, which names the file for the plot")
    options["at"] = {name: values.split(",") for name, values in options["at"]}
    shared = shared_forms(options)
    forms = [
        shared | checked_forms(model, lambda rate, word: f"--model {rate}={word}")
        for model in models or [{}]
    ]
    show = partial(_print_fits, ranks=bool(models), as_json=as_json, as_csv=csv == "-")
    ranked = read_and_fit(file, forms, options, command_line(), show)
    best, average = ranked[0], ranked.average
    if csv:
        with writing(csv) as out:
            write_csv(out, [("fitted", result) for result in ranked], average)
    if plot:
        from jstl.views import plots

        if plot_rate[1:]:
            warn(["--plot holds one plot, so only the last --plot-rate was drawn."])
        figure = plots.rate(best, *plot_rate[-1]) if plot_rate else plots.fit(best)
        _save(figure, plot)


def _print_fits(ranked: "Comparison", ranks: bool, as_json: bool, as_csv: bool) -> None:
    from jstl.views.blocks import as_text
    from jstl.views.fits import in_full, on_average, ranking
    from jstl.views.histories import what_was_read

    best, average = ranked[0], ranked.average
    if as_json or as_csv:
        click.echo(what_was_read(best.read), err=True)
    else:
        table = ranking(ranked) if ranks else []
        click.echo(as_text(in_full(best, average) + table + on_average(average)))
    if as_json:
        others = {"models": [result.to_dict() for result in ranked]} if ranks else {}
        print_json(best.to_dict() | others | ({"average": average.to_dict()} if average else {}))
    warn(best.warnings + (average.warnings if average else []))


@click.command(
    cls=Sectioned,
    sections={
        "Common options": "--bootstrap --seed --json -h",
        "The model": f"--survival --capture --retention {_OTHER_MODEL_FLAGS}",
    }
    | _READING_SECTION,
)
@file_argument
@model_flags
@click.option(
    "--bootstrap",
    type=number,
    metavar="N",
    help="Also run a parametric bootstrap test, which compares the model's deviance with the "
    "deviances of N data sets simulated from the model.",
)
@_seed
@as_json
@reading_flags
def gof(file: Path, as_json: bool, **options: Any) -> None:
    """Test goodness of fit, and estimate overdispersion (c-hat).

    Test 3.SR looks for transients and test 2.CT for a trap response. These two, with 3.SM and 2.CL,
    do not depend on the model that you give. The overall test and c-hat combine the four, but leave
    out 3.SR if the model has survival by age, and 2.CT if it has a trap response. The tests of tag
    loss and the bootstrap test apply to the model that you give.

    FILE is read as in `jstl fit`.

    \b
    Example:
      jstl gof captures.csv --bootstrap 200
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
@click.option(
    "--sightings",
    default="sightings",
    show_default=True,
    help="The column of sighting histories, with 1 (seen) or 0 (not seen) for each occasion.",
)
@click.option(
    "--tag-counts",
    default="tag_counts",
    show_default=True,
    help="The column of tag counts, with 2, 1, 0 or U (unknown) for each occasion.",
)
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Keep only the rows in which COLUMN has this value. Repeat the flag to combine "
    "conditions.",
)
@click.option(
    "--occasions",
    type=_window,
    metavar="FIRST-LAST",
    help="Use only this range of occasions, counted from 1, as in 7-14.",
)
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
    """Show the effect of recycling in permanently marked animals.

    FILE has one row for each animal that carries both tags and a permanent mark, such as a brand.
    The command fits the model twice. Analysis R starts a new history when an animal is seen with no
    tags, as would happen without the permanent mark. Analysis R' keeps only each animal's first
    history. R is a label here, and not the programming language.

    \b
    Example:
      jstl case-study marked.csv --correct --plot marked.png
    """
    from jstl.data.case_study import read_permanent
    from jstl.data.options import Reading
    from jstl.inference.fit import fit_model
    from jstl.inference.solve.estimates import Settings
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
    for name, result in fits.items():
        warn(result.warnings, f" ({name})")
    if csv:
        with writing(csv) as out:
            write_csv(out, list(fits.items()))
    if plot:
        from jstl.views.figures.fits import fitted_abundance

        series = {name: result.parameters for name, result in fits.items()}
        if correct:
            series["corrected"] = fits["R"].corrected
        _save(fitted_abundance(series, {}, first.occasion_names), plot)
