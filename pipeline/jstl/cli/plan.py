"""Commands about one scenario: simulate and design."""

import tomllib
from typing import Any

import click

from jstl.cli.common import as_json, number, numbers, print_json, together, warn, writing
from jstl.errors import InputError

_TABLE = "'{ by_age = [0.5, 0.9] }'"
_FACTORS = [
    ("--superpopulation", "N", "The superpopulation size: the number of animals ever present."),
    ("--occasions", "K", "The number of sampling occasions."),
    (
        "--survival",
        "RATE",
        "Apparent survival through an interval. Give a number, or a table for a rate that varies, "
        f"such as {_TABLE}.",
    ),
    ("--capture", "RATE", "Capture probability. Give a number, or a table as for --survival."),
    (
        "--retention",
        "RATE",
        "Tag retention probability: the probability that one tag stays on through an interval. "
        "Give a number, or a table as for --survival.",
    ),
    ("--double-tagged", "X", "The probability that a newly tagged animal is given two tags."),
]


def _rate(text: str) -> Any:
    """Parse a number, or an inline TOML table as in a study's config."""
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
    click.option(
        "--entry",
        type=numbers,
        metavar="W,W,...",
        help="A weight for each occasion, in proportion to the entry probability at that "
        "occasion.  [default: equal weights]",
    ),
    click.option(
        "--dependence",
        type=number,
        default="0",
        metavar="X",
        help="The dependence between the losses of an animal's two tags, as a log odds ratio.  "
        "[default: 0, which is independence]",
    ),
    click.option(
        "--permanent",
        type=number,
        default="0",
        metavar="X",
        help="The probability that a newly tagged animal is also given a permanent mark.  "
        "[default: 0]",
    ),
    click.option(
        "--retagging",
        type=number,
        default="0",
        metavar="X",
        help="The probability that an animal recognised with fewer than two tags is released with "
        "two.  [default: 0]",
    ),
    click.option(
        "--removal",
        type=number,
        default="0",
        metavar="X",
        help="The probability of loss on capture: that a caught animal is not released.  "
        "[default: 0]",
    ),
    click.option(
        "--intervals",
        type=numbers,
        metavar="T,T,...",
        help="The lengths of time between successive occasions. Survival and tag retention are "
        "then per unit of time.",
    ),
    click.option(
        "--seed", type=int, default=0, show_default=True, help="The random seed for simulation."
    ),
)


@click.command()
@_scenario
@click.option(
    "--data",
    type=click.Choice(["R", "R'", "scars", "permanent"]),
    default="R",
    show_default=True,
    help="Which data to write. R is every tag history, including the new histories of recycled "
    "animals. R' is only each animal's first history. scars is every history, with the "
    "recycled animals flagged. permanent is one row per animal, for `jstl case-study`.",
)
@click.option(
    "--out",
    default="-",
    metavar="FILE",
    help="The .csv, .tsv, MARK .inp or .json file to write.  [default: print CSV]",
)
@as_json
def simulate(out: str, as_json: bool, **settings: Any) -> None:
    """Simulate the tag histories of one population.

    You give the true parameters, and the command writes histories that `jstl fit` can read. A
    simulated animal that loses all its tags is tagged as a new animal if it is caught again, which
    is called recycling.

    \b
    Example:
      jstl simulate --superpopulation 2000 --occasions 7 --survival 0.85 \\
        --capture 0.6 --retention 0.7 --double-tagged 1 --out simulated.csv
    """
    import json

    from jstl.data.simulated import simulate as draw

    kind = "json" if as_json else out.rpartition(".")[2].lower()
    if kind in ("xlsx", "xls"):
        raise InputError(f"{out}: jstl cannot write .{kind} files, so use .csv")
    table = draw(**settings)
    if kind == "inp" and list(table) != ["history", "count"]:
        raise InputError(
            f"{out}: permanent marks, scars, re-tagging, groups and removals cannot be written "
            "as .inp, so use .csv"
        )
    intervals = " ".join(f"{length:.12g}" for length in table.attrs.get("intervals", ()))
    header_facts = [f"intervals={intervals}"] * bool(intervals) + ["scars=1"] * (
        "recycled" in table
    )
    with writing(out) as file:
        if kind == "json":
            json.dump(
                {"simulated": settings, "histories": table.to_dict("records")}, file, indent=1
            )
            file.write("\n")
        elif kind == "inp":
            tags = max((len(text.split()[0]) for text in table["history"]), default=2)
            comment = " ".join(
                ["Simulated by jstl, with a digit for each tag:", f"tags={tags}", *header_facts]
            )
            file.write(f"/* {comment} */\n")
            for history, count in table.itertuples(index=False):
                file.write(f"{history.replace(' ', '')} {count};\n")
        else:
            file.write(f"# {' '.join(header_facts)}\n" * bool(header_facts))
            table.to_csv(file, index=False, sep="\t" if kind == "tsv" else ",", lineterminator="\n")


@click.command()
@_scenario
@click.option(
    "--limit",
    type=float,
    default=0.05,
    show_default=True,
    help="The largest relative bias in N that you can accept. 0.05 means 5%.",
)
@click.option(
    "--check",
    type=number,
    is_flag=False,
    flag_value="1000",
    default="0",
    metavar="[N]",
    help="Check the forecast by simulating the study N times, or 1000 times if you give no number.",
)
@as_json
def design(as_json: bool, **settings: Any) -> None:
    """Forecast the bias and precision of a planned study.

    You give the parameters that you expect. The command forecasts the bias in the superpopulation
    size N that is caused by recycling, in which animals lose all their tags and are tagged again as
    new. It gives the standard deviation of each estimate, and the tag retention or study length
    that would keep the bias within --limit.

    The forecast uses large-sample formulas. If rates vary, or there is re-tagging, loss on capture
    or unequal intervals, it uses simulation instead, and says nothing about --limit.

    \b
    Example:
      jstl design --superpopulation 2000 --occasions 7 --survival 0.85 \\
        --capture 0.6 --retention 0.7 --double-tagged 1
    """
    from jstl.planning.planner import design as forecast
    from jstl.views.design import design_printout

    plan = forecast(**settings)
    if as_json:
        print_json(plan)
    else:
        click.echo(design_printout(plan))
    warn(plan["warnings"])
