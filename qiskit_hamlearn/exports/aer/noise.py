"""An Aer simulator with learned errors, coherent ones included.

A `NoiseModel` ties each error to one gate's qubits, so it cannot hold a ZZ between waiting qubits or between
two gates. The simulator writes such errors into each circuit before it runs it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Operation
from qiskit.circuit.library import UnitaryGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Kraus, Pauli, SparsePauliOp, SuperOp
from qiskit.transpiler import Target, TransformationPass
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy.linalg import expm

from ..evolutions.splitting import Term
from .idle_errors import AddIdleErrors
from .layers import LearnedLayer, Occurrence, occurrences
from .learned import (
    Learned,
    idle_errors,
    is_determined,
    layout_of,
    rated_jumps,
    seconds_in,
    sorted_results,
)
from .paulis import Rotation
from .timeline import Gap, Step, Timeline

Qubits = tuple[int, ...]
Generators = dict[Qubits, NDArray[np.complex128]]
Insertion = tuple[Operation, dict[int, int]]
"""An operation, and the gap that it goes into on each of its qubits, in their order."""

# A decay changes the neighbours' frequencies from then on, so a wait is cut into slices in which the ZZ phase
# grows by at most this. The error in the dephasing that decay causes is about a 24th of its square.
_SLICE_PHASE = 0.5
_MAX_SLICES = 200


def to_aer(
    results: Iterable[Learned] | Learned, target: Target | None = None, **options: Any
) -> AerSimulator:
    """Return an `AerSimulator` that runs circuits on physical qubits as the learned device would.

    Waiting qubits get an idle result's Z, ZZ and dissipators. A layer's result gives its coherent errors and
    its dissipators wherever its gates run. Readings get the learned readout errors. Other gates are perfect.

    Args:
        results: Of `IdleEvolution`s and `LayerEvolution`s. Of two for the same term or gate, the later holds.
        target: Gives the gates, their durations and dt. Without it, gates take no time.
        options: Those of `AerSimulator`, such as `method`.
    """
    if target is not None and not isinstance(target, Target):
        raise TypeError(f"`target` must be a Target, such as backend.target. Got {target!r}.")
    idle, layers = sorted_results(results, None if target is None else target.num_qubits)
    noise = NoiseModel()
    for qubit, (up, down) in _readout([*layers, *idle]).items():
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return _LearnedSimulator(
        _AddLearnedNoise(idle, layers, target), target, **{"noise_model": noise} | options
    )


class _LearnedSimulator(AerSimulator):
    def __init__(self, add_noise: _AddLearnedNoise, device: Target | None, **options: Any) -> None:
        self._add_noise, self._device = add_noise, device
        super().__init__(**options)

    @property
    def target(self) -> Target:
        """Circuits are compiled for the device, while the errors are written in any of Aer's gates."""
        return super().target if self._device is None else self._device

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> Any:
        listed = [circuits] if isinstance(circuits, QuantumCircuit) else circuits
        noisy = [dag_to_circuit(self._add_noise.run(circuit_to_dag(circuit))) for circuit in listed]
        return super().run(noisy, parameter_binds=parameter_binds, **run_options)


