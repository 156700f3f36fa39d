"""A Sphinx extension that runs the `sh` blocks of some pages, and shows their output and plots.

A comment such as `<!-- output before: WORDS -->` after a block shortens its output, and one such as
`<!-- plot: abundance.png, its description -->` shows a picture that the block has written.
"""

import base64
import re
import shlex
import subprocess
import sys
import tempfile
from html import escape
from pathlib import Path

from sphinx.application import Sphinx

_PART = re.compile(
    r"```sh\n(?P<commands>(?:jstl .*\n)+)```\n(\n<!-- output before: (?P<end>.*) -->\n)?"
    r"|<!-- plot: (?P<picture>\S+), (?P<description>.*?) -->\n"
)


def with_output(app: Sphinx, page: str, source: list[str]) -> None:
    if page not in app.config.pages_with_output:
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "examples").symlink_to(app.srcdir / "examples")
        source[0] = _PART.sub(lambda part: f"{part[0]}\n{_result(part, folder)}\n", source[0])


def _result(part: re.Match[str], folder: Path) -> str:
    if part["picture"]:
        png = base64.b64encode((folder / part["picture"]).read_bytes()).decode()
        return f'<p><img alt="{escape(part["description"])}" src="data:image/png;base64,{png}"></p>'
    lines = [line for command in part["commands"].splitlines() for line in _run(command, folder)]
    if part["end"]:
        end = [line.startswith(part["end"]) for line in lines].index(True)
        lines = [*lines[:end], "..."]
    # Sentences wrap to the page's width, and tables scroll.
    marked = [
        f'<span class="table-line">{escape(line)}</span>' if "  " in line else escape(line)
        for line in lines
    ]
    text = "&#10;".join(marked)  # an empty line would end the HTML block in Markdown
    return f'<div class="command-output"><div class="highlight"><pre>{text}</pre></div></div>'


def _run(command: str, folder: Path) -> list[str]:
    """The lines that a jstl command prints, with its warnings."""
    arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
    done = subprocess.run(
        arguments,
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stdout}")
    return done.stdout.splitlines()


def setup(app: Sphinx) -> None:
    app.add_config_value("pages_with_output", [], "env")
    app.connect("source-read", with_output)
