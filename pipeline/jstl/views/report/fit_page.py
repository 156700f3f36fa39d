"""A fit's report: one file that works offline, for a co-author."""

import base64
import math
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from jstl.data.histories import Histories
from jstl.inference.gof.goodness import GoodnessOfFit
from jstl.inference.result import Fit, continuous_covariates
from jstl.inference.rows import SIZES
from jstl.text import replacing
from jstl.views import gof, plots
from jstl.views.blocks import Block
from jstl.views.figures.canvas import drawn
from jstl.views.figures.fits import MOST_SERIES, RATE_TITLES, variables_of
from jstl.views.fits import Comparison, headline, its_estimates, on_average, ranking
from jstl.views.histories import overview, what_was_read
from jstl.views.templates import rendered

_MOST_PLOTS = 3  # of one rate


def write_fit_page(
    path: Path, data: Histories, tests: GoodnessOfFit, fits: Comparison, command: str
) -> None:
    best = fits[0]
    warnings = [*best.warnings, *tests.warnings, *(fits.average.warnings if fits.average else [])]
    contents = {
        "title": Path(data.name).name,
        "headline": _headline(fits, tests),
        "warnings": list(dict.fromkeys(warnings)),
        "data": [what_was_read(best.read), *overview(data)[1:]],
        "tests": [*gof.verdict(tests), *gof.totals(tests)],
        "test_details": gof.details(tests),
        "models": ranking(fits),
        "estimates": its_estimates(best),
        "average": on_average(fits.average),
        "pictures": {caption: _encoded(picture) for caption, picture in _pictures(best)},
        "command": command,
    }
    page = rendered("report/fit_page.html.j2", contents)
    with replacing(path) as file:
        file.write(page)


def _headline(fits: Comparison, tests: GoodnessOfFit) -> list[Block]:
    caution = "Some goodness-of-fit tests fail, so these estimates may be biased. See those below."
    return [*headline(fits[0], fits.average), *[caution] * bool(tests.advice)]


def _pictures(fit: Fit) -> Iterator[tuple[str, Figure]]:
    known = [row for row in fit.rows if not math.isnan(row.estimate)]
    if any(row.name == "abundance" for row in known):
        yield "The number of animals present at each occasion.", plots.fit(fit)
    for rate in dict.fromkeys(row.name for row in known if row.name not in (*SIZES, "share")):
        for variable in _horizontal_axes(fit, rate)[:_MOST_PLOTS]:
            yield f"{RATE_TITLES[rate]} by {variable}.", plots.rate(fit, rate, variable)


def _horizontal_axes(fit: Fit, rate: str) -> list[str]:
    """Each plot draws a rate's other variables as series, so one plot is usually enough."""
    table = fit.predict(rate)
    levels = {
        "time" if name == "occasion" else name: table[name].nunique()
        for name in variables_of(table)
    }
    continuous = list(continuous_covariates(fit, rate))
    others = [name for name in levels if name not in continuous]
    widest = sorted(others, key=levels.__getitem__, reverse=True)[:1]
    return continuous + [name for name in widest if not continuous or levels[name] > MOST_SERIES]


def _encoded(picture: Figure) -> str:
    return base64.b64encode(drawn(picture, "png", dpi=150)).decode()
