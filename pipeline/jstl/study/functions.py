"""Users' own functions. Their source goes with each task, so every worker runs the same code."""

import hashlib
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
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

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:16]


def sources_of(study: Study) -> tuple[Code, ...]:
    found = {}
    for name, analysis in study.analyses.items():
        if analysis.function:
            file = (study.folder / f"{analysis.function.partition(':')[0]}.py").absolute()
            if not file.is_file():
                raise InputError(f"analysis {name!r} needs {file}, and there is no such file")
            text, _ = decode(read_bytes(file), str(file))
            found[analysis.function] = Code(analysis.function, str(file), text)
    return tuple(found.values())


@contextmanager
def loaded(sources: Sequence[Code]) -> Iterator[dict[str, Callable[..., Any]]]:
    """The functions by name. Meanwhile they can import the modules that lie beside them."""
    folders = [str(Path(source.file).parent) for source in sources]
    sys.path.extend(folders)
    try:
        yield {source.function: _function(source) for source in sources}
    finally:
        for folder in folders:
            del sys.path[-1 - sys.path[::-1].index(folder)]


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
