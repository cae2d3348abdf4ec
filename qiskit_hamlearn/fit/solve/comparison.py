"""Compare minima under the full theory, by the likelihood ratio Δχ² = |W r|² − |W r_best|²."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...theory.effects.time_offset import TIME_OFFSET
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..data import Dataset, Window
from .descent import Solution, descend

COMPETING_MARGIN = 12.0  # in Δχ²: odds of e⁻⁶. A wider one warns of more competitors, and misses fewer.

# The truncation is this share of one reading's noise, counted with some more shots so that it stays small.
_OF_ONE_READING = 0.2
_SPARE_SHOTS = 25
_CLOSE_GOAL = 0.1  # standard errors, where the last step still changed χ² by 1 or more
_SPARE_OUTCOMES = 4  # in a reading's own variance, so that one of ±1 has a finite weight
# A misfit is smooth in time, so it can favour one minimum by more than noise of its size would. Each
# such excess in χ² makes the margin wider by its own size again.
_EXCESS_PER_MARGIN = 500
# A solution is within the bounds up to so many standard errors, but at most this share of a bound.
_SLACK_IN_STDS = 3
_MOST_SLACK = 0.5
_FEW_QUBITS = 3
_TEMPERING = 2  # of the likelihood among competitors, since the search may have missed some
_SIGN_PREFERENCE = 0.05  # small enough to decide exact ties alone


def tolerance_for(data: Dataset) -> float:
    """Return the truncation at which two values of χ² can be compared."""
    return float(_OF_ONE_READING / np.sqrt(np.median(data.settings.shots) + _SPARE_SHOTS))


def is_large(theory: Theory) -> bool:
    """Tell whether a model has too many qubits to be searched through, so that the search must be guided."""
    return theory.model.num_qubits > _FEW_QUBITS


def refine(theory: Theory, data: Dataset, start: Floats) -> Solution:
    """Descend with the full theory, until the last forecast is as good as the minimum for comparing χ²."""
    return refine_on(theory, data.window(np.inf), start, tolerance_for(data))


def refine_on(theory: Theory, window: Window, start: Floats, tolerance: float) -> Solution:
    """Do the same on these readings."""
    try:
        solution = descend(theory, window, start, tolerance=tolerance)
    except TooCostlyError:
        return descend(theory, window, start)
    if abs(_last_gain(solution)) < _tempering(solution.chi2, solution.point.whitening.expected.sum()):
        return solution
    return descend(theory, window, solution.parameters, tolerance=tolerance, goal=_CLOSE_GOAL)


def _last_gain(solution: Solution) -> float:
    """Return the χ² by which a solution's forecast falls short of its minimum, one small step away."""
    return float(solution.point.residuals @ solution.point.residuals - solution.chi2)


def delta_chi2(solutions: Sequence[Solution]) -> Floats:
    """Return each χ² above the least, with one set of weights, and scaled down by any misfit."""
    observed = solutions[0].window.observed
    shots = solutions[0].window.readings.shots
    misses = np.array([observed - solution.point.forecast.means for solution in solutions])
    # The weights come from the solution that fits best by the data's own variances, which favour none.
    precisions = shots / (1 - observed**2 + _SPARE_OUTCOMES / (shots + 1))
    weights = solutions[int(np.argmin(misses**2 @ precisions))].point.whitening
    chi2 = ((weights.matrix @ misses.T) ** 2).sum(axis=0)
    chi2 -= [max(0.0, _last_gain(solution)) for solution in solutions]
    return np.asarray((chi2 - chi2.min()) / _tempering(chi2.min(), weights.expected.sum()))


def _tempering(chi2: float, expected: float) -> float:
    """Return the difference in χ² that counts as 1, where a misfit is left."""
    excess = max(0.0, chi2 - expected)
    return 1 + excess / max(expected, 1.0) + excess / _EXCESS_PER_MARGIN


def delta_cost(theory: Theory, solutions: Sequence[Solution]) -> Floats:
    """Return `delta_chi2`, with the priors that are real knowledge."""
    layout = theory.layout
    pulls = (np.array([solution.parameters for solution in solutions]) - layout.centre) / layout.width
    costs = delta_chi2(solutions) + pulls**2 @ layout.informed
    return np.asarray(costs - costs.min())


def spread_of(theory: Theory, best: Solution, competitors: Sequence[tuple[Floats, float]]) -> Floats:
    """Return the rms distance of each coefficient's size from its competitors', weighed by likelihood.

    On a few qubits it is 0. There the search is whole, and the finding of competing minima names them all.
    """
    spread = np.zeros(theory.layout.size)
    if not competitors or not is_large(theory):
        return spread
    costs = np.array([0.0, *(cost for _, cost in competitors)])
    weights = np.exp(-(costs - costs.min()) / (2 * _TEMPERING))
    # A minimum that was found again, or a copy with other signs, must not add to its weight.
    sizes = np.abs([best.parameters[theory.coeffs], *(coeffs for coeffs, _ in competitors)])
    same = (np.abs(sizes[:, None] - sizes) <= best.stds[theory.coeffs]).all(axis=2)
    weights *= ~np.tril(same, -1).any(axis=1)
    spread[theory.coeffs] = np.sqrt(weights @ (sizes - sizes[0]) ** 2 / weights.sum())
    return np.where(spread > widened_stds(best), spread, 0.0)


def choose(theory: Theory, solutions: list[Solution]) -> tuple[Solution, list[Solution]]:
    """Return the best solution and its competitors. None beyond the bounds counts if one within fits."""
    layout = theory.layout
    scores = delta_cost(theory, solutions)
    parameters = np.array([solution.parameters for solution in solutions])
    stds = np.array([solution.stds for solution in solutions])
    sizes = (parameters - layout.centre)[:, theory.coeffs] / theory.bounds
    slack = np.minimum(_SLACK_IN_STDS * stds[:, theory.coeffs] / theory.bounds, _MOST_SLACK)
    fits = scores < COMPETING_MARGIN
    inside = fits & (np.abs(sizes) <= 1 + slack).all(axis=1)
    chosen = np.flatnonzero(inside if inside.any() else fits)

    # Among exact ties, take the lowest frequencies, then the least offset, then the most positive signs.
    lengths = np.linalg.norm(sizes, axis=1)
    offsets = np.abs((parameters / layout.width)[:, layout[TIME_OFFSET]].sum(axis=1))
    penalty = (lengths - _SIGN_PREFERENCE * sizes.mean(axis=1)) / (lengths[chosen].max() or 1) + offsets
    best = min(chosen, key=lambda index: scores[index] + penalty[index])
    return solutions[best], [solutions[index] for index in chosen if index != best]


def widened_stds(solution: Solution) -> Floats:
    """Return the standard errors, times √(χ²/dof) under a misfit."""
    return solution.stds * math.sqrt(max(1.0, solution.chi2 / solution.point.whitening.expected.sum()))
