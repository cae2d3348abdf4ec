"""Minimise C(p) = |W (y − μ(p))|² + Σ ((p − centre) / width)², within the parameters' limits.

Here y are the observed means, μ the predicted ones, and W whitens their shot noise. W is held within a
step and renewed after it, so the minimum solves the quasi-likelihood equation, and has no bias from the
weights. A step is Gauss-Newton's, with Levenberg-Marquardt damping and an active set for the limits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...progress import advance
from ...theory.covariance import inverse_hessian, prior_precision
from ...theory.layout import Floats, Layout, Mask, Unit
from ...theory.normal import Factorization, Hessian, gram
from ...theory.theory import Forecast, Theory
from ...theory.whitening import Whitening, plain_whitening, whitening
from ..data import Window
from .journal import journal

ROUGH_TOLERANCE = 0.08  # in a mean: enough to stay in a basin, on cones that cost little

_LONGEST_ANGLE = 0.6  # radians over the longest time, in one step: more could leap to an alias
# Standard errors that a step may always take. Along a combination that the data hardly fix, cutting each
# coefficient's step on its own would spoil the combinations that they do fix.
_FREE_STEP = 3.0
_SMALL_ANGLE = 0.05  # radians over the longest time: the derivatives hardly change, and are used again
_BACKTRACKS = 4  # ever more damped tries of one step, before the point counts as the minimum
_SHORTENING = 4
_NEGLIGIBLE_GAIN = 0.02  # in the cost, for a goal of one standard error
# Under a large misfit, steps crawl along valleys whose floor means nothing. So this share of it is no gain.
_OF_A_MISFIT = 5e-4
_JOINT_ROOM = 4.0  # times the χ² of a step that moves independent parameters by the goal
_ACTIVE_SET_ROUNDS = 8
_SLIGHT_OVERSHOOT = 0.1  # standard errors past a limit: cutting that off does not move the others
# Damping rises by this factor when a step gains less than a share of what its quadratic model promised,
# as in a zigzag, and else falls by it. Under the least value it is off.
_DAMPING_FACTOR = 8
_POOR_GAIN = 0.3
_FIRST_DAMPING = 0.02
_LEAST_DAMPING = 1e-3
# Outcomes that the model holds to be certain must not rule a fit that is still, or for good, off. So the
# weights are smoothed by a share of the rms misfit, counted above this many times the largest shot noise.
_NOISE_ALLOWANCE = 1.5
_SMOOTHING_PER_MISFIT = 0.25


@dataclass(frozen=True, eq=False)
class Point:
    """The problem linearised at `parameters`: r = W (y − μ), J = W ∂μ/∂p, and the Hessian JᵀJ."""

    parameters: Floats
    forecast: Forecast
    whitening: Whitening
    residuals: Floats
    jacobian: csr_array
    hessian: Hessian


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
        step = self.parameters - self.point.parameters
        return np.asarray(self.point.residuals - self.point.jacobian @ step)

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)


def cost_of(layout: Layout, window: Window, weights: Whitening, parameters: Floats, means: Floats) -> float:
    """Return what a descent minimises: χ² at fixed weights, and the priors."""
    residuals = weights.matrix @ (window.observed - means)
    pulls = (parameters - layout.centre) / layout.width
    return float(residuals @ residuals + (pulls**2).sum())


def descend(
    theory: Theory,
    window: Window,
    start: Floats | Point,
    *,
    tolerance: float = ROUGH_TOLERANCE,
    rough: bool = False,
    goal: float = 0.5,
    iterations: int = 30,
) -> Solution:
    """Step from `start` until no parameter moves by more than `goal` standard errors.

    A `rough` descent weighs by the shots alone, and is content once its steps hardly turn the signal.
    """
    layout = theory.layout
    radians = layout.leverage.copy()
    radians[layout.in_unit(Unit.RATE)] = window.max_time
    radians[layout.in_unit(Unit.TIME)] = theory.model.magnitudes.max()

    def is_small(change: Floats) -> Mask:
        return np.abs(change) * radians < _SMALL_ANGLE

    steps, name = journal(), ""
    if not isinstance(start, Point):
        terms = np.frombuffer("".join(theory.model.terms).encode(), np.uint8)
        name, start = steps.begin(start, terms, window.observed, layout.width, layout.fixed, rough)
        forecast = theory.forecast(start, window.readings, tolerance=tolerance)
        start = linearise(window, start, forecast, rough=rough)
    point = start
    differentiated_at = start.parameters
    damping = 0.0
    for _ in range(iterations):
        now = cost_of(layout, window, point.whitening, point.parameters, point.forecast.means)
        overdispersion = max(1.0, now / max(1.0, point.whitening.expected.sum()))
        stds = np.sqrt(inverse_hessian(layout, point.hessian).variances())
        longest = np.where(layout.in_unit(Unit.RATE), _LONGEST_ANGLE / window.max_time, np.inf)
        longest = longest if rough else np.maximum(longest, _FREE_STEP * stds)
        step = _step(layout, point, longest, 0.0)
        settled = np.abs(step) <= goal * stds * np.sqrt(overdispersion)
        # A sum may be known far better than its parts, so the step's effect on χ² must be small too.
        settled &= (
            step @ (point.hessian.matrix @ step) <= _JOINT_ROOM * goal**2 * layout.size * overdispersion
        )
        if (settled | (rough & is_small(step))).all():
            return Solution(point.parameters + step, stds, point, window, converged=True)
        reach, cut = longest, (np.abs(step) >= longest).any()
        for attempt in range(_BACKTRACKS + cut):
            if attempt == _BACKTRACKS:
                # Cutting some of a step's entries can turn it uphill. Shortening all of it cannot.
                step = _step(layout, point, np.full(layout.size, np.inf), 0.0)
                step, damping = step / np.abs(step / reach).max(), 0.0
            elif damping:
                step = _step(layout, point, longest, damping)
            trial = point.parameters + step
            near = is_small(trial - differentiated_at)[theory.dynamic].all()
            forecast = theory.forecast(trial, window.readings, tolerance=tolerance, jacobian=not near)
            gain = now - cost_of(layout, window, point.whitening, trial, forecast.means)
            damping = _next_damping(damping, gain, promised=step @ (point.hessian.matrix @ step))
            if gain > 0:
                break
            # Damping does not shorten a step that was cut, where it would have gone much further.
            longest = np.where(np.abs(step) >= longest, longest / _SHORTENING, longest)
        else:
            # No direction helps: this is the minimum, as far as truncated derivatives can tell.
            return Solution(point.parameters, stds, point, window, converged=True)
        if near:
            forecast = forecast.with_derivatives_of(point.forecast)
        else:
            differentiated_at = trial
        steps.keep(name, trial)
        point = linearise(window, trial, forecast, rough=rough)
        if gain < _NEGLIGIBLE_GAIN * goal**2 * overdispersion + _OF_A_MISFIT * _misfit(point):
            return Solution(trial, stds, point, window, converged=True)
    return Solution(point.parameters, stds, point, window, converged=False)


def linearise(window: Window, parameters: Floats, forecast: Forecast, *, rough: bool) -> Point:
    """Weigh the residuals and their derivatives: by the shots alone if `rough`, else by the predictions."""
    weights = plain_whitening(window.readings)
    misses = window.observed - forecast.means
    if not rough:
        shots = window.readings.shots
        excess = max(0.0, shots @ misses**2 - _NOISE_ALLOWANCE * weights.expected.sum())
        misfit = float(np.sqrt(excess / shots.sum()))
        weights = whitening(window.readings, forecast.means, smoothing=_SMOOTHING_PER_MISFIT * misfit)
    jacobian = forecast.jacobian(weights)
    advance(len(misses))
    return Point(parameters, forecast, weights, weights.matrix @ misses, jacobian, Hessian(gram(jacobian)))


def _step(layout: Layout, point: Point, longest: Floats, damping: float) -> Floats:
    """Solve (JᵀJ + Λ + damping · diag JᵀJ) δ = Jᵀr − Λ (p − centre), with parameters held at their limits."""
    start = point.parameters
    hessian = point.hessian
    gradient = point.jacobian.T @ point.residuals - (start - layout.centre) / layout.width**2
    held = ((start <= layout.lower) & (gradient < 0)) | ((start >= layout.upper) & (gradient > 0))
    forced = np.zeros(layout.size)
    for _ in range(_ACTIVE_SET_ROUNDS):
        diagonal = prior_precision(layout, hessian, held) + damping * hessian.diagonal
        free = Factorization(hessian, diagonal).solve(gradient - hessian.matrix @ forced)
        wanted = start + np.where(held | layout.fixed, forced, free)
        allowed = wanted.clip(layout.lower, layout.upper)
        beyond = np.abs(allowed - wanted) * np.sqrt(hessian.diagonal) > _SLIGHT_OVERSHOOT
        if not beyond.any():
            break
        held |= beyond
        forced = np.where(held, allowed - start, 0.0)
    return np.asarray((allowed - start).clip(-longest, longest))


def _misfit(point: Point) -> float:
    """Return the χ² that noise cannot explain."""
    return max(0.0, point.residuals @ point.residuals - _NOISE_ALLOWANCE * point.whitening.expected.sum())


def _next_damping(damping: float, gain: float, *, promised: float) -> float:
    if gain < _POOR_GAIN * promised:
        return max(_DAMPING_FACTOR * damping, _FIRST_DAMPING)
    return damping / _DAMPING_FACTOR if damping > _LEAST_DAMPING else 0.0
