"""A test of the model that costs no shot: the Paulis that the bases read besides the model's terms.

A term δQ that the model lacks shifts the slope of P by about βδθ′, wherever QP is another term with the
coefficient θ′. It also gives Q a mean of about −βδ that the learned Hamiltonian does not have.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import Floats, listing
from ...experiment.findings import Finding
from ...experiment.sequence import PLAIN
from ...experiment.significance import ALPHA, critical_score
from ...model.graph import nearby_supports
from ...model.model import Model
from ...model.paulis import Factors, label_of, short_name
from ...predictors.thermal.expansion import ClusterExpansion
from ...records.record import Record
from ..outcomes import Support, measure
from ..readout import Readout, pooled_replicates

_CLUSTER_SIZE = 4  # the means are small, so rough clusters do
# A healthy mean may differ from its prediction by this much, and by this share of it, beyond the noise.
_ALLOWANCE = 0.01
_ALLOWED_SHARE = 0.15


class _Pauli(NamedTuple):
    beta: float
    factors: Factors
    rows: NDArray[np.intp]

    @property
    def support(self) -> Support:
        return tuple(qubit for qubit, _ in self.factors)


def correlation_findings(
    record: Record, model: Model, coeffs: Floats, readout: Readout, losses: Floats, rng: np.random.Generator
) -> Iterator[Finding]:
    """Name the Paulis whose means the learned Hamiltonian does not explain.

    Args:
        coeffs: By term, the learned value and then its replicates.
        losses: By term, the loss of signal to gate noise, which can also shift a mean by that much.
    """
    if record.bits is None or not (paulis := list(_other_paulis(record, model, readout))):
        return
    shots = record.settings.shots
    observed = np.array(
        [
            pooled_replicates(
                means[:, :, 0], np.ones(len(p.rows)), shots[p.rows], readout.unmixing(p.support), rng
            )
            for p, means in zip(paulis, measure(record, paulis, 1), strict=True)
        ]
    )
    betas, node = np.unique([pauli.beta for pauli in paulis], return_inverse=True)
    strings = {factors: place for place, factors in enumerate(dict.fromkeys(p.factors for p in paulis))}
    column = [strings[pauli.factors] for pauli in paulis]
    expansion = ClusterExpansion(model.factors, list(strings), max_size=_CLUSTER_SIZE)
    level = expansion.level_for(_CLUSTER_SIZE)
    predicted = expansion.means(coeffs[:, 0], betas, level)[node, column]
    variances = coeffs[:, 1:].var(axis=1)
    doubts = np.array([expansion.jacobian(coeffs[:, 0], beta, level).power(2) @ variances for beta in betas])

    allowed = _ALLOWANCE + _ALLOWED_SHARE * np.abs(predicted) + losses.max()
    stds = np.sqrt(observed[:, 1:].var(axis=1) + doubts[node, column])
    scores = (np.abs(observed[:, 0] - predicted) - allowed) / stds
    found = [paulis[k] for k in np.argsort(-scores) if scores[k] > critical_score(ALPHA.term, len(paulis))]
    if found:
        names = dict.fromkeys(short_name(label_of(pauli.factors, model.num_qubits)) for pauli in found)
        yield Finding(
            "misfit",
            f"The learned Hamiltonian does not explain the expectation values of {listing(names)}, so its "
            "coefficients may be wrong. Terms may be missing from the model, or the bound may be too small. "
            "Try method='fit'.",
            (qubit for pauli in found for qubit, _ in pauli.factors),
        )


def _other_paulis(record: Record, model: Model, readout: Readout) -> Iterator[_Pauli]:
    """Yield each Pauli on a qubit or a nearby pair that some basis reads and the model lacks, at each β."""
    settings, own, dead = record.settings, set(model.factors), readout.dead
    rows = np.flatnonzero((settings.times > 0) & (settings.shots > 0) & (settings.sequences == PLAIN))
    for support in nearby_supports(model, range(model.num_qubits)):
        keys = np.column_stack([settings.times[rows], settings.bases[:, list(support)][rows]])
        for key in np.unique(keys[keys.all(axis=1)], axis=0):
            factors = tuple(zip(support, map(int, key[1:]), strict=True))
            if factors not in own and not dead[list(support)].any():
                yield _Pauli(key[0], factors, rows[(keys == key).all(axis=1)])
