"""A circuit's boxes, opened into their contents between two barriers, and closed again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, BoxOp, Delay
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target

from ..evolutions.idle import SECONDS
from .timeline import Timeline

_LABEL = "hamlearn box "
_TWIRL = "samplomatic.twirl"


class Box(NamedTuple):
    operation: BoxOp
    clbits: tuple[Any, ...]


def opened(dag: DAGCircuit, target: Target | None) -> tuple[DAGCircuit, list[Box]]:
    """Return the circuit with no box, and its boxes. One of a fixed duration begins with delays."""
    boxes: list[Box] = []
    if "box" not in dag.count_ops(recurse=False):
        return dag, boxes
    circuit = dag_to_circuit(dag)
    plain = circuit.copy_empty_like()
    _add(plain, circuit, circuit.qubits, circuit.clbits, boxes, target)
    return circuit_to_dag(plain), boxes


def closed(dag: DAGCircuit, boxes: Sequence[Box]) -> DAGCircuit:
    """Undo `opened`. Whatever now stands between a box's barriers is its content."""
    if not boxes:
        return dag
    plain = dag_to_circuit(dag)
    whole = plain.copy_empty_like()
    bodies: dict[int, QuantumCircuit] = {}
    within = {qubit: [whole] for qubit in plain.qubits}
    for item in plain.data:
        if item.name != "barrier" or not (item.label or "").startswith(_LABEL):
            (within[item.qubits[0]][-1] if item.qubits else whole).append(item)
            continue
        box, clbits = boxes[number := int(item.label.removeprefix(_LABEL))]
        if number not in bodies:
            bodies[number] = QuantumCircuit(list(item.qubits), list(clbits))
            for qubit in item.qubits:
                within[qubit].append(bodies[number])
            continue
        for qubit in item.qubits:
            within[qubit].pop()
        rebuilt = BoxOp(bodies[number], box.duration, box.unit, box.label, box.annotations)
        within[item.qubits[0]][-1].append(rebuilt, item.qubits, clbits)
    return circuit_to_dag(whole)


def are_twirled(boxes: Sequence[Box]) -> bool:
    return any(note.namespace.startswith(_TWIRL) for box in boxes for note in box.operation.annotations)


def _add(
    plain: QuantumCircuit,
    part: QuantumCircuit,
    qubits: Sequence[Any],
    clbits: Sequence[Any],
    boxes: list[Box],
    target: Target | None,
) -> None:
    outer = dict(zip([*part.qubits, *part.clbits], [*qubits, *clbits], strict=True))
    for item in part.data:
        own, bits = tuple(outer[q] for q in item.qubits), tuple(outer[c] for c in item.clbits)
        if not isinstance(box := item.operation, BoxOp):
            plain.append(item.replace(qubits=own, clbits=bits))
        elif own:
            marker = Barrier(len(own), label=f"{_LABEL}{len(boxes)}")
            boxes.append(Box(box, bits))
            content = plain.copy_empty_like()
            content.global_phase = box.body.global_phase
            _add(content, box.body, own, bits, boxes, target)
            plain.append(marker, own)
            for qubit in own if (padding := _padding(box, content, target)) else ():
                plain.append(padding, [qubit])
            plain.compose(content, inplace=True, inline_captures=True)
            plain.append(marker, own)


def _padding(box: BoxOp, content: QuantumCircuit, target: Target | None) -> Delay | None:
    if box.duration is None:
        return None
    if box.unit == "expr" or target is None or not target.dt:
        raise ValueError("A box's duration must be a number, and needs a target with a sample time dt.")
    ticks = round(box.duration if box.unit == "dt" else box.duration * SECONDS[box.unit] / target.dt)
    if (spare := ticks + Timeline(circuit_to_dag(content), target).start) < 0:
        raise ValueError(f"A box of {ticks} dt contains gates that take {ticks - spare} dt. Make it longer.")
    return Delay(spare, "dt") if spare else None
