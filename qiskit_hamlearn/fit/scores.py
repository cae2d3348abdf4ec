"""Rao's score test of further coefficients, which needs no fit with them.

A candidate with whitened derivative j has the score s = jᵀr. The fitted parameters absorb part of j, and
leave the information I = jᵀj − jᵀJ (JᵀJ + Λ)⁻¹ Jᵀj. Under the model, s/√I is standard normal.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..model.model import Model
from ..predictors.base import Effort
from ..theory.covariance import inverse_hessian, prior_precision
from ..theory.effects.base import Effect
from ..theory.normal import Factorization, Hessian, gram
from ..theory.readings import Floats
from ..theory.theory import Theory, TooCostlyError
from ..theory.whitening import whitening
from .data import Window
from .posterior import Posterior
from .solve.descent import Solution
from .solve.size import can_scan

_MARGIN = 1.1  # on χ² and on the error bars, for what whitening and truncation leave
_LEAST_INFORMATION = 1e-3  # of a candidate's own: less than that is left by errors of the derivatives
# Crude derivatives cost a score test a little power, and raise no false alarm.
_SCAN_EFFORT = Effort(derivative_threshold=0.06)
_FINE_EFFORT = Effort(derivative_threshold=0.003)
# A scan that takes longer is worth the cruder light cones, which stay small since the candidates are 0.
_BRIEF_SECONDS = 0.3
_SCAN_TOLERANCE = 4 * _SCAN_EFFORT.derivative_threshold  # so loose that the means take no second pass
_MEANS_TOLERANCE = 0.05  # of one reading's noise
_WEAKER = 4  # a strong term's own non-linearity passes for terms this much weaker, which wait for a fit
_SMOOTHING = 0.005  # of the weights, so that no nearly certain outcome decides alone


class ScoreTest(NamedTuple):
    """The candidates' `scores`, and their `information` matrix.

    Attributes:
        own: Each candidate's information if all other parameters were known.
        floor: What to add to the matrix's diagonal, for the priors and the errors of the derivatives.
        absorbed: By fitted parameter and candidate, how far the first falls as the second rises by 1.
        excess: By how much χ² passes its expected value.
    """

    scores: Floats
    information: Floats
    own: Floats
    floor: Floats
    absorbed: Floats
    excess: float

    @property
    def sizes(self) -> Floats:
        """Each candidate's significance on its own, in standard errors."""
        return np.asarray(np.abs(self.scores) / np.sqrt(self.information.diagonal().clip(0) + self.floor))

    def estimates(self, picked: list[int]) -> tuple[Floats, Floats, float]:
        """Return some candidates' values in the linearised fit, their errors, and the χ² that they remove."""
        covariance = np.linalg.inv(self.information[np.ix_(picked, picked)] + np.diag(self.floor[picked]))
        values = covariance @ self.scores[picked]
        return values, np.sqrt(np.abs(covariance.diagonal())), float(values @ self.scores[picked])

    def best(self, least: float, most: int) -> list[int]:
        """Pick candidates one by one, each for what it adds to the linearised fit with those before it."""
        scores, information = self.scores, self.information
        # A candidate must also stand for a fair part of whatever misfit there is.
        least = max(least, np.sqrt(max(self.excess, 0.0) / (2 * most)))
        picked: list[int] = []
        for _ in range(most):
            variances = information.diagonal().clip(0) + self.floor
            significance = np.abs(scores) / np.sqrt(variances)
            best = int(significance.argmax())
            if significance[best] < least:
                break
            picked.append(best)
            least = max(least, significance[best] / _WEAKER)
            column = information[:, best] / variances[best]
            scores = scores - column * scores[best]
            information = information - np.outer(column, information[best])
        return picked


