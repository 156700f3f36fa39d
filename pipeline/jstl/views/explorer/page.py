"""The explorer's page, with the cube's measures packed into it."""

import base64
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from plotly.offline import get_plotlyjs

from jstl.checks import output_path
from jstl.errors import InputError
from jstl.results.digest import Digest
from jstl.results.measures import NAMED_BY, SUBJECTS, batches, spread, subjects_of
from jstl.results.notes import mixed_note, single_tags_note
from jstl.results.select import Source, select
from jstl.results.summary import assumptions, partial_note
from jstl.text import replacing
from jstl.views.figures.canvas import COLOURS
from jstl.views.templates import rendered
from jstl.wording import argument

_MOST_BY_OCCASION = 60_000  # scenarios x analyses x occasions
_MOST_LABELS = 30  # scenarios that an axis can name


def explore(cube: Source, out: str | Path, **where: Any) -> Path:
    """Write an interactive page for plotting a simulation study's results.

    The page is one HTML file that works offline. On it you can plot any performance measure, such
    as bias or coverage, against any of the study's factors.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), or a part of one.
    out : path
        The ``.html`` file to write.
    **where : value or list
        The part to show, as in `select`.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Examples
    --------
    >>> jstl.explore(jstl.run("quick", progress=False), "quick.html").name
    'quick.html'
    """
    target = output_path("out", out, cube)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{argument('out', str(out))}: end the name with .html")
    digest = Digest.of(select(cube, **where), whole=False)
    sizes = digest.cube.sizes
    by_occasion = sizes["scenario"] * sizes["analysis"] * sizes["occasion"] <= _MOST_BY_OCCASION
    subjects = [
        of
        for of in subjects_of(digest.cube)
        if by_occasion or of not in ("abundance", "recycled_fraction")
    ]
    contents = {
        "title": digest.cube.attrs.get("title", "jstl"),
        "sizes": sizes,
        "notes": list(
            filter(
                None, (note(digest.cube) for note in (partial_note, mixed_note, single_tags_note))
            )
        ),
        "by_occasion": by_occasion,
        "assumptions": assumptions(digest.cube),
        "plotly": get_plotlyjs(),
        "cube": {
            "scenarios": digest.scenarios.index.tolist(),
            "factors": _factors(digest),
            "labels": digest.labels(digest.usual(0.67))
            if len(digest.scenarios) <= _MOST_LABELS
            else None,
            "analyses": digest.cube.indexes["analysis"].tolist(),
            "occasions": digest.cube.indexes["occasion"].tolist(),
            "colours": COLOURS,
            "opening": _opening(digest),
            "tables": [table for of in subjects for table in _tables(digest, of)]
            + list(_spreads(digest)),
        },
    }
    page = rendered("explorer/page.html.j2", contents)
    with replacing(target) as file:
        file.write(page)
    return target


def _factors(digest: Digest) -> list[dict[str, Any]]:
    """Each factor's levels, and each scenario's index among them. Text keeps the study's order."""
    factors = []
    for name, column in digest.levels.items():
        places, levels = pd.factorize(column, sort=column.dtype.kind in "iufb")
        factors.append({"name": name, "levels": levels.tolist(), "of": places.tolist()})
    return factors


def _opening(digest: Digest) -> dict[str, str]:
    """The first view: against the factors that vary, or by scenario if those are not crossed."""
    counts = digest.levels.nunique()
    varying = counts[counts > 1].sort_values(ascending=False, kind="stable").index.tolist()
    view = {"parameter": "p_value" if digest.tested else "superpopulation", "panel": "none"}
    if not digest.is_general and "retention" in varying:
        return view | {"across": "retention", "panel": "capture"}
    if not varying or counts.prod() > len(digest.scenarios):
        return view | {"across": "scenario"}
    return view | dict(zip(("across", "panel"), varying, strict=False))


def _tables(digest: Digest, of: str) -> Iterator[dict[str, Any]]:
    """One packed table for each parameter and measure, so the page unpacks only what it shows."""
    measured = digest.measured(of).sel(scenario=digest.scenarios.index)
    named_by = NAMED_BY.get(of, "parameter")
    for parameter in measured.indexes.get(named_by, [of]):
        for measure in measured.indexes["measure"]:
            numbers = measured.sel(
                measure=measure, **({named_by: parameter} if named_by in measured.dims else {})
            )
            if of in SUBJECTS or numbers["n"].any():
                yield _packed(parameter, measure, numbers[["value", "mcse", "n"]].to_dataarray())


def _spreads(digest: Digest) -> Iterator[dict[str, Any]]:
    """Tables for box plots. The median is stored as the value, and other quantiles after n."""
    scenarios = digest.scenarios.index
    quantiles = xr.concat(list(map(spread, batches(digest.cube))), "scenario").sel(
        scenario=scenarios
    )
    counts = digest.measured("parameters")["n"].sel(scenario=scenarios, measure="mean", drop=True)
    lowest, first, median, third, highest = (
        quantiles.isel(quantile=i, drop=True) for i in range(5)
    )
    numbers = xr.concat(
        [median, median * np.nan, counts, lowest, first, third, highest], "variable"
    )
    for parameter in numbers.indexes["parameter"]:
        yield _packed(parameter, "spread_of_relative_error", numbers.sel(parameter=parameter))


def _packed(parameter: str, measure: str, numbers: xr.DataArray) -> dict[str, Any]:
    dims = [dim for dim in ("analysis", "occasion") if dim in numbers.dims]
    with np.errstate(over="ignore"):
        values = numbers.transpose("variable", "scenario", *dims).to_numpy().astype("<f4")
    text = base64.b64encode(gzip.compress(values.tobytes(), 6, mtime=0)).decode()
    return {"parameter": parameter, "measure": measure, "dims": dims, "numbers": text}
