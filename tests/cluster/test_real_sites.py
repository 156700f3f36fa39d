"""What busy and strict sites do, on a real SLURM behind wrappers."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil
import pytest

from loopback import (
    LONG,
    NO_CONTROLLER,
    OVER_THE_LIMIT,
    TIMED_OUT,
    jobs,
    read,
    restart,
    site,
    slurm,
    submitted,
    wait_for_the_end,
    warn_of_walltime,
    wrap,
)
from support import ROOT, assert_same_cube, chunks_done, need, wait_for

pytestmark = [pytest.mark.usefixtures("loopback_slurm"), pytest.mark.slow]

REAL_JOB = '[ "$1" != --test-only ]'
WAITING = {"directives": ["--begin=now+1hour"], "driver_directives": []}


def worker_logs():
    return list(Path("quick.zarr.logs").glob("worker-*.log"))


def test_at_a_submit_limit_the_run_goes_on_with_the_job_that_it_got(cli, quick):
    wrap("sbatch", f"if {REAL_JOB} && [ $(ours) -ge 1 ]; then {OVER_THE_LIMIT}; fi")
    said = cli("run", "quick", "--cluster", site(jobs=3, directives=["--begin=now+8"])).stderr
    assert "QOSMaxSubmitJobPerUserLimit" in said
    assert len(worker_logs()) == 1
    assert_same_cube("quick.zarr", quick)


def test_a_submit_limit_that_can_never_clear_is_named(cli):
    wrap("sbatch", OVER_THE_LIMIT)
    wrap("squeue", "exit 0")
    error = cli("run", "quick", "--cluster", site(startup_seconds=2), exits=1).stderr
    assert "no other job that could make room" in error


def test_a_size_limit_is_not_taken_for_a_submit_limit(cli):
    wrap("sbatch", OVER_THE_LIMIT.replace("QOSMaxSubmitJobPerUser", "QOSMaxWallDurationPerJob"))
    assert "WallDuration" in cli("run", "quick", "--cluster", site(), exits=2).stderr


def test_a_busy_controller_is_waited_out_and_no_job_is_doubled(cli, quick):
    away = '[ -e "$here/away" ] && [ $(($(date +%s) - $(stat -c %Y "$here/away"))) -lt 12 ]'
    wrap(
        "sbatch",
        f"""once check && {{ {TIMED_OUT}; }}
        if {REAL_JOB} && once job; then $real "$@" >/dev/null; touch "$here/away"; {TIMED_OUT}; fi
        if {away}; then {NO_CONTROLLER}; fi""",
    )
    wrap("squeue", f"if {away}; then {NO_CONTROLLER}; fi")
    wrap("scancel", f"once cancel && {{ {TIMED_OUT}; }}")
    said = cli("run", "quick", "--cluster", site(jobs=1, directives=["--begin=now+18"])).stderr
    assert said.count("controller does not answer") >= 3
    assert len(jobs("all")) == 1
    assert_same_cube("quick.zarr", quick)


@pytest.mark.parametrize("kind", ["--array", "--no-array"])
@pytest.mark.parametrize("made", [True, False])
def test_a_submission_that_times_out_makes_one_job(cli, kind, made):
    wrap("sbatch", f"if {REAL_JOB} && once job; then {'$real' if made else ':'}; {TIMED_OUT}; fi")
    result = cli("submit", "quick", kind, "--cluster", site(directives=["--hold"]))
    job, _ = submitted(result)
    assert "does not answer" in result.stderr
    assert set(jobs("all", field="%F")) == {job}
    assert job in cli("cancel", "quick.zarr").stdout


def test_a_slow_squeue_holds_up_nothing_and_lists_only_our_jobs(cli, quick):
    wrap("squeue", 'echo "$@" >>"$here/asked"; while [ -d "$here/bin" ]; do sleep 0.2; done')
    try:
        cli("run", "quick", "--cluster", site())
    finally:
        shutil.rmtree("bin")
    assert f"--user={os.getuid()}" in Path("asked").read_text()
    assert_same_cube("quick.zarr", quick)


def test_drained_nodes_and_an_odd_answer_from_squeue_end_nothing(cli, quick):
    drained = "allocation failure: Requested node configuration is not available"
    wrap("sbatch", f'{REAL_JOB} || {{ echo "{drained}" >&2; exit 1; }}')
    wrap("squeue", 'once odd && { echo "Protocol authentication error" >&2; exit 1; }')
    cli("run", "quick", "--cluster", site(jobs=1, directives=["--begin=now+3"]))
    assert_same_cube("quick.zarr", quick)


def with_reason(reason):
    wrap("squeue", f'$real "$@" | sed "s/BeginTime/{reason}/"; exit')


@pytest.mark.parametrize(
    "reason",
    [
        *("QOSMaxMemoryPerJob", "QOSMinCpuNotSatisfied", "PartitionConfig"),
        "Job's account not permitted to use this partition (main allows a not b)",
        "Job's_QOS_not_permitted_to_use_this_partition",
    ],
)
def test_workers_that_can_never_start_end_the_run(cli, reason):
    with_reason(reason)
    error = cli("run", "quick", "--cluster", site(**WAITING), exits=1).stderr
    assert "will never start" in error
    assert reason in error


def test_workers_that_are_held_after_failed_launches_are_replaced_and_then_end_the_run(cli):
    with_reason("launch failure limit exceeded requeued held")
    error = cli("run", "quick", "--cluster", site(jobs=1, **WAITING), exits=1).stderr
    assert "could not be launched on its node (launch failure limit exceeded" in error
    assert len(jobs("all")) == 3


@pytest.mark.parametrize("command", [["run"], ["submit", "--array"]])
def test_a_job_that_breaks_the_limit_of_only_one_of_its_partitions_runs(cli, quick, command):
    """SLURM shows this reason while the nodes are busy. Here the job waits for its start time."""
    with_reason("PartitionTimeLimit")
    both = site(partition="long,main", walltime="02:00:00", directives=["--begin=now+6"])
    cli(*command, "quick", "--cluster", both)
    wait_for_the_end()
    assert_same_cube("quick.zarr", quick)


@pytest.mark.parametrize(
    "words", ["Rate limit exceeded, please retry later", "Message receive failure"]
)
def test_other_words_of_a_busy_controller_are_waited_out(cli, words):
    busy = f'echo "sbatch: error: Batch job submission failed: {words}" >&2; exit 1'
    wrap("sbatch", f"once check && {{ {busy}; }}; {REAL_JOB} && once job && {{ {busy}; }}")
    result = cli("submit", "quick", "--cluster", site(directives=["--hold"]))
    assert result.stderr.count(words) == 2
    assert submitted(result)[0] in cli("cancel", "quick.zarr").stdout


@pytest.mark.parametrize(
    "said",
    [
        "sbatch: error: Your project has no hours left. Renew it and try again.",
        "sbatch: error: Your project has no hours left, or the connection timed out.\n"
        "sbatch: error: Batch job submission failed: Access/permission denied",
    ],
)
def test_a_sites_refusal_is_not_retried_whatever_its_words(cli, said):
    wrap("sbatch", f'echo "{said}" >&2; exit 1')
    assert "no hours left" in cli("run", "quick", "--cluster", site(), exits=2).stderr


def test_an_array_that_can_never_start_is_refused(cli):
    with_reason("QOSMaxMemoryPerJob")
    error = cli("submit", "quick", "--array", "--cluster", site(**WAITING), exits=2).stderr
    assert "will never start" in error


def test_a_suspended_workers_tasks_go_to_others(launch, hold, unbroken):
    driver = launch("run", *LONG, "--cluster", site(jobs=1))
    wait_for(lambda: chunks_done("quick.zarr"))
    (first,) = jobs()
    slurm("scontrol", "suspend", first)
    wait_for(lambda: "stopped responding" in driver.log.read_text(), 240)
    hold.unlink()
    assert driver.wait(240) == 0, driver.log.read_text()
    assert_same_cube("quick.zarr", unbroken)


FLAKY = """
import errno, os, sys
seen = set()
def fault(event, arguments):
    name = str(arguments[0]) if event in ("open", "os.rename") else ""
    kind = event, os.path.splitext(name)[1]
    if ("quick.zarr/" in name or name.endswith(".lock")) and kind not in seen:
        seen.add(kind)
        code = errno.ESTALE if len(seen) % 2 else errno.EIO
        raise OSError(code, os.strerror(code), name)
