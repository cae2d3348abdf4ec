"""The size of a plan's largest circuit."""

from __future__ import annotations

from collections.abc import Mapping

from qiskit import QuantumCircuit

from ..experiment.plan import Size
from ..experiment.settings import Body
from .cycles import cycle_of, inside


def largest_size(bodies: list[Body], sweeps: Mapping[Body, QuantumCircuit]) -> Size:
    """Return the greatest depth and the most two-qubit gates among the circuits of these bodies."""
    sizes = []
    for body in bodies:
        sweep, more = sweeps[cycle_of(body)], body.sequence.repeats - 1
        (depth, gates), (own_depth, own_gates) = _size(sweep), _size(inside(sweep)) if more else (0, 0)
        sizes.append(Size(depth + more * own_depth, gates + more * own_gates))
    return Size(*map(max, zip(*sizes, strict=True)))


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    """Count the instructions on two qubits that are no barriers."""
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)


def _size(circuit: QuantumCircuit) -> Size:
    return Size(circuit.depth(), two_qubit_gates(circuit))
