"""Our maximum against the reference's best of three starts, in every scenario of the paper."""

import joblib
import numpy as np

import reference
from jstl.inference.solve.maximum import solve
from jstl.model.parameters import Model
from jstl.study.analyses.study_design import study_specification
from jstl.study.config.study import load_study
from support import counts_of, original_factors


def lead(number, scenario):
    data = reference.simulate(number, **original_factors(scenario))[number % 2]  # R and R' in turn
    ours = solve(study_specification(Model(), scenario.survey).design, [counts_of(data)])
    return ours.loglik[0] - reference.fit_constant(data, reference.STARTS)[0]


def main():
    scenarios = enumerate(load_study("paper").scenarios)
    leads = np.array(joblib.Parallel(-1)(joblib.delayed(lead)(*each) for each in scenarios))
    print(
        f"{len(leads)} data sets. Ours less the reference's: {leads.min():.1e} to {leads.max():.1e}"
    )
