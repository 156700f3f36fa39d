"""The functions that take data. Like commands, they span the layers: they read, fit and show."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jstl.checks import label, output_path, switch
from jstl.data.histories import Histories
from jstl.data.occasion_covariates import read_occasion_covariates
from jstl.data.options import Reading
from jstl.data.read import read as read_histories
from jstl.data.write import write_histories
from jstl.docstrings import with_shared_docs
from jstl.errors import InputError
from jstl.inference.fitting import Settings, fit_models
from jstl.inference.models import Wording, checked_forms
from jstl.model.rates import RATES, Form
from jstl.views.fits import Comparison, ShownFit
from jstl.views.histories import ShownHistories
from jstl.wording import argument

Column = str | int
Columns = Column | Sequence[Column]


@with_shared_docs
def read(
    data: Any,
    *,
    out: str | Path | None = None,
    tags: int | None = None,
    occasions: int | None = None,
    intervals: Sequence[float] | None = None,
    history_column: Column | None = None,
    occasion_columns: Columns | None = None,
    count_columns: Columns | None = None,
    group_column: Column | None = None,
    animal_column: Columns | None = None,
    occasion_column: Column | None = None,
    date_column: Column | None = None,
    per: str | None = None,
    season_start: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    tag_columns: Columns | None = None,
    unknown_ids: str | Sequence[str] | None = None,
    removed_column: Column | None = None,
    permanent_column: Column | None = None,
    released_column: Column | None = None,
    recycled_column: Column | None = None,
    blank_is_missed: bool = False,
    impossible: str = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
) -> ShownHistories:
    """Read tag histories, to check them, to save them clean, or to fit them many times.

    Parameters
    ----------
    {data}
    out : path, optional
        A ``.csv`` or MARK ``.inp`` file to write the clean histories to.
    {reading}

    Returns
    -------
    Histories
        Every function that takes data accepts them. They print, and show in a notebook, with the
        plan, the captures by occasion, the m-array and anything suspect. They have:

        caught, tags_seen : numpy.ndarray
            Whether it was caught, and with how many tags, by history and occasion.
        animals, removed, permanent : numpy.ndarray
            For each history: how many had it, and whether they were lost at their last capture
            or had a permanent mark.
        covariates : pandas.DataFrame
            A row for each history.
        occasions, intervals
            Their number, and the times between them if those are not all 1.
        warnings : list of str
            Reasons to doubt the reading.
        to_dict()
            What ``jstl read --json`` prints.

    Examples
    --------
    >>> sheet = {"date": ["2019-06-03", "2020-06-11", "2020-07-01", "2022-06-20"],
    ...          "left": ["A1", "A1", "B1", "B1"], "right": ["A2", "", "B2", "B2"]}
    >>> histories = jstl.read(sheet, per="year")
    >>> histories.tags_seen.tolist(), histories.intervals
    ([[2, 1, 0], [0, 2, 2]], (1.0, 2.0))
    """
    reading = Reading.among(locals())
    target = None if out is None else output_path("out", out, data)
    histories = read_histories(data, reading)
    if target:
        write_histories(histories, target)
    return ShownHistories(**vars(histories))


@with_shared_docs
def fit(
    data: Any,
    *,
    survival: str | float | None = None,
    capture: str | float | None = None,
    retention: str | float | None = None,
    dependence: str | float | None = None,
    correct: bool = False,
    group: str | float | None = None,
    cjs: bool = False,
    entry: str | None = None,
    occasion_covariates: Any = None,
    at: Mapping[str, Any] | None = None,
    tags: int | None = None,
    occasions: int | None = None,
    intervals: Sequence[float] | None = None,
    history_column: Column | None = None,
    occasion_columns: Columns | None = None,
    count_columns: Columns | None = None,
    group_column: Column | None = None,
    animal_column: Columns | None = None,
    occasion_column: Column | None = None,
    date_column: Column | None = None,
    per: str | None = None,
    season_start: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    tag_columns: Columns | None = None,
    unknown_ids: str | Sequence[str] | None = None,
    removed_column: Column | None = None,
    permanent_column: Column | None = None,
    released_column: Column | None = None,
    recycled_column: Column | None = None,
    blank_is_missed: bool = False,
    impossible: str = "refuse",
    sheet: str | None = None,
    encoding: str | None = None,
) -> ShownFit:
    """Fit the Jolly-Seber tag-loss model to tag histories.

    Parameters
    ----------
    {data}
    {rates}
    {fitting}
    {reading}

    Returns
    -------
    Fit
        It prints, and shows in a notebook, with what was read and its warnings. It has:

        parameters : pandas.DataFrame
            The `name`, `group`, `occasion`, `estimate`, `se`, `lower`, `upper`, `note` and `at` of
            each rate, the superpopulation, and abundance and entry by occasion.
        corrected : pandas.DataFrame or None
            The same, corrected for recycling, if that was asked for.
        coefficients : pandas.DataFrame
            The `rate`, `term`, `estimate`, `se` and `note` of each, on the link scale.
        predict(rate, at)
            A rate at given values of its variables, such as ``{"mass": [10, 20]}``.
        sensitivity : dict or None
            The corrected N at a dependence of 1.5, where the data cannot rule that out.
        covariance : pandas.DataFrame
            Of the estimated rates and the uncorrected superpopulation, on their own scales and
            labelled as they are printed. It is NaN for what has no SE.
        model, status, loglik, aic
            As printed.
        estimable, observed : int
            The number of parameters in the AIC, and the number of histories.
        inflation : float
            N over the corrected N, less 1.
        recycled, recycled_se : float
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
    arguments = locals()
    return read_and_fit(data, [shared_forms(arguments)], arguments)[0]


