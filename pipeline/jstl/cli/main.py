"""The `jstl` command, and how its errors reach the user."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress
from typing import Any

import click

from jstl.cli import data, plan, query, reading, running
from jstl.cli.common import reported_errors
from jstl.cli.signals import exit_on_termination
from jstl.version import __version__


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage during imports and at exit finds none, and takes most of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    exit_on_termination()
    main()


def _keep_freed_memory() -> None:
    """Make glibc reuse freed memory, as `WORKER_ENVIRONMENT` does for Dask's workers."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 2**28)
        libc.mallopt(mmap_threshold, 2**25)
