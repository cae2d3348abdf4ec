"""Circuits as flat lists of simple operations, and one-qubit gates over a whole sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    ControlFlowOp,
    Gate,
    Instruction,
    Operation,
    Parameter,
    ParameterExpression,
)
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.transpiler import TranspilerError

Matrices = NDArray[np.complex128]
Columns = Mapping[Parameter, NDArray[np.float64]]

_MAX_DENSE_QUBITS = 12


@dataclass(frozen=True, eq=False)
class Step:
    """An operation on numbered qubits and classical bits."""

    operation: Any
    qubits: tuple[int, ...]
    clbits: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        """The operation's name."""
        return str(self.operation.name)

    @property
    def is_gate(self) -> bool:
        """Whether the operation is unitary."""
        return isinstance(self.operation, Gate)

    @property
    def parameters(self) -> set[Parameter]:
        """The parameters that are still unbound."""
        values = self.operation.params
        return {p for v in values if isinstance(v, ParameterExpression) for p in v.parameters}


def flatten(
    circuit: QuantumCircuit,
    qubits: Sequence[int] | None = None,
    clbits: Sequence[int] | None = None,
) -> Iterator[Step]:
    """Yield the circuit's operations, opening composite ones until gates have a matrix."""
    qubit_of = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    clbit_of = dict(zip(circuit.clbits, clbits or range(circuit.num_clbits), strict=True))
    for item in circuit.data:
        step = Step(
            item.operation,
            tuple(qubit_of[bit] for bit in item.qubits),
            tuple(clbit_of[bit] for bit in item.clbits),
        )
        inner = None if item.is_standard_gate() else _contents(step.operation)
        if inner is not None:
            yield from flatten(inner, step.qubits, step.clbits)
        elif step.qubits:
            yield step


def _contents(operation: Operation) -> QuantumCircuit | None:
    if not isinstance(operation, Instruction):  # a Clifford or an annotated operation
        wrapper = QuantumCircuit(operation.num_qubits)
        wrapper.append(operation, wrapper.qubits)
        try:
            return transpile(
                wrapper, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
            )
        except TranspilerError as error:
            raise _opaque(getattr(operation, "base_op", operation).name) from error
    if isinstance(operation, ControlFlowOp) or operation.name in ("quantum_channel", "kraus"):
        return None
    # A device runs the product formula of a PauliEvolutionGate, not its exact matrix.
    dense = _has_matrix(operation) and not isinstance(operation, PauliEvolutionGate)
    if dense and (operation.num_qubits <= _MAX_DENSE_QUBITS or isinstance(operation, UnitaryGate)):
        return None
    try:
        return operation.definition
    except TypeError as error:
        if not operation.is_parameterized():
            raise
        operation.definition = None  # It may have kept the part that it had written by then.
        raise ValueError(
            f"Gate {operation.name!r} has no circuit until its parameters are numbers, so it cannot be "
            "swept. Bind them with assign_parameters first."
        ) from error


def _has_matrix(gate: Operation) -> bool:
    return isinstance(gate, Gate) and (
        hasattr(gate, "__array__") or type(gate).to_matrix is not Gate.to_matrix
    )


def require_matrix(step: Step) -> None:
    """Refuse a gate that says nothing of what it does."""
    if step.is_gate and not _has_matrix(step.operation):
        raise _opaque(step.name)


def _opaque(name: str) -> ValueError:
    return ValueError(
        f"Gate {name!r} is opaque: it has neither a matrix nor a definition. "
        "Give it a definition, or use a sampler that knows this gate."
    )


def bound_matrix(step: Step, values: Mapping[Parameter, float]) -> Matrices:
    """Return the gate's matrix at one binding."""
    gate = step.operation
    if step.parameters:
        gate = gate.copy()
        gate.params = [evaluate(value, values) for value in gate.params]
    return np.asarray(gate.to_matrix(), dtype=complex)


def evaluate(value: Any, values: Mapping[Parameter, float]) -> Any:
    """Return a number, or an expression at one binding."""
    if not isinstance(value, ParameterExpression):
        return value
    return float(value.bind({p: float(values[p]) for p in value.parameters}))


def swept_product(steps: Sequence[Step], columns: Columns, size: int) -> Matrices:
    """Return the product of one-qubit gates for each of `size` bindings: (size, 2, 2)."""
    product = np.eye(2, dtype=complex)
    for step in steps:
        product = _swept_matrix(step, columns) @ product
    return np.broadcast_to(product, (size, 2, 2))


def _swept_matrix(step: Step, columns: Columns) -> Matrices:
    parameters = list(step.parameters)
    if not parameters:
        return bound_matrix(step, {})
    angles = step.operation.params
    plain = all(isinstance(a, (Parameter, float, int)) for a in angles)
    if plain and step.name in _EULER_ANGLES:
        values = [columns[a] if isinstance(a, Parameter) else a for a in angles]
        return _euler(*np.broadcast_arrays(*_EULER_ANGLES[step.name](*values)))
    rows, inverse = distinct_rows(np.column_stack([columns[p] for p in parameters]))
    matrices = [bound_matrix(step, dict(zip(parameters, row, strict=True))) for row in rows]
    return np.array(matrices)[inverse]


# Up to a global phase, which no measurement sees.
_EULER_ANGLES: dict[str, Any] = {
    "u": lambda theta, phi, lam: (theta, phi, lam),
    "rx": lambda theta: (theta, -np.pi / 2, np.pi / 2),
    "ry": lambda theta: (theta, 0.0, 0.0),
    "rz": lambda lam: (0.0, 0.0, lam),
    "p": lambda lam: (0.0, 0.0, lam),
}


def _euler(*angles: NDArray[np.float64]) -> Matrices:
    theta, phi, lam = angles
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    left, right = np.exp(1j * phi), np.exp(1j * lam)
    return np.stack([cos, -right * sin, left * sin, left * right * cos], axis=-1).reshape(-1, 2, 2)


def distinct_rows(table: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return a table's distinct rows, and for each of its rows which one that is."""
    seen: dict[bytes, int] = {}
    inverse = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table], dtype=np.intp)
    return table[np.unique(inverse, return_index=True)[1]], inverse
