"""What the correction costs in small samples, and how it fares when tags fall off together."""

import numpy as np

import jstl
import reference
from jstl.model.m_array import join
from support import analysed_counts, counts_of
from timing import table

LEVELS = [0.2, 0.5, 0.9]


def small_samples():
    grid = dict.fromkeys(["survival", "capture", "retention"], LEVELS)
    grid |= {"superpopulation": 1000, "occasions": 10, "double_tagged": 1}
    cube = jstl.run({"replicates": 2000, "grid": grid}, progress=False)
    squared = ((cube.estimate - cube.truth).sel(parameter="superpopulation") ** 2).compute()
    gain = squared.sel(analysis="R") - squared.sel(analysis="corrected")
    z = gain.mean("replicate") / gain.std("replicate") * np.sqrt(gain.count("replicate"))
    rmse = np.sqrt(squared.mean("replicate")).values
    cells = [
        (f"**{text}**" if clear > 2 else f"*{text}*" if clear < -2 else text)
        for (plain, _, corrected), clear in zip(rmse, z.values, strict=True)
        for text in [f"{plain:.0f} → {corrected:.0f}"]
    ]
    labels = [(phi, p) for phi in LEVELS for p in LEVELS]
    table(
        ["survival", "capture", *(f"retention {lam}" for lam in LEVELS)],
        [[*label, *cells[3 * i : 3 * i + 3]] for i, label in enumerate(labels)],
    )


def tags_lost_together():
    rows, size, replicates = [], 100_000, 20
    for rates in [(0.9, 0.5, 0.5), (0.75, 0.7, 0.8)]:
        for together in (0, 0.1, 0.25, 0.5):
            data = [
                reference.simulate(seed, size, 10, 1, *rates, together=together)[:2]
                for seed in range(replicates)
            ]
            found = analysed_counts(
                *(join([*map(counts_of, part)]) for part in zip(*data, strict=True))
            )
            error = found["estimate"][..., 3] / size - 1
            bias, mcse = error.mean(axis=0), error.std(axis=0, ddof=1) / replicates**0.5
            cells = [f"{bias[a]:.3f} ({mcse[a]:.3f})" for a in (0, 2)]
            rows.append(
                [", ".join(map(str, rates)), together, *cells, f"{1 - bias[2] / bias[0]:.0%}"]
            )
    table(["survival, capture, retention", "correlation", "R", "corrected", "bias removed"], rows)


def main():
    small_samples()
    tags_lost_together()
