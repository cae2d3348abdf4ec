"""The device's couplings that a model leaves out.

Such a ZZ need not misfit. Once a neighbour has relaxed to |0⟩ it only shifts a qubit's frequency, and so
passes for a part of Z. The plan therefore probes these edges too, and a second fit measures them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.coherence import ABSENT_EDGES
from ...experiment.estimate import Allowance
from ...model.idle import absent_edges, is_idle, with_couplings
from ..base import Fitter
from ..data import Dataset
from ..missing import Missing, significant_terms
from ..posterior import Posterior
from ..remedies.discounting import discounted_qubits


def device_couplings(fit: Posterior, fitter: Fitter) -> Iterator[Allowance | Missing]:
    """Compare with a fit that has all of the device's couplings."""
    model, record = fit.theory.model, fit.data.record
    if not (fit.theory.scene.idles_with_echoes and is_idle(model)):
        return
    planned = [support for support in record.model.supports if len(support) == 2] if record.model else []
    whole = with_couplings(model, absent_edges(model, [*planned, *record.protocol.get(ABSENT_EDGES, ())]))
    if whole is model:
        return
    full = fitter.start(Dataset.of(record, whole), whole)
    full = discounted_qubits(full, fitter) or full
    yield Missing(significant_terms(full, model, whole.num_terms - model.num_terms), suffice=not full.bad)
    # The bias is how far the absent couplings move each coefficient, and how much further they could.
    own, ties = fit.theory.coeffs, model.parameters.matrix
    finite = np.isfinite(full.stds[own]) & np.isfinite(fit.stds[own])
    unknown = np.subtract(full.stds[own] ** 2, fit.stds[own] ** 2, where=finite, out=np.zeros(own.stop))
    moves = np.sqrt((full.parameters[own] - fit.parameters[own]) ** 2 + unknown.clip(0))
    yield Allowance(bias=abs(ties) @ moves)
