"""Local Lindblad terms with unknown rates."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, SparseObservable

from .limits import MAX_JUMP_WEIGHT, MAX_RATE, check_limit
from .numbers import plain_arguments
from .operators import pauli_sum


@dataclass(frozen=True, eq=False, init=False)
class Dissipator:
    """A term of the Lindblad equation with a known jump operator L and an unknown rate γ.

    dρ/dt = … + γ (L ρ L† − ½{L†L, ρ}), with 0 ≤ γ ≤ bound

    Give it to a `Model` in `dissipators=`. The fit returns the rates as `result.data.rates`.

    Args:
        jump: L, as a matrix or as an operator of Qiskit or QuTiP. Its qubit 0 is the first of `qubits`.
        qubits: The model's qubits on which L acts.
        bound: The largest plausible rate, per unit of time.
        name: The name under which results show it.

    Attributes:
        jump: L as a NumPy matrix.
        qubits: Its qubits.
        bound: The bound on its rate.
        name: Its name.

    Example:
        >>> from qiskit_hamlearn import Dissipator, Model
        >>> heating = Dissipator([[0, 0], [1, 0]], [0], bound=0.1, name="heating")
        >>> Model(["Z"], bound=1, dissipators=[heating]).dissipators
        (<Dissipator: heating on qubit 0>,)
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
        if bound > MAX_RATE:
            raise ValueError(
                f"The bound {bound:g} on a rate exceeds the limit of {MAX_RATE:g}. Use another unit of time."
            )
        matrix.setflags(write=False)
        vars(self).update(jump=matrix, qubits=places, bound=float(bound), name=str(name))

    @classmethod
    def relaxation(cls, qubit: int, *, bound: float) -> Dissipator:
        """Return the decay of one qubit from |1⟩ to |0⟩.

        L = |0⟩⟨1|, with γ = 1/T1

        Args:
            qubit: The model's qubit.
            bound: The largest plausible rate, per unit of time.

        Returns:
            A `Dissipator` named `"relaxation"`.

        Example:
            >>> from qiskit_hamlearn import Dissipator
            >>> Dissipator.relaxation(2, bound=0.1)
            <Dissipator: relaxation on qubit 2>
        """
        return cls([[0, 1], [0, 0]], [qubit], bound=bound, name="relaxation")

    @classmethod
    def dephasing(cls, qubit: int, *, bound: float) -> Dissipator:
        """Return the pure dephasing of one qubit.

        L = Z/√2, with γ = 1/T2 − 1/(2 T1)

        Args:
            qubit: The model's qubit.
            bound: The largest plausible rate, per unit of time.

        Returns:
            A `Dissipator` named `"dephasing"`.

        Example:
            >>> from qiskit_hamlearn import Dissipator
            >>> Dissipator.dephasing(0, bound=0.1)
            <Dissipator: dephasing on qubit 0>
        """
        return cls(np.diag([1, -1]) / math.sqrt(2), [qubit], bound=bound, name="dephasing")

    @classmethod
    def pauli(cls, label: str, qubits: Sequence[int], *, bound: float) -> Dissipator:
        """Return a Pauli error P that occurs at the rate γ.

        dρ/dt = … + γ (P ρ P − ρ)

        Args:
            label: One letter of P for each of `qubits`. The rightmost letter acts on the first of them.
            qubits: The model's qubits on which P acts.
            bound: The largest plausible rate, per unit of time.

        Returns:
            A `Dissipator` named after its label.

        Example:
            >>> from qiskit_hamlearn import Dissipator
            >>> Dissipator.pauli("XZ", [0, 1], bound=0.01)  # Z on qubit 0 and X on qubit 1
            <Dissipator: pauli XZ on qubits 0, 1>
        """
        if len(label) != len(qubits) or set(label) - set("IXYZ"):
            raise ValueError(f"Pauli noise needs one of I, X, Y, Z for each of {qubits}. Got {label!r}.")
        check_limit(len(label), MAX_JUMP_WEIGHT, "qubits in one jump operator")
        return cls(Pauli(label), qubits, bound=bound, name=f"pauli {label}")

    def __str__(self) -> str:
        return f"{self.name} on qubit{'s' * (len(self.qubits) > 1)} {', '.join(map(str, self.qubits))}"

    def __repr__(self) -> str:
        return f"<Dissipator: {self}>"


def pauli_name(dissipator: Dissipator, qubits: Sequence[int]) -> str | None:
    """Name a Pauli error on several qubits as 'pauli Z0 X1', since its label runs against their order."""
    if not re.fullmatch(rf"pauli [XYZ]{{{len(qubits)}}}", dissipator.name) or len(qubits) < 2:
        return None
    factors = zip(reversed(dissipator.name), qubits, strict=False)
    return " ".join(["pauli", *(f"{letter}{qubit}" for letter, qubit in factors)])


def action_of(dissipator: Dissipator) -> tuple[tuple[int, ...], bytes]:
    """Return what two dissipators share if they act alike, whatever their names, bounds and signs of zero."""
    return dissipator.qubits, (dissipator.jump + 0.0).tobytes()
