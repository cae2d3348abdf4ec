"""When each gate of an idle circuit acts. Gates take no time, and come as late as they can."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Parameter

from ..gates import Columns, Matrices, Step, evaluate, require_matrix, swept_product

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SAME_MOMENT = 1e-14  # seconds: far under any sample time, far over rounding


@dataclass(frozen=True, eq=False)
class Schedule:
    """Moments with one-qubit gates, and the waits between them. Measurement follows the last."""

    moments: list[dict[int, list[Step]]]
    waits: NDArray[np.float64]
    sources: NDArray[np.intp]
    """The qubit that each classical bit reads, or -1."""

    @cached_property
    def qubits(self) -> NDArray[np.intp]:
        """The qubits that have a gate or are read, and qubit 0. The others rest in |0⟩ and touch nobody."""
        return np.array(sorted({0}.union(self.sources[self.sources >= 0], *self.moments)))

    @cached_property
    def places(self) -> NDArray[np.intp]:
        """`sources`, as positions in `qubits`."""
        return np.where(self.sources < 0, -1, np.searchsorted(self.qubits, self.sources))

    def gates(self, columns: Columns, size: int, over_rotation: NDArray[np.float64]) -> Matrices:
        """Return the matrices of `size` bindings: (binding, moment, position in `qubits`, 2, 2)."""
        gates = np.tile(np.eye(2, dtype=complex), (size, len(self.moments), len(self.qubits), 1, 1))
        for index, moment in enumerate(self.moments):
            for qubit, steps in moment.items():
                place = np.searchsorted(self.qubits, qubit)
                gates[:, index, place] = _product(steps, columns, size, over_rotation[qubit])
        # Nothing can see a last gate on an unread qubit, and clusters stay smaller without it.
        gates[:, -1, ~np.isin(self.qubits, self.sources)] = np.eye(2)
        return gates


def _product(steps: list[Step], columns: Columns, size: int, over_rotation: float) -> Matrices:
    if not over_rotation:
        return swept_product(steps, columns, size)
    product = np.eye(2, dtype=complex)
    for step in steps:
        matrices = swept_product([step], columns, size if step.parameters else 1)
        product = (matrices if step.name == "rz" else over_rotated(matrices, over_rotation)) @ product
    return product


def over_rotated(gates: Matrices, excess: float) -> Matrices:
    """Turn exp(−iα n·σ/2), with 0 < α ≤ π, further by `excess`. A rotation about Z is virtual, and exact."""
    special = gates / np.sqrt(np.linalg.det(gates))[:, None, None]
    cosine = special[:, :1, :1].real
    # Half a turn is its own inverse, so rounding must not choose its sense: X turns the way that sx does.
    lean = -special[:, :1, 1:].imag - 1e-3 * special[:, :1, 1:].real
    sense = np.where(np.abs(cosine) > 1e-9, np.sign(cosine), np.sign(lean))
    pulsed = np.abs(gates[:, :1, 1:]) > 1e-9
    generator = sense * (special - cosine * np.eye(2)) / np.sqrt(np.maximum(1 - cosine**2, 1e-18))
    further = math.cos(excess / 2) * np.eye(2) + math.sin(excess / 2) * generator
    return np.asarray(np.where(pulsed, further @ gates, gates))


def checked(steps: list[Step]) -> list[Step]:
    """Return the steps that matter, or refuse a circuit that is not an idle experiment."""
    kept, touched, measured = [], set(), set()
    for step in steps:
        qubit = step.qubits[0]
        if step.name in ("barrier", "delay"):
            kept.append(step)
        elif step.name == "reset" and qubit not in touched:
            continue
        elif step.name == "measure" or (step.is_gate and len(step.qubits) == 1 and qubit not in measured):
            require_matrix(step)
            kept.append(step)
            touched.add(qubit)
            if step.name == "measure":
                measured.add(qubit)
        else:
            raise ValueError(
                f"DeviceTwin cannot simulate {step.name!r} on qubits {list(step.qubits)}"
                f"{' after a measurement' * (qubit in measured)}. It runs gates, delays, barriers and "
                "final measurements. Use AerMPSSampler for other circuits."
            )
    return _without_padding(kept)


def _without_padding(steps: list[Step]) -> list[Step]:
    """Drop the delays with which a scheduler fills the time of the readout, which takes none here."""
    trailing: dict[int, list[Step]] = defaultdict(list)
    after_gate: set[int] = set()
    for step in steps:
        if step.name == "delay":
            trailing[step.qubits[0]].append(step)
            continue
        for qubit in step.qubits:
            trailing.pop(qubit, None)
            (after_gate.add if step.is_gate else after_gate.discard)(qubit)
    padding = {step for qubit, own in trailing.items() if qubit not in after_gate for step in own}
    return [step for step in steps if step not in padding]


def schedule(
    steps: list[Step], values: Mapping[Parameter, float], *, num_clbits: int, dt: float | None
) -> Schedule:
    """Place the steps in time, with the delays' parameters at `values`."""
    remaining: dict[int, float] = defaultdict(float)
    timed: list[tuple[float, Step]] = []
    for step in reversed(steps):
        if step.name == "delay":
            remaining[step.qubits[0]] += delay_seconds(step, values, dt)
        elif step.name == "barrier":
            remaining.update(dict.fromkeys(step.qubits, max(remaining[q] for q in step.qubits)))
        else:
            timed.append((remaining[step.qubits[0]], step))
    timed.reverse()
    sources, end = _readout([(left, step) for left, step in timed if not step.is_gate], num_clbits)
    gates = [(left - end, step) for left, step in timed if step.is_gate and left > end - _SAME_MOMENT]
    moments: list[dict[int, list[Step]]] = []
    times: list[float] = []
    for left, gate in [*sorted(gates, key=lambda pair: -pair[0]), (0.0, None)]:
        if not times or times[-1] - left > _SAME_MOMENT:
            times.append(left)
            moments.append({})
        if gate is not None:
            moments[-1].setdefault(gate.qubits[0], []).append(gate)
    return Schedule(moments, -np.diff(times), sources)


def _readout(measurements: list[tuple[float, Step]], num_clbits: int) -> tuple[NDArray[np.intp], float]:
    times = [left for left, _ in measurements] or [0.0]
    if max(times) - min(times) > _SAME_MOMENT:
        raise ValueError(
            f"The circuit's measurements lie {max(times) - min(times):.3g} s apart, but DeviceTwin measures "
            "all qubits at once. Move them to the end."
        )
    sources = np.full(num_clbits, -1, dtype=np.intp)
    for _, step in measurements:
        sources[step.clbits[0]] = step.qubits[0]
    return sources, min(times)


def delay_seconds(step: Step, values: Mapping[Parameter, float], dt: float | None) -> float:
    """Return how long a delay lasts, with its parameters at `values`."""
    unit = step.operation.unit
    scale = dt if unit == "dt" else _SECONDS.get(unit)
    if scale is None:
        raise ValueError(f"DeviceTwin cannot tell how long a delay in units of {unit!r} is. Give seconds.")
    seconds = float(evaluate(step.operation.params[0], values)) * scale
    if not 0 <= seconds < math.inf:
        raise ValueError(
            f"A delay on qubit {step.qubits[0]} lasts {seconds} s. It must be finite and not negative."
        )
    return seconds
