"""Giving stretches and timed boxes their lengths, once the gates' durations are known."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.transpiler import Target

from ..evolutions.idle import SECONDS, delay_grid
from ..evolutions.timing import MARKER, Wait, wait_of


@dataclass
class _Lane:
    """One qubit's schedule, with every stretch at 0.

    Attributes:
        weights: How fast each stretch has lengthened it, since it last met another qubit.
        boxes: When each of the boxes that it is in began.
    """

    clock: float = 0.0
    weights: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    boxes: list[float] = field(default_factory=list)


def has_stretches(circuit: QuantumCircuit) -> bool:
    return MARKER in circuit.count_ops()


def unstretched(body: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with a delay of 0 in the place of each marker."""
    if not has_stretches(body):
        return body
    bare = body.copy_empty_like()
    for item in body.data:
        bare.append(item.replace(operation=Delay(0, "dt")) if item.name == MARKER else item)
    return bare


def resolve_stretches(body: QuantumCircuit) -> QuantumCircuit:
    """Make each stretch as long as it can be without holding up another qubit, and pad timed boxes.

    Gates take no time here.
    """
    if not has_stretches(body):
        return body
    return resolve_on_device(body, body, range(body.num_qubits), None)


def resolve_on_device(
    body: QuantumCircuit, compiled: QuantumCircuit, layout: Sequence[int], target: Target | None
) -> QuantumCircuit:
    """Do the same with the gates' durations in `compiled`, the `unstretched` body in the target's gates."""
    dt = _sample_time(body, target)
    # The transpiler keeps each qubit's delays in their order.
    theirs = _delays_by_qubit(compiled)
    partner = {
        place: other
        for qubit, places in _delays_by_qubit(body).items()
        for place, other in zip(places, theirs[layout[qubit]], strict=True)
    }
    marks = {other: wait for place, other in partner.items() if (wait := wait_of(body.data[place]))}
    lengths = _lengths(compiled, marks, target, dt)
    resolved = body.copy_empty_like()
    for place, item in enumerate(body.data):
        if partner.get(place) not in lengths:
            resolved.append(item)
        elif (delay := _delay(lengths[partner[place]], target, dt)) is not None:
            resolved.append(delay, item.qubits)
    return resolved


def _delays_by_qubit(circuit: QuantumCircuit) -> dict[int, list[int]]:
    places = defaultdict(list)
    for place, item in enumerate(circuit.data):
        if item.name in ("delay", MARKER):
            places[circuit.find_bit(item.qubits[0]).index].append(place)
    return places


def _lengths(
    circuit: QuantumCircuit, marks: dict[int, Wait], target: Target | None, dt: float | None
) -> dict[int, float]:
    """Return the length of each marker by its place: in seconds, or in samples if `dt` is None."""
    lanes = [_Lane() for _ in circuit.qubits]
    values: dict[str, float] = defaultdict(lambda: math.inf)
    fixed: dict[int, float] = {}
    for place, item in enumerate(circuit.data):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        own = [lanes[qubit] for qubit in qubits]
        if len(own) > 1 or item.name == "barrier":
            _meet(own, values)
        if place in marks:
            length = fixed[place] = _begin(marks[place], own[0], dt, values)
        else:
            length = _duration(item, qubits, target, dt)
        for lane in own:
            lane.clock += length
    _meet(lanes, values)
    return {
        place: fixed[place] + (wait.weight * values[wait.stretch] if wait.weight else 0.0)
        for place, wait in marks.items()
    }


def _begin(wait: Wait, lane: _Lane, dt: float | None, values: dict[str, float]) -> float:
    """Note a marker in its lane, and return the part of its length that no stretch changes."""
    fixed = wait.seconds + wait.samples * (dt or 1.0)
    if wait.role == "open":
        lane.boxes.append(lane.clock)
    elif wait.role == "close":
        spare = lane.boxes.pop() + fixed - lane.clock
        if spare < -1e-9 * fixed:
            raise ValueError(
                "A box's gates take longer than its duration. Lengthen the duration, or leave it out."
            )
        if not lane.weights:
            return spare
        _fill(lane, lane.clock + spare, values)
        return 0.0
    elif wait.weight:
        lane.weights[wait.stretch] += wait.weight
    return fixed


def _meet(lanes: list[_Lane], values: dict[str, float]) -> None:
    now = max(lane.clock for lane in lanes)
    for lane in lanes:
        _fill(lane, now, values)


def _fill(lane: _Lane, until: float, values: dict[str, float]) -> None:
    """Move a lane's clock on. The time that it has to spare limits its stretches, which share it alike."""
    weight = sum(lane.weights.values())
    for name in lane.weights:
        values[name] = min(values[name], (until - lane.clock) / weight if weight > 0 else 0.0)
    lane.clock = until
    lane.weights.clear()


def _duration(
    item: CircuitInstruction, qubits: tuple[int, ...], target: Target | None, dt: float | None
) -> float:
    if item.name == "delay":
        unit = item.operation.unit
        return float(item.params[0]) * ((dt or 1.0) if unit == "dt" else SECONDS[unit])
    if target is None or not target.dt or item.name not in target:
        return 0.0
    return getattr(target[item.name].get(qubits), "duration", None) or 0.0


def _sample_time(circuit: QuantumCircuit, target: Target | None) -> float | None:
    """Return dt. Without one, return None if all waits are in samples, and 0 if all are in seconds."""
    if target is not None and target.dt:
        return float(target.dt)
    in_samples = in_seconds = False
    for item in [*circuit.get_instructions("delay"), *circuit.get_instructions(MARKER)]:
        wait = wait_of(item) or Wait(
            **{"samples" if item.operation.unit == "dt" else "seconds": item.params[0]}
        )
        in_samples |= bool(wait.samples)
        in_seconds |= bool(wait.seconds)
    if in_samples and in_seconds:
        raise ValueError("A stretch fills up delays in both dt and seconds. Use one unit, or give backend=.")
    return None if in_samples else 0.0


def _delay(length: float, target: Target | None, dt: float | None) -> Delay | None:
    """Round down to the device's grid, so that the wait holds nothing up."""
    if dt == 0:
        return Delay(length, "s") if length > 0 else None
    step, least = delay_grid(target) if dt else (1, 1)
    samples = step * math.floor(length / (dt or 1.0) / step + 1e-6)
    return Delay(samples, "dt") if samples >= least else None
