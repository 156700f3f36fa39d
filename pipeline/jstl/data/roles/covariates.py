"""Making covariates of the remaining columns, and warning of any that may have another role."""

import re
from collections.abc import Collection

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.roles.captures import names_animals
from jstl.data.roles.occasion_columns import could_be_occasion, occasion_columns_option
from jstl.data.table import Table
from jstl.data.vocabulary import (
    BLANKS,
    MISSING,
    NO_PERMANENT_MARK,
    TAG_PRESENT,
    TAG_WORDS,
    TRAITS,
    YES_NO,
    holds_codes,
    is_a_loss,
    is_history,
    plain,
    side_of,
)
from jstl.wording import argument

_COUNT_WORDS = re.compile(
    r"^(n|no|num|nb|total)[\W_]|freq|count(?!r|y)|anzahl|effectif", re.IGNORECASE
)
_SPECIES = ("species", "sp", "spp", "taxon")
_PERMANENT_MARKS = re.compile(r"(pit|(micro)?chip|transponder|brand)(tag)?(id|no|code|number)?")
_FATE_NAMES = ("fate", "disposition", "released", "alive")
_FEW_FATES = 20  # a column with more values holds remarks
_DEATH_WORDS = re.compile(r"dead|died|death|killed|mort|censor|remov|euthan|harvest")


def plan_remaining_columns(plan: Plan, reading: Reading, changing: Collection[int]) -> None:
    table, rest = plan.table, plan.free
    if plan.by_capture:
        _warn_of_unread_tags(plan, rest)
    else:
        _warn_of_unread_histories(plan, rest, reading)
        _warn_of_unread_counts(plan, rest, reading)
    _warn_of_unread_marks(plan, rest, reading)
    for column in rest:
        if MISSING.issuperset(cell.casefold() for cell in set(table.columns[column])):
            plan.give("unused", [column], "it is empty")
        elif column not in changing:
            plan.give("covariate", [column], "it has no other role")
        else:
            plan.give("unused", [column], "it changes between an animal's captures")
    for column in rest:
        species = (
            sorted(set(table.columns[column]) - MISSING)
            if plain(table.heading(column)) in _SPECIES
            else []
        )
        if len(species) > 1:
            table.note(
                f"Column {table.title(column)} names {len(species):,} species, which were read "
                f"together. {argument('where', f'{table.name(column)}={species[0]}')} keeps one "
                "species."
            )
    if plan.columns("covariate"):
        table.note(f"The covariates were read from {table.mention(plan.columns('covariate'))}.")
    if plan.columns("unused"):
        table.note(f"The analysis does not use {table.mention(plan.columns('unused'))}.")


def may_be_occasions(plan: Plan, columns: list[int]) -> list[int]:
    table = plan.table
    return [
        i
        for i in columns
        if could_be_occasion(table, i) and not BLANKS.issuperset(table.columns[i])
    ]


def _warn_of_unread_histories(plan: Plan, rest: list[int], reading: Reading) -> None:
    table, occasions = plan.table, plan.columns("occasion")
    if occasions and reading.occasion_columns is None and (table.header or not reading.occasions):
        for column in may_be_occasions(plan, rest):
            table.warn(
                f"Column {table.title(column)} looks like an occasion, but was not read as one. "
                f"Give {occasion_columns_option(table, sorted([*occasions, column]))} if it is an "
                f"occasion, or {occasion_columns_option(table, occasions)} if it is not."
            )
    if plan.columns("history") and reading.history_column is None:
        for column in rest:
            if all(is_history(cell) and len(cell) > 2 for cell in set(table.columns[column])):
                table.warn(
                    f"Column {table.title(column)} holds histories too, but was not read as the "
                    f"histories. {argument('history_column')} chooses the column to read. If the "
                    "two columns are the histories of two tags, merge them into one history with "
                    "a digit for each tag."
                )


def _warn_of_unread_counts(plan: Plan, rest: list[int], reading: Reading) -> None:
    table = plan.table
    for column in rest if reading.count_columns is None and not plan.columns("count") else []:
        values = set(table.columns[column])
        signed_ones = "-1" in values and len(values) <= 4 and "0" not in values
        if cells.is_whole(list(values)) and (
            signed_ones or _COUNT_WORDS.search(table.heading(column))
        ):
            table.warn(
                f"Column {table.title(column)} may be a count of animals, but each row was read "
                f"as one animal. Give {argument('count_columns', [table.name(column)])} if it is "
                f"a count, or {argument('count_columns', 0)} if it is not."
            )


