"""Learned errors, written into a circuit as gates and channels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Delay, Gate, Operation
from qiskit.circuit.library import UnitaryGate
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Kraus, Pauli, SparsePauliOp, SuperOp
from qiskit.transpiler import Target
from qiskit.transpiler.passes import BarrierBeforeFinalMeasurements
from scipy.linalg import expm

from ...evolutions.splitting import Term
from ..boxes import opened
from ..figures import readout_errors
from ..idle_errors import IdlePhases, Timed
from ..known import KnownLayer, known_layer
from ..layers import Occurrence, occurrences
from ..learned import (
    Learned,
    Results,
    idle_errors,
    is_determined,
    layout_of,
    rated_jumps,
    seconds_in,
)
from ..spectators import during_gates
from ..timeline import Gap, Step, Timeline
from ..trotter import known_gates, pair_errors
from .calibration import Calibrated, Uncovered, generator_of

Qubits = tuple[int, ...]
Generators = dict[Qubits, NDArray[np.complex128]]
Insertion = tuple[Operation, dict[int, int]]
"""An operation, and the gap that it goes into on each of its qubits, in their order."""

# A decay changes the neighbours' frequencies from then on, so a wait is cut into slices in which the ZZ phase
# grows by at most this. The error in the dephasing that decay causes is about a 24th of its square.
_SLICE_PHASE = 0.5
_MAX_SLICES = 200
_LEAST_FIDELITY = 1e-9
# Runtime's Estimator reads every qubit of the device into this register, after one random rotation.
_ESTIMATORS_REGISTER = "_meas"
_TWIRLED_READOUT = ["rz", "sx", "rz", "sx", "rz", "measure"]


class LearnedNoise:
    """The errors of some results, and of the calibration for the qubits and gates that they do not cover."""

    def __init__(self, results: Results, target: Target | None, calibrated: Calibrated) -> None:
        idle = results.idle
        self._calibrated = calibrated
        self._covered = {q for result in results.all for q in _learned_qubits(result)}
        self._stated: dict[tuple[str, Qubits], Any] = {}
        self._readout = {qubit: errors for qubit, (errors, _) in readout_errors(results.all).items()}
        self._target = target
        self._idle = idle_errors(idle, is_determined)
        self._noise: dict[KnownLayer, Generators] = {}
        for result in results.trotter:
            errors = pair_errors(result)
            for gate in known_gates(result, self._idle):
                self._noise[gate] = {pair: _depolarising(errors[pair][0]) for pair in gate.pairs}
        for result in results.layers:
            # Only some sums of a layer's rates can be learned. The fit's choice of the rest keeps those sums.
            self._noise[known_layer(result)] = _layer_noise(result)
        self._layers = list(self._noise)
        if self._idle.others:
            raise ValueError(
                f"An idle result has the term {self._idle.others[0]}. Only Z and ZZ are exported."
            )
        self._decay = {
            qubits: generator / (seconds_in(result.metadata["time_unit"]) or 1.0)
            for result in idle
            for qubits, generator in _generators(result, undetermined=False).items()
        }
        if any(len(qubits) > 1 for qubits in self._decay):
            raise ValueError(
                "An idle result has a dissipator on several qubits. Only those on one are exported."
            )
        for qubit in set(range(calibrated.num_qubits)) - self._covered:
            if any(calibrated.rates(qubit)):
                self._decay[qubit,] = calibrated.decay(qubit)
        strongest = max(map(abs, self._idle.couplings.values()), default=0.0)
        self._slice = _SLICE_PHASE / 4 / strongest if strongest else math.inf
        terms = [Term("Z", (q,)) for q in self._idle.fields] + [Term("ZZ", e) for e in self._idle.couplings]
        self._terms = [(t.letters, t.qubits, self._idle.coefficient(t, lambda _: True)) for t in terms]

    def readout(self) -> dict[int, tuple[float, float]]:
        """Return each qubit's P(read 1 | 0) and P(read 0 | 1)."""
        others = set(range(self._calibrated.num_qubits)) - self._covered
        stated = {qubit: self._calibrated.error("measure", (qubit,)) for qubit in sorted(others)}
        return {qubit: (error, error) for qubit, error in stated.items() if error} | self._readout

    def added_to(self, dag: DAGCircuit, uncovered: Uncovered) -> DAGCircuit:
        """Return the circuit with its errors, and add to `uncovered` what it uses that was not learned."""
        dag = opened(dag, self._target)[0]
        timeline = Timeline(dag, self._target)
        if _runs_into_readout(timeline):
            dag = BarrierBeforeFinalMeasurements().run(dag)
            timeline = Timeline(dag, self._target)
        found = list(occurrences(timeline, self._layers))
        in_layers = {gate for each in found if self._noise[each.layer] for gate in each.gates.values()}
        insertions = [error for occurrence in found for error in self._errors(occurrence, timeline)]
        angles: dict[tuple[Gap, ...], float] = defaultdict(float)
        for each in during_gates(timeline, self._idle, found):
            angles[tuple(each.cut.items())] += each.angle(timeline)
        insertions += [
            (_rotation("Z" * len(cut), angle), dict(cut)) for cut, angle in angles.items() if angle
        ]
        learned = {gate for each in found for gate in each.gates.values()}
        unlearned = {step for step in timeline.steps if step not in learned and self._is_unlearned_gate(step)}
        self._note(uncovered, timeline, unlearned, found, timeline.used - _only_twirled(dag, timeline))
        insertions = [each for each in insertions if timeline.used.intersection(each[1])]
        insertions, timed = _timed_apart(timeline, insertions) if self._terms else (insertions, [])
        noisy = dag.copy_empty_like()
        for item in _in_order(timeline, insertions):
            if isinstance(item, Step):
                self._add_step(noisy, timeline, item, in_layers)
                if item in unlearned:
                    self._add_stated_error(noisy, timeline, item)
            else:
                noisy.apply_operation_back(item[0], [dag.qubits[qubit] for qubit in item[1]])
        for qubit in range(dag.num_qubits()):
            self._add_wait(noisy, timeline, (qubit, len(timeline.lanes[qubit])))
        if not self._terms:
            return noisy
        width = max(dag.num_qubits(), 1 + max(self._idle.fields))
        return IdlePhases(SparsePauliOp.from_sparse_list(self._terms, width), self._target, timed).run(noisy)

    def _is_unlearned_gate(self, step: Step) -> bool:
        """One-qubit gates on learned qubits do not count: their error is mostly the decay, which is known."""
        is_gate = isinstance(step.node.op, Gate)
        return is_gate and (len(step.qubits) > 1 or not self._covered.issuperset(step.qubits))

    def _note(
        self,
        uncovered: Uncovered,
        timeline: Timeline,
        unlearned: set[Step],
        found: list[Occurrence],
        used: set[int],
    ) -> None:
        stated, omitted = self._calibrated, defaultdict[tuple[str, int], float](float)
        uncovered.qubits.update({qubit: (qubit,) in self._decay for qubit in used - self._covered})
        for step in timeline.steps:
            error = stated.error(step.name, step.qubits)
            if step in unlearned and len(step.qubits) > 1:
                uncovered.gates[f"{step.name}{step.qubits}"] = error > 0
            elif len(step.qubits) == 1 and step.qubits[0] in self._covered:
                if step.name != "measure":
                    omitted["one-qubit gates", step.qubits[0]] += error
                elif step.qubits[0] not in self._readout:
                    omitted["readout", step.qubits[0]] += error
        for qubit in timeline.used & self._covered - {qubits[0] for qubits in self._decay}:
            waits = [timeline.span(gap) for gap in timeline.waits(qubit) if not timeline.is_over(gap)]
            ticks = sum(end - begin for begin, end in waits)
            for each in found:  # A layer's result holds the waits within that layer.
                if each.whole and each.layer.waits(qubit):
                    ticks -= max(gate.end - gate.start for gate in each.gates.values())
            omitted["waits", qubit] = -math.expm1(-ticks * timeline.tick * sum(stated.rates(qubit)))
        for key, chance in omitted.items():
            uncovered.omitted[key] = max(chance, uncovered.omitted.get(key, 0.0))

    def _add_stated_error(self, dag: DAGCircuit, timeline: Timeline, step: Step) -> None:
        if (key := (step.name, step.qubits)) not in self._stated:
            seconds = timeline.tick * (step.end - step.start)
            decays = [seconds * self._decay[qubit,] for qubit in step.qubits if (qubit,) in self._decay]
            self._stated[key] = self._calibrated.depolarizing(*key, decays)
        if self._stated[key] is not None:
            dag.apply_operation_back(self._stated[key], step.node.qargs)

    def _errors(self, occurrence: Occurrence, timeline: Timeline) -> Iterator[Insertion]:
        """Yield what follows a layer. A qubit that waits decays as an idle result says, if one does."""
        for term, (angle, *_) in occurrence.layer.errors.items():
            if cut := occurrence.cut(term.qubits, timeline):
                yield _rotation(term.letters, angle - occurrence.idle_share(term, self._idle, timeline)), cut
        for qubits, generator in self._noise[occurrence.layer].items():
            decays = (
                timeline.target is not None and qubits in self._decay and qubits[0] not in occurrence.gates
            )
            if not decays and (cut := occurrence.cut(qubits, timeline)):
                yield _channel(generator.tobytes()), cut

    def _add_step(self, dag: DAGCircuit, timeline: Timeline, step: Step, in_layers: set[Step]) -> None:
        for gap in step.places.items():
            self._add_wait(dag, timeline, gap)
        dag.apply_operation_back(step.node.op, step.node.qargs, step.node.cargs)
        if (
            timeline.target is not None
            and step not in in_layers
            and step.end > step.start
            and step.name not in ("measure", "reset")
        ):
            for qubit in step.qubits:
                self._add_decay(dag, qubit, timeline.tick * (step.end - step.start))

    def _add_wait(self, dag: DAGCircuit, timeline: Timeline, gap: Gap) -> None:
        """Write a gap as slices, each with its decay in its middle."""
        qubit, (begin, end) = gap[0], timeline.span(gap)
        if (qubit,) not in self._decay or not gap[1] or qubit not in timeline.used or timeline.is_over(gap):
            for delay in timeline.delays.get(gap, ()):
                dag.apply_operation_back(delay, [dag.qubits[qubit]])
            return
        seconds = timeline.tick * (end - begin)
        longest = self._slice if qubit in self._covered else math.inf
        slices = min(_MAX_SLICES, max(1, math.ceil(seconds / longest))) if seconds else 0
        for _ in range(slices):
            dag.apply_operation_back(Delay(seconds / slices / 2, "s"), [dag.qubits[qubit]])
            self._add_decay(dag, qubit, seconds / slices)
            dag.apply_operation_back(Delay(seconds / slices / 2, "s"), [dag.qubits[qubit]])

    def _add_decay(self, dag: DAGCircuit, qubit: int, seconds: float) -> None:
        if (qubit,) in self._decay:
            dag.apply_operation_back(_channel((seconds * self._decay[qubit,]).tobytes()), [dag.qubits[qubit]])