@with_shared_docs
def compare(
    data: Any,
    models: Sequence[Wording],
    *,
    correct: bool = False,
    group: str | float | None = None,
    cjs: bool = False,
    entry: str | None = None,
    occasion_covariates: Any = None,
    at: Mapping[str, Any] | None = None,
    tags: int | None = None,
    occasions: int | None = None,
    intervals: Sequence[float] | None = None,
    history_column: Column | None = None,
    occasion_columns: Columns | None = None,
    count_columns: Columns | None = None,
    group_column: Column | None = None,
    animal_column: Columns | None = None,
    occasion_column: Column | None = None,
    date_column: Column | None = None,
    per: str | None = None,
    season_start: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    tag_columns: Columns | None = None,
    unknown_ids: str | Sequence[str] | None = None,
    removed_column: Column | None = None,
    permanent_column: Column | None = None,
    released_column: Column | None = None,
    recycled_column: Column | None = None,
    blank_is_missed: bool = False,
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
        Each gives any of the rates, or `dependence`, as `fit` takes them. ``{}`` is constant.
    {fitting}
    {reading}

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
    return read_and_fit(data, _checked_models(models), locals())


def shared_forms(arguments: Mapping[str, Any]) -> dict[str, Form]:
    return checked_forms({rate: arguments[rate] for rate in (*RATES, "dependence")})


def read_and_fit(
    data: Any, models: Sequence[Mapping[str, Form]], arguments: Mapping[str, Any]
) -> Comparison:
    """`arguments` are those of a function or a command, by name."""
    histories, settings = prepared(data, arguments)
    return Comparison(ShownFit(**vars(fit)) for fit in fit_models(histories, models, settings))


def prepared(data: Any, arguments: Mapping[str, Any]) -> tuple[Histories, Settings]:
    entry, at = arguments.get("entry"), arguments.get("at") or {}
    if entry is not None and label("entry", entry) not in ("shared", "group"):
        raise InputError(f"{argument('entry', entry)}: choose shared or group")
    if not isinstance(at, Mapping):
        raise InputError(f"{argument('at', at)}: give a dict, such as {{'mass': [10, 20]}}")
    correct, cjs = (switch(name, arguments.get(name)) for name in ("correct", "cjs"))
    histories = read_histories(data, Reading.among(arguments))
    if arguments["group"] is not None:
        histories = histories.only(label("group", arguments["group"]))
    by_occasion = arguments["occasion_covariates"]
    if by_occasion is not None:
        by_occasion = read_occasion_covariates(by_occasion, histories)
    return histories, Settings(correct, cjs, entry, by_occasion, at)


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
