"""The two tests of a depth: whether its phases can be foreseen, and whether the fit then explains them."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, vstack
from scipy.special import chdtrc

from ...experiment.settings import Settings
from ...theory.covariance import prior_precision
from ...theory.layout import Floats, Mask
from ...theory.normal import Factorization, Hessian, gram
from ...theory.theory import Forecast, Theory
from ...theory.whitening import whitening
from ..data import Window
from .continuation import bound_precision
from .descent import Solution

_SAFE_PHASE = 0.7  # radians of a predicted phase's standard error: π is then over four of them away
_FAINT = 0.05  # a squared contrast under which no phase is left to slip
_SMOOTHING = 0.01  # of the weights
# Only a gross misfit can lead to a slip, and the rough predictions may be off by this much in arcsin μ.
_ALLOWANCE = 0.06
_OTHER_CONTRASTS = (0.0, 0.5, 3.0)  # shares of the predicted signal, which a depth is tested for


def phase_covariance(theory: Theory, solution: Solution) -> csr_array:
    """Return the covariance of what turns a phase, under the true shot noise and within the bounds."""
    forecast = solution.point.forecast
    weights = whitening(solution.window.readings, forecast.means, smoothing=_SMOOTHING)
    hessian = Hessian(gram(forecast.jacobian(weights)))
    precision = prior_precision(theory.layout, hessian) + bound_precision(theory)
    covariance = Factorization(hessian, precision).covariance()
    dynamics = theory.dynamics
    ties = (tie for tie in dynamics.ties if tie.matrix.shape[0] and dynamics.generators[tie.start].letters)
    turning = diags_array(1.0 * theory.layout.mask(*(tie.block for tie in ties)))
    return csr_array(turning @ covariance @ turning)


def risky_qubits(
    theory: Theory, window: Window, forecast: Forecast, covariance: csr_array, fresh: Mask
) -> tuple[Mask, Mask]:
    """Tell whose new phases are too uncertain, and whose signal is strong enough to be worth a word.

    Over both quadratures, the variance of the predicted means over their square is that of the phase. At the
    node of a beat the means vanish, but not their slope by the beat's own term, which then gives the scale.
    """
    readings = window.readings
    rows = readings.rows
    assert forecast.ideal_jacobian is not None
    slopes = csr_array(forecast.by_ideal @ forecast.ideal_jacobian)
    variances = (slopes @ covariance).multiply(slopes).sum(axis=1)
    qubits = readings.qubits_of_supports[rows.support]
    risky, strong = np.zeros((2, rows.settings.num_qubits), dtype=bool)
    bodies, body_of = rows.settings.bodies()
    steepness = slopes[:, theory.coeffs].power(2)
    for body in np.unique(body_of[fresh]):
        across = np.zeros(rows.settings.axes.shape, dtype=bool)
        across[body_of == body] = _probes(rows.settings[body_of == body])
        probes = qubits.multiply(across[rows.setting] & (readings.shots > 0)[:, None]).T
        count = np.maximum(probes.sum(axis=1), 1) / 2
        signal = probes @ forecast.means**2 / count
        steepest = (probes @ steepness).max(axis=1).toarray().ravel() / count / (2 * bodies[body].time) ** 2
        signal = np.maximum(signal, steepest.clip(max=1))
        here = probes @ variances / count > _SAFE_PHASE**2 * (signal + _FAINT**2)
        risky |= here
        strong |= here & (signal > _FAINT)
    return risky, strong


def _probes(settings: Settings) -> Mask:
    """Tell which qubits of one run's settings are read in a plane in which they turn."""
    turning = (settings.axes != settings.bases) & (settings.bases > 0)
    planes = [(turning & ((settings.axes == a) | (settings.bases == a))).any(axis=0) for a in (1, 2, 3)]
    return np.asarray(sum(plane & (settings.bases == a) for a, plane in enumerate(planes, 1))) > 0


def qubit_p_values(theory: Theory, solution: Solution, cycles: NDArray[np.int64]) -> Floats:
    """Return each qubit's least p-value, over tests of its schedules, depths and phases."""
    readings = solution.window.readings
    rows = readings.rows
    shots = np.maximum(readings.shots, 1)
    observed = solution.window.observed
    predicted = (observed - solution.residuals / np.sqrt(shots)).clip(-1, 1)
    used = (cycles[rows.setting] >= 0) & (readings.shots > 0)
    bodies, body_of = rows.settings.bodies()
    by_body, by_cycle = (_members(group[rows.setting], used) for group in (body_of, cycles))

    # The variance of arcsin y is 1/shots, whatever the mean (Anscombe).
    shrink = shots / (shots + 0.75)
    squares = (np.arcsin(shrink * observed) - np.arcsin(shrink * predicted)) ** 2 / (
        1 / shots + _ALLOWANCE**2
    )
    qubits = readings.qubits_of_supports[rows.support]
    groups = vstack([by_body, by_cycle])
    counts = (groups @ qubits).toarray()
    least = chdtrc(np.maximum(counts, 1), (groups @ qubits.multiply(squares[:, None])).toarray()).min(axis=0)

    # A beat takes the contrast of one depth, and gives it back in the next, turned by π. χ² hardly shows
    # that.
    # A likelihood ratio passes x with a chance of at most 1/x, however few the shots are (Markov).
    counted = shots / (1 + shots * _ALLOWANCE**2)
    for share in _OTHER_CONTRASTS:
        gains = counted * (_likelihood(observed, share * predicted) - _likelihood(observed, predicted))
        ratios = (by_body @ qubits.multiply(gains[:, None])).toarray().max(axis=0)
        least = np.minimum(least, np.exp(-ratios.clip(0)))

    # A slip leaves one depth pulling at a coefficient, which the score of that depth alone shows best.
    slopes = solution.point.jacobian[:, theory.coeffs]
    scores = (by_body @ slopes.multiply(solution.residuals[:, None])).toarray()
    noise = (by_body @ slopes.power(2).multiply((1 - (shrink * predicted) ** 2)[:, None])).toarray()
    times = np.array([body.time for body in bodies])[: len(scores), None]
    leeway = np.divide(
        _ALLOWANCE * (by_body @ slopes.power(2)).toarray(), 2 * times, where=times > 0, out=0 * noise
    )
    pulls = (scores**2 / (noise + leeway**2 + np.finfo(float).tiny)).max(axis=0)
    by_term = chdtrc(
        1, (abs(theory.model.parameters.matrix) > 0).multiply(pulls).max(axis=1).toarray().ravel()
    )
    return np.minimum(least, [by_term[list(terms)].min(initial=1.0) for terms in theory.model.terms_on])


def _likelihood(observed: Floats, means: Floats) -> Floats:
    """Return the logarithm for one shot. No prediction is taken for certain."""
    means = means.clip(_ALLOWANCE - 1, 1 - _ALLOWANCE)
    return np.asarray((1 + observed) * np.log1p(means) + (1 - observed) * np.log1p(-means)) / 2


def _members(group: NDArray[np.int64], used: Mask) -> csr_array:
    """Return which rows are in each group."""
    rows = np.flatnonzero(used)
    return csr_array((np.ones(len(rows)), (group[rows], rows)), shape=(group.max(initial=0) + 1, len(used)))
