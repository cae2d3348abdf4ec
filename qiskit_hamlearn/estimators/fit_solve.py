"""From data to the best parameters, with the truncation error under control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.readings import Floats
from ..dynamics.theory import ConesTooLargeError, Theory
from ..model.experiment import Process
from ..model.model import Model
from .fit_data import Data, Window
from .fit_descent import ROUGH_TOLERANCE, Solution, descend

_HARMLESS_SHIFT = 0.5  # standard errors, at three times the tolerance; about a third of it remains
_FINEST_TOLERANCE = 1e-6
_DERIVATIVE_ERROR = 0.04


@dataclass(frozen=True, eq=False)
class Polished:
    """A final solution, and the `shift` that truncation may still cause in each parameter."""

    solution: Solution
    tolerance: float
    shift: Floats


def theory_for(model: Model, process: Process, data: Data, **options: Any) -> tuple[Theory, Floats]:
    """Return a theory whose prior on preparation errors suits the data, and a starting point.

    The `options` go to `Theory`.
    """
    theory = Theory(model, process, max_time=float(data.times[-1]), **options)
    start = theory.centre.copy()
    if process.kind != "unknown":
        wrong, shots = data.calibration()
        start[theory.readout] = (wrong / np.maximum(shots, 1)).ravel()
        # Preparation can be to blame for no more errors than were seen at time 0.
        seen = (wrong.sum(axis=1) + 1) / np.maximum(shots.sum(axis=1), 1)
        theory.width[theory.preparation] = np.where(shots.any(axis=1), seen.clip(max=0.05), 0.01)
    return theory, start


def polish(theory: Theory, data: Data, start: Floats, max_time: float) -> Polished:
    """Fit the times up to `max_time` with full weights. Drop the longest while their cones are too large."""
    times = data.times[data.times <= max_time]
    while True:
        try:
            polished = _polish(theory, data.window(times[-1]), start)
            physical = slice(0, theory.rates.stop)
            if len(times) == 1 or (polished.shift <= 3 * polished.solution.stds)[physical].all():
                return polished
        except ConesTooLargeError:
            if len(times) == 1:
                raise
        times = times[times <= max(times[0], 0.9 * times[-1])]


def _polish(theory: Theory, window: Window, start: Floats) -> Polished:
    """Tighten the tolerance until a three times looser one would give nearly the same answer."""
    # Well under the noise of one reading, which keeps χ² honest, and near that of all of them together.
    shots = window.readings.rows.settings.shots
    tolerance = min(ROUGH_TOLERANCE / 6, 0.1 / np.sqrt(np.median(shots)), 1.5 / np.sqrt(shots.sum()))
    best = None
    while True:
        try:
            solution = _descend_sharply(theory, window, start, tolerance)
        except ConesTooLargeError:
            if best is not None:
                return best
            if (tolerance := 3 * tolerance) > ROUGH_TOLERANCE:
                raise
            return _assess(theory, _descend_sharply(theory, window, start, tolerance), tolerance)
        best = _assess(theory, solution, tolerance)
        worst = (best.shift / solution.stds)[: theory.rates.stop].max() * 3 / _HARMLESS_SHIFT
        if worst <= 1 or solution.point.forecast.saturated or tolerance < _FINEST_TOLERANCE:
            return best
        tolerance, start = tolerance / np.clip(1.5 * worst, 2, 10), solution.parameters


def _descend_sharply(theory: Theory, window: Window, start: Floats, tolerance: float) -> Solution:
    solution = descend(theory, window, start, tolerance=tolerance)
    while theory.sharpen(solution.point.hessian, solution.stds**2, allowed=_DERIVATIVE_ERROR):
        solution = descend(theory, window, solution.parameters, tolerance=tolerance)
    return solution


def _assess(theory: Theory, solution: Solution, tolerance: float) -> Polished:
    point = solution.point
    looser = theory.forecast(
        point.parameters, solution.window.readings, tolerance=3 * tolerance, jacobian=False
    )
    change = point.whitening.matrix @ (looser.means - point.forecast.means)
    shift = theory.posterior(point.hessian).solve(point.jacobian.T @ change)
    return Polished(solution, tolerance, np.abs(shift) / 3)
