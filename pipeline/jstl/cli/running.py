"""Commands that fill a cube: run, submit, status and cancel."""

from pathlib import Path

import click

from jstl.cli.common import number, path
from jstl.cli.signals import Stopped, stop_on_signals
from jstl.errors import InputError
from jstl_system.console import typed

_cube = click.argument("cube", type=path)
_out = click.option(
    "--out",
    metavar="CUBE",
    help="The folder for the results, which is called a cube.  [default: CONFIG.zarr]",
)
_replicates = click.option(
    "--replicates",
    type=number,
    metavar="N",
    help="The number of replicates of each scenario, in place of the number in CONFIG. A larger "
    "number extends an existing cube.",
)


_redo = click.option(
    "--redo",
    multiple=True,
    metavar="ANALYSIS|failed",
    help="Compute this analysis again, as after a change to its model or function. Give failed to "
    "retry every fit that failed. Repeat the flag for several analyses.",
)


@click.command()
@click.argument("config")
@_out
@_replicates
@_redo
@click.option(
    "--workers",
    type=int,
    metavar="N",
    help="The number of worker processes on this machine. 0 runs everything in one process, "
    "without Dask.  [default: one for each core]",
)
@click.option(
    "--cluster",
    metavar="PROFILE",
    help="Run the workers as jobs of SLURM, PBS, LSF or Grid Engine. PROFILE is a TOML file that "
    "describes the cluster, or the name of a profile that comes with jstl.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Use a Dask cluster that is already running, with its scheduler at this address.",
)
@click.option(
    "--dashboard",
    is_flag=True,
    help="Serve Dask's dashboard, which shows the workers' progress, on this machine's loopback "
    "address.",
)
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print the workers' job script and run nothing. This flag needs --cluster.",
)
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
    """Run a simulation study, or resume, extend or revise one.

    CONFIG is a TOML file that describes the study, or a study that comes with jstl: quick, paper,
    paper-as-published, atlas or assumptions.

    The command simulates replicate data sets for each scenario, fits each analysis to them, and
    saves the estimates in a folder called a cube. If a run is stopped, the same command resumes it.
    `jstl summary` and `jstl report` show the results.

    \b
    Examples:
      jstl run quick
      jstl run study.toml --replicates 1000 --workers 4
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
    where_to_run = where.among_copies(cube, reporter.say)
    if where_to_run is None:
        return

    def successor(job: str) -> str:
        from jstl.study.submitting.submit import Submission

        assert cluster
        driver = Submission.of(config, path(cluster), cube, replicates, False, redo)
        return driver.send_successor(job, reporter)

    with stop_on_signals():
        try:
            fill_cube(load_study(config, replicates), cube, where_to_run, reporter, redo)
        except Stopped as stop:
            click.echo(
                "Stopped. Finished results are kept, and the same command resumes the run.",
                err=True,
            )
            if not requeue_if_warned(stop.number, cube, reporter, successor):
                raise SystemExit(128 + stop.number) from None


@click.command()
@click.argument("config")
@click.option(
    "--cluster",
    metavar="PROFILE",
    required=True,
    help="A TOML file that describes the cluster, or a profile that comes with jstl: generic, "
    "pbs, lsf, alliance, trillium or local-slurm.",
)
@_out
@_replicates
@_redo
@click.option(
    "--array/--no-array",
    default=None,
    help="With --array, submit one job array. With --no-array, submit a driver job, which submits "
    "the worker jobs.  [default: as the profile says]",
)
@click.option(
    "--dry-run", is_flag=True, help="Print the job scripts and settings, and submit nothing."
)
def submit(
    config: str,
    cluster: str,
    out: str | None,
    replicates: int | None,
    redo: tuple[str, ...],
    array: bool | None,
    dry_run: bool,
) -> None:
    """Submit a simulation study to a SLURM, PBS or LSF cluster.

    CONFIG is a TOML file that describes the study, or a study that comes with jstl: quick, paper,
    paper-as-published, atlas or assumptions.

    The command returns as soon as the job is queued. The job gives the same results as `jstl run`.
    Follow it with `jstl status`, and stop it with `jstl cancel`.

    \b
    Example:
      jstl submit paper --cluster generic --dry-run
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
    click.echo(f"Follow it with: {typed(['jstl', 'status', submission.cube])}")


@click.command()
@_cube
@click.option(
    "--verify",
    is_flag=True,
    help="Also read every finished chunk of results, and mark any damaged chunk for the next run "
    "to compute again.",
)
def status(cube: Path, verify: bool) -> None:
    """Show the progress of a simulation study and its jobs.

    CUBE is the study's folder of results. The command prints how many replicates are done, the
    state of any cluster jobs, the time left, and the reason for any fits that failed.

    \b
    Example:
      jstl status quick.zarr --verify
    """
    from jstl.study.status import run_status
    from jstl.study.verify import is_writable
    from jstl.study.verify import verify as find_faults
    from jstl.views.status import status_lines

    cube = cube.resolve()
    verify = verify and cube.exists()  # a driver that is still queued has not created the cube
    faults = find_faults(cube, _say) if verify else []
    click.echo("\n".join(status_lines(run_status(cube, _say))))
    if faults:
        remedy = "The next run will compute any damaged results again."
        if not is_writable(cube):
            remedy = "The cube is read-only, so it was not changed. To repair it, verify a copy."
        click.echo("\n".join([*faults, remedy]))
        raise SystemExit(1)
    if verify:
        click.echo("Every finished chunk is sound.")


@click.command()
@_cube
def cancel(cube: Path) -> None:
    """Cancel all the cluster jobs of a simulation study.

    CUBE is the study's folder of results. Finished results are kept, so submitting the study again
    resumes it.

    \b
    Example:
      jstl cancel paper.zarr
    """
    from jstl.study.running.jobs import cancel as end_jobs

    ended = end_jobs(cube.resolve(), _say)
    click.echo(
        f"Cancelled job(s) {', '.join(ended)}." if ended else "This cube has no job in the queue."
    )


def _say(text: str) -> None:
    click.echo(text, err=True)
