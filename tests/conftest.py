import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import jstl
from jstl.cli.main import main
from support import need

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These tests need Linux to cause their faults. On other systems laptop.py does their work.
if sys.platform != "linux":
    collect_ignore = [
        *("cluster", "cli/test_accidents.py", "data/test_workbooks.py", "results/test_export.py"),
        *(f"study/test_{name}.py" for name in ("dask_settings", "faults", "own_functions", "run")),
        *(f"test_{name}.py" for name in ("docs", "extending", "python_api", "r")),
    ]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs a command in this process, and checks how it exits."""

    def run(*arguments, exits=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    return run


@pytest.fixture
def launch():
    """Starts the command in a process group of its own, with its output in `process.log`."""
    started = []

    def start(*arguments, within=(), **options):
        log = Path(f"launch-{len(started)}.log").absolute()
        with log.open("w") as file:
            command = [*within, sys.executable, "-m", "jstl", *map(str, arguments)]
            process = subprocess.Popen(
                command, stdout=file, stderr=file, start_new_session=True, **options
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("JSTL_TEST_DATA", "")
    if folder == "none":
        pytest.skip("JSTL_TEST_DATA=none leaves out the public data files")
    need(folder and Path(folder).is_dir(), "JSTL_TEST_DATA names no folder of public data files")
    return Path(folder)


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return jstl.run("paper", tmp_path_factory.mktemp("paper") / "cube", progress=False).load()


@pytest.fixture(scope="session")
def as_published(tmp_path_factory):
    out = tmp_path_factory.mktemp("as-published") / "cube"
    return jstl.run("paper-as-published", out, progress=False).load()


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The path of a finished cube. Copy it before changing it."""
    out = tmp_path_factory.mktemp("quick") / "quick.zarr"
    jstl.run("quick", out, workers=0, progress=False)
    return out


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """`quick` with 3,000 replicates, run in one process."""
    out = tmp_path_factory.mktemp("unbroken") / "cube"
    return jstl.run("quick", out, replicates=3000, workers=0, progress=False)
