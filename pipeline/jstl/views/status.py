"""The printed output of `jstl status`."""

from jstl.plurals import counted
from jstl.study.cube.store import Failure
from jstl.study.running.call_notes import SLOW_CALL_ADVICE
from jstl.study.status import JobState, RunStatus

_MOST_LISTED = 8


def status_lines(status: RunStatus) -> list[str]:
    lines = _progress(status) + _jobs(status.jobs)
    if status.unknown:
        lines.append(f"The scheduler could not be asked about the jobs: {status.unknown}")
    states = {job.state for job in status.jobs if job.role != "worker"}
    if "dead" in states and len(states) > 1:
        lines.append("The dead jobs left work undone: submit again once this job array has ended.")
    elif status.slow_calls:  # these calls may never end, so the time left is not estimated
        lines += [call.as_slow() for call in status.slow_calls[:_MOST_LISTED]]
        lines.append(SLOW_CALL_ADVICE)
    elif status.rate and not status.complete:
        left = _duration((status.total - status.done) / status.rate)
        lines.append(
            f"The run is doing {status.rate:,.0f} replicates a second, "
            f"with about {left} left at this rate."
        )
    lines += [f"Read the log: {log}" for log in status.logs[:_MOST_LISTED]]
    if states == {"dead"}:
        if not status.logs:
            lines.append("The job left no log of a failure, so it may never have run.")
        lines.append("Submit the study again to run the remaining replicates.")
    return lines + [status.mixed] * bool(status.mixed) + _failures(status.failures)


def _failures(failures: list[Failure]) -> list[str]:
    lines = []
    for analysis in dict.fromkeys(failure.analysis for failure in failures):
        of_analysis = [failure for failure in failures if failure.analysis == analysis]
        total = sum(failure.replicates for failure in of_analysis)
        lines.append(f"Analysis {analysis} failed in {counted(total, 'replicate')}:")
        lines += [
            f"  {replicates:,} x {message}, first in scenario {scenario}, replicate {replicate}"
            for _, message, replicates, scenario, replicate in of_analysis[:_MOST_LISTED]
        ]
        if of_analysis[_MOST_LISTED:]:
            lines.append(f"  and {len(of_analysis) - _MOST_LISTED:,} other messages")
    if failures:
        lines.append("`jstl replay` writes the data of any scenario and replicate to a file.")
        lines.append("`jstl run CONFIG --redo failed` tries those fits again.")
    return lines


def _progress(status: RunStatus) -> list[str]:
    study = status.study
    if study is None:
        return ["The cube (the folder of results) has not been created yet."]
    if status.complete:
        state = "complete"
    elif status.writer:
        state = f"partial, and being written by {status.writer}"
    elif any(job.state != "dead" and job.role != "worker" for job in status.jobs):
        state = "partial"
    else:
        state = "partial, and no run is writing it now"
    lines = [f"{study.name}: {len(study.scenarios):,} scenarios x {study.replicates:,} replicates"]
    if len(set(status.by_analysis.values())) > 1:  # an analysis is being added or done again
        fits, total = sum(status.by_analysis.values()), status.total * len(status.by_analysis)
        lines.append(f"{fits:,} of {total:,} fits are done ({100 * fits // total}%): {state}.")
        lines += [
            f"  Analysis {name} is done in {count:,} of {status.total:,} replicates."
            for name, count in status.by_analysis.items()
        ]
    else:
        lines.append(
            f"{status.done:,} of {status.total:,} replicates are done "
            f"({100 * status.done // status.total}%): {state}."
        )
    if not status.has_sound_labels and not status.writer:
        lines.append("The cube's labels are damaged. The next run rebuilds them.")
    if status.damaged:
        lines.append(
            f"{counted(status.damaged, 'chunk is', 'chunks are')} damaged, and not counted. If the "
            "cube is a copy, copy it again. Otherwise the next run computes what is missing."
        )
    return lines


def _jobs(jobs: list[JobState]) -> list[str]:
    alike: dict[tuple[str, str, str], list[str]] = {}
    for job in sorted(jobs, key=lambda job: (job.role, len(job.number), job.number)):
        alike.setdefault((job.role, job.state, job.detail), []).append(job.number)
    lines = []
    for (role, state, detail), numbers in alike.items():
        listed = ", ".join(numbers[:_MOST_LISTED])
        if numbers[_MOST_LISTED:]:
            listed += f" and {len(numbers) - _MOST_LISTED} more"
        subject = f"jobs {listed} are" if len(numbers) > 1 else f"job {listed} is"
        lines.append(f"{role.capitalize()} {subject} {state}{f' ({detail})' if detail else ''}.")
    return lines


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
