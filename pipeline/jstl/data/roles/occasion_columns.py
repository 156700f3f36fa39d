"""Finding the columns that are occasions, and telling them from covariates that look alike."""

import re
from collections import Counter
from itertools import groupby

from jstl.data.dates import day_in_year, is_date, month_of
from jstl.data.occasion_words import SEASON
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.vocabulary import BLANKS, OCCASION_CELLS, ROLE_NAMES, TRAITS, YEAR, plain, side_of
from jstl.wording import argument, together

_GAPS = BLANKS | {".", ".."}
_SAMPLE = 1000


def plan_occasions(plan: Plan, reading: Reading) -> None:
    table, run = plan.table, longest_run(plan)
    columns = _by_numbered_names(plan, run, reading) if table.header else []
    evidence = "its name is numbered like the others"
    if len(columns) < 2 and len(run) >= 2:
        columns, evidence = _by_cells(table, run, reading), "it and its neighbours hold sightings"
    if len(columns) >= 2:
        plan.give("occasion", columns, evidence)
        table.note(f"{len(columns)} columns were read as occasions: {table.titles(columns)}.")


def could_be_occasion(table: Table, column: int) -> bool:
    """Whether most cells are sightings. A mistyped cell is allowed here, and is refused later."""
    name, sample = table.heading(column), table.columns[column][:_SAMPLE]
    numbered = bool(re.search(r"\d", name))
    if plain(name) in ROLE_NAMES | TRAITS or name.upper().startswith(("S:", "RC:", "$COV:")):
        return False
    if name and not numbered and _GAPS.issuperset(table.columns[column]):
        return False
    odd = [cell for cell in sample if cell not in OCCASION_CELLS and cell not in _GAPS]
    could_be_counts = not numbered and any(cell.lstrip("-").isdecimal() for cell in odd)
    filled = sum(cell not in _GAPS for cell in sample)
    return not odd or (len(odd) < 0.3 * filled and not could_be_counts)


def longest_run(plan: Plan) -> list[int]:
    """The longest run of neighbouring columns that could be occasions."""
    # A column that the user has given another role does not break a run.
    runs = groupby(plan.free, lambda column: could_be_occasion(plan.table, column))
    return max((list(run) for good, run in runs if good), key=len, default=[])


def occasion_columns_option(table: Table, columns: list[int]) -> str:
    """The `occasion_columns` option that names exactly these columns, for a message."""
    names = [table.name(column) for column in columns]
    if len(columns) > 2 and columns == list(range(columns[0], columns[-1] + 1)):
        return argument("occasion_columns", f"{names[0]}:{names[-1]}")
    return argument("occasion_columns", names)


def _pattern(name: str) -> str:
    if is_date(name) or day_in_year(name):
        return "#date"
    return re.sub(r"\d+", "#", SEASON.sub("season", name.casefold()))


def _by_numbered_names(plan: Plan, run: list[int], reading: Reading) -> list[int]:
    """Names such as y1, y2, y3 tell occasions from a 0/1 covariate that stands beside them."""
    table = plan.table
    patterns = {i: _pattern(table.heading(i)) for i in plan.free}
    numbered = [i for i in plan.free if "#" in patterns[i] and could_be_occasion(table, i)]
    pairs = _pairs_of_sides(table, numbered)
    if pairs and reading.tags != 1:
        plan.paired = True
        return pairs
    in_run = [i for i in numbered if i in run]
    series = Counter(patterns[i] for i in numbered).most_common()
    if not series or (series[0][1] < 2 and len(in_run) < 2):
        return []
    usual, size = series[0]
    alike = [i for i in plan.free if patterns[i] == usual]
    others = [i for i in in_run if i not in alike]
    if size > len(others) == len({patterns[i] for i in others}):  # the others form no series
        between = [i for i in others if alike[0] < i < alike[-1] and YEAR.search(table.heading(i))]
        return _refuse_repeated_numbers(table, sorted(alike + between), reading)
    if all(YEAR.search(table.heading(i)) for i in alike + others):
        return _refuse_repeated_numbers(table, sorted(alike + others), reading)
    columns = _refuse_repeated_numbers(table, sorted({*alike, *others}), reading)
    if reading.occasions is None:
        table.warn(
            f"Columns {table.title(alike[0])} and {table.title(others[0])} are named unlike each "
            "other, but both were read as occasions. Give "
            f"{occasion_columns_option(table, columns)} to confirm that, or leave any covariates "
            "out of that list."
        )
    return columns


