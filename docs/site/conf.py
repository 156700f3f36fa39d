"""The docs site. `make docs` builds it from the project's own pages, where they stand."""

import jstl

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

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 300
autodoc_typehints = "none"
html_theme = "furo"
html_title = "jstl"
