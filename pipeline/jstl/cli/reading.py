"""The flags that say how to read a file, and the command that shows what was read."""

from pathlib import Path
from typing import Any

import click

from jstl.cli.common import as_json, numbers, path, print_json, together, warn

file_argument = click.argument("file", type=path)
sheet = click.option(
    "--sheet",
    metavar="NAME",
    help="The sheet to read, if the file is a workbook.  [default: the first]",
)
encoding = click.option(
    "--encoding",
    metavar="NAME",
    help="The file's text encoding, such as cp1250, if it is not Unicode.",
)

reading_flags = together(
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=A,B",
        help="Keep only the rows in which COLUMN has one of these values. COLUMN!=A,B leaves "
        "those rows out, and COLUMN=A:B keeps a range. Repeat the flag to combine "
        "conditions.",
    ),
    click.option(
        "--tags",
        type=int,
        metavar="1|2",
        help="The number of digits for each occasion in a history: 1 for single marks, or 2 for "
        "one digit per tag.",
    ),
    click.option(
        "--occasions",
        type=int,
        metavar="K",
        help="The number of sampling occasions, if the file does not show it, as when a "
        "spreadsheet has removed leading zeros.",
    ),
    click.option(
        "--intervals",
        type=numbers,
        metavar="T,T,...",
        help="The lengths of time between successive occasions. Survival and tag retention are "
        "then per unit of time.",
    ),
    click.option(
        "--history-column", metavar="NAME", help="The column that holds the capture histories."
    ),
    click.option(
        "--occasion-columns",
        metavar="A,B,...|A:Z",
        help="The columns that hold one occasion each, as a list in order of time or as a range "
        "from the first to the last.",
    ),
    click.option(
        "--count-columns",
        metavar="N|NAME,...",
        help="The columns that count the animals with each history. Give their names, or how many "
        "there are. 0 means that each row is one animal.",
    ),
    click.option(
        "--group-column",
        metavar="NAME",
        help="The column that gives each animal's group, such as its sex. Give none to use no "
        "groups.",
    ),
    click.option(
        "--animal-column",
        metavar="NAME,...",
        help="The column that holds the animal's id, in a file with one row per capture. Several "
        "columns can make one id, as in site,id.",
    ),
    click.option(
        "--previous-id-column",
        metavar="NAME|none",
        help="The column that gives an animal's earlier id when its tag was replaced. The two ids "
        "are then read as one animal.",
    ),
    click.option(
        "--occasion-column",
        metavar="NAME,...",
        help="The column that gives the occasion or year of each capture. Several columns can "
        "make one occasion, as in year,season.",
    ),
    click.option(
        "--occasion-order",
        metavar="A,B,...",
        help="The names of the occasions in order of time, if the occasions are named by words.",
    ),
    click.option(
        "--date-column",
        metavar="NAME|YEAR,MONTH,DAY",
        help="The column that gives the date of each capture, or the columns for its year, month "
        "and day.",
    ),
    click.option(
        "--per",
        type=click.Choice(["year", "month", "week", "day"]),
        help="Pool the dates of capture into one occasion for each year, month, week or day.",
    ),
    click.option(
        "--season-start",
        metavar="MM-DD",
        help="Pool the dates of capture into years that begin on this month and day. Use it for a "
        "season that spans the new year.",
    ),
    click.option(
        "--day-first",
        is_flag=True,
        help="Read dates with the day first, so that 03/04/2020 is 3 April.",
    ),
    click.option(
        "--month-first",
        is_flag=True,
        help="Read dates with the month first, so that 03/04/2020 is 4 March.",
    ),
    click.option(
        "--tag-columns",
        metavar="LEFT,RIGHT",
        help="The two columns that hold the numbers of the left and right tags.",
    ),
    click.option(
        "--unknown-ids",
        metavar="A,B,...",
        help="Placeholder ids that identify no animal, such as unmarked. Their rows are left out, "
        "unless a tag number names the animal. In --permanent-column, they mean no mark.",
    ),
    click.option(
        "--removed-column",
        metavar="NAME|none",
        help="The column that shows which animals were lost on capture (died or were not "
        "released).",
    ),
    click.option(
        "--permanent-column",
        metavar="NAME|all",
        help="The column that shows which animals have a permanent mark, such as a brand or a "
        "PIT tag. It holds yes or no, or the marks' codes. Give all if "
        "every animal has one.",
    ),
    click.option(
        "--released-column",
        metavar="NAME",
        help="The column that gives the tags with which each animal was released, if some animals "
        "were re-tagged.",
    ),
    click.option(
        "--recycled-column",
        metavar="NAME",
        help="The column that shows which animals had a scar from an earlier tag when they were "
        "tagged.",
    ),
    click.option(
        "--blank-is-missed", is_flag=True, help="Read a blank or NA at an occasion as not caught."
    ),
    click.option(
        "--impossible",
        type=click.Choice(["refuse", "drop", "repair", "retag"]),
        default="refuse",
        show_default=True,
        help="What to do with a history in which a lost tag comes back. refuse stops with an "
        "error, drop leaves the history out, repair assumes that the tag was overlooked, and "
        "retag assumes that every recaptured animal was released with two tags.",
    ),
    click.option(
        "--bad-rows",
        type=click.Choice(["refuse", "drop"]),
        default="refuse",
        show_default=True,
        help="What to do with rows that have no usable date or id, and with rows of totals. "
        "refuse stops with an error, and drop leaves them out.",
    ),
    click.option(
        "--conflicts",
        type=click.Choice(["refuse", "first", "commonest"]),
        default="refuse",
        show_default=True,
        help="What to do if a covariate differs between an animal's captures. refuse does not use "
        "the covariate, first takes the animal's earliest value, and commonest takes its "
        "most frequent value.",
    ),
    sheet,
    encoding,
)


@click.command()
@file_argument
@click.option(
    "--out", metavar="FILE", help="Write the cleaned histories to this .csv or MARK .inp file."
)
@as_json
@reading_flags
def read(file: Path, as_json: bool, **options: Any) -> None:
    """Show how a data file is read, and list any suspect rows.

    FILE may be a MARK .inp file, a CSV or TSV file, or a workbook, with one row per capture history
    or one row per capture. The output gives the role of each column, the captures by occasion and
    the m-array. Check it before you fit a model.

    jstl works out the layout of most files, so you need the flags for columns and dates only where
    it cannot. `jstl fit` and `jstl gof` take the same flags for reading.

    \b
    Example:
      jstl read field-sheet.csv --season-start 07-01 --out clean.csv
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
