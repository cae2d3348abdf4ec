"""Predict the fit's errors, diag (JᵀJ + Λ)⁻¹, on Hamiltonians drawn within the bound."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..experiment.plan import Request, largest_error
from ..experiment.settings import Settings
from ..predictors.base import Effort
from ..theory.covariance import posterior
from ..theory.effects.base import Effect, Scene
from ..theory.normal import Hessian, gram
from ..theory.readings import Floats, Readings, sites_of
from ..theory.theory import Theory
from ..theory.whitening import whitening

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


@dataclass(frozen=True, eq=False)
class Trial:
    """Settings, and the standard error of each free coefficient, in one row for each drawn Hamiltonian."""

    settings: Settings
    stds: Floats

    @property
    def error(self) -> float:
        """The median of the largest error."""
        return float(np.median([largest_error(row) for row in self.stds]))

    @property
    def variance(self) -> float:
        """The planner's objective: the mean variance of a coefficient (A-optimality)."""
        return float(np.mean(self.stds**2))


def typical_rates(request: Request) -> Floats:
    """Guess the rates, from their bounds and from the evolution's longest time."""
    bounds = np.array([dissipator.bound for dissipator in request.model.dissipators])
    usual = _DECAY_IN_MAX_TIME / request.max_time if math.isfinite(request.max_time) else np.inf
    return np.minimum(_RATE_PER_BOUND * bounds, usual)


def try_settings(
    request: Request, settings: Settings, effects: Iterable[type[Effect]] | None = None
) -> Trial:
    """Return the errors that these settings would give.

    Raises `ConesTooLargeError` if the times are longer than the fit could afford.
    """
    model = request.model
    rng = np.random.default_rng([request.seed, 1])
    max_time = settings.times.max()
    theory = Theory(Scene(model, request.process, settings, max_time), effects, effort=TRIAL_EFFORT)
    readings = Readings.of(settings, sites_of(model))
    spread = theory.bounds.clip(max=_ENOUGH_RADIANS / max_time if model.commuting else np.inf)
    most = _FEW_TERMS if model.num_terms < _FEW_TERMS else _MOST_DRAWS
    rows = []
    for _ in range(np.clip(_COEFFICIENTS // model.num_terms, 1, most)):
        parameters = theory.layout.typical.copy()
        parameters[theory.coeffs] += spread * rng.uniform(-1, 1, len(spread))
        parameters[theory.rates] = typical_rates(request)
        variances = variances_at(theory, readings, parameters)[theory.coeffs]
        rows.append(np.sqrt(variances if model.ties is None else model.ties.matrix.power(2) @ variances))
    return Trial(settings, np.array(rows))


def variances_at(theory: Theory, readings: Readings, parameters: Floats) -> Floats:
    """Return the variances that a fit would have, if these were the true parameters."""
    while True:
        forecast = theory.forecast(parameters, readings, tolerance=_TOLERANCE)
        weights = whitening(readings, forecast.means, smoothing=_SMOOTHING)
        hessian = Hessian(gram(forecast.jacobian(weights)))
        variances = posterior(theory.layout, hessian).variances()
        if not theory.sharpen(hessian, variances, allowed=_DERIVATIVE_ERROR):
            return variances
