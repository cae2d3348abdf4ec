"""Without a device to compile for: the evolution in gates that the sampler has."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitError, Gate
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from ..experiment.settings import Body
from ..model.targets import translatable, without_width
from . import samplers
from .rehearsal import noiseless_entanglers, noisy_target
from .stretches import resolve_stretches

_NOISE_INSTRUCTIONS = {"quantum_channel", "kraus"}
_PORTABLE = (
    *("id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "p", "rx", "ry", "rz", "u"),
    *("cx", "cy", "cz", "cp", "ecr", "swap", "rxx", "ryy", "rzz", "rzx", "measure", "reset", "delay"),
)


def lower(bodies: Mapping[Body, QuantumCircuit], sampler: Any) -> dict[Body, QuantumCircuit]:
    """Return the circuit of each run with the gates that the sampler lacks written in those it has."""
    backend, noise = samplers.backend_of(sampler), samplers.noise_model_of(sampler)
    lowered = {run: resolve_stretches(body) for run, body in bodies.items()}
    if backend is None:
        return lowered
    lowered = {run: with_matrices(body) for run, body in lowered.items()}
    longest = max(lowered.values(), key=len)
    quiet, noisy = noiseless_entanglers(longest, sampler) if noise is not None else ((), ())
    target = without_width(_runnable(backend))
    lacking = any(set(body.count_ops()) - {"barrier", *target.operation_names} for body in lowered.values())
    if noise is not None and (quiet or lacking) and not noisy:
        # The noise was not written for these gates, so it is a device's, and they are compiled for that.
        device = noisy_target(noise, longest.num_qubits)
        for name in _NOISE_INSTRUCTIONS & set(target.operation_names):
            device.add_instruction(target.operation_from_name(name), name=name)
        return {run: _translated(body, device) for run, body in lowered.items()}
    return {run: _translated(body, target) for run, body in lowered.items()} if lacking else lowered


def in_standard_gates(circuit: QuantumCircuit, *, matrices: bool = True) -> QuantumCircuit:
    """Return the circuit in gates that any simulator or compiler takes. Noise and opaque gates stay.

    Args:
        matrices: Whether a `UnitaryGate` may stay.
    """
    circuit, known = with_matrices(circuit), get_standard_gate_name_mapping()
    kept = {name: known[name] for name in _PORTABLE}
    for item in circuit.data:
        if item.name not in known and item.name not in kept and item.name != "barrier":
            if item.name == "unitary" and not matrices:
                continue
            if item.name in ("unitary", *_NOISE_INSTRUCTIONS) or item.operation.definition is None:
                kept[item.name] = type(item.operation)
    if circuit.count_ops().keys() <= {"barrier", *kept}:
        return circuit
    target = Target(num_qubits=None)
    for name, operation in kept.items():
        target.add_instruction(operation, name=name)
    return _translated(circuit, target)


def with_matrices(body: QuantumCircuit) -> QuantumCircuit:
    """Put a `UnitaryGate` for each gate of a user's own that has a matrix but no definition."""
    if set(body.count_ops()) <= {"barrier", *get_standard_gate_name_mapping()}:
        return body
    body = body.copy()
    for place, item in enumerate(body.data):
        gate: Any = None if item.is_standard_gate() else item.operation
        is_own = isinstance(gate, Gate) and not str(type(gate).__module__).startswith("qiskit.")
        if is_own and gate.definition is None:
            with suppress(CircuitError):  # An opaque gate may still be one of the device's.
                body.data[place] = item.replace(operation=UnitaryGate(gate.to_matrix(), label=gate.label))
    return body


def _runnable(backend: Any) -> Target:
    """With a noise model, Aer's target lists only that model's basis, though Aer runs every other gate."""
    if not samplers.is_aer(backend):
        return backend.target
    from qiskit_aer import AerSimulator

    return AerSimulator(method=backend.options.method).target


def _translated(body: QuantumCircuit, target: Target) -> QuantumCircuit:
    # The qubits are prepared before the evolution, so no synthesis may take them for clean ancillas.
    layout = None if target.build_coupling_map() is None else list(range(body.num_qubits))
    try:
        return transpile(
            body,
            target=translatable(target),
            initial_layout=layout,
            optimization_level=0,
            qubits_initially_zero=False,
        )
    except QiskitError as error:
        raise ValueError(
            f"The evolution cannot be written in the sampler's gates: {error.message} "
            "Give each gate of your own a definition."
        ) from error
