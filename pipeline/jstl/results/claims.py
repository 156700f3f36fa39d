"""The claims of Malcolm-White, McMahon & Cowen (2020), each tested on a cube's measures."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jstl.numerics.arrays import Array
from jstl.results.digest import RATES, Digest


class Verdict(NamedTuple):
    claim: str
    verdict: str
    evidence: str


def verdicts(digest: Digest) -> list[Verdict]:
    """Judge each claim. "The bias" is the relative bias of N under R minus that under R'."""
    return [
        _trend(digest, "survival", +1, "The bias increases with survival."),
        _trend(digest, "capture", +1, "The bias increases with capture probability."),
        _trend(digest, "occasions", +1, "The bias increases with the length of the study."),
        _trend(digest, "retention", -1, "The bias decreases as tag retention increases."),
        _low_survival(digest),
        _rates_unaffected(digest),
    ]


def _trend(digest: Digest, factor: str, sign: int, claim: str) -> Verdict:
    value, mcse, _ = digest.size("relative_bias_difference")
    rows = digest.scenarios.assign(value=value, variance=mcse**2).sort_values(factor)
    series = rows.groupby([name for name in digest.scenarios if name != factor])
    step = sign * series["value"].diff()
    error = np.sqrt(rows["variance"] + series["variance"].shift())
    return _judge(claim, step.to_numpy(), error.to_numpy(), "steps between neighbouring scenarios")


def _low_survival(digest: Digest) -> Verdict:
    low = digest.part(digest.scenarios[digest.scenarios["survival"] == 0.2])
    value, mcse, _ = low.size("relative_bias_difference")
    return _judge("The bias is below 0.15 at survival 0.2.", 0.15 - value, mcse, "scenarios")


def _rates_unaffected(digest: Digest) -> Verdict:
    by_rate = [
        digest.get("relative_bias_difference", analysis="R", parameter=name) for name in RATES
    ]
    value, mcse, _ = np.concatenate(by_rate, axis=1)
    claim = "Recycling changes the relative bias of the three rates by less than 0.01."
    return _judge(claim, 0.01 - np.abs(value), mcse, "estimates of a rate")


def _judge(claim: str, margin: Array, error: Array, cases: str) -> Verdict:
    """Judge one claim. `margin` is positive where a case agrees with the claim.

    A case contradicts the claim only if it is significant in a one-sided test at the 5% level, with
    a Bonferroni correction for the number of cases.
    """
    known = np.isfinite(margin + error)
    margin, error = margin[known], error[known]
    if not len(margin):
        return Verdict(claim, "not testable", "The study lacks the scenarios that would test it.")
    agree = int((margin > 0).sum())
    against = int((margin < NormalDist().inv_cdf(0.05 / len(margin)) * error).sum())
    evidence = f"{agree} of {len(margin)} {cases} agree with the claim."
    if agree == len(margin):
        return Verdict(claim, "holds", evidence)
    if not against:
        noise = f"The other {len(margin) - agree} are within Monte Carlo error."
        return Verdict(claim, "holds within error", f"{evidence} {noise}")
    verdict = "holds, with exceptions" if agree > len(margin) / 2 else "does not hold"
    return Verdict(claim, verdict, f"{evidence} {against} disagree beyond Monte Carlo error.")
