"""Commands that fill a cube: run, submit, status and cancel."""

import shlex
from pathlib import Path

import click

from jstl.cli.common import number, path
from jstl.cli.signals import Stopped, stop_on_signals
from jstl.errors import InputError

_cube = click.argument("cube", type=path)
_out = click.option("--out", metavar="CUBE", help="The cube's folder.  [default: CONFIG.zarr]")
_replicates = click.option(
    "--replicates", type=number, metavar="N", help="Overrule the config. More extends a cube."
)


_redo = click.option(
    "--redo",
    multiple=True,
    metavar="ANALYSIS|failed",
    help="Compute this analysis again, or every fit that failed. May be repeated.",
)


@click.command()
@click.argument("config")
@_out
@_replicates
@_redo
@click.option("--workers", type=int, metavar="N", help="Local workers; 0 runs without Dask.")
@click.option("--cluster", metavar="PROFILE", help="Run the workers as SLURM or Grid Engine jobs.")
@click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that already runs.")
@click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard on loopback.")
@click.option("--dry-run", is_flag=True, help="With --cluster, print the workers' script and stop.")
def run(
    config: str,
    out: str | None,
    replicates: int | None,
    redo: tuple[str, ...],
    workers: int | None,
    cluster: str | None,
    scheduler: str | None,
    dashboard: bool,
    dry_run: bool,
) -> None:
    """Run a study into a cube, or resume, extend or revise it.

    CONFIG is a TOML file, or one of quick, paper, paper-as-published, atlas and assumptions.
    """
    from jstl.study.config.study import load_study
    from jstl.study.running.progress import Reporter
    from jstl.study.running.run import cube_path, fill_cube
    from jstl.study.running.workers import Where
    from jstl.study.submitting.requeue import requeue_if_warned

    where = Where(workers=workers, cluster=cluster, scheduler=scheduler, dashboard=dashboard)
    cube, reporter = cube_path(config, out), Reporter(True)
    if dry_run:
        from jstl.study.submitting.submit import dry_run_of_workers

        if cluster is None:
            raise InputError("--dry-run prints a job script, so it needs --cluster")
        script = dry_run_of_workers(
            load_study(config, replicates), cube, path(cluster), reporter, redo
        )
        click.echo(script, nl=False)
        return
    own_part = where.among_copies(cube, reporter.say)
    if own_part is None:
        return
    with stop_on_signals():
        try:
            fill_cube(load_study(config, replicates), cube, own_part, reporter, redo)
        except Stopped as stop:
            click.echo("Stopped. What was finished is kept: the same command resumes.", err=True)
            if not requeue_if_warned(stop.number, cube, reporter):
                raise SystemExit(128 + stop.number) from None


@click.command()
@click.argument("config")
@click.option("--cluster", metavar="PROFILE", required=True, help="A file, or a shipped profile.")
@_out
@_replicates
@_redo
@click.option(
    "--array/--no-array",
    default=None,
    help="One job array and no driver.  [default: the profile's]",
)
@click.option("--dry-run", is_flag=True, help="Print the scripts and settings, and submit nothing.")
def submit(
    config: str,
    cluster: str,
    out: str | None,
    replicates: int | None,
    redo: tuple[str, ...],
    array: bool | None,
    dry_run: bool,
) -> None:
    """Submit a whole run to SLURM, and return at once.

    The shipped profiles for SLURM are generic, alliance, trillium and local-slurm.
    """
    from jstl.study.running.progress import Reporter
    from jstl.study.running.run import cube_path
    from jstl.study.submitting.submit import Submission

    submission = Submission.of(
        config, path(cluster), cube_path(config, out), replicates, array, redo
    )
    if dry_run:
        click.echo(submission.dry_run(Reporter(True)), nl=False)
        return
    sent = submission.send(Reporter(True))
    if sent is None:
        click.echo("Already complete, so nothing is submitted.")
        return
    job, log = sent
    click.echo(f"Submitted job {job}. Its log, with the others beside it: {log}")
    click.echo(f"Follow it with: jstl status {shlex.quote(str(submission.cube))}")


@click.command()
@_cube
@click.option("--verify", is_flag=True, help="Check every chunk, and mark bad ones to be redone.")
def status(cube: Path, verify: bool) -> None:
    """Say how far a cube is, and what its jobs are doing."""
    from jstl.study.status import run_status
    from jstl.study.verify import is_writable
    from jstl.study.verify import verify as find_faults
    from jstl.views.status import status_lines

    cube = cube.resolve()
    verify = verify and cube.exists()  # a queued driver has yet to make it
    faults = find_faults(cube, _say) if verify else []
    click.echo("\n".join(status_lines(run_status(cube, _say))))
    if faults:
        remedy = "The next run redoes any results that were at fault."
        if not is_writable(cube):
            remedy = "The cube is read-only, and is left as it is: verify a copy to have it mended."
        click.echo("\n".join([*faults, remedy]))
        raise SystemExit(1)
    if verify:
        click.echo("Every finished chunk is sound.")


@click.command()
@_cube
def cancel(cube: Path) -> None:
    """End all of a cube's jobs. What they finished is kept."""
    from jstl.study.running.jobs import cancel as end_jobs

    ended = end_jobs(cube.resolve(), _say)
    click.echo(f"Cancelled job(s) {', '.join(ended)}." if ended else "It has no job in the queue.")


def _say(text: str) -> None:
    click.echo(text, err=True)
