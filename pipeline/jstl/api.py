"""The functions that take data. Like commands, they span the layers: they read, fit and show."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack, cast

from jstl.checks import file_path, output_path, switch
from jstl.data.options import Reading
from jstl.data.read import read as read_histories
from jstl.data.write import write_histories
from jstl.docstrings import with_shared_docs
from jstl.errors import InputError
from jstl.inference.arguments import checked_models, prepared, shared_forms
from jstl.inference.averaging import averaged
from jstl.inference.estimates import estimates
from jstl.inference.fitting import built_models, fit_models
from jstl.inference.gof.goodness import goodness_of_fit
from jstl.inference.models import Wording
from jstl.model.parameters import Form
from jstl.views.fits import Comparison, ShownAverage, ShownFit
from jstl.views.gof import ShownGoodnessOfFit
from jstl.views.histories import ShownHistories
from jstl.wording import argument

Column = str | int
Columns = Column | Sequence[Column]
Function = TypeVar("Function", bound=Callable[..., Any])


class ReadingKeywords(TypedDict, total=False):
    """The keywords of `read`, which every function that takes data also has."""

    tags: int | None
    occasions: int | None
    intervals: Sequence[float] | None
    history_column: Column | None
    occasion_columns: Columns | None
    count_columns: Columns | None
    group_column: Column | None
    animal_column: Columns | None
    occasion_column: Columns | None
    date_column: Columns | None
    per: str | None
    season_start: str | None
    day_first: bool
    month_first: bool
    tag_columns: Columns | None
    unknown_ids: str | Sequence[str] | None
    removed_column: Column | None
    permanent_column: Column | None
    released_column: Column | None
    recycled_column: Column | None
    blank_is_missed: bool
    impossible: str
    sheet: str | None
    encoding: str | None
    where: str | Sequence[str] | Mapping[str, Any] | None
    bad_rows: str
    conflicts: str
    occasion_order: str | Sequence[str] | None
    previous_id_column: Column | None


_READING_DEFAULTS = {  # the others are None
    "day_first": False,
    "month_first": False,
    "blank_is_missed": False,
    "impossible": "refuse",
    "bad_rows": "refuse",
    "conflicts": "refuse",
}


def with_reading_keywords(function: Function) -> Function:
    """Spell out a function's `**reading` in its signature, and refuse any other keyword."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    reading = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=_READING_DEFAULTS.get(name), annotation=kind
        )
        for name, kind in ReadingKeywords.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*own, *reading])

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in signature.parameters:
                message = f"{function.__name__}() got an unexpected keyword argument {name!r}"
                close = get_close_matches(name, signature.parameters, 1)
                raise TypeError(f"{message}. Did you mean {close[0]!r}?" if close else message)
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, checked)


@with_reading_keywords
@with_shared_docs
def read(
    data: Any,
    *,
    out: str | Path | None = None,
    **reading: Unpack[ReadingKeywords],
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
    options = Reading.among(reading)
    target = None if out is None else output_path("out", out, data)
    histories = read_histories(data, options)
    if target:
        write_histories(histories, target)
    return ShownHistories(**vars(histories))


@with_reading_keywords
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
    scar_probability: float | None = None,
    occasion_covariates: Any = None,
    at: Mapping[str, Any] | None = None,
    confidence: str | None = None,
    c_hat: float | str | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    report: str | Path | None = None,
    study: str | Path | None = None,
    **reading: Unpack[ReadingKeywords],
) -> ShownFit:
    """Fit the Jolly-Seber tag-loss model to tag histories.

    Parameters
    ----------
    {data}
    {rates}
    {correct}
    {fitting}
    {results}
    {reading}

    Returns
    -------
    Fit
        The estimates are in its `superpopulation`, `parameters`, `corrected`, `derived` and
        `coefficients`. ``help(jstl.Fit)`` lists every attribute.

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=20_000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> result = jstl.fit(data, correct=True)
    >>> result.status
    'ok'
    >>> round(result.superpopulation.estimate, -4)
    20000.0
    >>> list(result.covariance)
    ['survival', 'capture', 'retention', 'superpopulation']
    """
    arguments = {**locals(), **reading}
    return read_and_fit(data, [shared_forms(arguments)], arguments, _call(fit, arguments))[0]


