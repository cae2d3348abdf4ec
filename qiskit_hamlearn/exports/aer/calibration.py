"""The device's own calibration, which stands in where no result covers a qubit or a gate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.transpiler import Target
from qiskit_aer.noise import depolarizing_error
from scipy.linalg import expm

from ...experiment.estimate import listing
from ...model.dissipators import Dissipator

Generator = NDArray[np.complex128]

# What is left out of a circuit on learned qubits is named once the calibration puts it at this probability.
_NOTABLE_ERROR = 0.005


def generator_of(jump: NDArray[np.complex128]) -> Generator:
    """Return L̄ ⊗ L − ½ 1 ⊗ L†L − ½ (L†L)ᵀ ⊗ 1."""
    one, loss = np.eye(len(jump)), jump.conj().T @ jump
    return np.asarray(np.kron(jump.conj(), jump) - (np.kron(one, loss) + np.kron(loss.T, one)) / 2, complex)


class Calibrated:
    """The errors that a target states. One that it does not state, or any with no target, counts as 0."""

    def __init__(self, target: Target | None) -> None:
        self._target = target
        self.num_qubits = 0 if target is None else target.num_qubits or 0

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        """Return a gate's average infidelity, or the probability of a wrong reading."""
        if self._target is None or name not in self._target:
            return 0.0
        return float(getattr(self._target[name].get(qubits), "error", None) or 0.0)

    def rates(self, qubit: int) -> tuple[float, float]:
        """Return 1/T1 and 1/Tφ. A T2 above 2 T1 counts as that."""
        listed = (self._target and self._target.qubit_properties) or ()
        own = listed[qubit] if qubit < len(listed) else None
        relaxation, decoherence = (1 / (getattr(own, name, None) or math.inf) for name in ("t1", "t2"))
        return relaxation, max(decoherence - relaxation / 2, 0.0)

    def decay(self, qubit: int) -> Generator:
        """Return the generator of a qubit's relaxation and dephasing, per second."""
        jumps = (kind(0, bound=1).jump for kind in (Dissipator.relaxation, Dissipator.dephasing))
        return np.tensordot(self.rates(qubit), [generator_of(jump) for jump in jumps], 1)

    def depolarizing(self, name: str, qubits: tuple[int, ...], decays: Sequence[Generator]) -> Any:
        """Return the instruction that brings a gate to its stated error, or None if its decay does that.

        Args:
            decays: The generator of each qubit's decay over the gate's duration, where it has one.
        """
        size = 2 ** len(qubits)
        # Process fidelities, of which a depolarizing channel of strength p leaves (1 − p) F + p / size².
        left = math.prod(np.trace(expm(decay)).real / 4 for decay in decays)
        stated = 1 - self.error(name, qubits) * (size + 1) / size
        if stated >= left or left <= size**-2:
            return None
        strength = min((left - stated) / (left - size**-2), 1.0)
        return depolarizing_error(strength, len(qubits)).to_instruction()


@dataclass
class Uncovered:
    """What some circuits use, and no result covers.

    Attributes:
        qubits, gates: Each one's name, and whether the calibration has given it errors.
        omitted: The calibration's probability of an error in the parts of a circuit that run without one,
            by kind and qubit, at its largest.
    """

    qubits: dict[int, bool] = field(default_factory=dict)
    gates: dict[str, bool] = field(default_factory=dict)
    omitted: dict[tuple[str, int], float] = field(default_factory=dict)

    def sentences(self) -> Iterator[str]:
        """Yield the warnings."""
        fates = {
            True: "The simulator uses the errors in the target's calibration there, which include no "
            "coherent ones.",
            False: "There is no calibration to use instead, so the simulator adds no errors there.",
        }
        for calibrated, fate in fates.items():
            qubits = [str(qubit) for qubit, has in sorted(self.qubits.items()) if has == calibrated]
            gates = [gate for gate, has in self.gates.items() if has == calibrated]
            parts = [f"the qubit{'s' * (len(qubits) > 1)} {listing(qubits)}"] if qubits else []
            parts += [f"the gate{'s' * (len(gates) > 1)} {listing(gates)}"] if gates else []
            if parts:
                yield (
                    f"No result covers {', or '.join(parts)}. {fate} Learn them too, or keep the circuit on "
                    "the learned qubits with initial_layout."
                )
        notable = sorted(key for key, chance in self.omitted.items() if chance > _NOTABLE_ERROR)
        for kind in dict.fromkeys(kind for kind, _ in notable):
            qubits = [str(qubit) for other, qubit in notable if other == kind]
            chance = min(max(value for (other, _), value in self.omitted.items() if other == kind), 1.0)
            yield (
                f"No result contains the errors of the {kind} of the qubit{'s' * (len(qubits) > 1)} "
                f"{listing(qubits)}, so the simulator leaves them out. The calibration puts them at up to "
                f"{chance:.1%} in one circuit."
            )
