"""The idle errors that go on during gates.

A two-qubit gate is calibrated with its neighbours in |0⟩, so what remains is θ (Z_a − 1)(Z_b − 1) with each
neighbour b. Through `cz` and `rzz` that acts as it does between waiting qubits. In cross resonance, an echo
inverts the control's Z halfway through, and the target's turns so fast that it averages to 0. So a neighbour
that waits throughout keeps only −θ Z_b, and two controls whose echoes coincide keep their ZZ.

The one-qubit pulses that dress such gates add up to a like time. Each is taken to act at once, in the middle
of a wait.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Container, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from ..evolutions.splitting import Term
from ..theory.gates.coherent import CROSS_RESONANCE
from .layers import Occurrence
from .learned import IdleErrors
from .paulis import term_of
from .timeline import Echoed, Gap, Half, Step, Stretch, Timeline, shared

Doing = Gap | Step | Half

_DIAGONAL = ("cz", "rzz", "cp")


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
    if timeline.target is None or not idle.fields:
        return
    learned: dict[Doing, Occurrence] = {gate: each for each in found for gate in each.gates.values()}
    doings = {qubit: _doings(timeline, qubit) for qubit in sorted(timeline.used)}

    def is_held(doing: Doing, neighbour: int) -> bool:
        """A gate's calibration holds its own pair, and a whole layer's result holds all of its qubits."""
        layer = learned[doing].layer.qubits if doing in learned and learned[doing].whole else ()
        return isinstance(doing, Step) and (neighbour in doing.qubits or neighbour in layer)

    for (a, b), coupling in idle.couplings.items():
        for first in doings[a] if coupling and a in doings and b in doings else ():
            for second in _meanwhile(timeline, doings[b], first):
                both_wait = isinstance(first, tuple) and isinstance(second, tuple)
                if not (both_wait or is_held(first, b) or is_held(second, a)):
                    yield from _exposures({a: first, b: second}, coupling * timeline.tick, learned)
    for qubit, own in doings.items():
        for half in own if (field := idle.fields.get(qubit, 0.0)) else ():
            if isinstance(half, Half):
                yield Exposure(
                    Term("Z", (qubit,)), {qubit: _place(half, qubit)}, half, half, field * timeline.tick
                )


def _doings(timeline: Timeline, qubit: int) -> list[Doing]:
    """Return a qubit's waits, gates and pulses in their order, without the times when it is in |0⟩."""
    lane = timeline.lanes[qubit]
    doings: list[Doing] = [step for step in lane if step.entangles]
    pulses = [
        step
        for step in lane
        if len(step.qubits) == 1 and step.end > step.start and step.node.is_standard_gate()
    ]
    if qubit in timeline.paired:
        start = next(step for step in lane if step.end > step.start)
        doings += [
            Half(each, second) for each in pulses for second in (False, True) if second or each is not start
        ]
    return sorted(
        [*doings, *(gap for gap in timeline.waits(qubit) if not timeline.is_over(gap))], key=timeline.span
    )


def _meanwhile(timeline: Timeline, doings: list[Doing], other: Doing) -> Iterator[Doing]:
    begin, end = timeline.span(other)
    first = bisect_right(doings, begin, key=lambda each: timeline.span(each)[1])
    return takewhile(
        lambda each: timeline.span(each)[0] < end, map(doings.__getitem__, range(first, len(doings)))
    )


def _place(doing: Doing, qubit: int) -> int:
    """Return the gap that takes its errors."""
    if isinstance(doing, Half):
        return doing.pulse.places[qubit] + doing.second
    return doing.places[qubit] + 1 if isinstance(doing, Step) else doing[1]


def _exposures(doing: dict[int, Doing], rate: float, learned: Container[Doing]) -> Iterator[Exposure]:
    """Yield the errors of two neighbours. A learned gate's own Z error holds its share already."""
    cut, along_z = {qubit: _place(each, qubit) for qubit, each in doing.items()}, dict[int, Stretch]()
    for qubit, each in doing.items():
        if not isinstance(each, Step) or each.name in _DIAGONAL:
            along_z[qubit] = each
        elif each.name not in CROSS_RESONANCE:
            return
        elif qubit == each.qubits[0]:
            along_z[qubit] = Echoed(each)
    a, b = doing
    if len(along_z) == 2:
        yield Exposure(term_of([(a, "Z"), (b, "Z")]), cut, along_z[a], along_z[b], rate)
    for qubit, other in ((a, b), (b, a)):
        if qubit in along_z and doing[qubit] not in learned:
            yield Exposure(Term("Z", (qubit,)), {qubit: cut[qubit]}, along_z[qubit], doing[other], -rate)
