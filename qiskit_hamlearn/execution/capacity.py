"""Whether a simulator has the gates and the memory for a run."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import psutil
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator

from . import samplers
from .isa import placed

_OTHERS = "Use AerMPSSampler for a chain of qubits, DeviceTwin for a device, or fewer qubits."
_AMPLITUDE_BYTES = 16
_STATEVECTOR_COPIES = 3  # that Qiskit holds while it applies a gate
_BASIC_QUBITS = 24
# What leaves a stabilizer state one. So does an rz by whole quarter turns.
_CLIFFORD = {
    *("id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "swap", "ecr", "pauli"),
    *("delay", "measure", "reset", "barrier", "quantum_channel"),
}


def check_capacity(circuits: Iterable[QuantumCircuit], sampler: Any) -> None:
    """Refuse sweeps that the sampler is known to be unable to simulate."""
    backend, circuits = samplers.backend_of(sampler), list(circuits)
    width = max((circuit.num_qubits for circuit in circuits), default=0)
    if own_check := getattr(samplers.core(sampler), "_check_ahead", None):
        own_check(circuits)
    elif isinstance(samplers.core(sampler), StatevectorSampler):
        for circuit in circuits:
            _check_unitary(circuit)
        most = int(math.log2(psutil.virtual_memory().total / _AMPLITUDE_BYTES / _STATEVECTOR_COPIES))
        _check_width(width, most, "StatevectorSampler, which simulates idle qubits too,")
    elif isinstance(backend, BasicSimulator):
        _check_width(width, _BASIC_QUBITS, "BasicSimulator")
    elif circuits and samplers.runs_on_aer(samplers.core(sampler)):
        _check_aer(circuits, sampler, backend)


def _check_width(width: int, most: int, simulator: str) -> None:
    if width > most:
        raise ValueError(
            f"The circuits need {width} qubits, but in this machine's memory {simulator} holds at most "
            f"{most}. {_OTHERS}"
        )


def _check_unitary(circuit: QuantumCircuit) -> None:
    for item in circuit.data:
        if item.is_standard_gate() or item.name in ("barrier", "delay", "measure", "reset"):
            continue
        operation = item.operation
        own_matrix = getattr(type(operation), "to_matrix", Gate.to_matrix) is not Gate.to_matrix
        if own_matrix or hasattr(operation, "__array__") or not isinstance(operation, Instruction):
            continue
        if operation.definition is None:
            raise ValueError(
                f"StatevectorSampler cannot simulate {item.name!r}, which is not a gate with a matrix or a "
                "definition. Use AerMPSSampler or Aer's SamplerV2 for noise, and TransmonSampler for pulses."
            )
        _check_unitary(operation.definition)


def _check_aer(circuits: list[QuantumCircuit], sampler: Any, backend: Any) -> None:
    options = samplers.simulator_options(sampler)
    method = options.get("method") or "automatic"
    name = f"Aer's method {method!r}"
    if method in ("unitary", "superop"):
        raise ValueError(f"{name} cannot measure, so it gives no shots. Use the method 'automatic'.")
    if "stabilizer" in method:
        if gate := next(filter(None, map(_beyond_clifford, circuits)), None):
            raise ValueError(
                f"{name} is exact only for Clifford gates, but the circuits have {gate!r} gates, which it "
                "does not recognise as Clifford gates. Use the method 'automatic', or AerMPSSampler."
            )
        return
    elsewhere = options.get("device", "CPU") != "CPU" or options.get("blocking_enable")
    if elsewhere or method not in ("automatic", "statevector", "density_matrix"):
        return
    memory = (options.get("max_memory_mb") or 0) * 2**20 or psutil.virtual_memory().total
    if memory < 0:  # Aer is told to ignore its limit.
        return
    most = int(math.log2(memory / _AMPLITUDE_BYTES * (2 if options.get("precision") == "single" else 1)))
    most //= 2 if method == "density_matrix" else 1
    width = (
        max(map(_simulated_qubits, circuits))
        if options.get("enable_truncation", True)
        else circuits[0].num_qubits
    )
    # A snapshot's noise has relaxation, which no stabilizer state can follow.
    may_be_clifford = method == "automatic" and samplers.is_aer(backend) and _is_clifford_noise(sampler)
    if width > most and not (may_be_clifford and not any(map(_beyond_clifford, circuits))):
        _check_width(width, most, name)


def _simulated_qubits(circuit: QuantumCircuit) -> int:
    """Count the qubits that a measurement depends on. Aer leaves out the others."""
    needed: set[int] = set()
    for item, qubits in reversed(list(placed(circuit))):
        if item.name == "measure" or not needed.isdisjoint(qubits):
            needed.update(qubits)
    return len(needed)


def _beyond_clifford(circuit: QuantumCircuit) -> str | None:
    """Name a gate that Aer's stabilizer method refuses. A sweep's free angles are all quarter turns."""
    for item in circuit.data:
        if item.name == "rz" and not item.is_parameterized():
            if abs(math.remainder(float(item.params[0]), math.pi / 2)) > 1e-10:
                return "rz"
        elif item.name not in _CLIFFORD and item.name != "rz":
            return str(item.name)
    return None


def _is_clifford_noise(sampler: Any) -> bool:
    if (noise := samplers.noise_model_of(sampler)) is None:
        return True
    local = (error for errors in noise._local_quantum_errors.values() for error in errors.values())
    errors = [*noise._default_quantum_errors.values(), *local]
    parts = (part for error in errors for part in getattr(error, "circuits", ()))
    return all(_CLIFFORD.issuperset(part.count_ops()) for part in parts)
