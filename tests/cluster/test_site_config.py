"""jobqueue.yaml, and how it ranks beside a profile. No scheduler is needed."""

import re
from pathlib import Path

import dask
import pytest

from jstl_cluster.profile import load_profile
from support import profile


@pytest.fixture
def jobqueue_yaml(monkeypatch):
    def write(text):
        Path("jobqueue.yaml").write_text(f"jobqueue:\n  slurm: {{ {text} }}")
        dask.config.refresh(paths=dask.config.paths)

    with monkeypatch.context() as patch:
        patch.setattr(dask.config, "paths", [str(Path("jobqueue.yaml").absolute())])
        yield write
    dask.config.refresh()


def test_it_overrules_generic_and_a_profile_overrules_it(cli, jobqueue_yaml):
    jobqueue_yaml(
        "queue: theirs, account: 1234, cores: 6, memory: 12GiB, walltime: '02:00:00', "
        "processes: 2, job-script-prologue: [module load site], job-directives-skip: ['-n 1'], "
        "job-extra-directives: ['-C fast --exclusive', '--partition=also', '-J other']"
    )
    result = cli("submit", "quick", "--dry-run", "--cluster", profile(partition="mine", cores=3))
    driver, worker = result.stdout.split("#!/usr/bin/env bash")[1:]
    for script in (driver, worker):
        for line in ("--partition=mine", "--account=1234", "--constraint=fast", "--exclusive"):
            assert f"#SBATCH {line}\n" in script
        assert "\nmodule load site\n" in script
        assert script.count("--partition") == script.count("--job-name") == 1
        assert "--ntasks" not in script
    for part in ("--cpus-per-task=3", "--mem=12288M", "--time=120", "--memory-limit 4.00GiB"):
        assert part in worker
    assert "--lifetime-stagger 120s" in worker
    file = Path("jobqueue.yaml").absolute()
    for line in (
        'partition = "mine", from site.toml',
        f'memory = "12GiB", from {file}',
        "jobs = 4, from the profile generic",
        f"not used: --job-name=other in {file}",
        f"not used: processes in {file}",
    ):
        assert line in result.stderr

    own = load_profile(profile(base="alliance", directives=[]))
    assert (own.cores, own.account, own.prologue, own.directives) == (8, "1234", (), ())


def test_a_job_asks_for_its_memory_in_only_one_way(cli, jobqueue_yaml):
    jobqueue_yaml("job-extra-directives: ['--mem-per-cpu=1G'], queue: theirs")
    script = cli("run", "quick", "--cluster=generic", "--dry-run").stdout
    assert re.findall("#SBATCH (--mem.*)", script) == ["--mem-per-cpu=1G"]
    result = cli("run", "quick", "--cluster", profile(memory="2G", partition="a"), "--dry-run")
    assert re.findall("#SBATCH (--mem.*)", result.stdout) == ["--mem=2048M"]
    assert "not used: partition in" in result.stderr


def test_the_librarys_own_defaults_overrule_nothing(cli):
    assert "--time=60\n" in cli("run", "quick", "--cluster=generic", "--dry-run").stdout
    assert "needs --cluster" in cli("run", "quick", "--dry-run", exits=2).stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("walltime: '00:30:00'", "walltime", 1800),
        ("walltime: 12:00:00", "walltime", 12 * 3600),
        ("walltime: 4320", "walltime", 3 * 86400),
        ("walltime: 90", "walltime", 90 * 60),
        ("walltime: '45:30'", "walltime", 45 * 60 + 30),
        ("walltime: 2-12", "walltime", 60 * 3600),
        ("memory: 4GB", "memory", 3815),
        ("cores: 36", "memory", 36 * 1024),
        ("job-extra: [--mem 8G]", "memory", 8192),
        ("project: old", "account", "old"),
        ("local_directory: /fast", "local_directory", "/fast"),
        ("interface: ib0", "scheduler_interface", "ib0"),
        ("interface: ib0, scheduler-options: {interface: eth0}", "scheduler_interface", "eth0"),
        ("shebang: '#!/bin/bash -l'", "shebang", "#!/bin/bash -l"),
    ],
)
def test_values_are_read_as_dask_jobqueue_and_slurm_mean_them(jobqueue_yaml, text, key, value):
    jobqueue_yaml(text)
    assert getattr(load_profile("generic"), key) == value


@pytest.mark.parametrize(
    ("text", "own"),
    [
        ("walltime: soon", {"walltime": "01:00:00"}),
        ("memory: lots", {"memory": "4GiB"}),
        ("queue: a b", {"partition": "a"}),
        ("job-extra-directives: [qos]", {"directives": []}),
    ],
)
def test_a_bad_value_is_named_with_its_file_unless_it_is_overruled(cli, jobqueue_yaml, text, own):
    jobqueue_yaml(text)
    error = cli("run", "quick", "--cluster=generic", "--dry-run", exits=2).stderr
    assert f"jobqueue.yaml: {next(iter(own))} = " in error
    cli("run", "quick", "--cluster", profile(**own), "--dry-run")


def test_grid_engine_is_for_run_alone_and_has_its_own_directives(cli):
    assert "`jstl run`" in cli("submit", "quick", "--cluster=local-sge", exits=2).stderr
    own = profile(scheduler="sge", memory="4200MiB", directives=["-pe threads 4", "-l gpu=1"])
    script = cli("run", "quick", "--cluster", own, "--dry-run").stdout
    for line in ("-pe threads 4", "-l gpu=1", "-l mem_free=1050M", "-l h_rt=3600"):
        assert f"#$ {line}\n" in script
    assert script.count("-pe ") == 1
    for settings in ({"scheduler": "oar"}, {"scheduler": "sge", "directives": ["-l a=1,h_rt=9"]}):
        error = cli("run", "quick", "--cluster", profile(**settings), "--dry-run", exits=2).stderr
        assert f"site.toml: {list(settings)[-1]} = " in error
