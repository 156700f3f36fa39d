"""Option types and output helpers that several commands share."""

import errno
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import click

from jstl.checks import file_path
from jstl.errors import InputError, RunError, dask_settings_errors
from jstl.text import replacing
from jstl.wording import shell_wording
from jstl_system.console import typed

Command = Callable[..., Any]

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ESTALE)


def number(text: str) -> int | float:
    """Parse an integer or a float, so that 1e5 is accepted where a whole number is wanted."""
    try:
        return int(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not a number") from None


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def path(text: str) -> Path:
    """Parse a path and expand ~, which the shell leaves unexpanded in quotes and after =."""
    return file_path("file", text)


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise click.BadParameter(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine several options into one decorator."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, for a program to read."
)
to_csv = click.option(
    "--csv",
    metavar="FILE|-",
    help="Write the results to this CSV file, with one estimate in each row. Give - to print the "
    "CSV.",
)


def command_line() -> str:
    """The command that is running, as it could be typed again."""
    return typed(["jstl", *click.get_current_context().meta["arguments"]])


class Sectioned(click.Command):
    """A command whose help lists its flags under headings.

    `sections` maps each heading to its flags. A heading with no flags takes all that are left.
    """

    def __init__(self, *arguments: Any, sections: dict[str, str], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.sections = sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        records = {option.opts[0]: option.get_help_record(ctx) for option in options}
        unlisted = {flag: record for flag, record in records.items() if record}
        for heading, flags in self.sections.items():
            with formatter.section(heading):
                formatter.write_dl([unlisted.pop(flag) for flag in flags.split() or list(unlisted)])


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def warn(messages: Iterable[str], about: str = "") -> None:
    for message in messages:
        click.echo(f"Warning{about}: {message}", err=True)


@contextmanager
def reported_errors() -> Iterator[None]:
    """Print an error as one message that names flags, and exit with the error's code."""
    try:
        with shell_wording(), dask_settings_errors():
            yield
    except (InputError, RunError) as error:
        click.echo(f"Error: {error}", err=True)
        raise click.exceptions.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError as error:
        asked = f" ({error})" if str(error) else ""
        advice = "Close other programs, or try a smaller model or part of the data"
        click.echo(f"Error: this machine ran out of memory{asked}. {advice}", err=True)
        raise click.exceptions.Exit(1) from None
    except OSError as error:
        if error.errno == errno.EPIPE:
            raise
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {place}{error.strerror or error}", err=True)
        disk_fault = error.errno in _DISK_FAULTS
        raise click.exceptions.Exit(1 if disk_fault else 2) from None


@contextmanager
def writing(target: str) -> Iterator[TextIO]:
    """Open a file for writing, or give standard output if the target is "-"."""
    if target == "-":
        yield sys.stdout
        return
    with replacing(path(target)) as file:
        yield file
