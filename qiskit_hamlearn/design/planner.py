"""The planner of the fit: from the model alone, the settings that give the least mean variance."""

import math
from dataclasses import replace

import numpy as np

from ..experiment.plan import Plan, Request, largest_error
from ..experiment.sequence import PLAIN
from ..experiment.settings import Run
from ..theory.effects.base import Batch
from ..theory.theory import ConesTooLargeError
from .allocation import allocate
from .designs.echoes.design import drift_notes, echo_protocol, echo_trial
from .designs.noisy_gates import before_decay, noise_notes, noisy_trial
from .lone import lone_batches
from .precision import under_noise
from .probing import MIN_SHOTS_PER_PARTITION, Design, design_for
from .times import LONGEST_ANGLE, longest_time, natural_time, times_up_to
from .trial import Trial, try_settings

_LEAST_TIMES = 3
_TRIAL_SHOTS = 100_000  # for a precision: the first trial's, from which 1/√shots gives the number
_PRECISION_MARGIN = 1.1  # for the scatter between the drawn Hamiltonians and the true one
_LARGEST_CUT = 0.7  # of the shots after the second trial: fewer would call for another ladder
_MAX_SHOTS = 1e16
_RESOLUTION_QUANTILE = 0.1  # of the standard errors: the smallest, but for lucky draws
# Where the cones are too large, the longest time falls by this factor, at most so often.
_SHORTENING = 1.5
_MOST_SHORTENINGS = 40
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


def plan_fit(request: Request) -> Plan:
    """Choose the times that give the least error, and spend the budget or reach the precision."""
    request = before_decay(request)
    design = design_for(request.model)
    least = _least_shots(design)
    if request.shots is not None and request.shots < least:
        raise ValueError(
            f"{request.shots:,} shots are too few for this model: the fit needs at least {least:,}."
        )
    trial, notes = _best_trial(request, design, request.shots or max(least, _TRIAL_SHOTS))
    if request.precision is not None:
        trial = _reach_precision(request, design, trial, request.precision)
    if trial.settings.times[trial.settings.times > 0].min() * request.model.bound > 1:
        notes.append(
            "The shortest possible time is long for this bound, so the fit must search for the branch."
        )
    return Plan(
        model=request.model,
        method="fit",
        settings=trial.settings,
        partitions=tuple(group for group in design.partitions if group),
        expected_error=trial.error,
        resolution=float(np.quantile(trial.stds, _RESOLUTION_QUANTILE)),
        protocol={"precision": request.precision, "failure_probability": request.failure_probability}
        | echo_protocol(request, trial.settings),
        notes=(*notes, *drift_notes(request, trial.settings)),
    )


def _least_shots(design: Design) -> int:
    return _LEAST_TIMES * MIN_SHOTS_PER_PARTITION * len(design.partitions)


def _reach_precision(request: Request, design: Design, trial: Trial, precision: float) -> Trial:
    """Scale the shots until the drawn Hamiltonians would meet the precision."""
    least = _least_shots(design)

    def excess(trial: Trial) -> float:
        in_any_draw = min(0.999, 1 - (1 - request.failure_probability) ** len(trial.stds))
        error = largest_error(trial.stds.ravel(), failure_probability=in_any_draw)
        return (_PRECISION_MARGIN * error / precision) ** 2

    if request.process.gates is not None and not request.process.in_layers:
        return under_noise(
            request, trial, excess, lambda shots: _best_trial(request, design, max(least, shots))[0]
        )
    if (needed := trial.settings.shots.sum() * excess(trial)) > _MAX_SHOTS:
        raise ValueError(f"A precision of {precision:.3g} would take about {needed:.0e} shots. Ask for less.")
    shots = max(least, math.ceil(needed))
    trial, _ = _best_trial(request, design, shots)
    factor = excess(trial) if shots > least else max(1.0, excess(trial))
    each = math.ceil(trial.settings.shots[0] * max(factor, _LARGEST_CUT))
    settings = replace(trial.settings, shots=np.full(len(trial.settings), each))
    return Trial(settings, trial.stds * math.sqrt(trial.settings.shots[0] / each))


def _try_times(request: Request, design: Design, top: float, shots: int) -> Trial | None:
    """Try the times up to `top`. Return None if their light cones are too large."""
    times, shares = times_up_to(request, design, top, shots)
    batches = [Batch(Run(PLAIN, time), share) for time, share in zip(times.tolist(), shares, strict=True)]
    try:
        return try_settings(
            request, allocate(request, design, [*lone_batches(design, times), *batches], shots)
        )
    except ConesTooLargeError:
        return None


def _best_trial(request: Request, design: Design, shots: int) -> tuple[Trial, list[str]]:
    """Lengthen the times while that pays and the light cones stay affordable."""
    if (echoed := echo_trial(request, design, shots)) is not None:
        return echoed, []
    if (noisy := noisy_trial(request, design, shots)) is not None:
        return noisy, list(noise_notes(request))
    model = request.model
    shortened = ["The times were kept short, since longer ones make the light cones too large."]
    ceiling = longest_time(request, design, shots)
    natural = natural_time(model)
    top = ceiling if model.commuting else min(ceiling, natural)
    best = _try_times(request, design, top, shots)
    if best is None:
        return _affordable_trial(request, design, top, shots), shortened
    least = best.variance
    cheap = LONGEST_ANGLE / np.median(model.magnitudes) if model.num_qubits <= _FEW_QUBITS else 0.0
    while top < ceiling:
        ratio = _FINE_STEP if top < _SCRAMBLED * natural else _COARSE_STEP
        top = min(ceiling, ratio * top)
        longer = _try_times(request, design, top, shots)
        if longer is None:
            return best, shortened
        if np.array_equal(longer.settings.times, best.settings.times):
            continue
        if longer.variance > least * (_NO_WORSE if top <= cheap else ratio**-_WORTHWHILE_POWER):
            break
        best = longer
        least = min(least, longer.variance)
    return best, []


def _affordable_trial(request: Request, design: Design, top: float, shots: int) -> Trial:
    for _ in range(_MOST_SHORTENINGS):
        top /= _SHORTENING
        if (trial := _try_times(request, design, top, shots)) is not None:
            return trial
    raise ValueError(
        "The light cones of this model outgrow their limit even at the shortest time. "
        "Use fewer terms on each qubit, or method='chebyshev'."
    )
