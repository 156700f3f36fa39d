"""Filling in a page's template, in which users' text stays text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from jstl.version import __version__


def rendered(template: str, contents: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(contents, version=__version__)