def _pairs_of_sides(table: Table, numbered: list[int]) -> list[int]:
    """Columns such as L2011 and R2011, ordered by occasion and then as first and second tag."""
    by_occasion: dict[tuple[str, ...], dict[int | None, int]] = {}
    sided = [i for i in numbered if side_of(table.heading(i)) is not None]
    for column in sided:
        name = table.heading(column)
        without_side = re.sub(r"(?i)(tag|band|ring|flipper)[\W_]*[12](?!\d)", "", name)
        by_occasion.setdefault(tuple(re.findall(r"\d+", without_side)), {})[side_of(name)] = column
    if len(by_occasion) < 2 or 2 * len(by_occasion) != len(sided):
        return []
    if any(len(sides) != 2 for sides in by_occasion.values()):
        return []
    return [sides[side] for sides in by_occasion.values() for side in (0, 1)]


def _refuse_repeated_numbers(table: Table, columns: list[int], reading: Reading) -> list[int]:
    """Refuse names that run through the same numbers twice, unless the user gave `tags=1`."""
    numbers = [re.findall(r"\d+", table.heading(i)) for i in columns]
    half = len(numbers) // 2
    if half > 1 and numbers[:half] == numbers[half:] != [numbers[0]] * half and reading.tags != 1:
        in_pairs = [i for pair in zip(columns[:half], columns[half:], strict=True) for i in pair]
        raise table.refusal(
            f"columns {table.title(columns[0])} and {table.title(columns[half])} have the same "
            f"number in their names. Give {argument('tags', 1)} if each column is an occasion. If "
            "they are an animal's two tags at one occasion, give "
            f"{together(argument('tags', 2), occasion_columns_option(table, in_pairs))}"
        )
    return columns


def _by_cells(table: Table, run: list[int], reading: Reading) -> list[int]:
    values = [set(cells) - _GAPS for cells in table.columns]
    paired = any(len(cell) == 2 for cell in values[run[0]] | values[run[1]])
    if reading.occasions:
        counted = any("2" in values[i] for i in run[: reading.occasions])
        return run[: reading.occasions * (1 if paired or counted else reading.tags or 1)]
    if table.header:
        words = [i for i in run if len(table.heading(i)) > 1 and not month_of(table.heading(i))]
        if words:
            table.warn(
                f"The occasions include {table.mention(words)}, in the order of the file, "
                "although the column names do not say so. Give "
                f"{occasion_columns_option(table, run)} to confirm that, or leave any covariates "
                "out of that list."
            )
        return run
    if paired and all(len(cell) == 2 for cell in values[run[0]]):
        return [i for i in run if all(len(cell) == 2 for cell in values[i])]
    if reading.tags != 2 and not paired and not any("2" in values[i] for i in run[:-1]):
        run = [i for i in run if "2" not in values[i]]
    if run[-1] == len(values) - 1 and _may_end_in_counts(table, run):
        each = 1 if paired else reading.tags or 1
        raise table.refusal(
            "the last columns could be occasions or counts of animals. Give "
            f"{argument('occasions', (len(run) - 1) // each)} if only the last column is a count, "
            f"{argument('occasions', len(run) // each)} if none is a count, or else the true "
            "number of occasions"
        )
    return run


def _may_end_in_counts(table: Table, run: list[int]) -> bool:
    """Whether the last columns may be counts of one animal: exactly one is non-zero in each row."""
    endings = (zip(*(table.columns[i] for i in run[-n:]), strict=True) for n in (1, 2, 3))
    return table.sheet.terminated or any(
        all(sum(cell != "0" for cell in cells) == 1 for cells in ending) for ending in endings
    )
