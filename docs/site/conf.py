"""The docs site. `make docs` builds it from the project's own pages, where they stand."""

import sys
from pathlib import Path

import jstl

sys.path.insert(0, str(Path(__file__).parent))
sys.modules["jstl.plots"] = jstl.plots  # so that the reference gives the public name

project, version = "jstl", jstl.__version__
copyright = "the jstl authors"
root_doc = "docs/site/index"
include_patterns = [
    "README.md",
    "docs/*.md",
    "docs/site/*.md",
    "examples/*.md",
    "notebooks/*.ipynb",
]

extensions = [
    "command_output",
    "formula_pictures",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
]
pages_with_output = ["docs/site/index", "docs/tutorial"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 300
autodoc_typehints = "none"
napoleon_use_ivar = True
smartquotes = False  # which would curl the prime of R'
default_role = "code"
html_theme = "furo"
html_title = "jstl"
html_math_renderer = "pictures"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_extra_path = ["index.html"]
