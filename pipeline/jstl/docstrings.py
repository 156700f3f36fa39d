"""The parts of docstrings that several public functions share."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "data": """\
data : path, Histories, DataFrame, list or array
    The capture data. Give the path of a file of tag histories or captures, the result of
    `read`, a pandas or polars DataFrame laid out like such a file, a list of histories such as
    "11 00 01", or an array of the number of tags seen, with one row per animal and one column
    per occasion.""",
    "scenario": """\
superpopulation : int
    The superpopulation size N: the number of animals ever present.
occasions : int
    The number of sampling occasions.
survival, capture, retention : float or dict
    Apparent survival through an interval, capture probability, and tag retention probability
    (the probability that one tag stays on through an interval). For a rate that varies, give a
    dict as in a study's config, such as ``{"by_age": [0.9, 0.8, 0.6]}`` or
    ``{"by_group": [0.6, 0.5], "shares": [0.5, 0.5]}``.
double_tagged : float
    The probability that a newly tagged animal is given two tags.
entry : sequence of float, optional
    A weight for each occasion, in proportion to the entry probability at that occasion. The
    weights are equal by default.
dependence : float
    The dependence between the losses of an animal's two tags, as a log odds ratio. 0 means that
    the tags are lost independently.
permanent : float
    The probability that a newly tagged animal is also given a permanent mark.
retagging : float
    The probability that an animal recognised with fewer than two tags is released with two.
removal : float
    The probability that a caught animal is lost on capture.
intervals : sequence of float, optional
    The lengths of time between successive occasions. Survival and tag retention are then per
    unit of time.""",
    "rates": """\
survival, capture, retention : str or float
    The models for apparent survival, capture probability and tag retention probability. Give
    "constant", "occasion", "group", "both" (occasion and group), a formula such as
    "~ sex + time", or a number to fix the rate at. Each rate is constant by default, except
    that retention is fixed at 1 for single marks.
dependence : str or float
    The model for dependence between the losses of an animal's two tags, as a log odds ratio. It
    takes the same forms as `survival`. By default it is fixed at 0, which is independence.""",
    "correct": """\
correct : bool
    Whether to correct abundance for recycling: the bias that arises when animals lose all their
    tags and are tagged again as new animals.""",
    "fitting": """\
group : str or int, optional
    Use only the animals of this group.
cjs : bool
    Whether to fit the Cormack-Jolly-Seber model, which conditions on first capture. It
    estimates the rates, but not abundance.
entry : str, optional
    The model for the entry probabilities. Give "shared" (the same for all animals), "group", or
    a formula such as "~ 1" for constant recruitment. By default, entry varies freely by
    occasion, and by the individual covariates that the rates use.
scar_probability : float, optional
    The probability that a recycled animal is recognised by its scar. If you give it, the number
    of scars seen is used as data, and can identify `dependence` without permanent marks.
occasion_covariates : path or DataFrame, optional
    A table with one row per occasion, such as sampling effort or weather. Formulas can use its
    columns. The rows are matched by a column that names the occasions, or else taken in order.""",
    "results": """\
at : dict, optional
    The values of the formulas' variables at which to report the rates, such as
    ``{"mass": [10, 20]}``.
confidence : {"wald", "profile", "bootstrap"}, optional
    The method for the 95% confidence intervals. By default jstl gives Wald intervals, and
    changes to profile-likelihood intervals where Wald intervals are unreliable.
c_hat : float or "estimate", optional
    The overdispersion factor, by which variances are multiplied. "estimate" takes it from the
    goodness-of-fit tests, as `gof` does.
bootstrap : int, optional
    The number of replicates for ``confidence="bootstrap"``. The default is 1,000, or 200 with
    formulas or marks.
seed : int
    The random seed for the bootstrap.
report : path, optional
    An ``.html`` file in which to write a report, with the data, goodness-of-fit tests, models,
    estimates and plots.
study : path, optional
    A ``.toml`` file in which to write the config of a simulation study. The study takes the
    fitted model (the best one, if there are several) as the truth, and has that model as its
    last analysis.""",
    "reading": """\
