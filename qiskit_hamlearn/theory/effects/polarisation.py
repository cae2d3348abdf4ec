"""What relaxation in a layer has beyond Pauli noise: γ D[σ₋] = γ/4 (D[X] + D[Y]) + γ/2 (D[σ₋] − D[σ₊]).

The last part draws ⟨Z⟩ up by γ in each layer. A twirl removes it, so it stays out of the Pauli rates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ...predictors.dynamics import Dynamics, Generator
from ..ideal_layer import has_pauli_noise
from ..layout import Block, Unit
from .base import Effect, Scene, Status

POLARISATION = "polarisation"

_DOWN = np.array([[0, 1], [0, 0]], dtype=complex)


class Polarisation(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if has_pauli_noise(scene.model, scene.process) and not scene.under_control else "off"

    def blocks(self) -> Sequence[Block]:
        model = self.scene.model
        width = max(dissipator.bound for dissipator in model.dissipators)
        return [Block(POLARISATION, model.num_qubits, width, unit=Unit.RATE)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        width = dynamics.model.num_qubits
        jumps = [Generator((qubit,), jumps=(jump,)) for jump in (_DOWN, _DOWN.T) for qubit in range(width)]
        halves = csr_array(vstack([eye_array(width), -eye_array(width)]) / 2)
        dynamics, indices = dynamics.with_generators(POLARISATION, jumps, halves)
        stages = list(dynamics.stages)
        noisy = len(dynamics.process.stages)
        stages[noisy] = {**stages[noisy], **dict.fromkeys(indices, 1.0)}
        return replace(dynamics, stages=tuple(stages))
