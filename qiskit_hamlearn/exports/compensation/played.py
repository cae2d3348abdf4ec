"""A layer with the corrections that belong to it, wherever in a circuit it runs."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import Target

from ...evolutions.splitting import Term
from ..known import KnownLayer
from ..layers import occurrences
from ..timeline import Timeline
from .angles import within_range


def own_corrections(
    layer: QuantumCircuit, qubits: Sequence[int], known: Sequence[KnownLayer], target: Target
) -> dict[Term, float]:
    """Return the φ of each exp(−iφP) that a virtual rotation or an rzz's angle adds, on the layer's qubits.

    Args:
        qubits: The physical qubit behind each of the layer's, rising.
    """
    physical = QuantumCircuit(max(qubits) + 1).compose(layer, qubits)
    timeline, place = Timeline(circuit_to_dag(physical), None), {p: q for q, p in enumerate(qubits)}
    corrections = {}
    for each in occurrences(timeline, known):
        for term, error in each.layer.errors.items():
            if not (place.keys() >= set(term.qubits) and each.cut(term.qubits, timeline)):
                continue
            own, gate = Term(term.letters, tuple(place[q] for q in term.qubits)), each.rzz_of(term)
            if term.letters == "Z":
                corrections[own] = -error.cancelled
            elif gate is not None:
                angle = float(gate.node.params[0])
                corrections[own] = (within_range(angle - 2 * error.cancelled, target) - angle) / 2
    return corrections
