"""The design with which a study's analysis is fitted to a scenario's simulated data."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from jstl.data.histories import Histories, Source
from jstl.data.tagsets import from_tagsets
from jstl.errors import InputError
from jstl.inference.formula.specification import Specification, specify
from jstl.model.design import Design
from jstl.model.parameters import Form, Model
from jstl.model.scenario import Survey
from jstl.model.tag_loss import BOTH_TAGS
from jstl.study.analyses.analysis import Analysis


def model_for(analysis: Analysis, survey: Survey) -> Model:
    """As in `jstl fit`, single marks have a retention of 1 unless the analysis gives another."""
    model = analysis.model
    if survey.single_marks and model.retention == Form() and not model.scar_probability:
        model = replace(model, retention=Form(fixed=1.0))
    if survey.groups and not analysis.pools_entry and not model.cjs:
        model = replace(model, entry=replace(model.entry, factors=("group",)))
    return model


def suits(analysis: Analysis, survey: Survey) -> bool:
    """An analysis by group cannot be fitted to a scenario that has no groups."""
    return bool(survey.groups) or not analysis.needs_groups


def analysis_specification(
    analysis: Analysis, survey: Survey, has_scars: bool = False
) -> Specification:
    if not suits(analysis, survey):
        raise InputError("the analysis uses group, but no rate of the scenario has by_group")
    return study_specification(model_for(analysis, survey), survey, has_scars)


@lru_cache(maxsize=256)
def study_specification(model: Model, survey: Survey, has_scars: bool = False) -> Specification:
    """The specification shared by all replicates. Its `kind` is indexed by the survey's groups."""
    groups = max(len(survey.groups), 1)
    always_caught = from_tagsets(np.full((groups, survey.occasions), BOTH_TAGS))
    data = Histories.of(
        Source(""),
        always_caught,
        np.ones(groups, int),
        recycled=np.full(groups, has_scars),
        group=np.arange(groups),
        groups=survey.groups,
        intervals=survey.intervals,
    )
    return specify(data, model)


def formula_terms(analysis: Analysis, survey: Survey) -> dict[str, list[str]]:
    """For each rate that has a formula, its coefficients' names in a cube."""
    if not analysis.model.formulas or not suits(analysis, survey):
        return {}
    terms = analysis_specification(analysis, survey).terms
    return {
        rate: [f"{rate}: {name}" for name in terms[rate].names]
        for rate in analysis.model.formulas
        if rate in terms
    }


def parameter_count(design: Design, survey: Survey) -> int:
    """The number of parameters, with an N for each group even if pooled, so that AICs compare."""
    return design.parameter_count + (not design.cjs) * (max(len(survey.groups), 1) - design.groups)


def term_names(analysis: Analysis, survey: Survey) -> list[str]:
    return [name for names in formula_terms(analysis, survey).values() for name in names]
