"""When each gate of a circuit runs, and the gaps in which each qubit waits."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target

from ..evolutions.idle import SECONDS, delay_grid

# The clock's tick where no target gives a sample time.
_PICOSECOND = 1e-12

Gap = tuple[int, int]
"""(qubit, k): the wait before that qubit's operation k, or after its last."""


@dataclass(eq=False)
class Step:
    """An operation other than a delay. Times are in ticks, and the circuit ends at 0.

    Attributes:
        order: Its place in an order in which the steps can run.
        places: For each of its qubits, which of that qubit's steps it is.
    """

    node: DAGOpNode
    qubits: tuple[int, ...]
    start: int
    end: int
    order: int = 0
    places: dict[int, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return _name(self.node)

    @property
    def entangles(self) -> bool:
        return len(self.qubits) == 2 and self.name != "barrier"


@dataclass(frozen=True)
class Echoed:
    """The control of a cross-resonance gate. Seen from the end, its Z is inverted in the first half."""

    gate: Step


@dataclass(frozen=True)
class Half:
    """One half of a one-qubit pulse, which counts as a wait on that side of it."""

    pulse: Step
    second: bool


Stretch = Gap | Step | Echoed | Half
"""A time in which one qubit waits, or is in a gate."""

Piece = tuple[int, int, int]
"""(begin, end, s): a part of a stretch, in which the qubit is upright (s = 1) or inverted by an echo (−1)."""


def shared(first: Sequence[Piece], second: Sequence[Piece]) -> Iterator[tuple[int, int, int]]:
    """Yield the ticks that each two pieces have in common, with the sign of each."""
    for (begin_a, end_a, s_a), (begin_b, end_b, s_b) in product(first, second):
        yield max(0, min(end_a, end_b) - max(begin_a, begin_b)), s_a, s_b


class Timeline:
    """A circuit whose gates come as late as they can, which changes nothing in one that is scheduled.

    Args:
        target: Gives dt and the gates' durations. Without one, only the order of two-qubit gates takes time.

    Attributes:
        tick: The clock's unit, in seconds.
        lanes: Each qubit's steps.
        delays: The circuit's own delays in each gap.
        busy: The ticks that each qubit's steps and delays take.
        used: The qubits that have a gate or a measurement.
        paired: Those that have a two-qubit gate.
    """

    def __init__(self, dag: DAGCircuit, target: Target | None) -> None:
        self.target = target if target is not None and target.dt else None
        self.tick = float(self.target.dt) if self.target else _PICOSECOND
        self.steps: list[Step] = []
        self.lanes: dict[int, list[Step]] = defaultdict(list)
        self.delays: dict[Gap, list[Delay]] = defaultdict(list)
        timed = list(self._backwards(dag))[::-1]
        self.start = min((step.start for step in timed), default=0)
        self.busy: dict[int, int] = defaultdict(int)
        for step in timed:
            for qubit in step.qubits:
                self.busy[qubit] += step.end - step.start
            if step.name == "delay":
                self.delays[step.qubits[0], len(self.lanes[step.qubits[0]])].append(step.node.op)
                continue
            step.order = len(self.steps)
            self.steps.append(step)
            for qubit in step.qubits:
                step.places[qubit] = len(self.lanes[qubit])
                self.lanes[qubit].append(step)
        self.used = {qubit for step in self.steps if step.name != "barrier" for qubit in step.qubits}
        self.paired = {qubit for step in self.steps if step.entangles for qubit in step.qubits}

    def pieces(self, stretch: Stretch) -> list[Piece]:
        """Return a stretch's pieces, as far as the circuit's own gates make them."""
        begin, end = self.span(stretch)
        middle = (begin + end) // 2
        return [(begin, middle, -1), (middle, end, 1)] if isinstance(stretch, Echoed) else [(begin, end, 1)]

    def span(self, stretch: Stretch) -> tuple[int, int]:
        """Return when a stretch begins and ends."""
        if isinstance(stretch, Half):
            begin, end = self.span(stretch.pulse)
            return ((begin + end) // 2, end) if stretch.second else (begin, (begin + end) // 2)
        stretch = stretch.gate if isinstance(stretch, Echoed) else stretch
        if isinstance(stretch, Step):
            return stretch.start, stretch.end
        qubit, place = stretch
        lane = self.lanes[qubit]
        return lane[place - 1].end if place else self.start, lane[place].start if place < len(lane) else 0

    def gap_at(self, qubit: int, time: int) -> int:
        """Return the qubit's gap before its first step that starts at `time` or later."""
        return bisect_left(self.lanes[qubit], time, key=lambda step: step.start)

    def waits(self, qubit: int) -> list[Gap]:
        """Return the gaps that take time, without those in which the qubit is sure to be in |0⟩."""
        gaps, excited = [], False
        for place, step in enumerate(self.lanes[qubit], start=1):
            if step.name not in ("barrier", "rz"):
                excited = step.name != "reset"
            begin, end = self.span((qubit, place))
            if excited and end > begin:
                gaps.append((qubit, place))
        return gaps

    def is_over(self, gap: Gap) -> bool:
        """Tell whether the qubit has had its last measurement, so that nothing reads what it does then."""
        qubit, place = gap
        lane = self.lanes[qubit]
        last = next((k for k in reversed(range(len(lane))) if lane[k].name != "barrier"), None)
        return last is not None and last < place and lane[last].name == "measure"

    def duration(self, name: str, qubits: tuple[int, ...]) -> int:
        """Return how many ticks a gate takes."""
        if name == "barrier":
            return 0
        if self.target is None:
            return int(len(qubits) == 2)
        properties = self.target[name].get(qubits) if name in self.target else None
        if properties is None or properties.duration is None:
            raise ValueError(
                f"The target has no duration for {name!r} on qubits {list(qubits)}. Transpile the circuit "
                "for the backend first."
            )
        return round(float(properties.duration) / self.tick)

    def _backwards(self, dag: DAGCircuit) -> Iterator[Step]:
        begins: dict[Any, int] = defaultdict(int)
        for node in reversed(list(dag.topological_op_nodes())):
            if not node.is_standard_gate() and isinstance(node.op, ControlFlowOp):
                raise ValueError(
                    f"The timing of {node.name!r} is not known in advance. Remove the control flow."
                )
            qubits = tuple(dag.find_bit(qubit).index for qubit in node.qargs)
            wires = [*node.qargs, *node.cargs]
            end = min((begins[wire] for wire in wires), default=0)
            length = self._delay(node) if node.name == "delay" else self.duration(_name(node), qubits)
            begins.update(dict.fromkeys(wires, end - length))
            yield Step(node, qubits, end - length, end)

    def _delay(self, node: DAGOpNode) -> int:
        """A device rounds a delay to its grid."""
        delay = node.op
        if delay.unit == "expr" or node.is_parameterized() or (delay.unit == "dt" and self.target is None):
            raise ValueError(
                f"Cannot tell how long the delay of {delay.duration} {delay.unit} is. Give parameters and "
                "stretches their values, and give a target with a dt for delays in dt."
            )
        ticks = delay.duration if delay.unit == "dt" else delay.duration * SECONDS[delay.unit] / self.tick
        step = delay_grid(self.target)[0] if self.target else 1
        return step * round(float(ticks) / step)


def _name(node: DAGOpNode) -> str:
    """Aer's instructions that save a state hold their qubits in step, as a barrier does."""
    return "barrier" if node.is_directive() else str(node.name)
