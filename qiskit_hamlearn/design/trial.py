"""Predict the fit's errors, diag (JᵀJ + Λ)⁻¹, on Hamiltonians drawn within the bound."""

import math
from collections.abc import Iterable

import numpy as np

from ..experiment.settings import Settings
from ..predictors.base import Effort
from ..progress import advance, note
from ..theory.covariance import inverse_hessian
from ..theory.effects.base import Effect
from ..theory.effects.readout import READOUT
from ..theory.effects.table import effects_for
from ..theory.normal import Hessian, gram
from ..theory.readings import Floats, Readings, supports_of
from ..theory.theory import USUAL_PREDICTIONS, Theory
from ..theory.whitening import whitening
from .base import Task, Trial

# A trial's threshold is loose, and its cones small. The fit's tight one takes up to some 100 times more.
TRIAL_EFFORT = Effort(max_strings=1 << 11, derivative_threshold=0.04)
_TOLERANCE = 2 * TRIAL_EFFORT.derivative_threshold
_DERIVATIVE_ERROR = 4 * TRIAL_EFFORT.derivative_threshold
_SMOOTHING = 0.005  # of the weights: a plan must not count on outcomes that are certain
_RATE_PER_BOUND = 1 / 3  # bounds cover outliers
_DECAY_IN_MAX_TIME = 0.7  # an evolution's longest time is about a decay time
_ENOUGH_RADIANS = 3  # commuting terms give the same information after a few turns as after many
# Few terms scatter more from one Hamiltonian to the next, and each draw of them costs less. So a trial
# draws about this many coefficients, but at most so many Hamiltonians, or more for a model of few terms.
_COEFFICIENTS = 100
_MOST_DRAWS = 3
_FEW_TERMS = 8
# One reading's share in a step of the fit, beside its prediction, with so many parameters for each qubit.
_ROW_SECONDS = 1e-5
_NOISY_PARAMETERS = 20


def typical_rates(task: Task) -> Floats:
    """Guess the rates, from their bounds and from the evolution's longest time."""
    bounds = np.array([dissipator.bound for dissipator in task.model.dissipators])
    usual = _DECAY_IN_MAX_TIME / task.max_time if math.isfinite(task.max_time) else np.inf
    return np.minimum(_RATE_PER_BOUND * bounds, usual)


def try_settings(task: Task, settings: Settings, effects: Iterable[type[Effect]] | None = None) -> Trial:
    """Return the errors that these settings would give.

    Raises `TooCostlyError` if the times are longer than the fit could afford.
    """
    model = task.model
    rng = np.random.default_rng([task.seed, 1])
    max_time = settings.times.max()
    theory = trial_theory(task, settings, effects)
    readings = Readings.of(settings, supports_of(model))
    spread = theory.bounds.clip(max=_ENOUGH_RADIANS / max_time if model.commuting else np.inf)
    most = _FEW_TERMS if model.num_terms < _FEW_TERMS else _MOST_DRAWS
    note(f"Planning: trying times up to {max_time:.3g}")
    rows = []
    for _ in range(np.clip(_COEFFICIENTS // model.num_terms, 1, most)):
        parameters = theory.layout.typical.copy()
        parameters[theory.coeffs] += spread * rng.uniform(-1, 1, len(spread))
        parameters[theory.rates] = typical_rates(task)
        if task.readout is not None and (errors := parameters[theory.layout[READOUT]]).size:
            errors[:] = np.where(np.isnan(task.readout), task.priors.readout_error, task.readout).repeat(2)
        variances = variances_at(theory, readings, parameters)[theory.coeffs]
        rows.append(np.sqrt(variances if model.ties is None else model.ties.matrix.power(2) @ variances))
    advance(1)
    weighing = (
        _ROW_SECONDS * len(readings) * min(1, theory.layout.size / model.num_qubits / _NOISY_PARAMETERS)
    )
    return Trial(settings, np.array(rows), USUAL_PREDICTIONS * (theory.usual_seconds + weighing))


def trial_theory(task: Task, settings: Settings, effects: Iterable[type[Effect]] | None = None) -> Theory:
    """Return the theory that the fit of these settings will have, but with cheap predictions."""
    scene = task.scene(settings)
    return Theory(scene, effects or effects_for(scene, task.effects), effort=TRIAL_EFFORT)


def variances_at(theory: Theory, readings: Readings, parameters: Floats) -> Floats:
    """Return the variances that a fit would have, if these were the true parameters."""
    while True:
        forecast = theory.forecast(parameters, readings, tolerance=_TOLERANCE)
        weights = whitening(readings, forecast.means, smoothing=_SMOOTHING)
        hessian = Hessian(gram(forecast.jacobian(weights)))
        variances = inverse_hessian(theory.layout, hessian).variances()
        if not theory.sharpen(hessian, variances, allowed=_DERIVATIVE_ERROR):
            return variances