class _AddLearnedNoise(TransformationPass):
    def __init__(self, idle: Sequence[Learned], layers: Sequence[Learned], target: Target | None) -> None:
        super().__init__()
        self._target = target
        self._layers = [LearnedLayer(result) for result in layers]
        self._rotations = {layer: _rotations(layer) for layer in self._layers}
        # Only some sums of a layer's rates can be learned. The fit's choice of the rest keeps those sums.
        self._noise = {layer: _generators(layer.result, undetermined=True) for layer in self._layers}
        self._idle = idle_errors(idle, is_determined)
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
        strongest = max(map(abs, self._idle.couplings.values()), default=0.0)
        self._slice = _SLICE_PHASE / 4 / strongest if strongest else math.inf
        terms = [Term("Z", (q,)) for q in self._idle.fields] + [Term("ZZ", e) for e in self._idle.couplings]
        self._terms = [(t.letters, t.qubits, self._idle.coefficient(t, lambda _: True)) for t in terms]

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        timeline = Timeline(dag, self._target)
        found = list(occurrences(timeline, self._layers))
        in_layers = {gate for each in found if self._noise[each.layer] for gate in each.gates.values()}
        insertions = [error for occurrence in found for error in self._errors(occurrence, timeline)]
        noisy = dag.copy_empty_like()
        for item in _in_order(timeline, insertions):
            if isinstance(item, Step):
                self._add_step(noisy, timeline, item, in_layers)
            elif timeline.used.intersection(item[1]):
                noisy.apply_operation_back(item[0], [dag.qubits[qubit] for qubit in item[1]])
        for qubit in range(dag.num_qubits()):
            self._add_wait(noisy, timeline, (qubit, len(timeline.lanes[qubit])))
        if not self._terms:
            return noisy
        width = max(dag.num_qubits(), 1 + max(self._idle.fields))
        return AddIdleErrors(SparsePauliOp.from_sparse_list(self._terms, width), self._target).run(noisy)

    def _errors(self, occurrence: Occurrence, timeline: Timeline) -> Iterator[Insertion]:
        """Yield what follows a layer. A qubit that waits decays as an idle result says, if one does."""
        for term, angle in self._rotations[occurrence.layer]:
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
        slices = min(_MAX_SLICES, max(1, math.ceil(seconds / self._slice))) if seconds else 0
        for _ in range(slices):
            dag.apply_operation_back(Delay(seconds / slices / 2, "s"), [dag.qubits[qubit]])
            self._add_decay(dag, qubit, seconds / slices)
            dag.apply_operation_back(Delay(seconds / slices / 2, "s"), [dag.qubits[qubit]])

    def _add_decay(self, dag: DAGCircuit, qubit: int, seconds: float) -> None:
        if (qubit,) in self._decay:
            dag.apply_operation_back(_channel((seconds * self._decay[qubit,]).tobytes()), [dag.qubits[qubit]])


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


def _rotations(layer: LearnedLayer) -> list[Rotation]:
    known = np.flatnonzero(np.isfinite(layer.result.data.stds)).tolist()
    return [rotation for index in known for rotation in layer.errors(index) or ()]


@lru_cache(maxsize=4096)
def _rotation(letters: str, angle: float) -> UnitaryGate:
    return UnitaryGate(expm(-1j * angle * Pauli(letters[::-1]).to_matrix()), check_input=False)


def _generators(result: Learned, *, undetermined: bool) -> Generators:
    """Return Σ γ (L̄ ⊗ L − ½ 1 ⊗ L†L − ½ (L†L)ᵀ ⊗ 1) on each set of physical qubits."""
    layout = layout_of(result)
    generators: Generators = {}
    for dissipator, rate, std in rated_jumps(result):
        if rate > 0 and (undetermined or np.isfinite(std)):
            jump, one = dissipator.jump, np.eye(len(dissipator.jump))
            loss = jump.conj().T @ jump
            generator = np.kron(jump.conj(), jump) - (np.kron(one, loss) + np.kron(loss.T, one)) / 2
            qubits = tuple(layout[qubit] for qubit in dissipator.qubits)
            generators[qubits] = np.asarray(generators.get(qubits, 0) + rate * generator, dtype=complex)
    return generators


@lru_cache(maxsize=4096)
def _channel(generator: bytes) -> Any:
    entries = np.frombuffer(generator, dtype=complex)
    return Kraus(SuperOp(expm(entries.reshape(math.isqrt(entries.size), -1)))).to_instruction()


def _readout(results: Sequence[Learned]) -> dict[int, NDArray[np.float64]]:
    return {
        qubit: np.clip(errors, 0, 1)
        for result in results
        for qubit, errors, stds in zip(
            layout_of(result), result.data.readout, result.data.readout_stds, strict=False
        )
        if np.isfinite(stds).all() and errors.any()
    }
