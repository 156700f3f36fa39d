"""Reading the source of the functions that users write as analyses.

The source is sent with each task, so that every worker runs the same code.
"""

from __future__ import annotations

import ast
import hashlib
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jstl.errors import InputError
from jstl.text import decode, read_bytes

if TYPE_CHECKING:
    from jstl.study.config.study import Study


class Code(NamedTuple):
    function: str  # as module:name
    file: str
    text: str
    helpers: Sequence[str]  # the modules beside it that it imports, however indirectly
    digest: str  # a hash of its text and of the helpers' text


def sources_of(study: Study, needed: Collection[str]) -> tuple[Code, ...]:
    """The source of each function in a study. Only those of the `needed` analyses must exist."""
    sources = {}
    for name, analysis in study.analyses.items():
        if analysis.function:
            file = (study.folder / f"{analysis.function.partition(':')[0]}.py").absolute()
            if not file.is_file() and name not in needed:
                continue
            if not file.is_file():
                raise InputError(f"analysis {name!r} needs {file}, and there is no such file")
            text, _ = decode(read_bytes(file), str(file))
            helpers = _helpers(text, file.parent)
            digest = hashlib.sha256(b"".join([text.encode(), *helpers.values()])).hexdigest()
            sources[analysis.function] = Code(
                analysis.function, str(file), text, tuple(helpers), digest[:16]
            )
    return tuple(sources.values())


def _helpers(text: str, folder: Path) -> dict[str, bytes]:
    """The source of each module or package in `folder` that `text` imports, even indirectly."""
    helpers: dict[str, bytes] = {}
    waiting = list(_imports(text))
    for name in waiting:  # the list grows as the helpers' imports are added
        path = folder / name if (folder / name / "__init__.py").is_file() else folder / f"{name}.py"
        if name in helpers or not path.exists():
            continue
        installed = None if name in sys.modules else find_spec(name)
        origin = installed.origin if installed else getattr(sys.modules.get(name), "__file__", None)
        if origin and not Path(origin).resolve().is_relative_to(path.resolve()):
            raise InputError(
                f"`import {name}` would give {origin}, and not your module {path}: rename one of "
                "them"
            )
        files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
        sources = [read_bytes(file) for file in files]
        helpers[name] = b"".join(sources)
        waiting += [imported for source in sources for imported in _imports(source)]
    return helpers


def _imports(source: str | bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # loading the module will report the error and its line
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
