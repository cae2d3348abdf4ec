"""Errors of a thermal fit whose means have nearly saturated.

A mean such as tanh βθ flattens as θ grows, so the likelihood falls more slowly outward than its curvature at
the estimate says. The standard error a little further out shows by how much.
"""

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import Allowance
from ...theory.covariance import inverse_hessian
from ...theory.theory import TooCostlyError
from ..base import Fitter
from ..posterior import Posterior
from ..solve.descent import ROUGH_TOLERANCE, linearise

_OUTWARD = 2.0  # standard errors
_NOTABLE = 0.03  # β times a standard error. Under this, the errors outward are the same to a tenth or so.


def saturation(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Count as bias the growth of each standard error towards larger coefficients."""
    theory, solution = fit.theory, fit.solution
    free, window = theory.coeffs, solution.window
    stds = np.where(np.isfinite(fit.stds[free]), solution.stds[free], 0.0)
    if not theory.process.thermal or window.max_time * stds.max() < _NOTABLE:
        return
    outward = solution.parameters.copy()
    outward[free] += np.copysign(np.minimum(_OUTWARD * stds, theory.bounds), outward[free])
    try:
        forecast = theory.forecast(outward, window.readings, tolerance=ROUGH_TOLERANCE)
    except TooCostlyError:
        growth = stds  # Colder still is past the clusters' reach, so assume that the errors double.
    else:
        hessian = linearise(window, outward, forecast, rough=False).hessian
        growth = (np.sqrt(inverse_hessian(theory.layout, hessian).variances()[free]) - stds).clip(0) * (
            stds > 0
        )
    yield Allowance(bias=abs(theory.model.parameters.matrix) @ growth)
