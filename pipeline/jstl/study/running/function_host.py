"""The process in which users' functions run: it loads them, and answers one call at a time."""

import errno
import faulthandler
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from jstl.data.histories import Histories
from jstl.errors import InputError, choices
from jstl.study.analyses.own_estimates import Variables, checked_estimates
from jstl.study.config.functions import Code
from jstl_system.console import print_any_text
from jstl_system.processes import inherited_connection, inherited_file
from jstl_system.resources import crash_quietly

_IDLE_SECONDS = 60  # an idle host then ends, so that none is left in a user's Dask cluster
_LONGEST_TIMER = 4_000_000  # seconds, on Windows

Frames = list[tuple[str, int]]  # files and lines, the innermost first


class Fault(NamedTuple):
    message: str
    frames: Frames
    out_of_memory: bool = False


def main(connection_handle: int, report_handle: int) -> None:
    """Receive the sources, and then answer calls until the other end closes.

    After a crash or a timeout, the report says which line was running.
    """
    connection, report = inherited_connection(connection_handle), inherited_file(report_handle)
    crash_quietly()  # a core file for each of thousands of crashes would fill the disk
    faulthandler.enable(report, all_threads=False)
    print_any_text()

    with suppress(EOFError, ConnectionError):
        sources = connection.recv()
        sys.path.extend(str(Path(source.file).parent) for source in sources)
        try:
            functions = {source.function: _function(source) for source in sources}
        except InputError as error:
            connection.send(Fault(str(error), []))
            return
        threadpool_limits(1, "blas")  # with more threads, results would depend on the machine
        connection.send({name: _definition(function) for name, function in functions.items()})
        while connection.poll(_IDLE_SECONDS):
            name, data, own_names, timeout = connection.recv()
            if timeout:  # it repeats, because a suspended job is given more time
                seconds = min(timeout, _LONGEST_TIMER)
                faulthandler.dump_traceback_later(seconds, repeat=True, file=report)
            answer = _answer(functions[name], data, own_names)
            faulthandler.cancel_dump_traceback_later()
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            connection.send(answer)


def _answer(
    function: Callable[..., Any], data: Histories, own_names: tuple[str, ...]
) -> Variables | Fault:
    occasions = data.occasions
    try:
        return checked_estimates(function(data), occasions, own_names)
    except BaseException as error:  # the user's code may raise anything
        message = f"{type(error).__name__}: {error}".removesuffix(": ")
        return Fault(message, _frames(error), _is_for_memory(error))


def _is_for_memory(error: BaseException) -> bool:
    """Whether the error, or an earlier error that led to it, was a lack of memory."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    earlier = error.__cause__ or error.__context__
    return earlier is not None and _is_for_memory(earlier)


def _frames(error: BaseException) -> Frames:
    frames = traceback.extract_tb(error.__traceback__)
    return [(frame.filename, frame.lineno or 0) for frame in reversed(frames)]


def _definition(function: Callable[..., Any]) -> Frames:
    code = getattr(function, "__code__", None)
    return [(code.co_filename, code.co_firstlineno)] if code else []


def _function(source: Code) -> Callable[..., Any]:
    module, name = _module(source), source.function.split(":")[1]
    function = getattr(module, name, None)
    if not callable(function):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", "") == module.__name__
        ]
        remedy = choices(name, defined) if defined else "define it there"
        raise InputError(f"{source.file} has no function {name}: {remedy}")
    return function


def _module(source: Code) -> ModuleType:
    """Load the source under its own name, or under a unique one if that would hide another module.

    A process that the function spawns, as `multiprocessing` may, can import only the former.
    """
    name = Path(source.file).stem
    found = name.isidentifier() and PathFinder.find_spec(name)
    if name in sys.builtin_module_names or not found or found.origin != source.file:
        name = f"{name}_{source.digest}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = source.file
    try:
        exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        lines = [line for file, line in _frames(error) if file == source.file]
        place = f"{source.file}, line {lines[0]}" if lines else source.file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    return module
