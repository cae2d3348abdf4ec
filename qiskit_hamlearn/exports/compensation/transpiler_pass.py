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
    """A transpiler pass that cancels learned coherent errors, without making the circuit longer.

    It takes a transpiled circuit, and returns one that the device runs as it is. Call it directly to keep
    `circuit.layout`, which a `PassManager` with only this pass would drop.

    | error | what cancels it |
    |---|---|
    | Z | a virtual `rz` |
    | ZZ beside an `rzz` on that pair | that gate's angle, if it stays in the device's range |
    | a layer's error that nearby Clifford gates map to one qubit's Z | a virtual `rz` at that place |
    | any other ZZ of a waiting qubit | an echo of two X pulses in a delay |
    | the rest, such as the ZZ error of a `cz` | nothing, and the account names it |

    - Only significant errors are corrected, which lie at least three standard errors from the intended value,
      or more in a large model. An echo is added only if it is worth its pulses' own error. With nothing to
      correct, the circuit is returned unchanged. Drift since the run, charge parity and decay remain, unless
      an echo happens to remove them.
    - The circuit starts in |0…0⟩. Unless it is scheduled, its gates come as late as they can, and the pass
      writes that timing out as delays. Run nothing afterwards that moves gates or fills delays, and leave
      Runtime's dynamical decoupling and twirling off.
    - A static ZZ continues between a qubit in a two-qubit gate and a neighbour outside it. It acts in full
      during `cz` and `rzz`. In `ecr` and `cx`, the control's echo inverts it halfway, and the target's
      rotation averages it away. Where a whole learned layer runs, its result replaces this model.
    - A layer is recognised by its model's nominal values. An `rzz` within 0.125 rad of the learned angle is
      assumed to have the same errors. A gate's own errors are corrected wherever it runs. Errors between
      gates and on waiting qubits are corrected only where the whole layer runs, so separate the layers with
      barriers or boxes.
    - A Trotter result contributes the errors of its gates, and not the programmed Hamiltonian. It fixes only
      what one step adds up to, so it corrects circuits of the same steps, at any angles. For other circuits,
      learn their layers, whose results take precedence. Beside an idle result, only errors that are larger
      than its phases could explain are used. Runs that were fitted together each give their own errors.
    - Boxes are kept, with the corrections inside them. If any box has samplomatic's `Twirl`, only the angles
      of `rzz` gates are corrected, because a rotation outside the twirl would be a new error.
    - Control flow, stretches and unbound delays are refused. Gates may have unbound parameters.

    **Calibrating in rounds.** The compensated circuit remembers what was intended, so `layer_pubs` of it
    measures the errors that remain. `CompensateErrors([first, second], target)` on the original circuit and
    `CompensateErrors([second], target)` on the compensated one then give the same circuit. Rounds that agree
    are averaged, and otherwise the later one is used.

    That memory is JSON data in `circuit.metadata["hamlearn_compensation"]`. QPY keeps it, but OpenQASM does
    not, and a circuit that has lost it would be corrected twice. It survives binding parameters and adding
    measurements. After any other change, all gates count as intended, and for another device the corrections
    are removed, each with a warning.

    Args:
        results: One result or a list of results, of an idle device, of layers, or of Trotter steps on the
            device, in the order in which they were learned. Each applies to the physical qubits of its
            `record.layout`. If two give the same term or the same uncorrected gate, the later one is used.
            Results with signals or knots are refused.
        target: The device's target, such as `backend.target`.
        backend_name: The name of the target's device, which is checked as in `to_target`.

    Attributes:
        account: An `Account` of what the pass corrected and left in the last circuit, or `None` before the
            first. Print it for a summary.

    Example:
        >>> from qiskit import QuantumCircuit, transpile
        >>> from qiskit_ibm_runtime.fake_provider import FakeAachen
        >>> from qiskit_hamlearn import CompensateErrors, DeviceTwin, HamiltonianLearner, IdleEvolution
        >>> from qiskit_hamlearn import models
        >>> backend, qubits = FakeAachen(), [0, 1]
        >>> pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
        >>> learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h([0, 1]), circuit.delay(10, unit="us"), circuit.h([0, 1])
        >>> compensate = CompensateErrors(result, backend.target, backend_name=backend.name)
        >>> better = compensate(transpile(circuit, backend, initial_layout=qubits))
        >>> print(compensate.account.after < 0.01 * compensate.account.before)
        True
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
            f"A result has this warning: {text}" for each in given.all for text in each.warnings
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
