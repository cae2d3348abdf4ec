"""The transpiler pass that cancels learned coherent errors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Operation
from qiskit.circuit.library import RZGate, RZZGate, XGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManager, PropertySet, Target, TransformationPass

from ...evolutions.idle import delay_grid
from ...model.origin import chip_name
from ...model.targets import device_of
from ..boxes import are_twirled, closed, opened
from ..devices import check_target
from ..known import joined, known_layer
from ..layers import occurrences
from ..learned import IdleErrors, Learned, device_names, idle_errors, sorted_results
from ..paulis import term_name
from ..timeline import Gap, Timeline
from ..trotter import known_gates
from .account import Account, blind_spots
from .angles import Angles, find_sites, is_harmless
from .echoes import add_echoes
from .ledger import Echoes, Error, Ledger
from .memory import KEY, Edit, Memory, intended_of

# Radians that are not worth a gate or a mention.
_NEGLIGIBLE = 1e-7
# An echo changes the phases on all of its qubit's edges, and may push one out of its gate's range.
_ROUNDS = 3
_TWIRLED = (
    "The circuit has twirled boxes. A twirl turns coherent errors into Pauli noise, and a correction outside "
    "it would be a new error. So only the angles of rzz gates are corrected."
)


class CompensateErrors(TransformationPass):
    """Cancels learned Z and ZZ errors in a circuit that is already transpiled, and keeps its duration.

    Z errors get virtual rotations. ZZ errors change the angle of a gate nearby where there is one, and else
    get echoes in the delays. Values within their error bars are not corrected.

    The circuit starts in |0…0⟩. Unless it is scheduled, its gates come as late as they can, and the pass
    writes that timing out as delays. Run no pass after it that moves gates or fills delays.

    The compensated circuit remembers what was intended. `layer_pubs` of it measures what is left, and with
    those results this pass gives the same better circuit for the original as for the compensated one.

    Args:
        results: Of an idle device, of layers or of Trotter steps, in the order in which they were learned.
            Each is laid on physical qubits by its `record.layout`.
        target: The device's, such as `backend.target`.
        backend_name: Of the target's device, which must be the results'. A `Target` does not know its own.

    Attributes:
        account: What the last run did and left. Print it.
    """

    def __init__(
        self, results: Iterable[Learned] | Learned, target: Target, *, backend_name: str | None = None
    ) -> None:
        super().__init__()
        idle, layers, trotter = given = sorted_results(results)
        check_target(given.all, target, backend_name)
        if "rz" not in target:
            raise ValueError("The target has no rz gate, which the corrections are made of.")
        if idle and not (target.dt and "delay" in target):
            raise ValueError(
                "Idle errors need a target with delays and a sample time dt, such as a device's."
            )
        self._target = target
        self._device = backend_name or next(iter(device_names(given.all)), None) or device_of(target)
        self._idle = idle_errors(idle)
        self._layers = [gate for result in trotter for gate in known_gates(result, self._idle)]
        self._layers += map(known_layer, layers)
        self._doubts = dict.fromkeys(
            f"A result warns: {text}" for each in given.all for text in each.warnings
        )
        self.account: Account | None = None

    def __call__(self, circuit: QuantumCircuit, property_set: Any = None) -> QuantumCircuit:
        """Return the compensated circuit with its `layout`, which a `PassManager` of one pass would drop."""
        properties = PropertySet() if property_set is None else property_set
        if circuit.layout is not None:
            circuit.layout.write_into_property_set(properties)
        compensated = PassManager(self).run(circuit, property_set=properties)
        # Before Qiskit 2.6, the pass manager overwrites a part of the layout that it was given.
        compensated._layout = circuit.layout
        return compensated

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the compensated circuit, or the same one if it has no error to cancel."""
        memory = Memory()
        if remembers := KEY in (dag.metadata or {}):
            intended, memory = intended_of(dag_to_circuit(dag), self._device)
            dag = circuit_to_dag(intended)
        plain, boxes = opened(dag, self._target)
        _check_isa(plain, self._target)
        device = chip_name(self._device) or memory.device
        known = Memory(memory.idle.updated(self._idle), joined(memory.layers, self._layers), device=device)
        twirled = are_twirled(boxes)
        idle = IdleErrors() if twirled else known.idle
        timeline = Timeline(plain, self._target)
        found = list(occurrences(timeline, known.layers))
        ledger = Ledger(timeline, idle, found, twirled=twirled)
        errors = [error for error in ledger.errors if not is_harmless(error, timeline)]
        echoes, angles, left = _cancel(ledger, errors, self._target)
        self.account = self.property_set["compensation"] = Account(
            rotations=len(angles.rz),
            changed_gates=len(angles.rzz),
            echoes=len(echoes),
            before=sum(a**2 for a in (*ledger.phases({}).values(), *(ledger.angle(e, {}) for e in errors))),
            left=tuple(sorted(left, key=lambda item: -abs(item[1]))),
            notes=(*[_TWIRLED] * twirled, *blind_spots(ledger, idle, known.layers, found), *self._doubts),
        )
        edits: list[Edit] = []
        if echoes or angles.rz or angles.rzz or remembers:
            plain, edits = self._rewritten(plain, timeline, echoes, angles, timed=bool(idle.fields))
            dag = closed(plain, boxes)
        if edits or found:
            gates = sum(step.entangles for step in timeline.steps)
            dag.metadata = {**(dag.metadata or {}), KEY: replace(known, edits=edits, gates=gates).to_plain()}
        return dag

    def _rewritten(
        self, dag: DAGCircuit, timeline: Timeline, echoes: Echoes, angles: Angles, *, timed: bool
    ) -> tuple[DAGCircuit, list[Edit]]:
        out, places = dag.copy_empty_like(), Counter[int]()
        starts, edits = {}, []

        def add(operation: Operation, qubit: int, start: int) -> None:
            starts[out.apply_operation_back(operation, [dag.qubits[qubit]])] = start
            if isinstance(operation, (RZGate, XGate)):
                before = timeline.duration("x", (qubit,)) if operation.name == "x" else 0
                edits.append(Edit(qubit, places[qubit], operation.name, sum(operation.params), before))
                places[qubit] += 1

        def fill(gap: Gap) -> None:
            for start, operation in _contents(timeline, gap, echoes, timed=timed and gap[0] in timeline.used):
                add(operation, gap[0], start)
            if gap in angles.rz:
                add(RZGate(angles.rz[gap]), gap[0], timeline.span(gap)[1])

        for step in timeline.steps:
            for gap in step.places.items():
                fill(gap)
            node, operation = step.node, step.node.op
            if step in angles.rzz:
                operation, first = RZZGate(angle := float(angles.rzz[step]), label=node.label), step.qubits[0]
                edits.append(Edit(first, places[first], "rzz", angle, float(node.params[0])))
            starts[out.apply_operation_back(operation, node.qargs, node.cargs)] = step.start
            places.update(step.qubits if step.name != "barrier" else ())
        for qubit in range(dag.num_qubits()):
            fill((qubit, len(timeline.lanes[qubit])))
        if self.property_set["node_start_time"] is not None:
            self.property_set["node_start_time"] = {node: at - timeline.start for node, at in starts.items()}
        return out, edits


