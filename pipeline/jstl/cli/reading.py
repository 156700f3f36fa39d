"""The flags that say how to read a file, and the command that shows what was read."""

from pathlib import Path
from typing import Any

import click

from jstl.cli.common import as_json, numbers, path, print_json, together, warn

file_argument = click.argument("file", type=path)
sheet = click.option("--sheet", metavar="NAME", help="The workbook's sheet.  [default: the first]")
encoding = click.option("--encoding", metavar="NAME", help="The code page, if not Unicode.")

reading_flags = together(
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=A,B",
        help="Keep only these rows. != leaves them out, and A:B is a range. May be repeated.",
    ),
    click.option("--tags", type=int, metavar="1|2", help="Digits for each occasion."),
    click.option("--occasions", type=int, metavar="K", help="Where the file leaves it open."),
    click.option("--intervals", type=numbers, metavar="T,T,...", help="Times between occasions."),
    click.option("--history-column", metavar="NAME", help="The column of histories."),
    click.option("--occasion-columns", metavar="A,B,...|A:Z", help="A column for each occasion."),
    click.option("--count-columns", metavar="N|NAME,...", help="How many are counts, or which."),
    click.option("--group-column", metavar="NAME", help="The column of groups."),
    click.option("--animal-column", metavar="NAME,...", help="The id, in a table of captures."),
    click.option(
        "--previous-id-column", metavar="NAME|none", help="The id that a new tag replaced."
    ),
    click.option(
        "--occasion-column", metavar="NAME,...", help="The occasion or year of a capture."
    ),
    click.option(
        "--occasion-order", metavar="A,B,...", help="The order of occasions that are words."
    ),
    click.option("--date-column", metavar="NAME|YEAR,MONTH,DAY", help="The date of a capture."),
    click.option(
        "--per", type=click.Choice(["year", "month", "week", "day"]), help="Pool the dates so."
    ),
    click.option("--season-start", metavar="MM-DD", help="When a year begins."),
    click.option("--day-first", is_flag=True, help="03/04/2020 is in April."),
    click.option("--month-first", is_flag=True, help="It is in March."),
    click.option("--tag-columns", metavar="LEFT,RIGHT", help="The columns of tag numbers."),
    click.option("--unknown-ids", metavar="A,B,...", help="Placeholders that name no animal."),
    click.option("--removed-column", metavar="NAME|none", help="Marks losses on capture."),
    click.option("--permanent-column", metavar="NAME|all", help="Marks a brand or a chip."),
    click.option("--released-column", metavar="NAME", help="The tags that animals left with."),
    click.option("--recycled-column", metavar="NAME", help="Marks scars of earlier tags."),
    click.option("--blank-is-missed", is_flag=True, help="A blank or NA means not caught."),
    click.option(
        "--impossible",
        type=click.Choice(["refuse", "drop", "repair", "retag"]),
        default="refuse",
        show_default=True,
        help="What to do with a tag that comes back.",
    ),
    click.option(
        "--bad-rows",
        type=click.Choice(["refuse", "drop"]),
        default="refuse",
        show_default=True,
        help="What to do with rows that have no usable date or id, and with rows of totals.",
    ),
    click.option(
        "--conflicts",
        type=click.Choice(["refuse", "first", "commonest"]),
        default="refuse",
        show_default=True,
        help="Which value an animal gets if a covariate differs between its captures.",
    ),
    sheet,
    encoding,
)


@click.command()
@file_argument
@click.option("--out", metavar="FILE", help="Write clean histories, as .csv or MARK's .inp.")
@as_json
@reading_flags
def read(file: Path, as_json: bool, **options: Any) -> None:
    """Show how a file is read, and anything suspect in it.

    FILE may be MARK's .inp, CSV, TSV or a workbook, with a row for each history or each capture.
    """
    from jstl import api
    from jstl.views.blocks import as_text
    from jstl.views.histories import overview

    histories = api.read(file, **options)
    if as_json:
        print_json(histories.to_dict())
    else:
        click.echo(as_text(overview(histories)))
    warn(histories.warnings)
