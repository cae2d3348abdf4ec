"""Whether a pulse's edges are short enough to pass for a time offset and a small rotation."""

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import term_finding
from ...experiment.findings import Finding
from ...model.paulis import anticommute
from ..base import Fitter
from ..posterior import Posterior

# Radians that one term rotates within the edges' area. A detuned transmon still comes out right at 1.6, and
# can be many standard errors off, with a good χ², from about 2 on.
_MOST_ANGLE = 1.5


def long_edges(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test whether a term that does not commute with the others rotates far during the pulse's edges."""
    model, process = fit.theory.model, fit.theory.process
    if not process.has_edges:
        return
    far = np.abs(fit.coeffs) * process.offset > _MOST_ANGLE
    for term in np.flatnonzero(far):
        far[term] = any(anticommute(model.factors[term], other) for other in model.factors)
    yield from term_finding(
        "long_edges",
        "The pulse's edges are too long for {}: the qubits rotate so far during them that the fit's model of "
        "an edge fails. Any value may be wrong, even if χ² is good. Use a shorter `rise` or a smaller "
        "detuning.",
        model,
        far,
    )
