"""Whether the signal is strong enough for the minimum, and its error bars, to be trusted.

The continuation relies on each time's errors turning the next by little. If even the final errors turn a
qubit by about a radian, it may have ended in any of many minima, and each has too small an error bar.
"""

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import term_finding
from ...experiment.findings import Finding
from ..base import Fitter
from ..posterior import Posterior

_MOST_ANGLE = 0.8  # radians by the longest time, from the errors of all terms on one qubit


def weak_signal(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test whether the errors are small enough for the fit to be linear in them."""
    theory, scene = fit.theory, fit.theory.scene
    if fit.searched or scene.steered or scene.process.thermal or fit.bad:  # A search names its competitors.
        return
    stds = np.where(np.isfinite(fit.stds), fit.solution.stds, 0.0)[theory.coeffs]
    variances = theory.model.parameters.matrix.power(2) @ stds**2
    weak = np.zeros(len(variances), dtype=bool)
    for terms in map(list, theory.model.terms_on):
        weak[terms] |= np.sqrt(variances[terms].sum()) * fit.window.max_time > _MOST_ANGLE
    yield from term_finding(
        "weak_signal",
        "The signal of {} is too weak to rule out competing minima, so these values may be further off than "
        "their error bars say. Use fewer gates, better qubits or more shots.",
        theory.model,
        weak,
    )
