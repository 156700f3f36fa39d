"""Commands about one scenario: simulate and design."""

import tomllib
from typing import Any

import click

from jstl.cli.common import as_json, number, numbers, print_json, together, warn, writing
from jstl.errors import InputError

_TABLE = "'{ by_age = [0.5, 0.9] }'"
_FACTORS = [
    ("--superpopulation", "N", "Animals that are ever present."),
    ("--occasions", "K", "Sampling occasions."),
    ("--survival", "RATE", f"Chance of living through an interval, or a table: {_TABLE}."),
    ("--capture", "RATE", "Chance that an animal that is present is caught."),
    ("--retention", "RATE", "Chance that one tag stays on over one interval."),
    ("--double-tagged", "X", "Chance that a newly tagged animal gets two tags."),
]


def _rate(text: str) -> Any:
    """A number, or a table as a config has it."""
    if not text.lstrip().startswith("{"):
        return number(text)
    try:
        return tomllib.loads(f"rate = {text}")["rate"]
    except tomllib.TOMLDecodeError:
        raise click.BadParameter(f"{text!r} is not a table such as {_TABLE}") from None


_scenario = together(
    *(
        click.option(
            flag,
            type=_rate if metavar == "RATE" else number,
            required=True,
            metavar=metavar,
            help=text,
        )
        for flag, metavar, text in _FACTORS
    ),
    click.option("--entry", type=numbers, metavar="W,W,...", help="A weight for each occasion."),
    click.option(
        "--dependence",
        type=number,
        default="0",
        metavar="X",
        help="Between two tags, as a log odds ratio.",
    ),
    click.option(
        "--permanent",
        type=number,
        default="0",
        metavar="X",
        help="Chance that a new animal gets a permanent mark.",
    ),
    click.option(
        "--retagging",
        type=number,
        default="0",
        metavar="X",
        help="Chance that lost tags are replaced.",
    ),
    click.option(
        "--removal", type=number, default="0", metavar="X", help="Probability of loss on capture."
    ),
    click.option(
        "--intervals", type=numbers, metavar="T,T,...", help="The times between occasions."
    ),
    click.option("--seed", type=int, default=0, show_default=True, help="For simulating."),
)


@click.command()
@_scenario
@click.option(
    "--data",
    type=click.Choice(["R", "R'", "scars", "permanent"]),
    default="R",
    show_default=True,
    help="Every history, each animal's first, all with scars, or marked animals.",
)
@click.option("--out", default="-", metavar="FILE", help="A .csv, .inp or .json file.")
@as_json
def simulate(out: str, as_json: bool, **settings: Any) -> None:
    """Write one simulated population's tag histories."""
    import json

    from jstl.data.simulated import simulate as draw

    kind = "json" if as_json else out.rpartition(".")[2].lower()
    if kind in ("xlsx", "xls"):
        raise InputError(f"{out}: this cannot be written as .{kind}, so use .csv")
    table = draw(**settings)
    if kind == "inp" and list(table) != ["history", "count"]:
        raise InputError(
            f"{out}: permanent marks, scars, re-tagging, groups and removals cannot be written "
            "as .inp, so use .csv"
        )
    intervals = " ".join(f"{length:.12g}" for length in table.attrs.get("intervals", ()))
    stated = [f"intervals={intervals}"] * bool(intervals) + ["scars=1"] * ("recycled" in table)
    with writing(out) as file:
        if kind == "json":
            json.dump(
                {"simulated": settings, "histories": table.to_dict("records")}, file, indent=1
            )
            file.write("\n")
        elif kind == "inp":
            tags = max((len(text.split()[0]) for text in table["history"]), default=2)
            comment = " ".join(
                ["Simulated by jstl, with a digit for each tag:", f"tags={tags}", *stated]
            )
            file.write(f"/* {comment} */\n")
            for history, count in table.itertuples(index=False):
                file.write(f"{history.replace(' ', '')} {count};\n")
        else:
            file.write(f"# {' '.join(stated)}\n" * bool(stated))
            table.to_csv(file, index=False, sep="\t" if kind == "tsv" else ",", lineterminator="\n")


@click.command()
@_scenario
@click.option("--limit", type=float, default=0.05, show_default=True, help="Tolerable bias in N.")
@click.option(
    "--check",
    type=number,
    is_flag=False,
    flag_value="1000",
    default="0",
    metavar="[N]",
    help="Also simulate the study N times, or 1000.",
)
@as_json
def design(as_json: bool, **settings: Any) -> None:
    """Forecast the bias and precision of a planned study."""
    from jstl.planning.design import design as forecast
    from jstl.views.design import design_printout

    plan = forecast(**settings)
    if as_json:
        print_json(plan)
    else:
        click.echo(design_printout(plan))
    warn(plan["warnings"])
