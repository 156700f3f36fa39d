"""Checking a config's analyses against its scenarios, before any cube is made."""

from collections.abc import Iterator

from jstl.errors import InputError
from jstl.model.dealing import MOST_ANIMALS
from jstl.model.scenario import Scenario, Survey
from jstl.plurals import counted
from jstl.study.analyses.analysis import ANALYSES, SINGLE_TAGS, Analysis
from jstl.study.analyses.likelihood_ratio import why_not_nested
from jstl.study.analyses.study_design import analysis_specification, suits
from jstl.study.config.functions import Code
from jstl.study.config.study import Study
from jstl.study.running.function_process import FunctionProcess


def try_analyses(study: Study, sources: tuple[Code, ...]) -> None:
    """Raise now for any mistake that would make an analysis fail in every replicate."""
    if sources:
        FunctionProcess(sources).end()
    for name, analysis in study.analyses.items():
        if not analysis.counts_suffice and any(map(_is_too_large, study.scenarios)):
            raise InputError(
                f"analysis {name!r} needs tag histories, which can be simulated for a "
                f"superpopulation of at most {MOST_ANIMALS:,} animals"
            )
        surveys = [survey for survey in study.surveys if suits(analysis, survey)]
        if not surveys:
            raise InputError(
                f"analysis {name!r} uses group, and no scenario has groups: give a rate a table "
                "such as { by_group = [0.6, 0.5], shares = [0.5, 0.5] }"
            )
        for survey in surveys if analysis.against or not analysis.counts_suffice else ():
            try:
                analysis_specification(analysis, survey)
            except InputError as error:
                raise InputError(
                    f"analysis {name!r}, at {survey.occasions} occasions: {error}"
                ) from None
            if analysis.against:
                _check_test(name, analysis, study.analyses[analysis.against], survey)


def _is_too_large(scenario: Scenario) -> bool:
    return scenario.counts_suffice and scenario.superpopulation > MOST_ANIMALS


def _check_test(name: str, analysis: Analysis, null: Analysis, survey: Survey) -> None:
    given = f"analysis {name!r} cannot be tested against {analysis.against!r}"
    if analysis.against in ANALYSES and survey.groups and not analysis.pools_entry:
        raise InputError(
            f"{given}: the analysis {analysis.against!r} gives all groups the same entry "
            "probabilities, so the test would also be a test of entry. Add an [[analysis]] to "
            "serve as the null hypothesis: it needs only a name"
        )
    if suits(null, survey) and (cause := why_not_nested(null, analysis, survey)):
        raise InputError(f"{given}: {cause}")


def hints(study: Study) -> Iterator[str]:
    """Remarks that explain why some analyses will give no estimate."""
    if confounded := sum(scenario.confounds_death_and_tag_loss for scenario in study.scenarios):
        yield f"In {counted(confounded, 'scenario')}, {SINGLE_TAGS}"
    for name, analysis in study.analyses.items():
        if not all(suits(analysis, survey) for survey in study.surveys):
            yield (
                f"The analysis {name!r} uses group, so it fails in the scenarios that have no "
                "groups. To simulate groups that do not differ, give by_group the same value "
                "twice."
            )
