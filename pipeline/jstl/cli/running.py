"""Commands that fill a cube: run, submit and status."""

import shlex
from pathlib import Path

import click

from jstl.cli.common import number, path
from jstl.cli.signals import Stopped, stop_on_signals
from jstl.errors import InputError

_out = click.option("--out", metavar="CUBE", help="The cube's folder.  [default: CONFIG.zarr]")
_replicates = click.option(
    "--replicates", type=number, metavar="N", help="Overrule the config. More extends a cube."
)


@click.command()
@click.argument("config")
@_out
@_replicates
@click.option("--workers", type=int, metavar="N", help="Local workers; 0 runs without Dask.")
@click.option("--cluster", metavar="PROFILE", help="Run the workers as SLURM jobs.")
@click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that already runs.")
@click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard on loopback.")
def run(
    config: str,
    out: str | None,
    replicates: int | None,
    workers: int | None,
    cluster: str | None,
    scheduler: str | None,
    dashboard: bool,
) -> None:
    """Run a study into a cube, or resume it.

    CONFIG is a TOML file, or one of quick, paper, paper-as-published and atlas.
    """
    from jstl.study.config import load_study
    from jstl.study.progress import Reporter
    from jstl.study.run import Where, cube_path, fill_cube
    from jstl.study.submit import requeue_if_warned

    where = Where(workers=workers, cluster=cluster, scheduler=scheduler, dashboard=dashboard)
    with stop_on_signals():
        try:
            fill_cube(load_study(config, replicates), cube_path(config, out), where, Reporter(True))
        except Stopped as stop:
            click.echo("Stopped. What was finished is kept: the same command resumes.", err=True)
            if not requeue_if_warned(stop.number):
                raise SystemExit(128 + stop.number) from None
            click.echo("The walltime was near, so the job is queued again.", err=True)


@click.command()
@click.argument("config")
@click.option("--cluster", metavar="PROFILE", required=True, help="A file, or a shipped profile.")
@_out
@_replicates
@click.option("--dry-run", is_flag=True, help="Print the job scripts and submit nothing.")
def submit(
    config: str, cluster: str, out: str | None, replicates: int | None, dry_run: bool
) -> None:
    """Submit a whole run to SLURM, and return at once.

    The shipped profiles are generic, alliance and local-slurm.
    """
    from jstl.study.run import cube_path
    from jstl.study.submit import prepare

    submission = prepare(config, path(cluster), cube_path(config, out), replicates)
    click.echo("\n".join(submission.remarks), err=True)
    if dry_run:
        click.echo(f"{submission.driver}\n# ---- The driver submits workers like this one ----\n")
        click.echo(submission.worker, nl=False)
        return
    job, log = submission.send()
    click.echo(f"Submitted job {job}. Its log, with the workers' beside it: {log}")
    click.echo(f"Follow it with: jstl status {shlex.quote(str(submission.cube))}")


@click.command()
@click.argument("cube", type=path)
@click.option("--verify", is_flag=True, help="Check every chunk, and mark bad ones to be redone.")
def status(cube: Path, verify: bool) -> None:
    """Say how far a cube is."""
    from jstl.study.cube import Cube
    from jstl.study.lock import driver_of
    from jstl.study.run import logs_folder
    from jstl.study.verify import verify as find_faults

    logs = logs_folder(cube.resolve())
    if not cube.exists() and logs.is_dir():
        raise InputError(
            f"there is no cube at {cube} yet. If `squeue --me` shows the driver, it has not "
            f"started; if not, its log in {logs} says why"
        )
    faults = find_faults(cube) if verify else []
    opened = Cube.open(cube)
    study, done = opened.study, sum(count for _, count in opened.progress())
    total = len(study.scenarios) * study.replicates
    click.echo(
        f"{study.name}: {len(study.scenarios):,} scenarios x {study.replicates:,} replicates"
    )
    state = "complete" if done == total else "partial, and no run is writing it now"
    driver = driver_of(cube.resolve())
    if driver:
        state = f"partial, and being written by {driver}"
    click.echo(f"{done:,} of {total:,} replicates are done ({100 * done // total}%): {state}.")
    if faults:
        click.echo("\n".join([*faults, "The next run redoes any results that were at fault."]))
        raise SystemExit(1)
    if verify:
        click.echo("Every finished chunk is sound.")
