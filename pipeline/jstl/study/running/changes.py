"""What a run changes in a cube: its study, its results, and its record of the analyses' code."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from jstl.errors import InputError, choices
from jstl.inference.solve.maximum import Status
from jstl.plurals import counted
from jstl.study.config.functions import Code, sources_of
from jstl.study.config.revision import Revision, revised
from jstl.study.config.study import Study
from jstl.study.cube.provenance import Provenance, estimator_version, has_changed_since_format_2
from jstl.study.cube.store import Cube
from jstl.wording import argument

FAILED = "failed"  # in `redo` it means every failed fit, unless an analysis has that name


class Changes(NamedTuple):
    revision: Revision
    sources: tuple[Code, ...]
    provenance: Provenance
    warnings: list[str]


def to_begin(study: Study, redo: Collection[str]) -> Changes:
    """The changes for a new cube, which has nothing to redo."""
    _check_redo(redo, study.analyses)
    sources = sources_of(study, study.analyses)
    provenance = Provenance(_digests(study, sources), [], sorted(redo))
    return Changes(Revision(study, {}, []), sources, provenance, [])


def to_revise(cube: Cube, config: Study, redo: Collection[str], is_complete: bool) -> Changes:
    """The changes for an existing cube, with a warning for each analysis whose code has changed."""
    old, provenance, tally = cube.study, Provenance.of(cube.attrs), cache(cube.tally)
    combined = replace(config, analyses=old.analyses | config.analyses)
    _check_redo(redo, combined.analyses)
    sources = sources_of(combined, [*config.analyses, *redo])
    digests = _digests(combined, sources)
    began_with = {name: _first_digest(cube, name) for name in old.analyses}

    # After a kill, the same command must resume its redo, and not start it again.
    under_way = [] if is_complete else provenance.redoing
    resumed = [
        name
        for name in redo
        if name in under_way
        and combined.analyses.get(name) == old.analyses.get(name)
        and digests.get(name) == began_with.get(name)
    ]
    begun = set(redo).difference(resumed)
    try:
        revision = revised(old, config, begun)
    except InputError as error:
        raise InputError(f"{cube.path} is left as it is: {error}") from None
    remarks = [f"{argument('redo', name)} resumes from where it stopped." for name in resumed]
    remarks += [
        f"The analysis {name!r} will be computed again." for name in old.analyses if name in begun
    ]
    failures = 0
    if FAILED in begun and FAILED not in combined.analyses:
        failures = sum(tally()[name][Status.failed] for name in revision.old_names.values())
        remarks.append(f"{counted(failures, 'failed fit')} will be tried again.")
    revision = replace(revision, remarks=revision.remarks + remarks, redoes_failures=failures > 0)

    study, warnings = revision.study, []
    mixed = [name for name, old_name in revision.old_names.items() if old_name in provenance.mixed]
    for name, old_name in revision.old_names.items():
        digest = began_with[old_name]
        is_gone = bool(study.analyses[name].function) and name not in digests
        if digest is None or digest == digests.get(name):
            continue
        kept = (
            tally()[old_name].total() - tally()[old_name][Status.failed] * revision.redoes_failures
        )
        if kept:
            digests[name] = digest
        if kept and not is_gone:
            will_mix = kept < study.total_replicates
            mixed += [name] * (will_mix and name not in mixed)
            warnings.append(
                _changed_code_warning(name, study.analyses[name].function, sources, will_mix)
            )
    digests = {name: digests[name] for name in study.analyses if name in digests}
    return Changes(
        revision, sources, Provenance(digests, mixed, sorted({*under_way, *redo})), warnings
    )


def _first_digest(cube: Cube, name: str) -> str | None:
    """The digest of the code that an analysis was begun with.

    A built-in model has no digest, unless jstl's estimator for it has changed since format 2.
    """
    analysis, functions = cube.study.analyses[name], Provenance.of(cube.attrs).functions
    if cube.attrs["format_version"] < 3 and has_changed_since_format_2(analysis):
        return "jstl 2"
    recorded = functions.get(name) or functions.get(analysis.function or "")
    return recorded or (estimator_version(analysis) and "jstl 3")


def _check_redo(redo: Collection[str], analyses: Mapping[str, object]) -> None:
    for name in redo:
        if name != FAILED and name not in analyses:
            raise InputError(f"{argument('redo', name)}: {choices(name, [*analyses, FAILED])}")


def _digests(study: Study, sources: tuple[Code, ...]) -> dict[str, str]:
    """The digest of each function's code, or a changed estimator's version, by analysis."""
    of_function = {source.function: source.digest for source in sources}
    digests = {
        name: of_function.get(analysis.function)
        if analysis.function
        else estimator_version(analysis)
        for name, analysis in study.analyses.items()
    }
    return {name: digest for name, digest in digests.items() if digest}


def _changed_code_warning(
    name: str, function: str | None, sources: tuple[Code, ...], is_mixed: bool
) -> str:
    files = [source.file for source in sources if source.function == function]
    code = f"{files[0]}, or a module beside it that it imports," if files else "jstl's estimator"
    effect = (
        "the cube will mix two estimators"
        if is_mixed
        else "the cube's results come from the old code"
    )
    return (
        f"{code} has changed since the analysis {name!r} was begun. Finished replicates are not "
        f"computed again, so {effect}. To replace all the results of this analysis, add "
        f"{argument('redo', name)}."
    )
