"""Finding the places in a circuit where a learned layer, or one of its gates, runs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product

from ..evolutions.splitting import Term
from .known import NEAR_ANGLE, SAME_ANGLE, KnownLayer
from .learned import IdleErrors
from .paulis import gate_rotations
from .timeline import Step, Timeline


@dataclass(frozen=True, eq=False)
class Occurrence:
    """A learned layer in a circuit, or some of its gates.

    Attributes:
        gates: The circuit's gate on each qubit that has one.
        whole: Whether all of the layer's gates run together, with no other on its qubits. Only then do the
            errors between its gates, and on the qubits that wait, hold.
    """

    layer: KnownLayer
    gates: dict[int, Step]
    whole: bool

    def rzz_of(self, term: Term) -> Step | None:
        """Return the rzz gate whose own rotation a term is, if there is one."""
        gates = {self.gates.get(qubit) for qubit in term.qubits}
        gate = gates.pop()
        return gate if term.letters == "ZZ" and not gates and gate and gate.name == "rzz" else None

    def idle_share(self, term: Term, idle: IdleErrors, timeline: Timeline) -> float:
        """Return the part of a layer's error on waiting qubits that is their idle error, to count it once."""
        if not self.gates.keys().isdisjoint(term.qubits) or timeline.target is None:
            return 0.0
        seconds = timeline.tick * max(gate.end - gate.start for gate in self.gates.values())
        return seconds * idle.coefficient(term, self.layer.waits)

    def cut(self, qubits: Sequence[int], timeline: Timeline) -> dict[int, int] | None:
        """Return the gap in which an error on these qubits acts on each, or None if it does not hold here."""
        gates = [self.gates[qubit] for qubit in qubits if qubit in self.gates]
        if not self.whole and (len(gates) < len(qubits) or len(set(gates)) > 1):
            return None
        if not all(qubit in self.gates or self.layer.waits(qubit) for qubit in qubits):
            return None
        end = max(gate.end for gate in gates or self.gates.values())
        return {
            qubit: self.gates[qubit].places[qubit] + 1 if qubit in self.gates else timeline.gap_at(qubit, end)
            for qubit in qubits
        }


def two_qubit_layers(steps: Iterable[Step]) -> list[list[Step]]:
    """Group the two-qubit gates, each in the first layer that its qubits and the barriers allow."""
    depth: dict[int, int] = defaultdict(int)
    layers: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        level = max((depth[qubit] for qubit in step.qubits), default=0)
        if step.entangles:
            layers[level].append(step)
        depth.update(dict.fromkeys(step.qubits, level + step.entangles))
    return [layers[level] for level in sorted(layers)]


def occurrences(timeline: Timeline, layers: Sequence[KnownLayer]) -> Iterator[Occurrence]:
    """Yield each gate at most once, from the last layer that has it.

    A whole layer comes before a part of one, the very angle before a near one, and a Trotter run's gate last.
    """
    for together in two_qubit_layers(timeline.steps):
        taken: set[int] = set()
        distances = {
            layer: {
                step: distance(layer, step) for step in together if not layer.qubits.isdisjoint(step.qubits)
            }
            for layer in reversed(layers)
        }
        nearest = sorted(
            distances,
            key=lambda each: (bool(each.native), max(SAME_ANGLE, min(distances[each].values(), default=0))),
        )
        for whole, reach, layer in product((True, False), (SAME_ANGLE, NEAR_ANGLE), nearest):
            near = distances[layer]
            own = [step for step in near if taken.isdisjoint(step.qubits) and near[step] <= reach]
            if whole and not (len(own) == len(near) == len(layer.pairs)):
                continue
            if whole and timeline.target is not None and _are_staggered(layer, own):
                continue
            if own and not (layer.native and (whole or reach < NEAR_ANGLE)):
                gates = {qubit: step for step in own for qubit in step.qubits}
                taken.update(gates)
                yield Occurrence(layer, gates, whole)


def _are_staggered(layer: KnownLayer, steps: Sequence[Step]) -> bool:
    """Tell whether two gates that share an error of the layer do not run at the same time."""
    gates = {qubit: step for step in steps for qubit in step.qubits}
    joined = ([gates[qubit] for qubit in term.qubits if qubit in gates] for term in layer.errors)
    return any(a is not b and a.end <= b.start > a.start for own in joined for a, b in permutations(own, 2))


def distance(layer: KnownLayer, step: Step) -> float:
    """Return how far a gate's angle lies from that of the layer's gate on its qubits."""
    if step.node.is_parameterized() and not layer.native:
        return math.inf
    return layer.distance(step.name, step.qubits, gate_rotations(step.node, step.qubits) or ())
