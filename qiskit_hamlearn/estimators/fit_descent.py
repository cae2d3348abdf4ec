"""Gauss-Newton with limits, and the ladder of times that keeps it on the right branch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..dynamics.noise import Whitening, plain_whitening, whitening
from ..dynamics.normal import Factorization, gram
from ..dynamics.readings import Floats
from ..dynamics.theory import ConesTooLargeError, Forecast, Theory
from .fit_data import Data, Window

ROUGH_TOLERANCE = 0.04
_MAX_RUNG = 3.0
_RETREATS = 6


@dataclass(frozen=True, eq=False)
class Point:
    """The weighted least-squares problem, linearised at `parameters`."""

    parameters: Floats
    forecast: Forecast
    whitening: Whitening
    residuals: Floats
    jacobian: csr_array
    hessian: csr_array


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a descent ended. `point` is its last linearisation, one small step before `parameters`."""

    parameters: Floats
    stds: Floats
    point: Point
    window: Window
    converged: bool

    @property
    def residuals(self) -> Floats:
        return np.asarray(self.point.residuals - self.point.jacobian @ (self.parameters - self.point.parameters))

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)


def linearise(theory: Theory, window: Window, parameters: Floats, forecast: Forecast, *, rough: bool) -> Point:
    """Weigh the residuals and their derivatives: by the shots alone if `rough`, else by the predictions."""
    weights = plain_whitening(window.readings)
    if not rough:
        # Outcomes that the model holds to be certain must not rule a fit that is still, or for good, off.
        residuals = weights.matrix @ (window.observed - forecast.means)
        misfit = max(0.0, residuals @ residuals - 1.5 * weights.expected.sum()) / window.readings.shots.sum()
        weights = whitening(window.readings, forecast.means, doubt=float(np.sqrt(misfit)) / 4)
    jacobian = forecast.jacobian(weights)
    residuals = weights.matrix @ (window.observed - forecast.means)
    return Point(parameters, forecast, weights, residuals, jacobian, gram(jacobian))


def newton_step(theory: Theory, point: Point, residuals: Floats, *, damping: float = 0.0) -> Floats:
    """Return the step that minimises the linearised cost, and keeps rates and probabilities in their limits."""
    start = point.parameters
    gradient = point.jacobian.T @ residuals - (start - theory.centre) / theory.width**2
    held = ((start <= theory.lower) & (gradient < 0)) | ((start >= theory.upper) & (gradient > 0))
    forced = np.zeros(theory.size)
    for _ in range(8):
        stiffness = theory.stiffness(point.hessian, held) + damping * point.hessian.diagonal()
        free = Factorization(point.hessian, stiffness).solve(gradient - point.hessian @ forced)
        wanted = start + np.where(held | theory.fixed, forced, free)
        allowed = wanted.clip(theory.lower, theory.upper)
        # A slight overshoot is simply cut off: solving again would not change the others.
        beyond = np.abs(allowed - wanted) * np.sqrt(point.hessian.diagonal()) > 0.1
        if not beyond.any():
            break
        held |= beyond
        forced = np.where(held, allowed - start, 0.0)
    return np.asarray(allowed - start)


def descend(
    theory: Theory,
    window: Window,
    start: Floats,
    *,
    tolerance: float = ROUGH_TOLERANCE,
    rough: bool = False,
    goal: float = 0.5,
    iterations: int = 30,
) -> Solution:
    """Step from `start` until no parameter moves by more than `goal` standard errors."""

    def cost(parameters: Floats, means: Floats) -> float:
        residuals = point.whitening.matrix @ (window.observed - means)
        return float(residuals @ residuals + (((parameters - theory.centre) / theory.width) ** 2).sum())

    forecast = theory.forecast(start, window.readings, tolerance=tolerance)
    point, damping = linearise(theory, window, start, forecast, rough=rough), 0.0
    for _ in range(iterations):
        now = cost(point.parameters, point.forecast.means)
        overdispersion = max(1.0, now / max(1.0, point.whitening.expected.sum()))
        stds = np.sqrt(Factorization(point.hessian, theory.stiffness(point.hessian)).variances())
        step = newton_step(theory, point, point.residuals)
        if (np.abs(step) <= goal * stds * np.sqrt(overdispersion)).all():
            trusted = _trusted(theory, window, step)
            return Solution(point.parameters + step * trusted, stds, point, window, converged=True)
        for _ in range(_RETREATS):
            if damping:
                step = newton_step(theory, point, point.residuals, damping=damping)
            trial = point.parameters + step * _trusted(theory, window, step)
            forecast = theory.forecast(trial, window.readings, tolerance=tolerance)
            if cost(trial, forecast.means) < now:
                damping = damping / 10 if damping > 1e-3 else 0.0
                break
            damping = max(10 * damping, 1e-3)
        else:
            # No direction helps: this is the minimum, as far as truncated derivatives can tell.
            return Solution(point.parameters, stds, point, window, converged=True)
        point = linearise(theory, window, trial, forecast, rough=rough)
    return Solution(point.parameters, stds, point, window, converged=False)


def _trusted(theory: Theory, window: Window, step: Floats) -> Floats:
    """Return the share of each step to take, so that no coefficient or rate leaps by a period."""
    share = np.ones(theory.size)
    dynamic = slice(0, theory.rates.stop)
    share[dynamic] = 1 / np.maximum(1, np.abs(step[dynamic]) * window.max_time / 0.6)
    return share


def climb(theory: Theory, data: Data, start: Floats, *, singles: bool, first: float = 0.0) -> Solution:
    """Fit roughly, from the times up to `first` on, and let longer ones in as the errors allow.

    The result's window ends early if the light cones outgrow their limit.
    """
    times = data.times
    limit, solution = max(times[0], first), None
    while True:
        try:
            window = data.window(limit, singles=singles)
            solution = descend(theory, window, start, rough=True, goal=3.0, iterations=12)
        except ConesTooLargeError:
            if solution is None:
                raise
            return solution
        later = times[times > limit]
        if not later.size:
            return solution
        # Terms that the data leave free would hold the ladder back for nothing.
        stds = solution.stds[theory.coeffs]
        worst = stds[stds < theory.bounds].max(initial=0.0) or np.inf
        limit = max(later[0], 1.3 * limit, min(_MAX_RUNG * limit, 0.15 / worst))
        start = solution.parameters
