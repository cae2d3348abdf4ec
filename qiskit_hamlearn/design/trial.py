"""Predict the fit's errors, diag (JᵀJ + Λ)⁻¹, on Hamiltonians drawn within the bound."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array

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
# Where the Hamiltonian is known, no margin is needed for one whose cones are larger than the drawn ones'.
_INFORMED_EFFORT = Effort(1 << 13, TRIAL_EFFORT.derivative_threshold)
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
    """Return the believed rates, or guess them from their bounds and the evolution's longest time."""
    bounds = np.array([dissipator.bound for dissipator in task.model.dissipators])
    usual = _DECAY_IN_MAX_TIME / task.max_time if math.isfinite(task.max_time) else np.inf
    guess = np.minimum(_RATE_PER_BOUND * bounds, usual)
    return guess if task.belief is None else np.where(np.isnan(task.belief.rates), guess, task.belief.rates)


def try_settings(
    task: Task,
    settings: Settings,
    effects: Iterable[type[Effect]] | None = None,
    *,
    effort: Effort | None = None,
) -> Trial:
    """Return the errors that these settings would give.

    Raises `TooCostlyError` if the times are longer than the fit could afford.
    """
    model = task.model
    theory = trial_theory(task, settings, effects, effort=effort)
    readings = Readings.of(settings, supports_of(model))
    note(f"Planning: trying times up to {settings.times.max():.3g}")
    rows = []
    for parameters in drawn_parameters(task, theory):
        variances = variances_at(theory, readings, parameters)[theory.coeffs]
        by_term = model.ties is not None or task.belief is not None
        rows.append(np.sqrt(model.parameters.matrix.power(2) @ variances if by_term else variances))
    advance(1)
    weighing = (
        _ROW_SECONDS * len(readings) * min(1, theory.layout.size / model.num_qubits / _NOISY_PARAMETERS)
    )
    return Trial(settings, np.array(rows), USUAL_PREDICTIONS * (theory.usual_seconds + weighing))


def drawn_parameters(task: Task, theory: Theory) -> Iterator[Floats]:
    """Yield the parameters that a plan is tried on: a few drawn within the bounds, or those believed."""
    model, rng = task.model, np.random.default_rng([task.seed, 1])
    parameters = theory.layout.typical.copy()
    parameters[theory.rates] = typical_rates(task)
    if task.readout is not None and (errors := parameters[theory.layout[READOUT]]).size:
        errors[:] = np.where(np.isnan(task.readout), task.priors.readout_error, task.readout).repeat(2)
    if task.belief is not None:
        parameters[theory.coeffs] = task.belief.values
        yield parameters
        return
    spread = theory.bounds.clip(max=_ENOUGH_RADIANS / theory.scene.max_time if model.commuting else np.inf)
    most = _FEW_TERMS if model.num_terms < _FEW_TERMS else _MOST_DRAWS
    for _ in range(np.clip(_COEFFICIENTS // model.num_terms, 1, most)):
        drawn = parameters.copy()
        drawn[theory.coeffs] += spread * rng.uniform(-1, 1, len(spread))
        yield drawn


def trial_theory(
    task: Task,
    settings: Settings,
    effects: Iterable[type[Effect]] | None = None,
    *,
    effort: Effort | None = None,
) -> Theory:
    """Return the theory that the fit of these settings will have, but with cheap predictions."""
    scene = task.scene(settings)
    effort = effort or (TRIAL_EFFORT if task.belief is None else _INFORMED_EFFORT)
    return Theory(scene, effects or effects_for(scene, task.effects), effort=effort)


def whitened_jacobian(theory: Theory, readings: Readings, parameters: Floats) -> csr_array:
    """Return the derivatives of the readings, in units of their shot noise."""
    forecast = theory.forecast(parameters, readings, tolerance=_TOLERANCE)
    return forecast.jacobian(whitening(readings, forecast.means, smoothing=_SMOOTHING))


def variances_at(theory: Theory, readings: Readings, parameters: Floats) -> Floats:
    """Return the variances that a fit would have, if these were the true parameters."""
    while True:
        hessian = Hessian(gram(whitened_jacobian(theory, readings, parameters)))
        variances = inverse_hessian(theory.layout, hessian).variances()
        if not theory.sharpen(hessian, variances, allowed=_DERIVATIVE_ERROR):
            return variances
