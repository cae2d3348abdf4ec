"""Thermal states as the black box."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from .base import Evolution
from .inverse import inverse


class GibbsStates(Evolution):
    """A source of thermal states, which takes the place of an evolution in a PUB.

    ρ(β) = exp(−βH) / Tr exp(−βH)

    Coefficients are in the inverse of β's unit, and the times of plans and records are values of β. The model
    may not have dissipators or signals.

    To tell gate noise from a higher temperature, the methods `"fit"` and `"chebyshev"` also run the circuit
    together with its inverse, which is built gate by gate. Without a backend, that needs standard gates or
    `UnitaryGate` objects. A circuit with a reset, an `initialize` or a noise channel has no inverse. With a
    backend, `data.bias` then bounds the effect of the calibrated gate errors. **Without one, noisy gates
    shrink the coefficients with no warning.**

    Args:
        prepare: A function from β > 0 to a circuit without measurements or parameters. Started from |0…0⟩,
            the circuit leaves the thermal state on its first qubits, as many as the model has. Any further
            qubits are ancillas, and are not measured. With a backend, the circuit must fit the coupling map
            without swaps, so route it yourself. A circuit that was transpiled for that backend runs on the
            physical qubits that it has at the largest β, and its first qubits are those from before
            transpiling.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, GibbsStates, HamiltonianLearner, Model, thermal_states
        >>> hidden = SparsePauliOp(["ZZ", "IX", "XI"], [0.5, -0.7, 0.3])
        >>> pub = GibbsStates(thermal_states(hidden)), Model(hidden, bound=1)
        >>> result = HamiltonianLearner(AerMPSSampler(seed=1), seed=1).run([pub], shots=100_000).result()[0]
        >>> print(result.data.coeffs.round(1))
        [ 0.5 -0.7  0.3]
    """

    def __init__(self, prepare: Callable[[float], QuantumCircuit]) -> None:
        if not callable(prepare) or isinstance(prepare, SparsePauliOp):
            raise TypeError(
                f"GibbsStates takes a function from beta to a QuantumCircuit. "
                f"Got a {type(prepare).__name__}. For a known Hamiltonian, write "
                "GibbsStates(thermal_states(hamiltonian))."
            )
        self.source = prepare
        self._device: Any = None
        self._circuits: dict[float, QuantumCircuit] = {}
        self._inverses: dict[float, QuantumCircuit | None] = {}
        # Only the model can tell the system from the ancillas.
        self.num_qubits = 0

    def process(self) -> dict[str, Any]:
        return {"kind": "gibbs"}

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> GibbsStates:
        bound = copy.copy(self)
        bound.num_qubits = num_qubits
        bound._device = backend
        bound._circuits, bound._inverses = {}, {}
        return bound

    def reversible(self, time: float) -> bool:
        return self._inverse(time) is not None

    def circuit(self, time: float) -> QuantumCircuit:
        """Return the preparation at β = `time`, or for a negative one its inverse at −β."""
        if time < 0:
            if (undone := self._inverse(-time)) is None:
                raise ValueError(
                    f"The run was planned with the inverse of prepare({-time:.4g}), but it has none."
                )
            return undone
        # An inverse must undo the very same circuit, so `prepare` is asked once for each β.
        if time not in self._circuits:
            self._circuits[time] = self._prepared(time)
        return self._circuits[time]

    def _inverse(self, time: float) -> QuantumCircuit | None:
        if time not in self._inverses:
            self._inverses[time] = inverse(self.circuit(time), compiled=self._device is not None)
        return self._inverses[time]

    def _prepared(self, time: float) -> QuantumCircuit:
        circuit = self.source(float(time))
        call = f"prepare({time:.4g})"
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"{call} returned a {type(circuit).__name__}, but it must return a QuantumCircuit."
            )
        if circuit.num_qubits < self.num_qubits:
            raise ValueError(
                f"{call} has {circuit.num_qubits} qubits, but the model's terms span {self.num_qubits}. "
                "The circuit needs all of the model's qubits first, and then any ancillas."
            )
        if circuit.parameters:
            names = ", ".join(parameter.name for parameter in circuit.parameters[:5])
            raise ValueError(f"{call} has spare parameters ({names}). Assign them numbers.")
        if any(instruction.clbits for instruction in circuit.data):
            raise ValueError(
                f"{call} has measurements or classical control. Leave them out: the learner adds its own, "
                "and an ancilla that is never read has the same effect as one that is."
            )
        # A transpiler may leave a qubit on another wire, even with no coupling map, as it drops swaps.
        wires, layout, physical = list(range(circuit.num_qubits)), circuit.layout, None
        if layout is not None and len(layout.initial_index_layout(filter_ancillas=True)) >= self.num_qubits:
            wires = layout.final_index_layout(filter_ancillas=False)
            physical = tuple(wires) if _is_laid_on(circuit, self._device) else None
        place = {circuit.qubits[wire]: qubit for qubit, wire in enumerate(wires)}
        # Classical registers that nothing uses would clash with the learner's.
        bare = QuantumCircuit(circuit.num_qubits, metadata={"physical_qubits": physical})
        for instruction in circuit.data:
            bare.append(instruction.operation, [place[qubit] for qubit in instruction.qubits], copy=False)
        return bare


def _is_laid_on(circuit: QuantumCircuit, backend: Any) -> bool:
    """Tell whether a circuit spans the device, and has only two-qubit gates that the device has there."""
    if backend is None or circuit.num_qubits != backend.target.num_qubits:
        return False
    return all(
        backend.target.instruction_supported(item.name, tuple(circuit.find_bit(q).index for q in item.qubits))
        for item in circuit.data
        if len(item.qubits) == 2 and item.name != "barrier"
    )