def _warn_of_unread_tags(plan: Plan, rest: list[int]) -> None:
    table = plan.table
    if plan.columns("tag") or plan.columns("tags seen"):
        return
    filled = [i for i in rest if any(table.columns[i]) and plain(table.heading(i)) not in TRAITS]
    named = [i for i in filled if _may_name_tags(table.heading(i), set(table.columns[i]))]
    animals = len(set(plan.cells("animal")))
    numbers = [
        i
        for i in filled
        if 0.3 * animals < len(set(table.columns[i])) < 0.9 * len(table.lines)
        and names_animals(plan, i)
    ]
    suspects = sorted({*named, *(numbers if len(numbers) > 1 else [])})
    if suspects:
        pair = [[table.name(i) for i in suspects]] if len(suspects) == 2 else []
        table.warn(
            "The animals were read as having single marks that are never lost, but "
            f"{table.mention(suspects)} may hold tags. {argument('tag_columns', *pair)} reads two "
            "columns as the two tags. A column that is named tags is read as the number of tags "
            "seen."
        )


def _may_name_tags(name: str, values: set[str]) -> bool:
    if TAG_WORDS.search(name.casefold()):
        return len(values) > 1
    of_marks = side_of(name) is not None or re.search(r"(?<!re)mark", name.casefold())
    return bool(of_marks) and {value.casefold() for value in values} <= {*TAG_PRESENT, "2"}


def _warn_of_unread_marks(plan: Plan, rest: list[int], reading: Reading) -> None:
    table = plan.table
    for column in rest:
        name = plain(table.heading(column))
        values = {cell.casefold() for cell in set(table.columns[column])}
        if not plan.columns("removed") and not reading.removed_column:
            _warn_of_unread_losses(table, column, values)
        if re.search("recycl|scar", name) and _has_a_yes(values) and not reading.recycled_column:
            _offer_role(table, column, "animals with a scar from an earlier tag", "recycled_column")
        if _PERMANENT_MARKS.fullmatch(name) and (_has_a_yes(values) or holds_codes([*values])):
            _warn_of_unread_permanent_marks(plan, column, values, reading)


def _warn_of_unread_losses(table: Table, column: int, values: set[str]) -> None:
    name = plain(table.heading(column))
    if len(values) > _FEW_FATES:
        return
    has_a_death = any(map(is_a_loss, values - YES_NO.keys()))
    is_unclear = any(is_a_loss(value) is None or value in YES_NO for value in values - {""})
    if has_a_death or (_DEATH_WORDS.search(name) and _has_a_yes(values)):
        _offer_role(table, column, "losses on capture", "removed_column")
    elif name in _FATE_NAMES and is_unclear:
        table.warn(
            f"Column {table.title(column)} may show which animals were lost on capture, but jstl "
            "cannot tell which of its values mean a loss. If it does, add a column named removed, "
            f"with 1 for each loss. If it does not, give {argument('removed_column', 'none')}."
        )


def _warn_of_unread_permanent_marks(
    plan: Plan, column: int, values: set[str], reading: Reading
) -> None:
    table = plan.table
    if not plan.columns("tag") or plan.columns("permanent"):
        return
    if not reading.permanent_column:
        _offer_role(table, column, "animals with a permanent mark", "permanent_column")
    elif plan.id_is_permanent and not values.isdisjoint(NO_PERMANENT_MARK):
        table.warn(
            "Every animal with an id was taken to have a permanent mark. If only those in column "
            f"{table.title(column)} have one, the estimates are biased: give "
            f"{argument('permanent_column', table.name(column))} instead."
        )


def _has_a_yes(values: set[str]) -> bool:
    return values <= YES_NO.keys() and any(YES_NO[value] for value in values)


def _offer_role(table: Table, column: int, meaning: str, option: str) -> None:
    table.warn(
        f"Column {table.title(column)} may mark {meaning}, but was not used for that. Give "
        f"{argument(option, table.name(column))} if it does, or {argument(option, 'none')} if it "
        "does not."
    )
