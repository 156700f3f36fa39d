"""The R page's code, in R."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jstl
from support import ROOT, blocks, need

pytestmark = pytest.mark.slow

SAVING = """
for (x in c("estimates", "bias", "errors", "replicates")) write.csv(get(x), paste0(x, ".csv"))
stopifnot(is.logical(replicates$deaths_before_first_capture), nrow(tests) > 5)
seals$sex <- factor(rep_len(c("F", "M"), nrow(seals)))
write.csv(as_table(jstl$fit(seals, survival = "~ sex", correct = TRUE)$corrected), "by_sex.csv")
seals$site <- factor(rep_len(1:3, nrow(seals)), levels = c(3, 1, 2))
terms <- as_table(jstl$fit(seals, survival = "~ site")$coefficients)$term
stopifnot(terms[2:3] == c("site[T.1]", "site[T.2]"))
seen <- data.frame(y1 = c(TRUE, TRUE, NA), y2 = c(NA, TRUE, TRUE), y3 = c(TRUE, FALSE, TRUE))
read <- function(x) jstl$read(x, blank_is_missed = TRUE)
stopifnot(grepl("as.integer", unlist(py_to_r(read(seen)$warnings))[1]))
stopifnot(py_to_r(read(as_file(seen))$caught$sum()$item()) == 6)
"""


def test_r_gets_python_s_numbers_and_reads_an_export():
    found = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", "library(reticulate)"])
    need(found and not found.returncode, "R with reticulate is not installed")
    Path("examples").symlink_to(ROOT / "examples")
    Path("page.R").write_text("\n".join([*blocks(ROOT / "docs/r.md", "r"), SAVING]))
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "page.R"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    fit = jstl.fit("examples/simulated.csv", survival="~ Time", correct=True)
    np.testing.assert_allclose(
        pd.read_csv("estimates.csv").estimate, fit.corrected.estimate, rtol=1e-9
    )
    seals = pd.read_csv("examples/simulated.csv")
    seals["sex"] = np.resize(["F", "M"], len(seals))
    fit = jstl.fit(seals, survival="~ sex", correct=True)
    np.testing.assert_allclose(
        pd.read_csv("by_sex.csv").estimate, fit.corrected.estimate, rtol=1e-9
    )
    sizes = jstl.open_cube("pilot.zarr").estimate.sel(parameter="superpopulation")
    np.testing.assert_allclose(
        pd.read_csv("replicates.csv").estimate, sizes.values.ravel(), rtol=1e-12
    )
    bias, errors = (
        pd.read_csv(f"{name}.csv").sort_values(["analysis"], kind="stable")
        for name in ("bias", "errors")
    )
    np.testing.assert_allclose(errors.error, bias.value)
