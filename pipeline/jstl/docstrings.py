"""The parts of docstrings that several public functions share."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "data": """\
data : path, Histories, DataFrame, list or array
    A file of tag histories or captures; what `read` gives; a pandas or polars DataFrame laid out
    as a file would be; a list of histories such as "11 00 01"; or an array with a row for each
    animal and a column for each occasion, which holds the number of tags seen.""",
    "scenario": """\
superpopulation : int
    N, the animals that are ever present.
occasions : int
    The number of sampling occasions.
survival, capture, retention : float or dict
    The chances of living through an interval, of being caught when present, and of one tag
    staying on through an interval. One that varies is a dict, as in a study's config, such as
    ``{"by_age": [0.9, 0.8, 0.6]}`` or ``{"by_group": [0.6, 0.5], "shares": [0.5, 0.5]}``.
double_tagged : float
    The chance that a newly tagged animal gets two tags.
entry : sequence of float, optional
    A weight for each occasion, for the animals first present then. They are equal by default.
dependence : float
    The log odds ratio between the fates of an animal's two tags.
permanent : float
    The chance that a newly tagged animal also gets a permanent mark.
retagging : float
    The chance that an animal that is recognised with fewer than two tags leaves with two.
removal : float
    The probability that a caught animal is lost on capture.
intervals : sequence of float, optional
    The times between occasions. Survival and retention are then per unit of time.""",
    "rates": """\
survival, capture, retention : str or float
    How each rate varies: "constant", "occasion", "group", "both", a formula such as
    "~ sex + time", or a value to fix it at. They are constant by default, but with single marks
    retention is 1.
dependence : str or float
    Likewise, the log odds ratio between the fates of an animal's two tags. It is 0 by default.""",
    "correct": """\
correct : bool
    Also remove the recycling bias.""",
    "fitting": """\
group : str or int, optional
    Fit this group alone.
cjs : bool
    Condition on first capture, which gives the rates and no N.
entry : str, optional
    The entry probabilities: "shared" by all animals, by "group", or a formula such as "~ 1" for
    constant recruitment. By default they are free by occasion, and depend on the covariates of
    animals that the rates use.
scar_probability : float, optional
    The probability that a recycled animal is recognised by its scar. If it is given, the number of
    scars is data too, and can identify the `dependence` without permanent marks.
occasion_covariates : path or DataFrame, optional
    A table with a row for each occasion, whose columns formulas may name.""",
    "results": """\
at : dict, optional
    Values of variables at which to give the rates, such as ``{"mass": [10, 20]}``.
confidence : {"wald", "profile", "bootstrap"}, optional
    The kind of interval. By default it is Wald's, or the profile where Wald's would fail.
c_hat : float or "estimate", optional
    The overdispersion, by which variances are multiplied. "estimate" takes it from `gof`.
bootstrap : int, optional
    The bootstrap's replicates. They are 1,000 by default, or 200 with formulas or marks.
seed : int
    For the bootstrap.
report : path, optional
    An ``.html`` file to write a page to, with the data, tests, models, estimates and plots.
study : path, optional
    A ``.toml`` file to write a study's config to. Its truth is this fit, or that of the best
    model, and its last analysis is that model.""",
    "reading": """\
tags : {1, 2}, optional
    The digits for each occasion, where the data leave that open.
occasions : int, optional
    The number of occasions, where the data leave that open.
intervals : sequence of float, optional
    The times between occasions. Survival and retention are then per unit of time.
history_column : str or int, optional
    The column of histories. Any column is given by its name, or by its number from 1.
occasion_columns : str or sequence, optional
    A column for each occasion, in order, or a range such as "y1:y5".
count_columns : int, str or sequence, optional
    How many columns are counts of animals, or which. 0 means that each row is one animal.
group_column : str or int, optional
    The column of groups, or "none".
animal_column : str, int or sequence, optional
    The column of ids, or several that make an id together, such as ["site", "id"].
occasion_column, date_column : str, int or sequence, optional
    When the animal was caught, in a table with a row for each capture. Either may be several
    columns, such as ["year", "season"] or ["year", "month", "day"].
per : {"year", "month", "week", "day"}, optional
    The period by which dates become occasions. If they are few, each is one by default.
season_start : str, optional
    The month and day on which a year begins, such as "07-01".
day_first, month_first : bool
    How to read 03/04/2020, if no other date settles it.
tag_columns : str or sequence, optional
    The two columns that hold the left and the right tag's number.
unknown_ids : str or sequence, optional
    Placeholders that name no animal, such as "unmarked".
removed_column : str or int, optional
    The column that marks losses on capture, or "none".
permanent_column : str or int, optional
    The column that marks animals with a permanent mark, or "all".
released_column : str or int, optional
    The column of the tags that animals left with, if some were re-tagged.
recycled_column : str or int, optional
    The column that marks animals whose scars show that they were tagged before.
blank_is_missed : bool
    Whether a blank or NA at an occasion means not caught.
impossible : {"refuse", "drop", "repair", "retag"}
    What to do with a history in which a tag comes back.
sheet : str, optional
    The workbook's sheet, if not the first.
encoding : str, optional
    The file's code page, if it is not Unicode.
where : str, sequence or dict, optional
    The rows to keep, as in "site=north,south", ["year=2015:2019", "species!=newt"] or
    ``{"site": ["north", "south"]}``.
bad_rows : {"refuse", "drop"}
    What to do with rows that have no usable date or id, and with rows of totals.
conflicts : {"refuse", "first", "commonest"}
    Which value an animal gets if a covariate differs between its captures.
occasion_order : str or sequence, optional
    The names of the occasions in the order of time, if they are words.
previous_id_column : str or int, optional
    The column that gives an animal's earlier id where a tag was replaced, or "none".""",
}


def with_shared_docs(function: Function) -> Function:
    """Put each shared part where the docstring has its name in braces."""
    docs = inspect.cleandoc(function.__doc__ or "")
    for name, text in _SHARED.items():
        docs = docs.replace(f"{{{name}}}", text)
    function.__doc__ = docs
    return function
