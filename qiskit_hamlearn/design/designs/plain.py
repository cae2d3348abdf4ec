"""Plain circuits: the black box once, at the times that give the least mean variance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...experiment.sequence import PLAIN
from ...experiment.settings import Body
from ...theory.effects.base import Batch
from ...theory.gates.incoherent import decay_per_step
from ...theory.theory import TooCostlyError
from ..allocation import allocate
from ..base import Design, Proposal, Task, Trial, Unsuitable
from ..lone import lone_batches
from ..probing import Probing, fewest_shots, probing_for
from ..times import LONGEST_ANGLE, follows_a_shape, late_start_notes, longest_time, natural_time, times_up_to
from ..trial import try_settings
from .rough import least_rough_shots

# Where the cones are too large, the longest time falls by this factor, at most so often.
_SHORTENING = 1.5
_MOST_SHORTENINGS = 40
_SHORTENED = (
    "The evolution times were kept short, since longer ones would make the light cones too large to fit."
)
# The longest time grows in fine steps up to a few natural times, where scrambling sets in, and then in
# coarse ones. Each step costs a trial.
_FINE_STEP = 1.4
_COARSE_STEP = 2.0
_SCRAMBLED = 2.5
# A longer time makes larger cones, so the variance must fall at least as this power of it. At best it is 2.
_WORTHWHILE_POWER = 0.7
# On so few qubits the cones cost nothing. Times that are no worse than this factor are then taken too,
# since they pay when the bound is loose.
_FEW_QUBITS = 3
_NO_WORSE = 1.3
# A belief has no loose bound. There that holds up to so many natural times, where chosen states gain more.
_TAILORED = 2.5


class Plain(Design):
    takes_signals = True

    def applies(self, task: Task) -> bool:
        return not task.process.thermal

    def least_shots(self, task: Task) -> int:
        return (least_rough_shots if task.follows else fewest_shots)(probing_for(task.model))

    def propose(self, task: Task) -> Proposal:
        probing = probing_for(task.model)
        trial, shortened = _best_trial(_before_decay(task), probing)
        if _is_tailored(task) and not task.model.commuting:
            spread = _try_times(task, probing, float(trial.settings.times.max()), spread=True) or trial
            trial = min(trial, spread, key=lambda each: each.after(task.belief).error)
        notes = (*[_SHORTENED] * shortened, *late_start_notes(task, trial.settings))
        return Proposal(trial, probing.partitions, notes)


def _is_tailored(task: Task) -> bool:
    """Tell whether states will be chosen for times that no noisy gate limits."""
    return task.belief is not None and task.process.gates is None


def _before_decay(task: Task) -> Task:
    """Repeat a layer only while it has signal: the information n² exp(−2γn) peaks at n = 1/γ."""
    gates = task.process.gates
    if gates is None or not task.process.in_layers or not any(gates.t1):
        return task
    return replace(task, max_time=min(task.max_time, math.ceil(1 / decay_per_step(gates, task.priors))))


def _try_times(task: Task, probing: Probing, top: float, *, spread: bool = False) -> Trial | None:
    """Try the times up to `top`. Return None if their light cones are too large."""
    assert task.shots is not None
    times, shares = times_up_to(task, probing, top, task.shots, spread=spread)
    batches = [Batch(Body(PLAIN, time), share) for time, share in zip(times.tolist(), shares, strict=True)]
    try:
        return try_settings(
            task, allocate(task, probing, [*lone_batches(probing, times), *batches], task.shots)
        )
    except TooCostlyError:
        return None


def _best_trial(task: Task, probing: Probing) -> tuple[Trial, bool]:
    """Lengthen the times while that pays. Tell too whether the light cones have ended that."""
    assert task.shots is not None
    model = task.model
    ceiling = longest_time(task, probing, task.shots)
    natural = natural_time(model)
    top = ceiling if model.commuting or follows_a_shape(model) else min(ceiling, natural)
    best = _try_times(task, probing, top)
    if best is None:
        return _affordable_trial(task, probing, top), True
    least = best.variance
    cheap = LONGEST_ANGLE / np.median(model.magnitudes) if model.num_qubits <= _FEW_QUBITS else 0.0
    if _is_tailored(task):
        cheap = _TAILORED * natural
    while top < ceiling:
        ratio = _FINE_STEP if top < _SCRAMBLED * natural else _COARSE_STEP
        top = min(ceiling, ratio * top)
        longer = _try_times(task, probing, top)
        if longer is None:
            return best, True
        if longer.settings.times.max() == best.settings.times.max():
            continue
        # Under noisy gates the cost of the fit is known well enough to be weighed itself.
        if task.process.gates is not None and top > cheap:
            if longer.priced_variance > best.priced_variance:
                break
        elif longer.variance > least * (_NO_WORSE if top <= cheap else ratio**-_WORTHWHILE_POWER):
            if top < cheap and model.num_qubits <= _FEW_QUBITS:
                continue  # So few qubits have revivals, and blind spots between them.
            break
        best = longer
        least = min(least, longer.variance)
    return best, False


def _affordable_trial(task: Task, probing: Probing, top: float) -> Trial:
    for _ in range(_MOST_SHORTENINGS):
        top /= _SHORTENING
        if (trial := _try_times(task, probing, top)) is not None:
            return trial
    raise Unsuitable(
        "the light cones of this model exceed their size limit even at the shortest time. Use fewer terms on "
        "each qubit, or method='chebyshev'"
    )
