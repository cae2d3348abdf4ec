"""From the rates λ of Pauli errors to what can be learned of them.

A Pauli P decays by Γ_P = 2 Σ λ_E in each layer, over the errors E that anticommute with it. Its fidelity
is exp(−Γ_P). What a repeated layer shows is the mean of Γ over P, U P U†, ….
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array, dok_array

from ...model.model import Model
from ...model.paulis import LETTERS, Factors, anticommute
from ...predictors.dynamics import RATES, Dynamics, selection
from ..ideal_layer import IdealLayer, error_classes, has_pauli_noise, pauli_of
from ..layout import Mask
from .base import ByBlock, Effect, Scene, Status, Sums

DECAY_RATES = "decay_rates"

Orbit = tuple[Factors, ...]


class SharedRates(Effect):
    """The errors of one class have one rate, which is the parameter of the first. The others are unused."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.classes = error_classes(scene.model, IdealLayer(scene.model, scene.process))
        self.leader = np.zeros(len(scene.model.dissipators), dtype=np.int64)
        for members in self.classes:
            self.leader[members] = members[0]

    @staticmethod
    def status(scene: Scene) -> Status:
        """Other gates between the copies would move the errors into other classes."""
        noisy = scene.process.in_layers and any(map(pauli_of, scene.model.dissipators))
        return "on" if noisy and scene.only_pauli_gates else "off"

    def dress(self, dynamics: Dynamics) -> Dynamics:
        ties = (
            tie._replace(matrix=selection(self.leader)) if tie.block == RATES else tie
            for tie in dynamics.ties
        )
        return replace(dynamics, ties=tuple(ties))

    def unused(self) -> Mapping[str, Mask]:
        return {RATES: self.leader != np.arange(len(self.leader))}

    def sums(self, values: ByBlock) -> Mapping[str, Sums]:
        if not self._orbits:
            return {}
        to_members = selection(self.leader)
        to_members.resize(len(self.leader), len(self.leader))
        return {DECAY_RATES: {RATES: csr_array(_decay_matrix(self.scene.model, self._orbits) @ to_members)}}

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        """Give each error its class's rate. Its error bar takes in that the class may share it in any way.

        If k errors share their sum kλ at random, each scatters by λ √((k − 1)/(k + 1)).
        """
        sizes = np.bincount(self.leader)[self.leader]
        rates = values[RATES][self.leader]
        errors = np.hypot(stds[RATES][self.leader], rates * np.sqrt((sizes - 1) / (sizes + 1)))
        fields: dict[str, Any] = {"rates": rates, "rate_stds": errors}
        if self._orbits:
            fields["decay_paulis"] = np.array([", ".join(map(_name, orbit)) for orbit in self._orbits])
            fields |= {DECAY_RATES: values[DECAY_RATES], "decay_rate_stds": stds[DECAY_RATES]}
        return fields

    @cached_property
    def _orbits(self) -> list[Orbit]:
        model, process = self.scene.model, self.scene.process
        return _orbits(model, IdealLayer(model, process)) if has_pauli_noise(model, process) else []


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
