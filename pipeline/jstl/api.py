"""`jstl.fit` and `jstl.compare`. Like commands, they span the layers: they read, fit and show."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from jstl.checks import label, switch
from jstl.data.options import Reading
from jstl.data.read import read
from jstl.errors import InputError
from jstl.inference.fitting import fit_models
from jstl.inference.models import Wording, checked_forms
from jstl.model.rates import Form
from jstl.views.fits import Comparison, ShownFit

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_DOCS = {
    "data": """\
data : path, DataFrame, list or array
    A file of tag histories; a pandas or polars DataFrame laid out as a file would be; a list of
    histories such as "11 00 01"; or an array with a row for each animal and a column for each
    occasion, which holds the number of tags seen.""",
    "options": """\
correct : bool
    Also remove the recycling bias.
group : str or int, optional
    Fit this group alone.
tags : {1, 2}, optional
    The digits for each occasion, where the data leave that open.
occasions : int, optional
    The number of occasions, where the data leave that open.
intervals : sequence of float, optional
    The times between occasions. Survival and retention are then per unit of time.
history_column : str or int, optional
    The column of histories, by its name or by its number from 1.
count_columns : int, str or sequence, optional
    How many columns are counts of animals, or which. 0 means that each row is one animal.
group_column : str or int, optional
    The column of groups.
animal_column, occasion_column : str or int, optional
    Those columns, in a table with a row for each capture.
impossible : {"refuse", "drop", "repair"}
    What to do with a history in which a tag comes back.
sheet : str, optional
    The Excel sheet, if not the first.
encoding : str, optional
    The file's code page, if it is not Unicode.""",
}


def _with_shared_docs(function: Function) -> Function:
    for name, text in _SHARED_DOCS.items():
        docs = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = docs.replace(f"{{{name}}}", text)
    return function


@_with_shared_docs
def fit(
    data: Any,
    *,
    survival: str | float | None = None,
    capture: str | float | None = None,
    retention: str | float | None = None,
    correct: bool = False,
    group: str | float | None = None,
    tags: int | None = None,
    occasions: int | None = None,
    intervals: Sequence[float] | None = None,
    history_column: str | int | None = None,
    count_columns: int | str | Sequence[str | int] | None = None,
    group_column: str | int | None = None,
    animal_column: str | int | None = None,
    occasion_column: str | int | None = None,
    impossible: str = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
) -> ShownFit:
    """Fit the Jolly-Seber tag-loss model to tag histories.

    Parameters
    ----------
    {data}
    survival, capture, retention : {"constant", "occasion", "group", "both"} or float
        How each rate varies, or a value to fix it at. They are constant by default, but with
        single marks retention is 1.
    {options}

    Returns
    -------
    Fit
        It prints, and shows in a notebook, with what was read and its warnings. It has:

        parameters : pandas.DataFrame
            The `name`, `group`, `occasion`, `estimate`, `se`, `lower`, `upper` and `note` of each
            rate, the superpopulation, and abundance and entry by occasion.
        corrected : pandas.DataFrame or None
            The same, corrected for recycling, if that was asked for.
        covariance : pandas.DataFrame
            Of the estimated rates and the uncorrected superpopulation, on their own scales and
            labelled as they are printed. It is NaN for what has no SE.
        model, status, loglik, aic
            As printed.
        estimable, observed : int
            The number of parameters in the AIC, and the number of histories.
        inflation : float
            N over the corrected N, less 1.
        recycled : float
            The estimated number of histories that began on a recycled animal.
        read : dict
            What was read, with `notes` on all that was inferred or changed.
        warnings : list of str
            Reasons for doubt.
        to_dict()
            What ``jstl fit --json`` prints.

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=20_000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> result = jstl.fit(data, correct=True)
    >>> result.status
    'ok'
    >>> size = result.corrected.set_index("name").estimate["superpopulation"]
    >>> float(round(size, -4))
    20000.0
    >>> list(result.covariance)
    ['survival', 'capture', 'retention', 'superpopulation']
    """
    reading = Reading.among(locals())
    forms = checked_forms({"survival": survival, "capture": capture, "retention": retention})
    return read_and_fit(data, reading, [forms], correct, group)[0]


@_with_shared_docs
def compare(
    data: Any,
    models: Sequence[Wording],
    *,
    correct: bool = False,
    group: str | float | None = None,
    tags: int | None = None,
    occasions: int | None = None,
    intervals: Sequence[float] | None = None,
    history_column: str | int | None = None,
    count_columns: int | str | Sequence[str | int] | None = None,
    group_column: str | int | None = None,
    animal_column: str | int | None = None,
    occasion_column: str | int | None = None,
    impossible: str = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
) -> Comparison:
    """Fit several models to the same histories, and rank them by AIC.

    If any has rates by group, all give each group its own entry, so that their AICs compare.

    Parameters
    ----------
    {data}
    models : sequence of dict
        Each gives `survival`, `capture` or `retention` as `fit` takes them. ``{}`` is constant.
    {options}

    Returns
    -------
    list of Fit
        The best first. The list prints, and shows in a notebook, with a table of AIC.

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=2000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> best, other = jstl.compare(data, [{}, {"survival": 0.5}])
    >>> best.model
    'survival=constant capture=constant retention=constant'
    """
    reading = Reading.among(locals())
    return read_and_fit(data, reading, _checked_models(models), correct, group)


def read_and_fit(
    data: Any, reading: Reading, models: Sequence[Mapping[str, Form]], correct: Any, group: Any
) -> Comparison:
    correct = switch("correct", correct)
    histories = read(data, reading)
    if group is not None:
        histories = histories.only(label("group", group))
    return Comparison(ShownFit(**vars(fit)) for fit in fit_models(histories, models, correct))


def _checked_models(models: Any) -> list[dict[str, Form]]:
    listed = list(models) if isinstance(models, Iterable) else []
    # R has no empty dict, and gives its empty list for one.
    wordings: list[Any] = [
        {} if isinstance(model, list) and not model else model for model in listed
    ]
    if not wordings or not all(isinstance(wording, Mapping) for wording in wordings):
        raise InputError(
            f"models={models!r}: give a list of dicts, such as [{{}}, {{'survival': 'occasion'}}]"
        )
    return [
        checked_forms(wording, lambda rate, word: f"{rate!r}: {word!r} in models=")
        for wording in wordings
    ]
