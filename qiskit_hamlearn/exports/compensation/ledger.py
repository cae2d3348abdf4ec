"""The phases that a circuit gathers, each as a Pauli rotation at a place in the circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ...evolutions.splitting import Term
from ..layers import Occurrence
from ..learned import IdleErrors
from ..paulis import conjugated, gate_rotations, is_diagonal, term_of
from ..spectators import Exposure, during_gates
from ..timeline import Gap, Piece, Stretch, Timeline, shared

Echoes = Mapping[Gap, tuple[int, int]]
"""When the two X pulses of each echo start."""


@dataclass(eq=False)
class Error:
    """exp(−iφP) at one place, with φ = fixed + Σ rate · ∫ s_a s_b dt over its overlaps.

    Attributes:
        cut: The gap in which it stands on each of its qubits.
        overlaps: The stretches of its two qubits that coincide, and the rate for each tick of them.
    """

    term: Term
    cut: dict[int, int]
    fixed: float = 0.0
    overlaps: list[tuple[Stretch, Stretch, float]] = field(default_factory=list)


class Ledger:
    """A circuit's errors. Those that commute with all gates between them are added up into one.

    So a ZZ phase that the circuit's own X gates undo comes to 0.

    Args:
        twirled: Whether a twirl will leave nothing coherent but the error of an rzz's own angle.
    """

    def __init__(
        self, timeline: Timeline, idle: IdleErrors, found: Sequence[Occurrence], *, twirled: bool
    ) -> None:
        self.timeline = timeline
        self._idle = idle
        self._frames = {qubit: _frames(timeline, qubit) for qubit in timeline.used}
        self._waits = {qubit: timeline.waits(qubit) for qubit in timeline.used}
        self._errors: dict[object, Error] = {}
        self._turns: list[Exposure] = []
        for (a, b), coupling in idle.couplings.items():
            for first, second in self.overlaps(a, b) if coupling else ():
                rate = coupling * timeline.tick
                self._expose(Exposure(Term("ZZ", (a, b)), dict([first, second]), first, second, rate))
                for own, other in ((first, second), (second, first)):
                    self._expose(Exposure(Term("Z", own[:1]), dict([own]), own, other, -rate))
        for exposure in during_gates(timeline, idle, found):
            self._expose(exposure)
        for occurrence in found:
            for term, error in occurrence.layer.errors.items():
                if error.cancelled and (not twirled or occurrence.rzz_of(term)):
                    self._add(occurrence, term, error.cancelled)

    @property
    def errors(self) -> list[Error]:
        """All but the Z errors of waiting, which `phases` gives."""
        return list(self._errors.values())

    def _expose(self, exposure: Exposure) -> None:
        if exposure.term.letters == "Z":
            self._turns.append(exposure)
        else:
            error, sign = self._error(exposure.term, exposure.cut)
            error.overlaps.append((exposure.own, exposure.other, sign * exposure.rate))

    def _add(self, occurrence: Occurrence, term: Term, angle: float) -> None:
        """Enter a layer's error. Qubits that the circuit never uses are in |0⟩, where Z is 1."""
        if (cut := occurrence.cut(term.qubits, self.timeline)) is None:
            return
        angle -= occurrence.idle_share(term, self._idle, self.timeline)
        factors = dict(zip(term.qubits, term.letters, strict=True))
        kept = {qubit: letter for qubit, letter in factors.items() if qubit in self.timeline.used}
        if not kept or any(factors[qubit] != "Z" for qubit in factors.keys() - kept.keys()):
            return
        term, cut = term_of(kept.items()), {qubit: cut[qubit] for qubit in kept}
        waiting = [
            gap for gap in cut.items() if gap[0] not in occurrence.gates and gap in self._waits[gap[0]]
        ]
        if self._idle.fields and waiting and is_diagonal(term) and len(cut) <= 2:
            # It builds up while the layer runs, so an echo on the waiting qubit acts on it.
            gates = [occurrence.gates[qubit] for qubit in cut if qubit in occurrence.gates]
            gate = max(gates or occurrence.gates.values(), key=lambda each: each.end - each.start)
            other = waiting[1] if len(waiting) == 2 else gate
            if ticks := sum(length for length, *_ in self._shared(waiting[0], other, {})):
                self._expose(Exposure(term, cut, waiting[0], other, angle / ticks))
                return
        error, sign = self._error(term, cut)
        error.fixed += sign * angle

    def angle(self, error: Error, echoes: Echoes) -> float:
        """Return an error's φ."""
        return error.fixed + sum(
            rate * sum(length * s_a * s_b for length, s_a, s_b in self._shared(first, second, echoes))
            for first, second, rate in error.overlaps
        )

    def phases(self, echoes: Echoes) -> dict[Gap, float]:
        """Return the φ of exp(−iφZ) in each wait: h ∫ s_a dt − Σ θ_ab ∫ s_a |s_b| dt."""
        phases: dict[Gap, float] = defaultdict(float)
        for qubit, gaps in self._waits.items():
            rate = self._idle.fields.get(qubit, 0.0) * self.timeline.tick
            for gap in gaps:
                phases[gap] = rate * sum(
                    sign * (end - begin) for begin, end, sign in self.pieces(gap, echoes)
                )
        for _, cut, own, other, rate in self._turns:
            (gap,) = cut.items()
            phases[gap] += rate * sum(length * sign for length, sign, _ in self._shared(own, other, echoes))
        return {gap: phase for gap, phase in phases.items() if not self.timeline.is_over(gap)}

    def pieces(self, gap: Stretch, echoes: Echoes) -> list[Piece]:
        """Return a stretch without the pulses of its echo."""
        if not isinstance(gap, tuple) or gap not in echoes:
            return self.timeline.pieces(gap)
        begin, end = self.timeline.span(gap)
        first, second = echoes[gap]
        pulse = self.timeline.duration("x", (gap[0],))
        if gap[0] in self.timeline.paired:  # Its pulses act in their middle, as `during_gates` has them.
            first, second, pulse = first + pulse // 2, second + pulse // 2, 0
        return [(begin, first, 1), (first + pulse, second, -1), (second + pulse, end, 1)]

    def overlaps(self, a: int, b: int) -> Iterator[tuple[Gap, Gap]]:
        """Yield the pairs of gaps in which two qubits wait together."""
        left, right = list(self._waits.get(a, ())), list(self._waits.get(b, ()))
        while left and right:
            (begin_a, end_a), (begin_b, end_b) = self.timeline.span(left[-1]), self.timeline.span(right[-1])
            if max(begin_a, begin_b) < min(end_a, end_b):
                yield left[-1], right[-1]
            (left if begin_a > begin_b else right).pop()

    def _shared(self, first: Stretch, second: Stretch, echoes: Echoes) -> Iterator[tuple[int, int, int]]:
        return shared(self.pieces(first, echoes), self.pieces(second, echoes))

    def _error(self, term: Term, cut: dict[int, int]) -> tuple[Error, int]:
        """Return the entry for a rotation at this place, and the sign with which it counts there."""
        if term.letters != "ZZ":
            return self._errors.setdefault((term, *sorted(cut.items())), Error(term, cut)), 1
        runs = tuple(self._frames[qubit][cut[qubit]][0] for qubit in term.qubits)
        error = self._errors.setdefault((term, runs), Error(term, cut))
        sign = 1
        for qubit in term.qubits:
            sign *= self._frames[qubit][cut[qubit]][1] * self._frames[qubit][error.cut[qubit]][1]
        return error, sign


def _frames(timeline: Timeline, qubit: int) -> list[tuple[int, int]]:
    """Return for each gap the number of its run of gates that keep Z as ±Z, and the sign that Z has there."""
    z = Term("Z", (qubit,))
    frames = [(0, 1)]
    for step in timeline.lanes[qubit]:
        run, sign = frames[-1]
        rotations = gate_rotations(step.node, step.qubits)
        moved = None if rotations is None else conjugated(z, rotations)
        frames.append((run, sign * moved[1]) if moved and moved[0] == z else (run + 1, 1))
    return frames
