"""The program that each element of a job array runs. `jstl submit --array` writes the call."""

from pathlib import Path

import click

from jstl.cli.common import reported_errors
from jstl.cli.signals import Stopped, stop_on_signals
from jstl_system import signals


@click.command()
@click.argument("permit", type=Path)
@click.argument("elements", type=int)
@click.argument("cores", type=int)
@click.argument("element", type=int, envvar="SLURM_ARRAY_TASK_ID")  # as jstl 3 wrote the call
def main(permit: Path, elements: int, cores: int, element: int) -> None:
    with reported_errors(), stop_on_signals():
        try:
            from jstl.study.cube.permit import Permit
            from jstl.study.running.progress import Reporter
            from jstl.study.submitting.array import run_element

            run_element(Permit(permit), element, elements, cores, Reporter(True))
        except Stopped as stop:
            from jstl.study.submitting.array import OUT_OF_TIME

            warned = stop.number == signals.WALLTIME_WARNING
            cause = OUT_OF_TIME if warned else "Stopped."
            click.echo(f"{cause} Finished results are kept: submit again for the rest.", err=True)
            raise SystemExit(0 if warned else 128 + stop.number) from None


if __name__ == "__main__":
    main()
