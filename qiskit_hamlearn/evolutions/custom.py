"""Black boxes that users write themselves: a circuit with a time parameter, or a function of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.quantum_info import SparsePauliOp

from .base import Evolution
from .idle import SECONDS, delay_grid, snap_to_grid


@dataclass(frozen=True, eq=False)
class CircuitEvolution(Evolution):
    """A circuit whose one parameter is the time.

    Attributes:
        grid: The step and the least value of the time, where it is the length of a delay.
    """

    template: QuantumCircuit
    num_qubits: int
    grid: tuple[float, float] | None = None

    def circuit(self, time: float) -> QuantumCircuit:
        whole = self._delay_unit() == "dt"
        return self.template.assign_parameters([round(time) if whole else float(time)])

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return snap_to_grid(times, *self.grid) if self.grid else super().snap(times)

    def process(self) -> dict[str, Any]:
        return {"unit": "s"} if self._delay_unit() == "s" else {}

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        unit = self._delay_unit()
        if unit is None or backend is None or not backend.target.dt:
            return replace(self, grid=(1, 1) if unit == "dt" else None)
        sample = 1 if unit == "dt" else backend.target.dt / SECONDS[unit]
        step, least = delay_grid(backend.target)
        return replace(self, grid=(step * sample, least * sample))

    def _delay_unit(self) -> str | None:
        time = self.template.parameters[0]
        delays = (item.operation for item in self.template.data if item.name == "delay")
        return next((d.unit for d in delays if isinstance(d, Delay) and d.params[0] == time), None)


@dataclass(frozen=True, eq=False)
class CallableEvolution(Evolution):
    """A function from a time to a circuit. It is called at the planned times only."""

    function: Callable[[float], QuantumCircuit]
    num_qubits: int = 0

    def circuit(self, time: float) -> QuantumCircuit:
        circuit = self.function(float(time))
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"The evolution must return a QuantumCircuit. At time {time:.6g} it returned "
                f"{type(circuit).__name__}."
            )
        check_width(self.num_qubits, circuit.num_qubits)
        if circuit.parameters:
            raise ValueError(
                f"The evolution's circuit has the spare parameters {_names(circuit)}. Bind them all."
            )
        return _quantum_part(circuit)

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        return replace(self, num_qubits=num_qubits)


def as_evolution(box: Any) -> Evolution:
    """Return any of the accepted black boxes as an `Evolution`."""
    if isinstance(box, Evolution):
        return box
    if isinstance(box, QuantumCircuit):
        template = _quantum_part(box)
        if not box.parameters:
            raise ValueError("The evolution's circuit has no Parameter. Give it exactly one: the time.")
        if box.num_parameters > 1:
            raise ValueError(
                f"The evolution's circuit has the parameters {_names(box)}, but only one, the time, "
                "may be free. Bind the spare parameters with assign_parameters."
            )
        return CircuitEvolution(template, box.num_qubits)
    if callable(box) and not isinstance(box, (type, SparsePauliOp)):
        return CallableEvolution(box)
    hint = " To simulate a Hamiltonian, wrap it in TrotterEvolution." * isinstance(box, SparsePauliOp)
    raise TypeError(
        "An evolution is one of the package's, a circuit whose one Parameter is the time, or a function "
        f"from a time to a circuit. Got {type(box).__name__}.{hint}"
    )


def check_width(model: int, evolution: int) -> None:
    """Refuse a model whose width is not the evolution's."""
    if model != evolution:
        raise ValueError(
            f"The model's terms span {model} qubits, but the evolution has {evolution}. "
            "Give each term one letter for each qubit, padded with 'I'."
        )


def _quantum_part(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy without the unused classical registers."""
    bare = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        if instruction.clbits or instruction.name == "store" or instruction.is_control_flow():
            raise ValueError(
                f"The evolution holds {instruction.name!r}, but it must have no measurements, classical "
                "bits or control flow. The learner adds its own measurements: remove yours."
            )
        bare.append(instruction)
    return bare


def _names(circuit: QuantumCircuit) -> str:
    names = [repr(parameter.name) for parameter in circuit.parameters]
    return ", ".join(names[:5] + ["…"] * (len(names) > 5))
