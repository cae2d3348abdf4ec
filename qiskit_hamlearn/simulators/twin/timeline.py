"""A circuit of gates in time: what its qubits do while they wait, and the static ZZ between them.

Gates come as late as they can, as on IBM's devices. A ZZ commutes with waiting and with gates along Z, so an
edge's angle builds up until another gate on one of its qubits needs it applied.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.transpiler import Target

from ..gates import Step
from .schedule import delay_seconds

Pair = tuple[int, int]

_DIAGONAL = frozenset({"rz", "p", "id", "delay", "barrier", "cz", "rzz"})
_INSTANT = frozenset({"barrier", "measure"})
_NO_TIME = 1e-14  # seconds: far under any sample time, far over rounding


@dataclass(frozen=True)
class Wait:
    """A qubit's free evolution. It decays unless a gate is at work, whose own error holds that decay."""

    seconds: float
    decays: bool
    name: str = "wait"
    params: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Coupling:
    """exp(−i angle ZZ/2), from a static ZZ."""

    angle: float
    name: str = "coupling"
    params: tuple[Any, ...] = ()


def timed(steps: Sequence[Step], target: Target) -> list[tuple[float, float, Step]]:
    """Return the steps in the order of their starts, each with its start and its end, which is 0 at last."""
    clock: dict[int, float] = defaultdict(float)
    placed, last = [], set[int]()
    for step in reversed(steps):
        if step.name == "delay" and step.qubits[0] not in last:
            continue  # It pads the time of the readout, or follows the last that a qubit does.
        last.update(step.qubits if step.name != "barrier" else ())
        end = min(clock[qubit] for qubit in step.qubits)
        start = end - _seconds(step, target)
        clock.update(dict.fromkeys(step.qubits, start))
        placed.append((start, end, step))
    placed.reverse()  # Steps that start together keep the circuit's order.
    return sorted(placed, key=lambda entry: entry[0])


def _seconds(step: Step, target: Target) -> float:
    if step.name == "delay":
        if step.parameters:
            raise ValueError("Beside two-qubit gates, DeviceTwin cannot sweep a delay. Bind it first.")
        return delay_seconds(step, {}, target.dt)
    if step.name in _INSTANT:
        return 0.0
    if not target.instruction_supported(step.name, step.qubits):
        raise ValueError(
            f"DeviceTwin cannot simulate {step.name!r} on qubits {list(step.qubits)}, since its device has "
            "no such gate there. Compile the circuit for the device, or give the learner backend=."
        )
    return float(getattr(target[step.name].get(step.qubits), "duration", None) or 0.0)


def with_waits(
    placed: Sequence[tuple[float, float, Step]], speeds: Mapping[Pair, float], slack: float
) -> Iterator[Step]:
    """Yield the gates, with a `Wait` for all of each qubit's time, and each edge's `Coupling`.

    Args:
        speeds: How fast each edge's angle grows, in radians per second.
        slack: The angle under which a coupling may come late, to be one block with its edge's next gate.
    """
    edges = _Edges(placed, speeds, slack)
    free: dict[int, float] = {}
    for start, end, step in placed:
        if step.name in ("barrier", "delay"):
            continue
        for qubit in step.qubits:
            if (waited := start - free.get(qubit, start)) > _NO_TIME:
                yield Step(Wait(waited, decays=True), (qubit,))
            free[qubit] = end
        yield from edges.before(start, end, step)
        yield step
        # A two-qubit gate is calibrated as a whole, with the phases that its qubits gain meanwhile.
        if len(step.qubits) == 1 and end - start > _NO_TIME:
            yield Step(Wait(end - start, decays=False), step.qubits)


class _Edges:
    """The angle that each edge has gathered, between its qubits' preparations and their measurements."""

    def __init__(
        self, placed: Sequence[tuple[float, float, Step]], speeds: Mapping[Pair, float], slack: float
    ) -> None:
        self._speeds, self._slack = speeds, slack
        self._of_qubit: dict[int, list[Pair]] = defaultdict(list)
        for pair in speeds:
            for qubit in pair:
                self._of_qubit[qubit].append(pair)
        # Blocks cannot follow a sweep, so a ZZ begins after its qubits' first swept gates.
        self._leading: set[Step] = set()
        begun, opened = set[int](), dict[int, float]()
        for start, end, step in placed:
            if step.name in ("barrier", "delay") or len(step.qubits) > 1:
                begun.update(qubit for qubit in step.qubits if qubit in opened or step.name != "barrier")
            elif step.qubits[0] not in begun and step.name != "measure":
                self._leading.add(step)
                opened[step.qubits[0]] = end
            for qubit in begun.intersection(step.qubits):
                opened.setdefault(qubit, start)
        self._since = {pair: max(opened.get(qubit, math.inf) for qubit in pair) for pair in speeds}
        self._partner: dict[int, Pair] = {}

    def before(self, start: float, end: float, step: Step) -> Iterator[Step]:
        """Yield the couplings that must act before a gate."""
        own = (min(step.qubits), max(step.qubits))
        closing = step.name == "measure" or bool(step.parameters)
        if step in self._leading or (step.name in _DIAGONAL and len(step.qubits) == 1 and not closing):
            return
        for pair in dict.fromkeys(pair for qubit in step.qubits for pair in self._of_qubit[qubit]):
            angle = self._speeds[pair] * max(0.0, start - self._since[pair])
            # Where the edge's own block is open, a coupling costs nothing.
            free = pair == own or self._partner.get(pair[0]) == self._partner.get(pair[1]) == pair
            due = closing or (abs(angle) > self._slack and step.name not in _DIAGONAL)
            if angle and (free or due):
                yield Step(Coupling(angle), pair)
                self._since[pair] = start
                self._partner.update(dict.fromkeys(pair, pair))
            if closing or pair == own:
                self._since[pair] = math.inf if closing else end
        if len(step.qubits) == 2:
            self._partner.update(dict.fromkeys(step.qubits, own))
