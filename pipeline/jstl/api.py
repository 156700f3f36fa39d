"""The public functions that take data. Like the commands, they read, fit and show."""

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
from jstl.inference.fit import built_models, fit_models
from jstl.inference.formula.words import Wording
from jstl.inference.gof.goodness import goodness_of_fit
from jstl.inference.solve.estimates import estimates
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


_READING_DEFAULTS = {  # every other keyword defaults to None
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
    *explicit, _ = signature.parameters.values()
    reading = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=_READING_DEFAULTS.get(name), annotation=kind
        )
        for name, kind in ReadingKeywords.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*explicit, *reading])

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
    """Read capture data, to check them, save a cleaned copy, or fit several models to them.

    Parameters
    ----------
    {data}
    out : path, optional
        A ``.csv`` or MARK ``.inp`` file in which to write the cleaned histories.
    {reading}

    Returns
    -------
    Histories
        Every function that takes data accepts this object. Printing it, or showing it in a
        notebook, gives the role of each column, the captures by occasion, the m-array and any
        suspect rows. Its attributes are:

        caught, tags_seen : numpy.ndarray
            Whether the animal was caught, and how many tags it had, by history and occasion.
        animals, removed, permanent : numpy.ndarray
            For each history, the number of animals that had it, whether they were lost on their
            last capture, and whether they had a permanent mark.
        covariates : pandas.DataFrame
            The individual covariates, with one row per history.
        occasions, intervals
            The number of occasions, and the times between them if those are not all 1.
        warnings : list of str
            Reasons to doubt that the data were read correctly.
        to_dict()
            The dict that ``jstl read --json`` prints.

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
    """Estimate abundance, survival and tag retention with the Jolly-Seber tag-loss model.

    The model is fitted by maximum likelihood. With single marks, it is the POPAN model.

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
        The fitted model. Its estimates are in `superpopulation`, `parameters`, `corrected`,
        `derived` and `coefficients`. ``help(jstl.Fit)`` lists every attribute.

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
    """Fit several models to the same data, and rank them by AIC (or QAIC, given `c_hat`).

    All the models get the same default model of entry, so that their AICs are comparable.

    Parameters
    ----------
    {data}
    models : sequence of dict
        The candidate models. Each dict may give `survival`, `capture`, `retention`, `dependence`
        and `entry`, in the forms that `fit` takes. ``{}`` is the model with constant rates.
    average : bool
        Whether to also average the estimates over the models, using their AIC weights.
    {correct}
    {fitting}
    {results}
    {reading}

    Returns
    -------
    Comparison
        A list of `Fit`, with the best model first. ``help(jstl.Comparison)`` describes its
        `average`.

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
    """Test goodness of fit, and estimate overdispersion (c-hat).

    Test 3.SR looks for transients and test 2.CT for a trap response. These two, with 3.SM and
    2.CL, do not depend on the model that you give. The overall test and c-hat combine the four,
    but leave out 3.SR if the model has survival by age, and 2.CT if it has a trap response. The
    tests of tag loss and the bootstrap test apply to the model that you give.

    Parameters
    ----------
    {data}
    {rates}
    {fitting}
    bootstrap : int, optional
        Also run a parametric bootstrap test, which compares the model's deviance with the
        deviances of this many data sets simulated from the model.
    seed : int
        The random seed for the bootstrap.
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
    """Simulate one replicate of a study again, so that you can examine its data and estimates.

    Parameters
    ----------
    cube : path
        The study's folder of results.
    scenario, replicate : int
        The numbers of the scenario and of the replicate in the cube, counted from 0.
    data : {"R", "R'", "scars"}
        Which data to return. "R" is every tag history, including the new histories of recycled
        animals. "R'" is only each animal's first history. "scars" is every history, with the
        recycled animals flagged.
    out : path, optional
        A ``.csv`` or MARK ``.inp`` file to write the histories to.

    Returns
    -------
    Histories
        The same kind of object that `read` returns. If the study simulated only summary counts,
        these are histories that have exactly those counts.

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
    data: Any,
    models: Sequence[Mapping[str, Form]],
    arguments: Mapping[str, Any],
    command: str,
    show: Callable[[Comparison], None] = lambda fits: None,
) -> Comparison:
    """Read the data, fit the models, and write any report or study config.

    `arguments` holds the keywords of `fit` or `compare`, or the flags of `jstl fit`, by name.
    `command` is the call or command line that a report shows. `show` is given the fits before the
    report is begun, and even if the config cannot be written.
    """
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
    try:
        if config:
            from jstl.study.config.from_fit import write_study

            best = estimates(histories, fits[0]._model, settings)
            fits[0].warnings.extend(write_study(config, best, settings))
    finally:
        show(fits)
    if page:
        from jstl.views.report.fit_page import write_fit_page

        tests = goodness_of_fit(histories, fits[0]._model, replace(settings, bootstrap=None))
        write_fit_page(page, histories, tests, fits, command)
    return fits


def _call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """The call as the user might have written it, for a report to show."""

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
