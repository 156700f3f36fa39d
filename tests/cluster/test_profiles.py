"""Cluster profiles and job scripts, with no SLURM needed."""

import subprocess
from pathlib import Path

import pytest

from jstl_cluster.profile import load_profile
from support import NASTY, profile


def test_a_short_profile_builds_on_a_shipped_one(cli):
    site = profile(base="alliance", account="def-seals", memory="16GB", skip_directives=["--nodes"])
    scripts = cli("submit", "quick", "--cluster", site, "--dry-run").stdout
    for line in ("#SBATCH --account=def-seals\n", "module load python/3.11\n"):
        assert scripts.count(line) == 2
    for part in ("--mem=16384M", "--signal=B:USR1@180", "--lifetime 3300s", "--tls-key"):
        assert part in scripts
    assert "--nodes" not in scripts
    assert [path.name for path in Path().iterdir()] == ["site.toml"]
    assert load_profile("local-slurm").jobs >= 2


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("account", "a b"),
        ("account", "$(id)"),
        ("partition", "a\n#SBATCH --exclusive"),
        ("worker_interface", "ib0; id"),
        ("python", "python\nid"),
        ("setup", ["one\ntwo"]),
        ("directives", ["--qos=a\nid"]),
        ("directives", ["qos"]),
        ("directives", ["--job-name=seals"]),
        ("skip_directives", ["--output"]),
        ("memory", 4),
        ("memory", "100MB"),
        ("walltime", "1 hour"),
        ("jobs", 0),
        ("cores", True),
        ("array", "yes"),
        ("driver_partition", "a b"),
        ("driver_directives", ["--time=5"]),
        ("acount", "x"),
    ],
)
def test_a_bad_value_is_refused_by_name(cli, key, value):
    error = cli(
        "submit", "quick", "--cluster", profile(**{key: value}), "--dry-run", exits=2
    ).stderr
    assert "site.toml" in error
    assert key in error


@pytest.mark.parametrize("out", ["two\nlines", "back\\slash"])
def test_a_path_that_a_script_cannot_carry_is_refused(cli, out):
    error = cli("submit", "quick", "--cluster=generic", "--out", out, "--dry-run", exits=2).stderr
    assert repr(out)[1:] in error


def test_paths_stay_text_when_the_scripts_run(cli, tmp_path):
    python = tmp_path / f"python {NASTY}"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    site = profile(python=str(python))
    scripts = cli("submit", "quick", "--cluster", site, "--out", NASTY, "--dry-run").stdout
    driver, worker = (
        subprocess.check_output(["bash", "-c", script], text=True).splitlines()
        for script in scripts.split("#!/usr/bin/env bash")[1:]
    )
    assert str(tmp_path / NASTY) in driver
    assert str(tmp_path / f"{NASTY}.logs/KEYS/key") in worker
    assert not Path("pwned").exists()


@pytest.mark.parametrize("command", ["run", "submit"])
def test_no_sbatch_on_the_path(cli, monkeypatch, tmp_path, command):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "sbatch is not on the PATH" in cli(command, "quick", "--cluster=generic", exits=2).stderr
    assert not list(tmp_path.iterdir())


def test_the_driver_can_have_its_own_partition_and_directives(cli):
    site = profile(
        partition="short", directives=["--qos=a"], driver_partition="long", driver_directives=[]
    )
    scripts = cli("submit", "quick", "--cluster", site, "--dry-run").stdout
    driver, worker = scripts.split("#!/usr/bin/env bash")[1:]
    assert ("--partition=long" in driver, "--qos" in driver) == (True, False)
    assert ("--partition=short" in worker, "--qos=a" in worker) == (True, True)


def test_trillium_gets_whole_nodes_in_an_array_with_its_standard_environment(cli):
    script = cli("submit", "atlas", "--cluster=trillium", "--dry-run").stdout
    assert "#SBATCH --array=" in script
    assert "#SBATCH --cpus-per-task=192\n" in script
    assert "--mem" not in script
    assert script.index("module load StdEnv/2023") < script.index("module load python")
    assert script.endswith(' 192 "$SLURM_ARRAY_TASK_ID"\n')  # the workers of each element
