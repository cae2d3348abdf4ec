"""What a plan costs on a QPU: its time, and the room that its circuits take in a job."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..experiment.plan import Plan
from ..experiment.settings import Body
from . import samplers
from .cycles import cycle_of, inside
from .sizes import two_qubit_gates

# What one job may hold: instructions of the control system for one qubit, and two-qubit gates in all.
MAX_INSTRUCTIONS = 26_800_000
MAX_TWO_QUBIT_GATES = 5_000_000
# Our count of instructions is an estimate, so a job is filled only so far. Less would mean more jobs.
_FILL = 0.8
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER_GATE = 5
_INITIALIZATION = 50
_PAIRS = "two-qubit gates"


def shot_seconds(
    plan: Plan, sampler: Any, backend: Any, circuits: Mapping[Body, QuantumCircuit]
) -> NDArray[np.float64]:
    """Return the QPU time of one shot of each setting: the repetition delay, and the circuit's length."""
    bodies, which = plan.settings.bodies()
    in_seconds = plan.evolution.process().get("unit") == "s"
    lengths = [_body_duration(body, circuits, backend) or body.time * in_seconds for body in bodies]
    return np.asarray(samplers.repetition_delay(sampler, backend) + np.array(lengths)[which])


def loads(bodies: list[Body], circuits: Mapping[Body, QuantumCircuit]) -> tuple[float, ...]:
    """Return the share of a job that one circuit of each body fills."""
    shares = []
    for body in bodies:
        sweep = circuits[cycle_of(body)]
        counts = _counts(sweep)
        if body.sequence.repeats > 1:
            counts.update({key: (body.sequence.repeats - 1) * n for key, n in _counts(inside(sweep)).items()})
        pairs = counts.pop(_PAIRS, 0)
        instructions = _INITIALIZATION + max(counts.values(), default=0)
        if instructions > MAX_INSTRUCTIONS or pairs > MAX_TWO_QUBIT_GATES:
            raise ValueError(
                f"The circuit of time {body.time:.4g} has about {instructions:,} instructions on one qubit "
                f"and {pairs:,} two-qubit gates, but a job on IBM's service holds at most "
                f"{MAX_INSTRUCTIONS:,} and {MAX_TWO_QUBIT_GATES:,}. Choose a shorter max_time."
            )
        shares.append(min(max(instructions / MAX_INSTRUCTIONS / _FILL, pairs / MAX_TWO_QUBIT_GATES), 1.0))
    return tuple(shares)


def _counts(circuit: QuantumCircuit) -> Counter[Any]:
    """Count the instructions on each qubit, and the two-qubit gates."""
    counts: Counter[Any] = Counter({_PAIRS: two_qubit_gates(circuit)})
    for (name, qubits), number in Counter((item.name, item.qubits) for item in circuit.data).items():
        counts.update(dict.fromkeys(qubits, number * _INSTRUCTIONS.get(name, _OTHER_GATE)))
    return counts


def _body_duration(body: Body, circuits: Mapping[Body, QuantumCircuit], backend: Any) -> float | None:
    sweep = circuits.get(cycle_of(body))
    once = _duration(sweep, backend)
    if once is None or body.sequence.repeats == 1:
        return once
    return once + (body.sequence.repeats - 1) * (_duration(inside(sweep), backend) or 0)


def _duration(circuit: QuantumCircuit | None, backend: Any) -> float | None:
    if circuit is None or backend is None:
        return None
    try:
        return float(circuit.estimate_duration(backend.target))
    except QiskitError:  # A simulator's target has no durations.
        return None