def _learned_qubits(result: Learned) -> set[int]:
    """A dead qubit keeps its place in the layout, but has no term."""
    on = [qubit for qubit, terms in enumerate(result.model.terms_on) if terms]
    on += [qubit for dissipator, _, _ in rated_jumps(result) for qubit in dissipator.qubits]
    return {layout_of(result)[qubit] for qubit in on}


def _only_twirled(dag: DAGCircuit, timeline: Timeline) -> set[int]:
    """Return the qubits that Runtime's Estimator only turns and reads, with no wait in between."""
    if _ESTIMATORS_REGISTER not in dag.cregs:
        return set()
    bystanders = set()
    for qubit in timeline.used:
        steps = [step for step in timeline.lanes[qubit] if step.name != "barrier"]
        unbroken = all(first.end == second.start for first, second in pairwise(steps[:-1]))
        if unbroken and [step.name for step in steps] == _TWIRLED_READOUT:
            bystanders.add(qubit)
    return bystanders


def _runs_into_readout(timeline: Timeline) -> bool:
    """Tell whether late scheduling has pushed qubits that are not read into the others' readout.

    An Estimator reads only the observable's qubits, which must not change the state that it is asked about.
    A circuit whose delays already fill its time is left as it is.
    """
    lanes = [[step for step in timeline.lanes[qubit] if step.name != "barrier"] for qubit in timeline.used]
    readouts = [lane[-1].end - lane[-1].start for lane in lanes if lane[-1].name == "measure"]
    if not 0 < len(readouts) < len(lanes):
        return False
    return any(-timeline.start - timeline.busy[qubit] > min(readouts) / 2 for qubit in timeline.used)


