"""The figures of docs/trust.md: the tests' size and power, and the intervals' coverage."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import jstl
from broken_assumptions import FAILURES, MARKED, SOUND, data_sets, rejections
from jstl.data.tagsets import from_tagsets
from jstl.inference.diagnostics.cautions import is_costly
from jstl.inference.intervals.profile_likelihood import Allowance, size_intervals
from jstl.inference.solve.maximum import solve
from jstl.inference.solve.quantities import rate_estimates, recycled, sizes
from jstl.model.m_array import join
from jstl.model.parameters import RATES, Model
from jstl.model.streams import BLOCK, simulate_block
from jstl.model.wald import near_a_bound
from jstl.study.analyses.study_design import study_specification
from jstl.study.config.study import load_study
from timing import table

REPLICATES = 1000


def tests_of_fit():
    names = ["3.SR", "3.SM", "2.CT", "2.CL", "overall", "tag_age", "tag_pairs"]
    truths = {
        "the model": SOUND,
        "the model, with 15% permanent marks": MARKED,
        "the model, at N = 30,000 and retention 0.3": replace(
            SOUND, superpopulation=30_000, retention=0.3
        ),
        "the model, at N = 500": replace(SOUND, superpopulation=500),
        "20% transients": FAILURES["3.SR"],
        "capture 0.65 after a capture": FAILURES["2.CT"],
        "retention 0.7, 0.6, 0.5, … by tag age": FAILURES["tag_age"],
        "dependence 1.5, with 15% permanent marks": FAILURES["tag_pairs"],
    }
    found = {name: rejections(truth, REPLICATES) for name, truth in truths.items()}
    blind = [
        jstl.gof(replace(data, sightings=from_tagsets(2 * data.caught), tags=1)).totals
        for data in data_sets(SOUND, REPLICATES)
    ]
    found["the model, in tables that are not split"] = {
        own[0].name: np.mean([test.p <= 0.05 for test in own]) for own in zip(*blind, strict=True)
    }
    rows = [
        [truth, *(f"{own[name]:.1%}" if name in own else "" for name in names)]
        for truth, own in found.items()
    ]
    table(["truth", *names], rows)


def bootstrap():
    truths = {"the model": SOUND, "transients": FAILURES["3.SR"], "trap response": FAILURES["2.CT"]}
    for name, truth in truths.items():
        print(f"{name}: rejects {rejections(truth, 200, bootstrap=39)['bootstrap']:.1%} of 200")
    rows = []
    for size, method in [(3000, "bootstrap"), (300, "bootstrap"), (300, "profile")]:
        options = {"confidence": method, "bootstrap": 119 if method == "bootstrap" else None}
        fits = [
            jstl.fit(data, correct=True, **options).corrected.set_index("name")
            for data in data_sets(replace(SOUND, superpopulation=size), 200)
        ]
        truths = {"survival": SOUND.survival, "capture": SOUND.capture, "superpopulation": size}
        covered = [
            np.mean([fit.lower[name] <= truth <= fit.upper[name] for fit in fits])
            for name, truth in truths.items()
        ]
        rows.append([f"{size:,}", method, *(f"{share:.1%}" for share in covered)])
    table(["N", "interval", "survival", "capture", "corrected N"], rows)


def intervals():
    study, start = load_study("paper"), time.perf_counter()
    found = pd.DataFrame([row for s in study.scenarios for row in _coverage(study.seed, s)])
    print(f"{time.perf_counter() - start:.0f} s")
    rows = []
    for analysis, own in found.groupby("analysis"):
        clear = own[own.at_a_bound < 0.01]
        for method in ("wald", "profile", "default"):
            rows.append(
                [
                    *(analysis, method, f"{own[method].min():.1%}", str((own[method] < 0.9).sum())),
                    f"{clear[method].min():.1%}–{clear[method].max():.1%} in {len(clear)}",
                ]
            )
        print(
            f"{analysis}: no upper end in {own.endless.mean():.2%} of all, in "
            f"{(own.endless > 0).sum()} scenarios, and in {own.endless.max():.1%} at most. The "
            f"rule takes the profile in {own.switched.mean():.0%}. Wald's covers "
            f"{own.wald_kept.sum() / (1 - own.switched).sum():.1%} of the rest."
        )
    table(["analysis", "interval", "least", "below 90%", "well determined"], rows)
    print(found.sort_values("profile").head(8).to_string())
    corrected = found[found.analysis == "corrected"]
    ratios = pd.cut(corrected.rmse_ratio, [0, 0.7, 0.95, 1.05, np.inf])
    for name, own in corrected.groupby(ratios, observed=True):
        print(f"RMSE ratio in {name}: {len(own)} scenarios, {own.costly.mean():.0%} warned")


def _coverage(seed, scenario):
    blocks = [simulate_block(seed, scenario, block) for block in range(REPLICATES // BLOCK)]
    size, each = scenario.superpopulation, np.arange(REPLICATES)
    design = study_specification(Model(), scenario.survey).design
    one_group = np.ones((1, REPLICATES), bool)
    for analysis, part in (("R'", "first_history"), ("corrected", "every_history")):
        fit = solve(design, [join([getattr(block, part) for block in blocks])])
        corrected = analysis == "corrected"
        wald = sizes(fit, [0], corrected).superpopulation
        profile = size_intervals(fit, each, 0 * each, one_group, corrected, Allowance())
        switched = fit.status > 0
        for rate in (design.rates[name] for name in RATES):
            found = rate_estimates(fit, rate, rate.matrix).numbers
            switched |= near_a_bound(found.estimate, found.se).any(axis=0)
        ends = {"wald": np.array(wald[2:]), "profile": profile}
        ends["default"] = np.where(switched, profile, ends["wald"])
        covers = {name: (low <= size) & (size <= high) for name, (low, high) in ends.items()}
        plain = sizes(fit, [0], corrected=False).superpopulation.estimate
        returned = (row[0] for row in recycled(fit))
        yield {
            "scenario": tuple(vars(scenario).values())[:6],
            "analysis": analysis,
            **{name: covers[name][~np.isnan(own[0])].mean() for name, own in ends.items()},
            "endless": np.isinf(profile[1]).mean(),
            "at_a_bound": (fit.status > 0).mean(),
            "switched": switched.mean(),
            "wald_kept": (covers["wald"] & ~switched).mean(),
            "rmse_ratio": np.sqrt(
                np.nanmean((wald.estimate - size) ** 2) / np.nanmean((plain - size) ** 2)
            ),
            "costly": is_costly(plain, wald.estimate, *returned)[~np.isnan(plain)].mean(),
        }


def first_abundance(replicates=200):
    """Under capture by occasion, only a covariate separates the first capture from entry."""
    rows = []
    for covariate in ("sex", "x"):
        shown = []
        for seed in range(replicates):
            data, truth = _with_a_covariate(np.random.default_rng(seed), covariate)
            fit = jstl.fit(data, capture=f"~ time + {covariate}", retention=1, entry="shared")
            (row,) = (row for row in fit.rows if row.label == "abundance[1]")
            shown += [row.lower <= truth <= row.upper] if row.interval else []
        rows.append([f"~ time + {covariate}", f"{len(shown)}", f"{np.mean(shown):.1%}"])
    table(["capture", f"intervals shown, of {replicates}", "coverage"], rows)


def _with_a_covariate(rng, covariate, size=600, occasions=5):
    """The covariate adds 0.5 to the logit of capture, for males or for each SD of x."""
    entered = rng.choice(occasions, size, p=[0.36, 0.16, 0.16, 0.16, 0.16])
    age = np.arange(occasions) - entered[:, None]
    alive = (age >= 0) & (age < rng.geometric(0.2, (size, 1)))
    effect = rng.integers(2, size=size) if covariate == "sex" else rng.normal(size=size).round(1)
    caught = alive & (rng.random(alive.shape) < expit(-0.4 + 0.5 * effect[:, None]))
    values = np.array(["F", "M"])[effect] if covariate == "sex" else effect
    data = pd.DataFrame(
        {"ch": ["".join(row) for row in np.where(caught, "1", "0")], covariate: values}
    )
    return data[caught.any(axis=1)], alive[:, 0].sum()