@with_reading_keywords
@with_shared_docs
def compare(
    data: Any,
    models: Sequence[Wording],
    *,
    average: bool = False,
    correct: bool = False,
    group: str | float | None = None,
    cjs: bool = False,
    entry: str | None = None,
    scar_probability: float | None = None,
    occasion_covariates: Any = None,
    at: Mapping[str, Any] | None = None,
    confidence: str | None = None,
    c_hat: float | str | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    report: str | Path | None = None,
    study: str | Path | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Comparison:
    """Fit several models to the same histories, and rank them by AIC, or with `c_hat` by QAIC.

    All get the same default model of entry, so that their AICs compare.

    Parameters
    ----------
    {data}
    models : sequence of dict
        Each gives any of the rates, `dependence` or `entry`, as `fit` takes them. ``{}`` is
        constant.
    average : bool
        Also average the estimates over the models, by their weights.
    {correct}
    {fitting}
    {results}
    {reading}

    Returns
    -------
    Comparison
        A list of `Fit`, with the best first. ``help(jstl.Comparison)`` describes its `average`.

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=2000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> best, other = jstl.compare(data, [{}, {"survival": 0.5}])
    >>> best.model
    'survival=constant capture=constant retention=constant'
    """
    arguments = {**locals(), **reading}
    return read_and_fit(data, checked_models(models), arguments, _call(compare, arguments))


@with_reading_keywords
@with_shared_docs
def gof(
    data: Any,
    *,
    survival: str | float | None = None,
    capture: str | float | None = None,
    retention: str | float | None = None,
    dependence: str | float | None = None,
    group: str | float | None = None,
    cjs: bool = False,
    entry: str | None = None,
    scar_probability: float | None = None,
    occasion_covariates: Any = None,
    bootstrap: int | None = None,
    seed: int = 0,
    **reading: Unpack[ReadingKeywords],
) -> ShownGoodnessOfFit:
    """Test the goodness of fit: of the captures, of the tags, and of a fitted model as a whole.

    Tests 3.SR, 3.SM, 2.CT and 2.CL are the same for any model, but their sum and c-hat leave out
    3.SR under survival by age, and 2.CT under a trap response. The others are of the model given.

    Parameters
    ----------
    {data}
    {rates}
    {fitting}
    bootstrap : int, optional
        Also test the model's deviance against that of so many data sets simulated from it.
    seed : int
        For the bootstrap.
    {reading}

    Returns
    -------
    GoodnessOfFit
        The `tests`, the estimate of overdispersion `c_hat`, and `advice` on each test that fails.
        ``help(jstl.GoodnessOfFit)`` lists every attribute.

    Examples
    --------
    >>> data = jstl.simulate(superpopulation=2000, occasions=6, survival=0.85, capture=0.6,
    ...                      retention=0.7, double_tagged=1)
    >>> list(jstl.gof(data).tests.name)
    ['3.SR', '3.SM', '2.CT', '2.CL', 'overall', 'tag_age']
    """
    arguments = {**locals(), **reading}
    forms = shared_forms(arguments)
    histories, models, settings = prepared(data, [forms], arguments)
    (model,) = built_models(histories, models, settings)
    return ShownGoodnessOfFit(**vars(goodness_of_fit(histories, model, settings)))


def replay(
    cube: str | Path,
    *,
    scenario: int,
    replicate: int,
    data: str = "R",
    out: str | Path | None = None,
) -> ShownHistories:
    """Draw one replicate of a study again, to look into its estimates.

    Parameters
    ----------
    cube : path
        The cube's folder.
    scenario, replicate : int
        Their numbers in the cube, from 0.
    data : {"R", "R'", "scars"}
        Every tag history; each animal's first; or every one, with the recycled known as such.
    out : path, optional
        A ``.csv`` or MARK ``.inp`` file to write the histories to.

    Returns
    -------
    Histories
        As from `read`. Where the study drew only counts, they are histories that give those.

    Examples
    --------
    >>> cube = jstl.run("quick", "quick.zarr", progress=False)
    >>> histories = jstl.replay("quick.zarr", scenario=3, replicate=7)
    >>> bool(histories.animals.sum() == cube.observed[3, 7, 0])
    True
    """
    from jstl.study.running.replay import replayed

    histories = replayed(file_path("cube", cube), scenario, replicate, data)
    if out is not None:
        write_histories(histories, file_path("out", out))
    return ShownHistories(**vars(histories))


def read_and_fit(
    data: Any, models: Sequence[Mapping[str, Form]], arguments: Mapping[str, Any], command: str
) -> Comparison:
    """`arguments` are those of a function or a `command`, by name."""
    average, page = switch("average", arguments.get("average")), arguments["report"]
    if average and len(models) < 2:
        raise InputError(f"{argument('average', True)} needs two models or more")
    if arguments["bootstrap"] is not None and arguments["confidence"] != "bootstrap":
        raise InputError(f"{argument('bootstrap')} needs {argument('confidence', 'bootstrap')}")
    if page is not None:
        page = output_path("report", page, data)
        if page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{argument('report', str(page))}: end the name with .html")
    config = None if arguments["study"] is None else output_path("study", arguments["study"], data)
    if config and config.suffix.lower() != ".toml":
        raise InputError(f"{argument('study', str(config))}: end the name with .toml")
    histories, models, settings = prepared(data, models, arguments)
    fits = Comparison(ShownFit(**vars(fit)) for fit in fit_models(histories, models, settings))
    if average:
        fits.average = ShownAverage(**vars(averaged(fits, histories)))
    if config:
        from jstl.study.config.from_fit import write_study

        best = estimates(histories, fits[0]._model, settings)
        fits[0].warnings.extend(write_study(config, best, settings))
    if page:
        from jstl.views.report.fit_page import write_fit_page

        tests = goodness_of_fit(histories, fits[0]._model, replace(settings, bootstrap=None))
        write_fit_page(page, histories, tests, fits, command)
    return fits


def _call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """As it might have been written, for a report."""

    def written(value: Any) -> str:
        value = str(value) if isinstance(value, Path) else value
        plain = (
            isinstance(value, str | int | float | list | tuple | dict) and len(repr(value)) < 500
        )
        return repr(value) if plain else f"<{type(value).__name__}>"

    given = [
        f"{name}={written(arguments[name])}"
        for name, parameter in inspect.signature(function).parameters.items()
        if arguments.get(name, parameter.default) is not parameter.default
    ]
    return f"jstl.{function.__name__}({', '.join(given)})"
