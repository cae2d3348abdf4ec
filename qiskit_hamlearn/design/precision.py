"""The shots for a precision under gate noise, where errors fall more slowly than 1/√shots.

Some flaws of a gate act almost as a term does. Their priors then set a floor that shots hardly lower.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..experiment.plan import Request
from ..theory.effects.gate_noise import unmodelled_bias
from .trial import Trial, try_settings

_MOST_SHOTS = 10**8  # most of a day of a QPU, over which no gate stays the same
_ROUNDS = 6  # each costs a trial
_AIM = 0.93  # of the allowed variance, so that most rounds end under it
_GOOD_ENOUGH = 0.75  # of the allowed variance: closer would save few shots
_NEW_DESIGN = 3  # a change of the shots by this factor calls for other times and settings
_SLOWEST_POWER = 0.2  # of the shots, by which the variance is taken to fall at least
_ROUNDING_UP = 1.1  # on the precision that is named, so that asking for it succeeds


def under_noise(
    request: Request, trial: Trial, excess_of: Callable[[Trial], float], replan: Callable[[int], Trial]
) -> Trial:
    """Return a trial whose variance has an excess of at most 1 over what the precision allows."""
    assert request.precision is not None

    def excess(trial: Trial) -> float:
        bias = unmodelled_bias(request.process, trial.settings)
        return excess_of(Trial(trial.settings, np.hypot(trial.stds, bias)))

    power = 1.0
    for attempt in range(_ROUNDS + 1):
        shots = int(trial.settings.shots.sum())
        over = excess(trial)
        if over <= 1 and (attempt > 1 or over > _GOOD_ENOUGH):
            return trial
        if shots > _AIM * _MOST_SHOTS and over > 1:
            break
        wanted = shots * math.exp(min(math.log(over / _AIM) / power, math.log(_MOST_SHOTS / shots)))
        if attempt == _ROUNDS - 1:
            wanted = _MOST_SHOTS
        if not attempt and not 1 / _NEW_DESIGN < wanted / shots < _NEW_DESIGN:
            trial = replan(int(wanted))
        elif over > 1 or not attempt:
            each = max(1, int(wanted / len(trial.settings)))
            trial = try_settings(request, replace(trial.settings, shots=np.full(len(trial.settings), each)))
        if growth := math.log(trial.settings.shots.sum() / shots):
            power = float(np.clip(math.log(over / excess(trial)) / growth, _SLOWEST_POWER, 1.0))
    best = _ROUNDING_UP * request.precision * math.sqrt(excess(trial))
    raise ValueError(
        f"The noise of the gates allows no precision of {request.precision:.3g}. The best is about "
        f"{best:.2g}, from up to {_MOST_SHOTS:,} shots. Ask for that, or give the shots."
    )
