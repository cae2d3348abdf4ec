"""How much noise a run's circuits may carry, as far as their gates and the backend's calibration tell."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..experiment.evidence import FEW_TERMS
from ..experiment.plan import Plan
from ..experiment.sequence import PLAIN
from ..experiment.settings import Body
from . import samplers
from .cycles import inside
from .isa import placed
from .native import is_exact

# An error beyond this marks a dead gate, and is no measurement.
_DEAD = 0.5
# These change a frame or wait, and play no pulse.
_FREE = ("rz", "delay")


def typical_gate_error(backend: Any) -> float:
    """Return the median calibrated error of a backend's two-qubit gates, or 0 if it has none."""
    target = backend.target
    errors = [
        properties.error
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits is not None and len(qubits) == 2 and properties and 0 < (properties.error or 0) < _DEAD
    ]
    return float(np.median(errors)) if errors else 0.0


def gate_loads(
    plan: Plan,
    sweeps: Mapping[Body, QuantumCircuit],
    sampler: Any,
    backend: Any,
    layout: tuple[int, ...] | None,
) -> dict[str, Any]:
    """Return what the record's protocol should say about the gates, for those estimators that read it.

    Slopes with references get the `gate_counts` at each time. Gibbs states get `noisy_gates`, and on a
    backend `gate_errors`.
    """
    plain = {body.time: sweep for body, sweep in sweeps.items() if body.sequence == PLAIN and body.time}
    if "reference_time" in plan.protocol:
        counts = np.array([_counts(inside(plain[time])) for time in sorted(plain)])
        # Entangling gates have most of the noise, and one-qubit gates merge in ways that vary with the angle.
        chosen = counts[:, int(counts[:, 1].any())]
        return {
            "gate_counts": [[time, int(count)] for time, count in zip(sorted(plain), chosen, strict=True)]
        }
    if not plan.evolution.described().thermal:
        return {}
    noise = samplers.noise_model_of(sampler)
    noisy = noise is not None and not set(noise.noise_instructions) <= {"measure", "reset"}
    if plan.model.num_terms <= FEW_TERMS and not is_exact(sampler):
        # No device runs a matrix on many qubits, so such a circuit is meant for a simulator.
        noisy |= all(len(qubits) <= 2 for sweep in plain.values() for _, qubits in placed(sweep))
    if layout is None:
        return {"noisy_gates": noisy}
    qubits = layout[: plan.model.num_qubits]
    errors = np.max([_cone_errors(inside(sweep), backend, qubits) for sweep in plain.values()], axis=0)
    return {"noisy_gates": noisy or bool(errors.any()), "gate_errors": errors.tolist()}


def _counts(body: QuantumCircuit) -> tuple[int, int]:
    """Count the gates on one qubit, and those on more."""
    sizes = [len(qubits) for item, qubits in placed(body) if item.name not in _FREE]
    return sizes.count(1), len(sizes) - sizes.count(1)


def _cone_errors(body: QuantumCircuit, backend: Any, qubits: tuple[int, ...]) -> list[float]:
    """Return, for each of the qubits, the summed error of all gates in its past light cone."""
    cones: dict[int, int] = defaultdict(int, {qubit: 1 << place for place, qubit in enumerate(qubits)})
    errors: dict[int, float] = defaultdict(float)
    for item, touched in reversed(list(placed(body))):
        reached = 0
        for qubit in touched:
            reached |= cones[qubit]
        cones.update(dict.fromkeys(touched, reached))
        properties = backend.target[item.name].get(touched) if item.name in backend.target else None
        if properties and properties.error and math.isfinite(properties.error):
            errors[reached] += properties.error
    return [sum(error for cone, error in errors.items() if cone >> place & 1) for place in range(len(qubits))]
