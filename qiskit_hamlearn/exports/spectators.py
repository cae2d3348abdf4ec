"""The static ZZ between a qubit in a two-qubit gate and a neighbour outside that gate.

A gate is calibrated with its neighbours in |0⟩, so what remains is θ (Z_a − 1)(Z_b − 1). Through `cz` and
`rzz` that acts as it does between waiting qubits. In cross resonance, an echo inverts the control's Z halfway
through, and the target's turns so fast that it averages to 0. So a neighbour that waits throughout keeps only
−θ Z_b, and two controls whose echoes coincide keep their ZZ (Seif and others, "Suppressing correlated noise
in quantum circuits via context-aware compiling", 2024).
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

from ..evolutions.splitting import Term
from .layers import Occurrence
from .learned import IdleErrors
from .paulis import term_of
from .timeline import Echoed, Gap, Step, Stretch, Timeline, shared

_DIAGONAL = ("cz", "rzz", "cp")
_CROSS_RESONANCE = ("ecr", "cx")


class Exposure(NamedTuple):
    """exp(−iφP) in the gaps `cut`, where φ grows at `rate` for each tick that two stretches share.

    An echo in a stretch inverts the rate, unless P is one qubit's Z and the stretch is the `other`'s.
    """

    term: Term
    cut: dict[int, int]
    own: Stretch
    other: Stretch
    rate: float

    def angle(self, timeline: Timeline) -> float:
        """Return φ, where no echo is added."""
        pieces = shared(timeline.pieces(self.own), timeline.pieces(self.other))
        return self.rate * sum(
            ticks * own * (other if len(self.cut) > 1 else 1) for ticks, own, other in pieces
        )


def during_gates(timeline: Timeline, idle: IdleErrors, found: Sequence[Occurrence]) -> Iterator[Exposure]:
    """Yield the errors that no layer's result holds already."""
    if timeline.target is None:
        return
    neighbours = defaultdict(list)
    for (a, b), coupling in idle.couplings.items():
        if coupling and timeline.used.issuperset((a, b)):
            neighbours[a].append((b, coupling * timeline.tick))
            neighbours[b].append((a, coupling * timeline.tick))
    learned = {gate: each for each in found for gate in each.gates.values()}
    stretches = {qubit: _stretches(timeline, qubit) for qubit in neighbours}

    def is_held(gate: Step, neighbour: int) -> bool:
        return gate in learned and learned[gate].whole and neighbour in learned[gate].layer.qubits

    for gate in (step for step in timeline.steps if step.entangles):
        for a, b, rate in ((own, *edge) for own in gate.qubits for edge in neighbours[own]):
            if b in gate.qubits or is_held(gate, b):
                continue
            for other in _meanwhile(timeline, stretches[b], gate):
                if not isinstance(other, Step) or (other.order > gate.order and not is_held(other, a)):
                    yield from _exposures({a: gate, b: other}, rate, learned)


def _stretches(timeline: Timeline, qubit: int) -> list[Gap | Step]:
    waits = (gap for gap in timeline.waits(qubit) if not timeline.is_over(gap))
    return sorted([*waits, *(step for step in timeline.lanes[qubit] if step.entangles)], key=timeline.span)


def _meanwhile(timeline: Timeline, stretches: list[Gap | Step], gate: Step) -> Iterator[Gap | Step]:
    first = bisect_right(stretches, gate.start, key=lambda each: timeline.span(each)[1])
    return takewhile(lambda each: timeline.span(each)[0] < gate.end, islice(stretches, first, None))


def _exposures(doing: dict[int, Gap | Step], rate: float, learned: Container[Step]) -> Iterator[Exposure]:
    """Yield the errors of two neighbours. A learned gate's own Z error holds its share already."""
    cut, along_z = {}, dict[int, Stretch]()
    for qubit, each in doing.items():
        cut[qubit] = each.places[qubit] + 1 if isinstance(each, Step) else each[1]
        if not isinstance(each, Step) or each.name in _DIAGONAL:
            along_z[qubit] = each
        elif each.name not in _CROSS_RESONANCE:
            return
        elif qubit == each.qubits[0]:
            along_z[qubit] = Echoed(each)
    a, b = doing
    if len(along_z) == 2:
        yield Exposure(term_of([(a, "Z"), (b, "Z")]), cut, along_z[a], along_z[b], rate)
    for qubit, other in ((a, b), (b, a)):
        if qubit in along_z and doing[qubit] not in learned:
            yield Exposure(Term("Z", (qubit,)), {qubit: cut[qubit]}, along_z[qubit], doing[other], -rate)
