"""When further rounds would be in vain."""

from __future__ import annotations

import math

import numpy as np

from ...experiment.findings import Finding
from ...experiment.plan import largest_error
from ..inputs import Budget
from ..result import LearningResult, bias_given_ties

_MARGIN = 1.03  # on the error bars, which leave out some correlations within a shot
_UNDER_THE_BIAS = 0.5  # shot noise of this share of the bias adds only a tenth to the error
# A round has met a floor if it was to cut the error by this factor, and went under this share of that way.
_PLANNED_GAIN = 1.25
_STALLED = 0.3
_DRIFTS = ("rounds_disagree", "runs_disagree")


def error_of(result: LearningResult, failure_probability: float = 0.5) -> float:
    """Return the error that the largest passes with this probability, by the error bars and the bias."""
    errors = np.hypot(result.data.stds, bias_given_ties(result))
    return largest_error(errors, failure_probability=failure_probability)


def is_precise(result: LearningResult, budget: Budget) -> bool:
    return (
        budget.precision is not None
        and _MARGIN * error_of(result, budget.failure_probability) <= budget.precision
    )


def has_drifted(result: LearningResult) -> bool:
    """Tell whether the rounds disagree, and no missing term explains that."""
    return not result.missing_terms and any(finding.code in _DRIFTS for finding in result.findings)


def limit_of(
    result: LearningResult, budget: Budget, shots: float, before: float, planned: float
) -> Finding | None:
    """Return why more shots would hardly help, if that is so.

    Args:
        shots: Those before the last round.
        before: The typical largest error then, and `planned` that expected after the round.
    """
    bias = bias_given_ties(result)
    noise, now = largest_error(result.data.stds), error_of(result)
    if bias.any():
        floor = largest_error(bias, failure_probability=budget.failure_probability)
        hopeless = budget.precision is not None and floor > budget.precision
        if noise < (1.0 if hopeless else _UNDER_THE_BIAS) * largest_error(bias):
            cause = (
                "terms that the model lacks" if result.missing_terms else "flaws that the fit does not model"
            )
            return stopped(
                "bias_limit", f"the bias from {cause} now outweighs the shot noise", result, budget
            )
    if not math.isfinite(now) and not math.isfinite(before):
        return stopped("error_floor", "two rounds have left some coefficient undetermined", result, budget)
    if (
        math.isfinite(before)
        # A few more shots that gain little show only that their plan was too hopeful.
        and result.record.shots > _PLANNED_GAIN**2 * shots
        and before > _PLANNED_GAIN * planned
        and before / now < (before / planned) ** _STALLED
    ):
        if has_drifted(result) or result.record.process.in_real_time:
            return stopped(
                "drift_limit",
                "the error is now limited by the device's drift, and not by the shots",
                result,
                budget,
            )
        cause = "the bias from the gates' own errors" if result.record.process.gates else "a misfit or a bias"
        return stopped(
            "error_floor",
            f"the last round hardly lowered the error, which is now limited by {cause}",
            result,
            budget,
        )
    return None


def without_signal(shots: int) -> Finding:
    """Return the warning of a search for the scale that found no signal, however short the time."""
    return Finding(
        "no_signal",
        f"The rounds stopped after {shots:,} shots, because the evolution leaves almost no signal, however "
        "short its time. The values mean nothing. Its gates are too noisy or too many, it does not tend to "
        "the identity at time 0, or the bound is in another unit. Use fewer steps or better qubits.",
    )


def stopped(code: str, reason: str, result: LearningResult, budget: Budget) -> Finding:
    """Return the finding of an early stop. It is a warning if a precision was not reached."""
    message = f"The rounds stopped after {result.record.shots:,} shots, because {reason.rstrip('.')}."
    if budget.precision is not None:
        reached = _MARGIN * error_of(result, budget.failure_probability)
        message += f" They reach a precision of {reached:.3g}, and not the requested {budget.precision:.3g}."
    return Finding(code, message, warning=budget.precision is not None or code == "round_refused")
