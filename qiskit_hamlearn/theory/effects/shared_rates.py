"""From the rates λ of Pauli errors to what can be learned of them.

A Pauli P decays by Γ_P = 2 Σ λ_E in each layer, over the errors E that anticommute with it. Its fidelity
is exp(−Γ_P). What a repeated layer shows is the mean of Γ over P, U P U†, ….
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.sparse import csr_array, diags_array, dok_array

from ...experiment.estimate import Estimate
from ...model.model import Model
from ...model.paulis import LETTERS, Factors, anticommute
from ...predictors.dynamics import selection
from ..ideal_layer import IdealLayer, pauli_of
from ..layout import Floats
from .polarisation import SharedRates

Orbit = tuple[Factors, ...]


def with_shared_rates(estimate: Estimate, shared: SharedRates) -> Estimate:
    """Give each error its class's rate. Its error bar takes in that the class may share it in any way.

    If k errors share their sum kλ at random, each scatters by λ √((k − 1)/(k + 1)).
    """
    sizes = np.bincount(shared.leader)[shared.leader]
    rates = estimate.rates[shared.leader]
    stds = np.hypot(estimate.rate_stds[shared.leader], rates * np.sqrt((sizes - 1) / (sizes + 1)))
    return replace(estimate, rates=rates, rate_stds=stds)


def decay_fields(
    shared: SharedRates, rates: Floats, stds: Floats, correlation: csr_array
) -> dict[str, object]:
    """Return the learnable decay rates, from the free rates with their errors and correlations."""
    model = shared.scene.model
    if not model.dissipators or not all(map(pauli_of, model.dissipators)):
        return {}
    orbits = _orbits(model, IdealLayer(model, shared.scene.process))
    to_members = selection(shared.leader)
    to_members.resize(len(rates), len(rates))
    matrix = csr_array(_decay_matrix(model, orbits) @ to_members)
    scaled = matrix @ diags_array(stds)
    variances = ((scaled @ correlation) * scaled).sum(axis=1)
    return {
        "decay_paulis": np.array([", ".join(map(_name, orbit)) for orbit in orbits]),
        "decay_rates": matrix @ rates,
        "decay_rate_stds": np.sqrt(variances),
    }


def _orbits(model: Model, layer: IdealLayer) -> list[Orbit]:
    """Return the orbit of each Pauli that lies on the qubits of an error."""
    found: dict[frozenset[Factors], Orbit] = {}
    for qubits in dict.fromkeys(tuple(sorted(dissipator.qubits)) for dissipator in model.dissipators):
        for letters in product((1, 2, 3), repeat=len(qubits)):
            orbit = layer.orbit(tuple(zip(qubits, letters, strict=True)))
            found.setdefault(frozenset(orbit), orbit)
    return list(found.values())


def _decay_matrix(model: Model, orbits: list[Orbit]) -> csr_array:
    errors = [pauli_of(dissipator) or () for dissipator in model.dissipators]
    errors_on: dict[int, list[int]] = defaultdict(list)
    for index, error in enumerate(errors):
        for qubit, _ in error:
            errors_on[qubit].append(index)
    matrix = dok_array((len(orbits), len(errors)))
    for row, orbit in enumerate(orbits):
        for index in {index for pauli in orbit for qubit, _ in pauli for index in errors_on[qubit]}:
            if flipped := sum(anticommute(pauli, errors[index]) for pauli in orbit):
                matrix[row, index] = 2 * flipped / len(orbit)
    return csr_array(matrix)


def _name(pauli: Factors) -> str:
    return " ".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in pauli)