tags : {1, 2}, optional
    The number of digits for each occasion in a history, if the data do not show it: 1 for
    single marks, or 2 for one digit per tag.
occasions : int, optional
    The number of sampling occasions, if the data do not show it.
intervals : sequence of float, optional
    The lengths of time between successive occasions. Survival and tag retention are then per
    unit of time.
history_column : str or int, optional
    The column that holds the capture histories. You can give any column by its name, or by its
    number counted from 1.
occasion_columns : str or sequence, optional
    The columns that hold one occasion each, as a list in order of time or as a range such as
    "y1:y5".
count_columns : int, str or sequence, optional
    The columns that count the animals with each history. Give their names, or how many there
    are. 0 means that each row is one animal.
group_column : str or int, optional
    The column that gives each animal's group, or "none" to use no groups.
animal_column : str, int or sequence, optional
    The column that holds the animal's id. Several columns can make one id, as in
    ["site", "id"].
occasion_column, date_column : str, int or sequence, optional
    The column that gives the occasion or the date of each capture, in a table with one row per
    capture. Either can be several columns, such as ["year", "season"] or
    ["year", "month", "day"].
per : {"year", "month", "week", "day"}, optional
    Pool the dates of capture into one occasion for each such period. By default each date is an
    occasion, if there are at most 40 dates.
season_start : str, optional
    Pool the dates of capture into years that begin on this month and day, such as "07-01".
day_first, month_first : bool
    Whether the day or the month comes first in a date such as 03/04/2020. One of them is needed
    only if no other date settles the order.
tag_columns : str or sequence, optional
    The two columns that hold the numbers of the left and right tags.
unknown_ids : str or sequence, optional
    Placeholder ids that identify no animal, such as "unmarked". Their rows are left out, unless a
    tag number names the animal. In `permanent_column`, they mean no mark.
removed_column : str or int, optional
    The column that shows which animals were lost on capture, or "none".
permanent_column : str or int, optional
    The column that shows which animals have a permanent mark, or "all" if every animal has one.
    The column holds yes or no, or the marks' codes.
released_column : str or int, optional
    The column that gives the tags with which each animal was released, if some animals were
    re-tagged.
recycled_column : str or int, optional
    The column that shows which animals had a scar from an earlier tag when they were tagged.
blank_is_missed : bool
    Whether a blank or NA at an occasion means not caught.
impossible : {"refuse", "drop", "repair", "retag"}
    What to do with a history in which a lost tag comes back. "refuse" raises an error, "drop"
    leaves the history out, "repair" assumes that the tag was overlooked, and "retag" assumes
    that every recaptured animal was released with two tags.
sheet : str, optional
    The sheet to read, if the file is a workbook. The default is the first sheet.
encoding : str, optional
    The file's text encoding, such as "cp1250", if it is not Unicode.
where : str, sequence or dict, optional
    The rows to keep, as in "site=north,south", ["year=2015:2019", "species!=newt"] or
    ``{"site": ["north", "south"]}``.
bad_rows : {"refuse", "drop"}
    What to do with rows that have no usable date or id, and with rows of totals. "refuse"
    raises an error, and "drop" leaves them out.
conflicts : {"refuse", "first", "commonest"}
    What to do if a covariate differs between an animal's captures. "refuse" does not use the
    covariate, "first" takes the animal's earliest value, and "commonest" takes its most
    frequent value.
occasion_order : str or sequence, optional
    The names of the occasions in order of time, if the occasions are named by words.
previous_id_column : str or int, optional
    The column that gives an animal's earlier id when its tag was replaced, or "none".""",
}


def with_shared_docs(function: Function) -> Function:
    """Replace each name in braces in the function's docstring with the shared text of that name."""
    docs = inspect.cleandoc(function.__doc__ or "")
    for name, text in _SHARED.items():
        docs = docs.replace(f"{{{name}}}", text)
    function.__doc__ = docs
    return function