def _timed_apart(timeline: Timeline, insertions: list[Insertion]) -> tuple[list[Insertion], list[Timed]]:
    """Set apart the errors that join gaps which begin at different times, and so would move gates.

    Each follows the last gate before it that takes time. A pulse that has begun by then comes first too.
    """
    kept, timed = [], []
    for operation, cut in insertions:
        if timeline.target is not None and len({timeline.span(gap)[0] for gap in cut.items()}) > 1:
            after = max(_last_start(timeline, gap) for gap in cut.items())
            timed.append(Timed((after + 0.5) * timeline.tick, operation, tuple(cut)))
        else:
            kept.append((operation, cut))
    return kept, timed


def _last_start(timeline: Timeline, gap: Gap) -> int:
    earlier = (timeline.lanes[gap[0]][place] for place in reversed(range(gap[1])))
    return next((step.start for step in earlier if step.end > step.start), timeline.start)


def _in_order(timeline: Timeline, insertions: list[Insertion]) -> Iterator[Step | Insertion]:
    """Yield the steps and the insertions, each after all that comes before it on its qubits."""
    inside: dict[Gap, list[int]] = defaultdict(list)
    for number, (_, cut) in enumerate(insertions):
        for gap in cut.items():
            inside[gap].append(number)

    def before(item: Step | Insertion) -> list[Step | Insertion]:
        gaps = (item.places if isinstance(item, Step) else item[1]).items()
        steps = [timeline.lanes[qubit][place - 1] for qubit, place in gaps if place]
        numbers = {number for gap in gaps for number in inside[gap]} if isinstance(item, Step) else set()
        return [*steps, *(insertions[number] for number in sorted(numbers))]

    seen: set[int] = set()
    items: list[Step | Insertion] = [*timeline.steps, *insertions]
    stack = [(item, False) for item in reversed(items)]
    while stack:
        item, ready = stack.pop()
        if ready:
            yield item
        elif id(item) not in seen:
            seen.add(id(item))
            stack += [(item, True), *((other, False) for other in before(item)[::-1])]


