"""Errors of a thermal fit whose means have nearly saturated.

A mean such as tanh βθ flattens as θ grows, so the likelihood falls more slowly outward than its curvature at
the estimate says. The standard error a little further out shows by how much.
"""

import numpy as np

from ...experiment.estimate import Estimate
from ...theory.covariance import posterior
from ...theory.theory import ConesTooLargeError, Theory
from ..solve.descent import ROUGH_TOLERANCE, Solution, linearise

_OUTWARD = 2.0  # standard errors
_NOTABLE = 0.03  # β times a standard error. Under this, the errors outward are the same to a tenth or so.


def with_saturation_bias(estimate: Estimate, theory: Theory, solution: Solution) -> Estimate:
    """Return the estimate whose bias holds the growth of each standard error towards larger sizes."""
    free, window = theory.coeffs, solution.window
    stds = np.where(np.isfinite(estimate.parameter_stds), solution.stds[free], 0.0)
    if not theory.process.thermal or window.max_time * stds.max() < _NOTABLE:
        return estimate
    outward = solution.parameters.copy()
    outward[free] += np.copysign(np.minimum(_OUTWARD * stds, theory.bounds), outward[free])
    try:
        forecast = theory.forecast(outward, window.readings, tolerance=ROUGH_TOLERANCE)
    except ConesTooLargeError:
        growth = stds  # Colder still is past the clusters' reach, so assume that the errors double.
    else:
        hessian = linearise(window, outward, forecast, rough=False).hessian
        growth = (np.sqrt(posterior(theory.layout, hessian).variances()[free]) - stds).clip(0) * (stds > 0)
    return estimate.with_data({"bias": estimate.bias + abs(theory.model.parameters.matrix) @ growth})
