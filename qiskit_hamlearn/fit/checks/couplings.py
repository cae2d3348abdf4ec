"""The device's couplings that a model leaves out.

Such a ZZ need not misfit. Once a neighbour has relaxed to |0⟩ it only shifts a qubit's frequency, and so
passes for a part of Z. The plan therefore probes these edges too, and a second fit measures them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...experiment.estimate import Estimate
from ...model.idle import is_idle
from ...model.model import Model
from ...model.paulis import label_of
from ...records.record import Record
from ..missing import FALSE_ALARM

ABSENT_EDGES = "absent_edges"
"""The key of the protocol that lists the device's edges on which the planned model has no term."""


def absent_edges(model: Model, edges: Iterable[Sequence[int]]) -> list[tuple[int, ...]]:
    """Return the edges that have no term, although both of their qubits have some."""
    absent = set(map(tuple, edges)) - set(model.supports)
    return sorted(edge for edge in absent if all(model.terms_on[qubit] for qubit in edge))


def with_couplings(model: Model, edges: Sequence[tuple[int, ...]]) -> Model:
    """Return the model with a ZZ on each of these edges."""
    labels = [label_of([(qubit, 3) for qubit in edge], model.num_qubits) for edge in edges]
    return model.with_terms(labels) if labels else model


def completed(model: Model, record: Record) -> Model:
    """Return the model with a ZZ on every edge that the run has probed."""
    if not is_idle(model):
        return model
    planned = [support for support in record.model.supports if len(support) == 2] if record.model else []
    return with_couplings(model, absent_edges(model, [*planned, *record.protocol.get(ABSENT_EDGES, ())]))


def significant_couplings(full: Estimate, terms: Sequence[str], own: int) -> dict[str, tuple[float, float]]:
    """Return the value and standard error of each significant term that follows the model's `own` ones."""
    threshold = -ndtri(FALSE_ALARM / (2 * (len(terms) - own)))
    added = zip(terms[own:], full.coeffs[own:].tolist(), full.stds[own:].tolist(), strict=True)
    return {term: (value, std) for term, value, std in added if abs(value) > threshold * std}


def with_coupling_bias(estimate: Estimate, full: Estimate) -> Estimate:
    """Count as bias how far the absent couplings move each coefficient, and how much further they could."""
    own = len(estimate.coeffs)
    finite = np.isfinite(full.stds[:own]) & np.isfinite(estimate.stds)
    unknown = np.subtract(full.stds[:own] ** 2, estimate.stds**2, where=finite, out=np.zeros(own))
    moves = np.sqrt((full.coeffs[:own] - estimate.coeffs) ** 2 + unknown.clip(0))
    return replace(estimate, bias=estimate.bias + moves)
