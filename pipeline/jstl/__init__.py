"""Estimate animal abundance with the Jolly-Seber model when tags fall off.

For your own data, start with `read`, `gof` and `fit`. To plan a study, use `design`. For a
simulation study, use `run`, and then `summary` or `report`. Only the names in `__all__` are public.
"""

import os
import random
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jstl.errors import dask_settings_errors
from jstl.version import __version__ as __version__

if TYPE_CHECKING:
    from jstl.api import compare, fit, gof, read, replay
    from jstl.data.histories import Histories
    from jstl.data.simulated import simulate
    from jstl.errors import InputError, RunError
    from jstl.inference.gof.goodness import GoodnessOfFit
    from jstl.inference.result import Fit
    from jstl.planning.planner import design
    from jstl.results.export import export
    from jstl.results.measures import measures
    from jstl.results.select import select
    from jstl.results.summary import summary
    from jstl.study.cube.dataset import open_cube
    from jstl.study.running.run import run
    from jstl.views import plots
    from jstl.views.explorer.page import explore
    from jstl.views.fits import Comparison
    from jstl.views.report.page import report

__all__ = [
    "Comparison",
    "Fit",
    "GoodnessOfFit",
    "Histories",
    "InputError",
    "RunError",
    "compare",
    "design",
    "explore",
    "export",
    "fit",
    "gof",
    "measures",
    "open_cube",
    "plots",
    "read",
    "replay",
    "report",
    "run",
    "select",
    "simulate",
    "summary",
]

# Each name is imported on first use, so that commands and workers load only what they need.
_MODULE_OF = {
    "Comparison": "views.fits",
    "Fit": "inference.result",
    "GoodnessOfFit": "inference.gof.goodness",
    "Histories": "data.histories",
    "InputError": "errors",
    "RunError": "errors",
    "compare": "api",
    "design": "planning.planner",
    "explore": "views.explorer.page",
    "export": "results.export",
    "fit": "api",
    "gof": "api",
    "measures": "results.measures",
    "open_cube": "study.cube.dataset",
    "read": "api",
    "replay": "api",
    "report": "views.report.page",
    "run": "study.running.run",
    "select": "results.select",
    "simulate": "data.simulated",
    "summary": "results.summary",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return _imported("views.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'jstl' has no attribute {name!r}")
    return getattr(_imported(_MODULE_OF[name]), name)


def _imported(module: str) -> Any:
    """Import a module, and leave the caller's random state and environment as they were.

    On import, rich draws a random number, and joblib and threadpoolctl set environment variables.
    """
    callers_random, callers_names = random.getstate(), set(os.environ)
    try:
        with dask_settings_errors():
            return import_module(f"jstl.{module}")
    finally:
        random.setstate(callers_random)
        for name in os.environ.keys() - callers_names:
            del os.environ[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
