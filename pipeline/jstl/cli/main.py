"""The `jstl` command, and how its errors reach the user."""

import atexit
import gc
import os
from typing import Any

import click

from jstl.cli import data, plan, query, reading, running
from jstl.cli.common import reported_errors
from jstl.cli.signals import exit_on_termination
from jstl.version import __version__
from jstl_system.console import print_any_text
from jstl_system.resources import BLAS_THREADS, keep_freed_memory


class _Commands(click.Group):
    """Lists the commands in the order in which they were added, and reports their errors."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(map(str, args))
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with reported_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jstl")
def main() -> None:
    """Estimate animal abundance with the Jolly-Seber model when tags fall off.

    An animal that loses all its tags and is then tagged as a new animal is called recycled.
    Recycled animals inflate the estimate of abundance. jstl fits the model to your data, corrects
    that bias, and helps you to plan a study.

    For your own data, use read, gof and fit. To plan a study, use design. For a simulation study,
    use run, and then summary or report. `jstl COMMAND --help` explains each command.

    \b
    Example:
      jstl fit captures.csv --correct
    """


for command in (
    *(running.run, running.submit, running.status, running.cancel, query.summary, query.report),
    *(query.explore, query.export, query.replay),
    *(reading.read, data.fit, data.gof, data.case_study, plan.simulate, plan.design),
):
    main.add_command(command)


def start() -> None:
    """Run the command as a separate process, in which jstl may change process-wide settings."""
    # The matrices are small and Dask does the parallel work, so BLAS threads only slow start-up.
    for name in BLAS_THREADS:
        os.environ.setdefault(name, "1")
    # Collecting garbage during imports and at exit finds none, and takes most of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    print_any_text()
    exit_on_termination()
    main(windows_expand_args=False)  # click would take the formula "~ Time" for a path
