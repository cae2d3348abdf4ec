"""The final fit: full weights, and a truncation error that is under control.

A change Δμ in the predictions moves the parameters by (JᵀJ + Λ)⁻¹ Jᵀ W Δμ. The tolerance falls until that
shift is harmless. Since the error goes with the tolerance, a like share of the last shift is what remains.
"""

from dataclasses import replace

import numpy as np

from ..theory.covariance import inverse_hessian
from ..theory.layout import Floats
from ..theory.theory import Theory, TooCostlyError
from .data import Dataset, Window
from .posterior import Posterior
from .solve.descent import ROUGH_TOLERANCE, Solution, descend

_TIGHTENING = 3  # the tolerance falls by this factor at a time
_HARMLESS_SHIFT = 1.2  # standard errors, in the last tightening; a smaller one costs larger cones
_USELESS_SHIFT = 3  # standard errors that remain: the longest times then do more harm than good
_SHORTENING = 0.9  # of the longest time, when it is dropped with those close to it
_FINEST_TOLERANCE = 1e-6
_DERIVATIVE_ERROR = 0.08  # the derivatives' threshold times the root of the variance inflation
_LAST_GOAL = _HARMLESS_SHIFT + 0.5  # such a shift, and the rest of the last descent, need no new forecast
# The first tolerance is well under the noise of one reading, which keeps χ² honest, and near that of
# all shots together, so that one tightening usually does.
_OF_ONE_READING = 0.3
_OF_ALL_SHOTS = 4.5


def polished(fit: Posterior) -> Posterior:
    """Return a fit at the same minimum, with its truncation error under control."""
    final = polish(fit.theory, fit.data, fit.parameters, fit.window.max_time)
    return replace(fit.moved(fit.theory, final.solution), tolerance=final.tolerance, shift=final.shift)


def polish(theory: Theory, data: Dataset, start: Floats, max_time: float) -> Posterior:
    """Fit the times up to `max_time` with full weights. Drop the longest while their cones are too large."""
    times = data.times[data.times <= max_time]
    while True:
        try:
            fit = _polish(theory, data, data.window(times[-1]), start, last=len(times) == 1)
            useful = fit.shift <= _USELESS_SHIFT * fit.solution.stds
            if len(times) == 1 or useful[theory.own].all():
                return fit
        except TooCostlyError:
            if len(times) == 1:
                raise
        times = times[times <= max(times[0], _SHORTENING * times[-1])]


def _polish(theory: Theory, data: Dataset, window: Window, start: Floats, *, last: bool) -> Posterior:
    """Tighten the tolerance until the one before gives nearly the same answer.

    At the `last` time that is left, a first tolerance that is too costly gives way to that of a rough fit,
    and derivatives stay as fine as is affordable.
    """
    shots = window.readings.rows.settings.shots
    tolerance = min(
        ROUGH_TOLERANCE / 2,
        _OF_ONE_READING / np.sqrt(np.median(shots)),
        _OF_ALL_SHOTS / np.sqrt(shots.sum()),
    )
    solution, threshold = None, theory.derivative_threshold
    try:
        solution = descend(theory, window, start, tolerance=tolerance)
        while theory.sharpen(solution.point.hessian, solution.stds**2, allowed=_DERIVATIVE_ERROR):
            solution = descend(theory, window, solution.parameters, tolerance=tolerance)
            threshold = theory.derivative_threshold
    except TooCostlyError:
        if not last:
            raise
        if solution is not None:
            theory.refine_derivatives(theory.derivative_threshold / threshold)
            return _at_the_limit(theory, data, _marked_saturated(solution), tolerance)
        solution = descend(theory, window, start, tolerance=(tolerance := ROUGH_TOLERANCE))
    best = None
    while True:
        try:
            solution, shift = _retruncate(theory, solution, tolerance / _TIGHTENING)
        except TooCostlyError:
            return best or _at_the_limit(theory, data, solution, tolerance)
        tolerance /= _TIGHTENING
        best = Posterior(data, theory, solution, tolerance, shift / _TIGHTENING)
        harmless = (shift <= _HARMLESS_SHIFT * solution.stds)[theory.own].all()
        if harmless or solution.point.forecast.saturated or tolerance < _FINEST_TOLERANCE:
            return best


def _at_the_limit(theory: Theory, data: Dataset, solution: Solution, tolerance: float) -> Posterior:
    """Judge the truncation by a coarser one, where no finer one is affordable."""
    _, shift = _retruncate(theory, solution, tolerance * _TIGHTENING)
    return Posterior(data, theory, solution, tolerance, shift / _TIGHTENING)


def _marked_saturated(solution: Solution) -> Solution:
    point = solution.point
    return replace(solution, point=replace(point, forecast=replace(point.forecast, saturated=True)))


def _retruncate(theory: Theory, solution: Solution, tolerance: float) -> tuple[Solution, Floats]:
    """Return the solution at another tolerance, and how far that alone moves each parameter."""
    old = solution.point
    forecast = theory.forecast(old.parameters, solution.window.readings, tolerance=tolerance, jacobian=False)
    change = old.whitening.matrix @ (old.forecast.means - forecast.means)
    shift = np.abs(inverse_hessian(theory.layout, old.hessian).solve(old.jacobian.T @ change))
    forecast = forecast.with_derivatives_of(old.forecast)
    point = replace(old, forecast=forecast, residuals=old.residuals + change)
    return descend(theory, solution.window, point, tolerance=tolerance, goal=_LAST_GOAL), shift