sys.addaudithook(fault)
"""


def test_passing_faults_of_the_file_system_are_waited_out(launch, quick):
    Path("sitecustomize.py").write_text(FLAKY)
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
    driver = launch("run", "quick", "--cluster", site(jobs=1), env=environment)
    assert driver.wait(120) == 0, driver.log.read_text()
    for log in (driver.log, *worker_logs()):
        assert "Stale file handle" in log.read_text()
        assert "Input/output error" in log.read_text()
    assert_same_cube("quick.zarr", quick)


def test_the_soft_limit_on_open_files_does_not_limit_the_workers(launch, quick):
    def few_files():
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (24, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
        )

    profile = site(jobs=2, cores=4, setup=["ulimit -n 1024"])
    driver = launch("run", "quick", "--cluster", profile, preexec_fn=few_files)
    wait_for(worker_logs)
    soft, hard = psutil.Process(driver.pid).rlimit(resource.RLIMIT_NOFILE)
    assert soft == hard
    assert driver.wait(120) == 0, driver.log.read_text()
    assert_same_cube("quick.zarr", quick)


def test_requeues_that_bring_no_progress_end_with_the_remedy(cli):
    job, log = submitted(cli("submit", "quick", "--cluster", site(jobs=1, **WAITING)))
    wait_for(lambda: "(BeginTime)" in read(log))
    warn_of_walltime(job)
    restart(job)
    wait_for(lambda: read(log).count("(BeginTime)") == 2)
    warn_of_walltime(job)
    wait_for_the_end()
    assert "no replicate was done in 2 walltimes" in read(log)
    assert "--array" in read(log)
    status = cli("status", "quick.zarr").stdout
    assert f"Driver job {job} is dead (failed)" in status
    assert f"Read the log: {log}" in status


def test_a_driver_killed_in_a_terminal_leaves_no_worker_waiting(launch):
    driver = launch("run", "quick", "--cluster", site(**WAITING))
    wait_for(lambda: len(jobs("PENDING")) == 2)
    os.killpg(driver.pid, signal.SIGKILL)
    wait_for(lambda: not jobs(), 30)
    assert not worker_logs()


def test_nor_does_a_driver_whose_node_dies(cli):
    job, _ = submitted(cli("submit", "quick", "--cluster", site(**WAITING)))
    wait_for(lambda: jobs(role="sweeper"))
    processes = slurm("scontrol", "listpids", job).splitlines()[1:]
    for process in sorted((int(row.split()[0]) for row in processes), reverse=True):
        os.kill(process, signal.SIGKILL)  # the watchdog first
    wait_for(lambda: not jobs(), 60)
    assert not worker_logs()


def test_the_chosen_cluster_is_kept_and_no_variable_overrules_a_script(cli, monkeypatch):
    for program in ("sbatch", "squeue", "scancel"):
        wrap(program, 'echo "[$SLURM_CLUSTERS]" >>"$here/clusters"; unset SLURM_CLUSTERS')
    theirs = {"TIMELIMIT": "2", "MEM_PER_NODE": "9M", "ARRAY_INX": "1-3", "WAIT": "1", "WCKEY": "k"}
    with monkeypatch.context() as shell:
        shell.setenv("SLURM_CLUSTERS", "far")
        for name, value in theirs.items():
            shell.setenv(f"SBATCH_{name}", value)
        job, _ = submitted(cli("submit", "quick", "--cluster", site(directives=["--hold"])))
    assert jobs(field="%i %l %m") == [f"{job} 30:00 1G"]
    assert f"Driver job {job} is queued" in cli("status", "quick.zarr").stdout
    cli("cancel", "quick.zarr")
    assert set(Path("clusters").read_text().split()) == {"[far]"}


@pytest.mark.parametrize("offset", ["-10m", "+10m"])
def test_workers_whose_clocks_are_minutes_out(cli, quick, offset):
    need(shutil.which("faketime"), "faketime is not installed")
    python = Path("python").absolute()
    python.write_text(
        f'#!/bin/sh\nexec faketime --exclude-monotonic -f {offset} {sys.executable} "$@"'
    )
    python.chmod(0o755)
    cli("run", "quick", "--cluster", site(jobs=1, python=str(python)))
    assert_same_cube("quick.zarr", quick)


def test_a_driver_that_may_not_submit_advises_an_array_which_works(cli, quick):
    refusal = 'echo "sbatch: error: jobs cannot be submitted from compute nodes" >&2; exit 1'
    Path("nodes").mkdir()
    wrap("sbatch", refusal)
    shutil.move("bin/sbatch", "nodes")
    profile = site(setup=['export PATH="$PWD/nodes:$PATH"'])
    _, log = submitted(cli("submit", "quick", "--cluster", profile))
    wait_for_the_end()
    assert "jstl submit --array" in read(log)
    assert str(log) in cli("status", "quick.zarr").stdout
    cli("submit", "quick", "--cluster", profile, "--array")
    wait_for_the_end()
    assert_same_cube("quick.zarr", quick)


def test_the_driver_and_its_workers_go_to_their_own_partitions(cli, quick):
    cli("submit", "quick", "--cluster", site(jobs=1, partition="main", driver_partition="long"))
    wait_for_the_end()
    assert jobs("all", "driver", "%P") == ["long"]
    assert jobs("all", "worker", "%P") == ["main"]
    assert_same_cube("quick.zarr", quick)
    assert "Already complete" in cli("submit", "quick", "--cluster", site()).stdout


def test_the_alliances_way_of_installing(cli, quick):
    """virtualenv --no-download and pip --no-index, with this machine's packages as the site's."""
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "-w",
        "wheels",
    ]
    subprocess.run([*build, ROOT], check=True, capture_output=True)
    packages = sysconfig.get_path("purelib")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    environment |= {"PIP_NO_DEPS": "1", "PYTHON": sys.executable}
    script = [ROOT / "slurm/setup-offline.sh", "install", "wheels", "env"]
    subprocess.run(script, env=environment, check=True, capture_output=True)
    assert "virtualenv" in Path("env/pyvenv.cfg").read_text()
    (own,) = Path("env").glob("lib/*/site-packages")
    (own / "site.pth").write_text(packages)
    wrap_module = Path("bin/module")
    wrap_module.write_text("#!/bin/sh\n")
    wrap_module.chmod(0o755)
    Path("site.toml").write_text('base = "alliance"\ncores = 1\nmemory = "1GiB"\narray = true')
    subprocess.run(["env/bin/jstl", "submit", "quick", "--cluster=site.toml"], check=True)
    wait_for_the_end()
    assert_same_cube("quick.zarr", quick)
