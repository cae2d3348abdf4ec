"""Circuits as Qiskit 2 writes them, opened into a plain list of gates, delays and barriers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, BoxOp, CircuitInstruction, Delay, ForLoopOp, Gate, ParameterExpression
from qiskit.circuit.classical.expr import Expr
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspileLayout

from ..model.limits import check_limit
from .timing import MARKER, box_markers, stretch_marker

Placed = tuple[Any, list[int]]

MAX_OPENED = 2_000_000
_STANDARD = get_standard_gate_name_mapping()
# Angles with no symmetry, at which a gate from a file is compared with Qiskit's gate of that name.
_PROBE = 0.7310585


def plain_circuit(circuit: QuantumCircuit, what: str) -> QuantumCircuit:
    """Return the circuit on numbered qubits, with no box, loop, stretch or classical bit.

    A box becomes its contents between two barriers, and loses its annotations. A stretch becomes a
    marker, whose length is found once the gates' durations are known.

    Args:
        what: What errors call the circuit.
    """
    plain = QuantumCircuit(circuit.num_qubits, global_phase=circuit.global_phase)
    for operation, qubits in _opened(circuit, range(circuit.num_qubits), what):
        plain.append(operation, qubits, copy=False)
        if len(plain.data) > max(MAX_OPENED, len(circuit.data)):
            check_limit(len(plain.data), MAX_OPENED, f"or more gates in the {what}'s loops")
    return plain


@dataclass(frozen=True, eq=False)
class Laid:
    """A plain circuit as a model sees it.

    Attributes:
        qubits: The physical qubit behind each of its qubits, if a transpiler has fixed them.
        notes: What the user must know of it.
    """

    circuit: QuantumCircuit
    qubits: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()


def for_model(plain: QuantumCircuit, layout: TranspileLayout | None, width: int, what: str) -> Laid:
    """Return a transpiled circuit on its own qubits, if the model spans those and not the device."""
    own = [] if layout is None else layout.initial_index_layout(filter_ancillas=True)
    if len(own) != width or own == list(range(plain.num_qubits)):
        return Laid(plain)
    if width < plain.num_qubits:
        return Laid(_narrowed(plain, own, what), tuple(own))
    note = (
        f"The {what} was transpiled with the layout {own}. The model's terms are taken to name the physical "
        "qubits, not the qubits of the circuit before it was transpiled."
    )
    return Laid(plain, notes=(note,))


def _narrowed(plain: QuantumCircuit, qubits: Sequence[int], what: str) -> QuantumCircuit:
    place = {physical: qubit for qubit, physical in enumerate(qubits)}
    narrow = QuantumCircuit(len(qubits), global_phase=plain.global_phase)
    for item in plain.data:
        used = [plain.find_bit(qubit).index for qubit in item.qubits]
        kept = [place[qubit] for qubit in used if qubit in place]
        if len(kept) == len(used):
            narrow.append(item.operation, kept, copy=False)
        elif item.name == "barrier" and kept:
            narrow.barrier(kept)
        elif item.name not in ("barrier", "delay", MARKER):
            raise ValueError(
                f"The transpiled {what} has {item.name!r} on the qubits {used}, outside its own qubits "
                f"{list(qubits)}. Give the circuit as it was before transpiling, with backend=."
            )
    return narrow


def _opened(circuit: QuantumCircuit, qubits: Sequence[int], what: str) -> Iterator[Placed]:
    index = dict(zip(circuit.qubits, qubits, strict=True))
    for item in circuit.data:
        operation, own = item.operation, [index[qubit] for qubit in item.qubits]
        if item.is_standard_gate():
            yield operation, own
        elif isinstance(operation, BoxOp):
            yield from _box(operation, own, what)
        elif isinstance(operation, ForLoopOp):
            yield from _loop(operation, own, what)
        elif item.clbits or item.is_control_flow() or item.name in ("store", "break_loop", "continue_loop"):
            raise ValueError(
                f"The {what} contains {item.name!r}, but it must have no measurements, classical bits or "
                "control flow. The learner adds its own measurements: remove yours."
            )
        elif isinstance(operation, Delay) and isinstance(operation.duration, Expr):
            yield stretch_marker(operation.duration), own
        elif _is_namesake(item):
            yield from _namesake(operation, own, what)
        elif _must_open(operation):
            yield from _opened(operation.definition, own, what)
        else:
            yield operation, own


def _box(box: BoxOp, qubits: list[int], what: str) -> Iterator[Placed]:
    opening, closing = box_markers(box)
    yield Barrier(len(qubits)), qubits
    yield from ((marker, [qubit]) for marker in opening for qubit in qubits)
    yield from _opened(box.body, qubits, what)
    yield from ((marker, [qubit]) for marker in closing for qubit in qubits)
    yield Barrier(len(qubits)), qubits


def _loop(loop: ForLoopOp, qubits: list[int], what: str) -> Iterator[Placed]:
    values, counter, body = loop.params
    check_limit(len(values), MAX_OPENED, f"iterations of a loop in the {what}")
    for value in values:
        turn = body if counter is None else body.assign_parameters({counter: value}, strict=False)
        yield from _opened(turn, qubits, what)


def definition_of(operation: Any) -> QuantumCircuit | None:
    """Return an operation's circuit, or None if it has none, or none until its parameters are numbers."""
    try:
        return getattr(operation, "definition", None)
    except (TypeError, ValueError, RuntimeError, QiskitError):
        if not any(isinstance(value, ParameterExpression) for value in getattr(operation, "params", ())):
            raise
        operation.definition = None  # It may have kept the part that it had written by then.
        return None


