"""The tables in docs/checks.md."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jstl
from checks import DATA, VARIABLES, checked, simulated
from timing import table

SAMPLES = 5  # of each cell, whose errors are averaged


def in_parallel(function, arguments):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*arguments, strict=True), chunksize=5))


def numbers(outcomes, part):
    """(estimate, se, lower, upper or truth; sample; comparison)."""
    return np.moveaxis([[one[1:] for one in getattr(own, part)] for own in outcomes], -1, 0)


def every_model():
    cells = list(itertools.product(VARIABLES, DATA))
    outcomes = in_parallel(checked, [(*cell, seed) for cell in cells for seed in range(SAMPLES)])
    verdicts, approximate = {variable: [] for variable in VARIABLES}, []
    for place, (variable, data) in enumerate(cells):
        own = outcomes[place * SAMPLES : (place + 1) * SAMPLES]
        (size, *_, true_size), (rate, *_, true_rate) = numbers(own, "sizes"), numbers(own, "rates")
        of_sizes, of_rates = (size / true_size - 1).mean(axis=0), (rate - true_rate).mean(axis=0)
        warned = [outcome.verdict for outcome in own if outcome.verdict != "right"]
        verdicts[variable].append(warned[0] if warned else f"{abs(of_sizes).max():.1%}")
        if "approximate" in warned:
            probabilities = [
                i for i, one in enumerate(own[0].rates) if "dependence" not in one.label
            ]
            worst = max(probabilities, key=lambda i, errors=of_rates: abs(errors[i]))
            errors = [f"{error:+.1%}" for error in of_sizes]
            rate = f"{own[0].rates[worst].label} {of_rates[worst]:+.3f}"
            approximate.append([variable, data, len(warned), *errors, rate])
    table(["variable", *DATA], [[variable, *row] for variable, row in verdicts.items()])
    table(["variable", "data", "warned", "N", "first", "last", "worst rate"], approximate)


def coverage(replicates=1000):
    rows = []
    for variable, data, recruitment in [
        ("a factor", "single marks", 145),
        ("a continuous covariate", "single marks", 140),
        ("nothing", "all scars", 182),
        ("nothing", "60% of scars", 182),
    ]:
        own = in_parallel(checked, [(variable, data, s, recruitment) for s in range(replicates)])
        warned = np.mean([outcome.verdict != "right" for outcome in own])
        print(f"{variable}, {data}: N is {own[0].sizes[0].truth}; {warned:.1%} of the fits warn")
        for part in ("rates", "sizes"):
            for one, (estimate, _, lower, upper, truth) in zip(
                getattr(own[0], part), np.moveaxis(numbers(own, part), -1, 0), strict=True
            ):
                error, covered = estimate - truth, np.mean((lower < truth) & (truth < upper))
                bias = f"{error.mean():.4f} ({error.std() / replicates**0.5:.4f})"
                rows.append(
                    [variable, data, one.label, f"{truth.mean():.5g}", bias, f"{covered:.1%}"]
                )
    table(["variable", "data", "estimate", "truth", "bias (MC SE)", "coverage"], rows)


def _shared_and_default(variable, data, seed, recruitment):
    population, _, arguments = simulated(variable, data, seed, recruitment)
    fits = (
        jstl.fit(population.table, **arguments, entry=entry, confidence="wald")
        for entry in ("shared", None)
    )
    return [
        [
            fit.status == "unidentified",
            fit.status == "failed",
            any("bends" in text for text in fit.warnings),
        ]
        for fit in fits
    ]


def default_entry(replicates=300):
    rows = []
    for variable, (size, recruitment) in itertools.product(
        ["a factor", "a continuous covariate"], [(200, 19), (1500, 143)]
    ):
        arguments = [(variable, "single marks", seed, recruitment) for seed in range(replicates)]
        shares = np.mean(in_parallel(_shared_and_default, arguments), axis=0)
        rows.append([variable, size, *(f"{shared:.1%}, {own:.1%}" for shared, own in shares.T)])
    table(["variable", "N", "unidentified: shared, default", "failed", "warned of entry"], rows)


def counted_scars(replicates=2000):
    """As a study, whose truth of abundance is its expected value."""
    grid = {"superpopulation": 2000, "occasions": 6, "survival": 0.85, "capture": 0.6}
    grid |= {"retention": 0.7, "double_tagged": 1, "dependence": 1.5}
    model = {"data": "scars", "dependence": "constant", "correct": True}
    analyses = [{"name": f"s = {s}", "scar_probability": s} | model for s in (1, 0.6)]
    cube = jstl.run({"replicates": replicates, "grid": grid, "analysis": analyses}, progress=False)
    rows = jstl.summary(cube, analysis=["s = 1", "s = 0.6"], measure=["relative_bias", "coverage"])
    rows = rows[rows.occasion.fillna(6) == 6]
    shown = [
        [row.analysis, row.parameter, row.measure, f"{row.value:.2%} ({row.mcse:.2%})"]
        for row in rows.itertuples()
    ]
    table(["analysis", "estimate", "measure", "value (MC SE)"], shown)
