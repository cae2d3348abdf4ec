"""Whether a black box does nothing at time 0, as exp(−iHt) must.

A rotation that does not grow with the time passes for a shift of the coefficients, even on exact gates. The
answer is only yes or no, and says nothing of the Hamiltonian.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from ..model.model import Model
from .base import Evolution
from .custom import CallableEvolution, CircuitEvolution

Matrix = NDArray[np.complex128]

# The time that stands for 0, and the angle that counts as none. Both are in radians at the model's bound, and
# far apart, so that a Hamiltonian is not taken for a constant rotation even if the bound is in a wrong unit.
_INSTANT = 1e-18
_NO_ANGLE = 1e-5
_FEW_QUBITS = 6  # whose whole unitary is multiplied out


def has_constant_rotations(evolution: Evolution, model: Model) -> bool:
    """Tell whether a user's gates may fail to add up to the identity at time 0. Noise does not count.

    On many qubits only Clifford gates are known to cancel, as those that change a rotation's axis do.
    """
    if not isinstance(evolution, (CircuitEvolution, CallableEvolution)):
        return False
    try:
        circuit = evolution.circuit(_INSTANT / float(model.magnitudes.max()))
    except Exception:  # A user's function need not be defined at a time that no plan has.
        return False
    width = circuit.num_qubits
    gates = [(matrix, qubits) for matrix, qubits in _gates(circuit, range(width)) if not _is_identity(matrix)]
    if width <= _FEW_QUBITS:
        total = Operator(np.eye(2**width))
        for matrix, qubits in gates:
            total = total.compose(matrix, qubits)
        return not _is_identity(total.data)
    clifford = identity = Clifford(QuantumCircuit(width))
    try:
        for matrix, qubits in gates:
            clifford = clifford.compose(_clifford(matrix.tobytes(), len(matrix)), qubits)
    except QiskitError:
        return True
    return bool(clifford != identity)


def _gates(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[tuple[Matrix, list[int]]]:
    """Yield the matrix and the qubits of each gate."""
    for item in circuit.data:
        own = [qubits[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.is_standard_gate():
            yield item.matrix, own
        elif item.name == "unitary":
            yield item.operation.to_matrix(), own
        elif item.name != "quantum_channel" and (definition := getattr(item.operation, "definition", None)):
            yield from _gates(definition, own)


@lru_cache(maxsize=64)
def _clifford(entries: bytes, size: int) -> Clifford:
    return Clifford.from_matrix(np.frombuffer(entries, dtype=complex).reshape(size, size))


def _is_identity(matrix: Matrix) -> bool:
    return bool(np.abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() < _NO_ANGLE)