def _layer_noise(result: Learned) -> Generators:
    """A model with no dissipators leaves the noise to the fit's account of the gates."""
    gates = {pair: _depolarising(error) for pair, (error, _) in pair_errors(result).items()}
    return gates | _generators(result, undetermined=True)


def _depolarising(infidelity: float) -> NDArray[np.complex128]:
    """Return the generator of a pair's depolarising channel. It leaves each Pauli 1 − 4ε/3 of its size."""
    rate, one = -math.log(max(1 - 4 * infidelity / 3, _LEAST_FIDELITY)), np.eye(4).ravel()
    return np.asarray(rate * (np.outer(one, one) / 4 - np.eye(16)), complex)


@lru_cache(maxsize=4096)
def _rotation(letters: str, angle: float) -> UnitaryGate:
    return UnitaryGate(expm(-1j * angle * Pauli(letters[::-1]).to_matrix()), check_input=False)


def _generators(result: Learned, *, undetermined: bool) -> Generators:
    """Return the dissipators' generator on each set of physical qubits."""
    layout = layout_of(result)
    generators: Generators = {}
    for dissipator, rate, std in rated_jumps(result):
        if rate > 0 and (undetermined or np.isfinite(std)):
            qubits = tuple(layout[qubit] for qubit in dissipator.qubits)
            generators[qubits] = np.asarray(generators.get(qubits, 0) + rate * generator_of(dissipator.jump))
    return generators


@lru_cache(maxsize=4096)
def _channel(generator: bytes) -> Any:
    entries = np.frombuffer(generator, dtype=complex)
    return Kraus(SuperOp(expm(entries.reshape(math.isqrt(entries.size), -1)))).to_instruction()
