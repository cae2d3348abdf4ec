"""Keep a few qubits that the model does not explain from spoiling the rest of an idle device."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.graph import coupling_graph
from ...theory.layout import Floats
from ..base import Fitter
from ..initializers.frequency_scan import scanned
from ..posterior import Posterior
from ..ramsey.misfits import discounts
from ..ramsey.review import review_of


def discounted_qubits(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Fit again with less weight on the qubits that misfit."""
    if (
        not fit.theory.scene.idles_with_echoes
        or fit.with_rejected
        or not review_of(fit).misfits.flagged.any()
    ):
        return None
    theory = fit.theory.recast(fit.parameters)[0]

    def refitted(blame: Floats, start: Floats | None = None) -> Posterior:
        return scanned(theory, fit.data.discounted(discounts(blame)), start)

    blame = review_of(fit).misfits.blame(coupling_graph(theory.model))
    last = refitted(blame)
    misfits = review_of(last).misfits
    flagged = misfits.flagged
    # The first guess may have spared a culprit, or blamed a sound qubit that was only on an alias.
    if (flagged != (blame > 0)).any():
        start = None if (flagged & (blame == 0)).any() else last.parameters
        last = refitted(np.where(flagged, np.maximum(blame, misfits.excess), 0.0), start)
    return replace(last, with_rejected=fit)
