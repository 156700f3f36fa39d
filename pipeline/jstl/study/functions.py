"""Users' own functions. Their source goes with each task, so every worker runs the same code."""

import ast
import hashlib
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from jstl.errors import InputError, choices
from jstl.study.config import Study
from jstl.text import decode, read_bytes


class Code(NamedTuple):
    function: str  # as module:name
    file: str
    text: str
    helpers: Sequence[str]  # the modules beside it that it imports, however indirectly
    digest: str  # of its text and theirs


def sources_of(study: Study) -> tuple[Code, ...]:
    found = {}
    for name, analysis in study.analyses.items():
        if analysis.function:
            file = (study.folder / f"{analysis.function.partition(':')[0]}.py").absolute()
            if not file.is_file():
                raise InputError(f"analysis {name!r} needs {file}, and there is no such file")
            text, _ = decode(read_bytes(file), str(file))
            helpers = _helpers(text, file.parent)
            digest = hashlib.sha256(b"".join([text.encode(), *helpers.values()])).hexdigest()
            found[analysis.function] = Code(
                analysis.function, str(file), text, tuple(helpers), digest[:16]
            )
    return tuple(found.values())


def _helpers(text: str, folder: Path) -> dict[str, bytes]:
    """The modules and packages in `folder` that this text leads to, each with its source."""
    found: dict[str, bytes] = {}
    waiting = list(_imports(text))
    for name in waiting:  # it grows
        home = folder / name if (folder / name / "__init__.py").is_file() else folder / f"{name}.py"
        if name in found or not home.exists():
            continue
        rival = None if name in sys.modules else find_spec(name)
        origin = rival.origin if rival else getattr(sys.modules.get(name), "__file__", None)
        if origin and not Path(origin).resolve().is_relative_to(home.resolve()):
            raise InputError(f"`import {name}` would give {origin}, and not {home}: rename one")
        files = sorted(home.rglob("*.py")) if home.is_dir() else [home]
        sources = [read_bytes(file) for file in files]
        found[name] = b"".join(sources)
        waiting += [own for source in sources for own in _imports(source)]
    return found


def _imports(source: str | bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # loading it names the line
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


@contextmanager
def loaded(sources: Sequence[Code]) -> Iterator[dict[str, Callable[..., Any]]]:
    """The functions by name. Meanwhile they can import the modules that lie beside them.

    Those are imported afresh and then forgotten, since another study may have the same names.
    """
    folders = [str(Path(source.file).parent) for source in sources]
    helpers = {name for source in sources for name in source.helpers}
    callers_own = _forgotten(helpers)
    sys.path.extend(folders)
    try:
        yield {source.function: _function(source) for source in sources}
    finally:
        for folder in folders:
            del sys.path[-1 - sys.path[::-1].index(folder)]
        _forgotten(helpers)
        sys.modules.update(callers_own)


def _forgotten(packages: set[str]) -> dict[str, ModuleType]:
    """Take their modules out of `sys.modules`, and give them."""
    modules = sys.modules.copy()
    own = {name: modules[name] for name in modules if name.partition(".")[0] in packages}
    for name in own:
        sys.modules.pop(name, None)
    return own


def _function(source: Code) -> Callable[..., Any]:
    module, name = _module(source.file, source.text, source.digest), source.function.split(":")[1]
    function = getattr(module, name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", "") == module.__name__
        ]
        remedy = choices(name, own) if own else "define it there"
        raise InputError(f"{source.file} has no function {name}: {remedy}")
    return function


@cache
def _module(file: str, text: str, digest: str) -> ModuleType:
    """Under a name of its own, so that it hides no other module, and an edit makes a new one."""
    module = ModuleType(f"{Path(file).stem}_{digest}")
    module.__file__ = file
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        lines = [
            at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == file
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    return module