def score_test(
    theory: Theory, solution: Solution, window: Window, larger_model: Model, *, fine: bool = False
) -> ScoreTest:
    """Test the free coefficients that a larger model has after those of the theory's own.

    Args:
        fine: Whether to follow derivatives that stay far under their largest possible growth.
    """
    layout = theory.layout
    readings = window.readings
    larger, start = theory.recast(
        solution.parameters, model=larger_model, effort=_FINE_EFFORT if fine else _SCAN_EFFORT
    )
    if larger.seconds(readings.rows.settings, start) > _BRIEF_SECONDS:
        larger.choose_predictor(readings.rows.settings, start)
    if not can_scan(theory, larger, readings.rows.settings, solution.parameters):
        raise TooCostlyError
    tolerance = _MEANS_TOLERANCE / np.sqrt(readings.shots.max())
    means = theory.forecast(solution.parameters, readings, tolerance=tolerance, jacobian=False).means
    weights = whitening(readings, means, smoothing=_SMOOTHING)
    jacobian = larger.forecast(start, readings, tolerance=_SCAN_TOLERANCE).jacobian(weights)
    residuals = weights.matrix @ (window.observed - means)
    hessian = gram(jacobian)
    gradient = jacobian.T @ residuals

    old = layout.places_in(larger.layout)
    new = np.arange(theory.coeffs.stop, larger.coeffs.stop)
    inverse = inverse_hessian(layout, Hessian(hessian[old][:, old]))
    old_gradient = gradient[old] - (solution.parameters - layout.centre) / layout.width**2
    excess = residuals @ residuals - _MARGIN * weights.expected.sum()
    own, mixed = hessian[new][:, new].toarray(), hessian[old][:, new].toarray()
    return _projected(
        own, mixed, inverse.solve(mixed), gradient[new], old_gradient, larger.layout.width[new], excess
    )


def linear_test(fit: Posterior, columns: csr_array, widths: Floats) -> ScoreTest:
    """Test further parameters, given the whitened derivatives by them and the widths of their priors."""
    layout, solution, point = fit.theory.layout, fit.solution, fit.solution.point
    mixed = (point.jacobian.T @ columns).toarray()
    absorbed = inverse_hessian(layout, point.hessian).solve(mixed)
    old_gradient = (
        point.jacobian.T @ solution.residuals - (solution.parameters - layout.centre) / layout.width**2
    )
    # A parameter that is held at its limit cannot follow its gradient.
    old_gradient[(solution.parameters <= layout.lower) | (solution.parameters >= layout.upper)] = 0.0
    excess = solution.chi2 - _MARGIN * point.whitening.expected.sum()
    own = (columns.T @ columns).toarray()
    return _projected(own, mixed, absorbed, columns.T @ solution.residuals, old_gradient, widths, excess)


def _projected(
    own: Floats,
    mixed: Floats,
    absorbed: Floats,
    gradient: Floats,
    old_gradient: Floats,
    widths: Floats,
    excess: float,
) -> ScoreTest:
    floor = _LEAST_INFORMATION * own.diagonal() + widths**-2
    scores = gradient - absorbed.T @ old_gradient
    return ScoreTest(scores, own - mixed.T @ absorbed, own.diagonal(), floor, absorbed, excess)


def linear_gain(fit: Posterior, effects: Iterable[type[Effect]]) -> float:
    """Return the χ² that a theory with these effects would gain, if it were linear and had no limits."""
    larger, start = fit.theory.recast(fit.parameters, effects=effects)
    layout, weights = larger.layout, fit.solution.point.whitening
    forecast = larger.forecast(start, fit.window.readings, tolerance=fit.tolerance)
    jacobian, residuals = forecast.jacobian(weights), weights.matrix @ (fit.window.observed - forecast.means)
    gradient = jacobian.T @ residuals - (start - layout.centre) / layout.width**2
    # Parameters that the fit has left at their limits stay there.
    held = layout.taken_from(fit.theory.layout, fit.parameters <= fit.theory.layout.lower, layout.fixed)
    hessian = Hessian(gram(jacobian))
    step = Factorization(hessian, prior_precision(layout, hessian, held)).solve(gradient)
    return float(fit.solution.chi2 - residuals @ residuals + gradient @ step)


def misfit_inflation(
    fit: Posterior, qubits: Sequence[int] | None = None, *, margin: float = _MARGIN
) -> float:
    """Return the factor by which a misfit makes a term on these qubits, or any, look more significant."""
    bad = fit.quality.bad_qubits
    bad = bad if qubits is None else bad[np.isin(bad, qubits)]
    return margin * float(np.sqrt(np.nanmax([1.0, *fit.quality.qubit_chi2[bad]])))
