"""A cube that was copied over an older copy of itself, and only in part."""

import shutil
from pathlib import Path

import pytest

import jstl
from jstl.study.cube import stale
from support import assert_same_cube, own_study, run, study

FILLED = "estimate se lower upper abundance abundance_se entry loglik observed recycled_fraction"


def copy_but(source, target, *left_out):
    shutil.copytree(source, target, ignore=lambda _, names: left_out, dirs_exist_ok=True)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    out = tmp_path_factory.mktemp("small") / "quick.zarr"
    run("quick", out, replicates=20)
    return out


@pytest.fixture(scope="module")
def grown(small):
    out = shutil.copytree(small, small.with_name("grown.zarr"))
    run("quick", out)
    return out


def test_a_copy_that_stops_after_done_is_neither_complete_nor_sound(cli, small, grown, quick):
    shutil.copytree(small, "copy.zarr")
    later = [part.name for part in grown.iterdir() if part.is_dir() and part.name > "done"]
    copy_but(grown, "copy.zarr", *later)
    shown = cli("status", "copy.zarr").stdout
    assert "complete" not in shown
    assert "damaged" in shown
    assert "lack results" in cli("summary", "copy.zarr", exits=2).stderr
    assert "status/c.0.0.0 lacks" in cli("status", "copy.zarr", "--verify", exits=1).stdout
    assert_same_cube(run("quick", "copy.zarr"), quick)


@pytest.mark.parametrize("name", ["status", *FILLED.split()])
def test_one_old_variable_is_noticed_and_computed_again(cli, small, grown, quick, name):
    shutil.copytree(small, "copy.zarr")
    copy_but(grown, "copy.zarr", name)
    shutil.copy(grown / name / "zarr.json", Path("copy.zarr", name))
    assert "complete" not in cli("status", "copy.zarr").stdout
    with pytest.raises(jstl.InputError, match="lack results"):
        jstl.export("copy.zarr", "copy.zip")
    assert_same_cube(run("quick", "copy.zarr"), quick)


def test_verify_reads_what_a_glance_at_a_large_cube_cannot(cli, small, grown):
    shutil.copytree(small, "copy.zarr")
    copy_but(grown, "copy.zarr", "se")
    assert not stale.stale_chunks(stale.Cube.open(Path("copy.zarr")), newest_bytes=0)
    assert "se/c.0.0.0.0 lacks" in cli("status", "copy.zarr", "--verify", exits=1).stdout


def test_the_old_estimates_of_a_function_are_noticed():
    config = own_study("def estimate(data): return {'abundance': [7] * 5}", 2)
    run(config, "copy.zarr")
    run(config, shutil.copytree("copy.zarr", "grown.zarr"), replicates=3)
    copy_but("grown.zarr", "copy.zarr", "abundance")
    cube = stale.Cube.open(Path("copy.zarr"))
    (chunk,) = cube.chunking.chunks(cube.study)
    assert stale.stale_variables(cube, chunk) == ["abundance", "estimate"]


def test_status_counts_the_old_results_while_an_analysis_is_being_added(cli, monkeypatch):
    run(study(40))

    def interrupted(task):
        raise KeyboardInterrupt

    monkeypatch.setattr("jstl.study.running.tasks.perform", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(study(40) | {"analysis": [{"name": "by time", "survival": "occasion"}]})
    shown = cli("status", "cube.zarr").stdout
    assert "120 of 160 fits are done (75%): partial" in shown
    assert "Analysis R is done in 40 of 40 replicates" in shown
    assert "Analysis by time is done in 0 of 40 replicates" in shown


def test_a_copy_over_one_from_two_revisions_ago_is_noticed(cli):
    def revised(survival):
        return study(5) | {"analysis": [{"name": "mine", "survival": survival}]}

    run(revised("~ Time"))
    shutil.copytree("cube.zarr", "copy.zarr")
    run(revised("occasion"), redo="mine")
    run(revised("~ log(Time + 1)"), redo="mine")
    copy_but("cube.zarr", "copy.zarr", "estimate")
    assert "complete" not in cli("status", "copy.zarr").stdout
    cli("summary", "copy.zarr", exits=2)
    assert "estimate/c.0.0.0.0 lacks" in cli("status", "copy.zarr", "--verify", exits=1).stdout
    assert_same_cube(run(revised("~ log(Time + 1)"), "copy.zarr"), "cube.zarr")


def test_a_model_with_nothing_to_estimate_is_no_damage(cli):
    fixed = {"name": "truth", "cjs": True, "survival": 0.9, "capture": 0.5, "retention": 0.5}
    assert run(study(3) | {"analysis": [fixed]}).se.sel(analysis="truth").isnull().all()
    cli("status", "cube.zarr", "--verify")


def test_status_tells_of_labels_that_are_newer_than_the_root(cli, small, grown):
    shutil.copytree(small, "copy.zarr")
    shutil.copytree(grown / "replicate", "copy.zarr/replicate", dirs_exist_ok=True)
    assert "labels are damaged" in cli("status", "copy.zarr").stdout
