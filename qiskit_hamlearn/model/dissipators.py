"""Local Lindblad terms with unknown rates."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, SparseObservable

from .limits import MAX_JUMP_WEIGHT, check_limit
from .numbers import plain_arguments
from .operators import pauli_sum


@dataclass(frozen=True, eq=False, init=False)
class Dissipator:
    """dρ/dt ∋ γ (L ρ L† − ½{L†L, ρ}), with an unknown rate 0 ≤ γ ≤ bound.

    Args:
        jump: L, as a matrix or a Qiskit operator on `qubits`, the first of them least significant.
        qubits: Where L acts.
        bound: The largest plausible rate, per unit of time.
        name: What results call it.
    """

    jump: NDArray[np.complex128]
    qubits: tuple[int, ...]
    bound: float
    name: str

    @plain_arguments
    def __init__(self, jump: Any, qubits: Sequence[int], *, bound: float, name: str = "jump") -> None:
        places = tuple(operator.index(qubit) for qubit in qubits)
        if not places or min(places) < 0 or len(set(places)) != len(places):
            raise ValueError(f"A dissipator needs distinct qubits, numbered from 0. Got {places}.")
        check_limit(len(places), MAX_JUMP_WEIGHT, "qubits in one jump operator")
        if isinstance(jump, SparseObservable) or hasattr(jump, "full"):  # the second is QuTiP's
            jump = pauli_sum(jump)
        matrix = np.array(jump.to_matrix() if hasattr(jump, "to_matrix") else jump, dtype=complex)
        size = 2 ** len(places)
        if matrix.shape != (size, size):
            raise ValueError(f"A jump operator on qubits {places} is {size}×{size}. Got {matrix.shape}.")
        if not np.isfinite(matrix).all() or np.allclose(matrix, matrix[0, 0] * np.eye(size), atol=0):
            raise ValueError("A jump operator must be finite, and not a multiple of the identity.")
        if not (math.isfinite(bound) and bound > 0):
            raise ValueError(f"The bound on a rate must be positive and finite. Got {bound}.")
        matrix.setflags(write=False)
        vars(self).update(jump=matrix, qubits=places, bound=float(bound), name=str(name))

    @classmethod
    def relaxation(cls, qubit: int, *, bound: float) -> Dissipator:
        """Decay from |1⟩ to |0⟩, at the rate 1/T1."""
        return cls([[0, 1], [0, 0]], [qubit], bound=bound, name="relaxation")

    @classmethod
    def dephasing(cls, qubit: int, *, bound: float) -> Dissipator:
        """Pure dephasing, L = Z/√2, at the rate 1/Tφ = 1/T2 − 1/(2 T1)."""
        return cls(np.diag([1, -1]) / math.sqrt(2), [qubit], bound=bound, name="dephasing")

    @classmethod
    def pauli(cls, label: str, qubits: Sequence[int], *, bound: float) -> Dissipator:
        """Pauli noise, γ (P ρ P − ρ). The rightmost letter acts on the first of `qubits`."""
        if len(label) != len(qubits) or set(label) - set("IXYZ"):
            raise ValueError(f"Pauli noise needs one of I, X, Y, Z for each of {qubits}. Got {label!r}.")
        check_limit(len(label), MAX_JUMP_WEIGHT, "qubits in one jump operator")
        return cls(Pauli(label), qubits, bound=bound, name=f"pauli {label}")

    def __str__(self) -> str:
        return f"{self.name} on qubit{'s' * (len(self.qubits) > 1)} {', '.join(map(str, self.qubits))}"

    def __repr__(self) -> str:
        return f"<Dissipator: {self}>"


def action_of(dissipator: Dissipator) -> tuple[tuple[int, ...], bytes]:
    """Return what two dissipators share if they act alike, whatever their names, bounds and signs of zero."""
    return dissipator.qubits, (dissipator.jump + 0.0).tobytes()