def _must_open(operation: Any) -> bool:
    """Tell whether a sub-circuit hides a delay, which must be put on the grid, a box or a namesake."""
    from_library = str(type(operation).__module__).startswith(("qiskit.circuit.library", "qiskit_aer"))
    if from_library or operation.name == "quantum_channel" or definition_of(operation) is None:
        return False
    return any(
        item.name == "delay" or item.is_control_flow() or _is_namesake(item) or _must_open(item.operation)
        for item in operation.definition.data
        if not item.is_standard_gate()
    )


def _is_namesake(item: CircuitInstruction) -> bool:
    """Aer and the transpiler go by a gate's name, so one that only shares it would run as another."""
    standard = _STANDARD.get(item.name)
    is_gate = isinstance(item.operation, Gate)
    return is_gate and standard is not None and not isinstance(item.operation, standard.base_class)


def _namesake(gate: Gate, qubits: list[int], what: str) -> Iterator[Placed]:
    """OpenQASM files define ecr, rzz and others anew. They become Qiskit's gates again."""
    standard = _STANDARD[gate.name]
    if gate.definition is None:
        raise ValueError(
            f"The {what} has an opaque gate named {gate.name!r}, which is not Qiskit's. Load OpenQASM 2 with "
            "custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS, or use OpenQASM 3 or QPY."
        )
    same_shape = (gate.num_qubits, len(gate.params)) == (standard.num_qubits, len(standard.params))
    if same_shape and isinstance(standard, Gate) and _acts_alike(gate, standard.base_class(*gate.params)):
        yield standard.base_class(*gate.params), qubits
    else:
        yield from _opened(gate.definition, qubits, what)


def _acts_alike(first: Gate, second: Gate) -> bool:
    expressions = [value for value in first.params if isinstance(value, ParameterExpression)]
    free = {parameter: _PROBE for value in expressions for parameter in value.parameters}
    try:
        one, other = (
            Operator(_alone(gate).assign_parameters(free, strict=False)) for gate in (first, second)
        )
    except (QiskitError, TypeError):
        return False
    return bool(one.equiv(other))


def _alone(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit
