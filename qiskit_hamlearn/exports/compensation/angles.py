"""Cancelling an error for free, by the angle of a gate nearby.

An error exp(−iφP) moves through a Clifford gate U as exp(−iφ UPU†). Wherever P has become one qubit's Z, a
virtual rotation cancels it. Where it is ZZ beside an rzz gate, that gate's angle does.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from qiskit.transpiler import Target

from ...evolutions.splitting import Term
from ..paulis import conjugated, gate_rotations, inverse, is_diagonal
from ..timeline import Gap, Step, Timeline
from .ledger import Error

# How far an error is followed. Farther finds a few more places, and takes longer for every error that has
# none.
_MAX_STEPS = 32
_MAX_WEIGHT = 3
# Two errors that cross on their way, and do not commute, leave the product of their angles.
SMALL_ANGLE = 0.1
_LEAST_RZZ = 1e-4


@dataclass(frozen=True, eq=False)
class Site:
    """A place where an error can be cancelled: a gap for a virtual rotation, or an rzz gate.

    Attributes:
        sign: That of the error's Pauli there.
        exact: Whether the error commutes with all others on its way, so that it may have any size.
    """

    place: Gap | Step
    sign: int
    exact: bool


class Angles:
    """The virtual rotations to add, and the new angles of rzz gates."""

    def __init__(self, target: Target) -> None:
        self.rz: dict[Gap, float] = defaultdict(float)
        self.rzz: dict[Step, float] = {}
        self._target, self._limited = target, _is_limited(target)

    def cancel(self, angle: float, sites: list[Site], *, last_resort: bool) -> float:
        """Cancel exp(−i angle P) at the first site that can take it, and return the angle that is left.

        As a last resort it takes any site, and as much of the angle as a gate's range allows.
        """
        usable = [site for site in sites if site.exact or last_resort or abs(angle) <= SMALL_ANGLE]
        for site in usable:
            if not isinstance(site.place, Step):
                self.rz[site.place] -= 2 * site.sign * angle
                return 0.0
            if self._turn(site.place, -2 * site.sign * angle):
                return 0.0
        for site in usable if last_resort else ():
            if isinstance(site.place, Step):
                before = self._angle(site.place)
                after = within_range(before - 2 * site.sign * angle, self._target)
                self.rzz[site.place] = after
                angle += site.sign * (after - before) / 2
        return angle

    def _angle(self, gate: Step) -> float:
        return self.rzz.get(gate, float(gate.node.params[0]))

    def _turn(self, gate: Step, change: float) -> bool:
        """A device has rzz(θ) for 0 < θ ≤ π/2, and rzz(π) is a virtual Z on both qubits."""
        angle = self._angle(gate) + change
        half_turns = math.floor(angle / math.pi) if self._limited else 0
        angle -= half_turns * math.pi
        if self._limited and not 0 < angle <= math.pi / 2:
            return False
        self.rzz[gate] = angle
        for qubit in gate.qubits if half_turns % 2 else ():
            self.rz[qubit, gate.places[qubit] + 1] += math.pi
        return True


def within_range(angle: float, target: Target) -> float:
    """Return the nearest angle at which the device has an rzz."""
    return min(max(angle, _LEAST_RZZ), math.pi / 2) if _is_limited(target) else angle


def _is_limited(target: Target) -> bool:
    return "rzz" in target and None not in target["rzz"]


def find_sites(error: Error, timeline: Timeline) -> list[Site]:
    """Return the sites after and before an error, the exact ones first."""
    sites = chain(_walk(error, timeline, forward=True), _walk(error, timeline, forward=False))
    return sorted(sites, key=lambda site: not site.exact)


def is_harmless(error: Error, timeline: Timeline) -> bool:
    """Tell whether only measurements follow a phase, which therefore changes no outcome."""
    for qubit, place in error.cut.items():
        lane = timeline.lanes[qubit]
        rest = (lane[k].name for k in range(place, len(lane)) if lane[k].name not in ("barrier", "rz", "x"))
        if next(rest, None) not in ("measure", "reset") and not timeline.is_over((qubit, place)):
            return False
    return is_diagonal(error.term)


def _walk(error: Error, timeline: Timeline, *, forward: bool) -> Iterator[Site]:
    term, cut, sign, exact = error.term, dict(error.cut), 1, is_diagonal(error.term)
    for _ in range(_MAX_STEPS):
        if term.letters == "Z":
            (gap,) = cut.items()
            if not timeline.is_over(gap):
                yield Site(gap, sign, exact)
            return
        step = _next_step(timeline, cut, forward=forward)
        rotations = None if step is None else gate_rotations(step.node, step.qubits)
        if step is None or rotations is None:
            return
        is_own_gate = step.name == "rzz" and term == Term("ZZ", tuple(sorted(step.qubits)))
        if is_own_gate and not step.node.is_parameterized():
            yield Site(step, sign, exact)
        moved = conjugated(term, rotations if forward else inverse(rotations))
        if moved is None or len(moved[0].qubits) > _MAX_WEIGHT:
            return
        term, sign = moved[0], sign * moved[1]
        exact &= is_diagonal(term)
        cut |= {qubit: place + forward for qubit, place in step.places.items()}
        cut = {qubit: cut[qubit] for qubit in term.qubits}


def _next_step(timeline: Timeline, cut: dict[int, int], *, forward: bool) -> Step | None:
    places = ((timeline.lanes[qubit], gap if forward else gap - 1) for qubit, gap in cut.items())
    steps = [lane[place] for lane, place in places if 0 <= place < len(lane)]
    return (min if forward else max)(steps, key=lambda step: step.order, default=None)
