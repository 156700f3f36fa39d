"""`make bench`, or `make bench PARTS="scale files"`. Each part prints the docs' tables."""

import os
import platform
import sys
import tempfile
from contextlib import chdir

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy loads, so that a CPU-second is one core's

import numpy as np

import checked_models
import correction
import driver
import files
import formulas
import maximum
import paper_differences
import scale
import speed
import studies
import trust

PARTS = {
    "speed": speed.main,
    "tasks": studies.everyday_tasks,
    "growth": scale.growth,
    "engines": scale.engines,
    "scale": scale.main,
    "driver": driver.main,
    "files": files.main,
    "sheets": files.sheets,
    "formulas": formulas.main,
    "coverage": formulas.coverage,
    "matching": studies.matching,
    "explorer": studies.explorer,
    "exports": studies.exports,
    "gof": trust.tests_of_fit,
    "bootstrap": trust.bootstrap,
    "intervals": trust.intervals,
    "ridges": trust.first_abundance,
    "checks": checked_models.every_model,
    "calibration": checked_models.coverage,
    "scars": checked_models.counted_scars,
    "entry": checked_models.default_entry,
    "kills": scale.kills,
    "maximum": maximum.main,
    "correction": correction.main,
    "paper": paper_differences.main,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or [
        "speed",
        "tasks",
        "growth",
        "engines",
        "scale",
        "driver",
        "formulas",
    ]
    if unknown := set(chosen) - set(PARTS):
        sys.exit(f"no part {', '.join(unknown)}: choose from {', '.join(PARTS)}")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"numpy {np.__version__}"
    )
    for name in chosen:
        print(f"\n## {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            PARTS[name]()
