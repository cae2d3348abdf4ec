"""A layer that is played with corrections, and learned against the gates that were intended."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate

from .layer import LayerEvolution, Stage, stages_of
from .splitting import Term


class CorrectedLayer(LayerEvolution):
    """Its deviations from the intended angles are what the corrections have left.

    Args:
        corrections: The φ of each exp(−iφP) that follows the gates: a qubit's Z, or the ZZ of an rzz.
        options: Those of `LayerEvolution`.
    """

    def __init__(self, intended: QuantumCircuit, corrections: Mapping[Term, float], **options: Any) -> None:
        played = intended.copy_empty_like()
        for item in intended.data:
            pair = Term("ZZ", tuple(sorted(intended.find_bit(qubit).index for qubit in item.qubits)))
            change = 2 * corrections.get(pair, 0.0)
            played.append(item.replace(operation=RZZGate(item.params[0] + change)) if change else item)
        for term, angle in corrections.items():
            if term.letters == "Z" and angle:
                played.rz(2 * angle, term.qubits[0])
        super().__init__(played, **options)
        self._stages = stages_of(intended)
        self._corrections = {term.label(self.num_qubits): angle for term, angle in corrections.items()}

    def _process(self, stages: list[Stage]) -> dict[str, Any]:
        return super()._process(stages) | {"corrections": self._corrections}