def _cancel(
    ledger: Ledger, errors: list[Error], target: Target
) -> tuple[Echoes, Angles, list[tuple[str, float]]]:
    """Echo the errors that no angle can take, and then cancel all that remains by angles."""
    timeline = ledger.timeline
    sites = {error: find_sites(error, timeline) for error in errors}
    echoes: dict[Gap, tuple[int, int]] = {}
    stubborn: dict[Error, None] = {}
    for _ in range(_ROUNDS):
        trial = Angles(target)
        more = [
            error
            for error in errors
            if error not in stubborn
            and (
                not sites[error] or trial.cancel(ledger.angle(error, echoes), sites[error], last_resort=False)
            )
        ]
        if not more:
            break
        stubborn |= dict.fromkeys(more)
        add_echoes(ledger, stubborn, echoes)
    angles, left = Angles(target), []
    for error in sorted(errors, key=stubborn.__contains__):
        angle = ledger.angle(error, echoes)
        if abs(angle) > _NEGLIGIBLE:
            angle = angles.cancel(angle, sites[error], last_resort=True)
        if abs(angle) > _NEGLIGIBLE:
            left.append((term_name(error.term), angle))
    for gap, phase in ledger.phases(echoes).items():
        angles.rz[gap] -= 2 * phase
    turns = {gap: math.remainder(angle, 2 * math.pi) for gap, angle in angles.rz.items()}
    angles.rz = {gap: angle for gap, angle in turns.items() if abs(angle) > _NEGLIGIBLE}
    return echoes, angles, left


def _contents(
    timeline: Timeline, gap: Gap, echoes: Echoes, *, timed: bool
) -> Iterator[tuple[int, Operation]]:
    """Yield a gap's delays and pulses with their starts. Unless `timed`, they are the circuit's own."""
    now, end = timeline.span(gap)
    if not timed:
        yield from ((now, delay) for delay in timeline.delays.get(gap, ()))
        return
    step, least = delay_grid(timeline.target)
    for number, start in enumerate((*echoes.get(gap, ()), end)):
        if (length := (start - now) // step * step) >= least:
            yield now, Delay(length, "dt")
        if gap in echoes and number < 2:
            yield start, XGate()
            now = start + timeline.duration("x", (gap[0],))


def _check_isa(dag: DAGCircuit, target: Target) -> None:
    used = {(node.name, node.qargs) for node in dag.op_nodes() if node.name != "barrier"}
    for name, qargs in used:
        qubits = tuple(dag.find_bit(qubit).index for qubit in qargs)
        if not target.instruction_supported(name, qubits):
            raise ValueError(
                f"The circuit has {name!r} on qubits {list(qubits)}, which the target does not offer. "
                "Transpile the circuit for the backend first."
            )
