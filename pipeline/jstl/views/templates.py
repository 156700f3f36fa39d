"""Rendering a page's template, with users' text escaped so that it cannot act as HTML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from jstl.version import __version__
from jstl.views.glossary import ANALYSES_EXPLAINED


def rendered(template: str, contents: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(
        contents, version=__version__, analyses_explained=ANALYSES_EXPLAINED
    )
