"""From a precision to shots.

Errors fall as 1/√shots, except under gate noise. Some flaws of a gate act almost as a term does, and their
priors then set a floor that shots hardly lower.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..experiment.plan import largest_error
from ..theory.effects.gate_noise import unmodelled_bias
from .base import Design, Proposal, Task, Trial
from .trial import try_settings

_TRIAL_SHOTS = 100_000  # of the first trial, from which 1/√shots gives the number
_LARGEST_CUT = 0.7  # of the shots after the second trial: fewer would call for other times
_MAX_SHOTS = 1e16
_MOST_NOISY_SHOTS = 10**8  # most of a day of a QPU, over which no gate stays the same
_ROUNDS = 6  # under gate noise; each costs a trial
_AIM = 0.93  # of the allowed variance, so that most rounds end under it
_GOOD_ENOUGH = 0.75  # of the allowed variance: closer would save few shots
_NEW_DESIGN = 3  # a change of the shots by this factor calls for other times and settings
_SLOWEST_POWER = 0.2  # of the shots, by which the variance is taken to fall at least
_ROUNDING_UP = 1.1  # on the precision that is named, so that asking for it succeeds
# On the error planned from a belief, whose values are only rough. A miss costs a further round.
_KNOWN_MARGIN = 1.2


def excess(task: Task, trial: Trial, margin: float) -> float:
    """Return the ratio of a trial's variance to that which the precision allows."""
    in_any_draw = min(0.999, 1 - (1 - task.failure_probability) ** len(trial.stds))
    return variance_ratio(task, margin * largest_error(trial.stds.ravel(), failure_probability=in_any_draw))


def variance_ratio(task: Task, error: float) -> float:
    """Return (error / precision)², or infinity where that overflows."""
    assert task.precision is not None
    ratio = float(error) / task.precision
    return ratio * ratio


def scaled_shots(task: Task, shots: int, factor: float) -> int:
    """Return `factor` times the shots, or refuse a precision that no device could reach."""
    if (needed := shots * factor) > _MAX_SHOTS:
        raise ValueError(
            f"A precision of {task.precision:.3g} would take over {_MAX_SHOTS:.0e} shots. Ask for a coarser "
            "precision."
        )
    return math.ceil(needed)


def for_precision(design: Design, task: Task, least: int) -> Proposal:
    """Scale a design's shots until the drawn Hamiltonians would meet the precision."""

    def proposal_for(shots: int) -> Proposal:
        return design.propose(replace(task, shots=max(least, shots)))

    proposal = proposal_for(_TRIAL_SHOTS)
    if task.belief is not None:
        shots = topped_up(task, proposal.trial, least).shots
        if not 1 / _NEW_DESIGN < shots / proposal.trial.shots < _NEW_DESIGN:
            proposal = proposal_for(shots)
        return replace(proposal, trial=topped_up(task, proposal.trial, least))
    if task.process.gates is not None and not task.process.in_layers:
        return _under_noise(task, proposal, proposal_for, design.margin)
    shots = scaled_shots(task, proposal.trial.shots, excess(task, proposal.trial, design.margin))
    proposal = proposal_for(shots)
    trial = proposal.trial
    factor = max(excess(task, trial, design.margin), _LARGEST_CUT if shots > least else 1.0)
    return replace(proposal, trial=trial.scaled(factor))


def topped_up(task: Task, trial: Trial, least: int) -> Trial:
    """Scale a trial's shots until they would meet the precision together with the earlier ones."""

    def shortfall(log_factor: float) -> float:
        after = replace(trial, stds=trial.stds * math.exp(-log_factor / 2)).after(task.belief)
        return math.log(excess(task, after, _KNOWN_MARGIN))

    low, high = math.log(least / trial.shots), math.log(_MAX_SHOTS / trial.shots)
    if shortfall(high) > 0:  # Some coefficient gains nothing from these settings.
        return trial
    return trial.scaled(math.exp(low if shortfall(low) <= 0 else brentq(shortfall, low, high, xtol=0.01)))


def _under_noise(
    task: Task, proposal: Proposal, replan: Callable[[int], Proposal], margin: float
) -> Proposal:
    assert task.precision is not None

    def excess_of(trial: Trial) -> float:
        bias = unmodelled_bias(task.process, trial.settings, task.priors)
        return excess(task, Trial(trial.settings, np.hypot(trial.stds, bias)), margin)

    power = 1.0
    for attempt in range(_ROUNDS + 1):
        trial = proposal.trial
        shots, over = trial.shots, excess_of(trial)
        if over <= 1 and (attempt > 1 or over > _GOOD_ENOUGH):
            return proposal
        if shots > _AIM * _MOST_NOISY_SHOTS and over > 1:
            break
        wanted = shots * math.exp(min(math.log(over / _AIM) / power, math.log(_MOST_NOISY_SHOTS / shots)))
        if attempt == _ROUNDS - 1:
            wanted = _MOST_NOISY_SHOTS
        if not attempt and not 1 / _NEW_DESIGN < wanted / shots < _NEW_DESIGN:
            proposal = replan(int(wanted))
        elif over > 1 or not attempt:
            # Rounding a few shots for each setting down could undo the whole step, time after time.
            count = len(trial.settings)
            each = np.full(count, min(math.ceil(wanted / count), _MOST_NOISY_SHOTS // count))
            proposal = replace(proposal, trial=try_settings(task, replace(trial.settings, shots=each)))
        if growth := math.log(proposal.trial.shots / shots):
            power = float(np.clip(math.log(over / excess_of(proposal.trial)) / growth, _SLOWEST_POWER, 1.0))
    best = _ROUNDING_UP * task.precision * math.sqrt(excess_of(proposal.trial))
    raise ValueError(
        f"The noise of the gates allows no precision of {task.precision:.3g}. The best is about {best:.2g}, "
        f"from up to {_MOST_NOISY_SHOTS:,} shots. Ask for that precision, or give a number of shots instead."
    )
