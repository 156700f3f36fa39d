"""`jstl run` inside an allocation of the real SLURM, however its cores were asked for."""

import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import jstl
from support import assert_same_cube, own_study

pytestmark = [
    pytest.mark.usefixtures("loopback_slurm"),
    pytest.mark.slow,
    pytest.mark.xdist_group("allocations"),  # together they would fill the two nodes
]

JSTL = shlex.join([sys.executable, "-m", "jstl"])

# No call returns until so many workers are in one at the same time.
MEETING = """
import os, pathlib, time
def estimate(histories):
    pathlib.Path(f"at-{os.environ['SLURMD_NODENAME']}-{os.getppid()}").touch()
    while len(list(pathlib.Path().glob("at-*"))) < WORKERS:
        time.sleep(0.1)
    return {"survival": 1}
"""


def meeting_of(workers):
    return own_study(MEETING.replace("WORKERS", str(workers)), 8, seconds=60, timeout=90)


def workers_by_node():
    assert (jstl.open_cube("own.zarr").status.sel(analysis="mine") == 0).all()
    return sorted(Counter(file.name.split("-")[1] for file in Path().glob("at-*")).values())


def output_of(command):
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True, timeout=240)
    said = done.stdout + done.stderr + (Path("log").read_text() if Path("log").exists() else "")
    assert done.returncode == 0, said
    return said


def batch(request, command):
    Path("job.sh").write_text(f"#!/bin/bash\n{command}\n")
    return output_of(f"sbatch --wait --output=log {request} job.sh")


@pytest.mark.parametrize(
    ("request_", "cores"),
    [
        ("--nodes=1 --ntasks=6 --cpus-per-task=1", [6]),
        ("--nodes=2 --ntasks-per-node=1 --cpus-per-task=2", [2, 2]),
        ("--nodes=2 --ntasks=3 --cpus-per-task=1 --mem=1G", [1, 2]),
        ("--cpus-per-task=2 --nodelist=n1 : --ntasks=1 --nodelist=n2", [1, 2]),
    ],
)
def test_a_batch_job_uses_every_core(request_, cores):
    said = batch(request_, f"{JSTL} run {meeting_of(sum(cores))}")
    assert workers_by_node() == cores
    assert f"Using {sum(cores)} of the allocation's {sum(cores)} cores, on {len(cores)}" in said


def test_the_shell_of_salloc_computes_on_the_nodes_and_not_where_it_is():
    output_of(f"salloc --nodes=2 --ntasks-per-node=2 {JSTL} run {meeting_of(4)}")
    assert workers_by_node() == [2, 2]


def test_under_srun_one_copy_uses_every_core_and_says_so_once():
    said = output_of(f"srun --nodes=2 --ntasks-per-node=2 {JSTL} run {meeting_of(4)}")
    assert workers_by_node() == [2, 2]
    assert said.count("srun started this command 4 times") == said.count("Finished") == 1


def test_so_it_does_in_a_heterogeneous_job():
    output_of(f"srun -n1 -c2 -w n1 : -n1 -w n2 {JSTL} run {meeting_of(3)}")
    assert workers_by_node() == [1, 2]


def test_tasks_of_srun_that_write_different_cubes_each_keep_to_their_own_cores(quick):
    command = f"{JSTL} run quick --out cube-$SLURM_PROCID"
    said = output_of(f"srun --nodes=1 --ntasks=2 --cpus-per-task=1 bash -c {shlex.quote(command)}")
    assert said.count("srun gave this task 1 of the allocation's 2 cores") == 2
    for cube in ("cube-0", "cube-1"):
        assert_same_cube(cube, quick)


@pytest.mark.parametrize("reachable", [True, False])
def test_two_nodes_give_the_serial_cube_even_if_one_is_out_of_reach(hold, unbroken, reachable):
    if not reachable:
        Path("bin/srun").write_text("#!/bin/sh\necho 'srun: error: no steps here' >&2; exit 1")
        Path("bin/srun").chmod(0o755)
    sign = "'Registered to' quick.zarr.logs/step-*.log" if reachable else "'fewer workers' log"
    release = f"until grep -qs {sign}; do sleep 0.1; done && rm {shlex.quote(str(hold))}"
    said = batch("--nodes=2 --ntasks=2", f"{release} &\n{JSTL} run quick --replicates=3000")
    assert ("continuing with fewer workers" in said) != reachable
    (log,) = Path("quick.zarr.logs").glob("step-*.log")
    assert ("Registered to" if reachable else "no steps here") in log.read_text()
    assert_same_cube("quick.zarr", unbroken)
