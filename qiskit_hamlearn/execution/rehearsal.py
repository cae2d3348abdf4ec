"""The device that a sampler stands in for, when it holds a backend or only a noise model.

Aer gives noise to gates by name. A gate outside the device's basis runs too, but with none, so a rehearsal
must be compiled as the real run would be.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from itertools import permutations
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import InstructionProperties, Target

from ..evolutions.base import Evolution
from ..evolutions.layer import LayerEvolution
from ..evolutions.trotter import TrotterEvolution
from . import samplers

Qubits = tuple[int, ...]

_STANDARD = get_standard_gate_name_mapping()
_PULSES = {"sx", "rx", "ry", "r", "u", "u2", "u3"}  # each gives every one-qubit gate, together with rz
# Two-qubit depolarising noise has an infidelity of at most 0.8, so a dead edge's noise ends there.
_DEAD_INFIDELITY = 0.7


class StandIn(BackendV2):
    """A target under a name. It is compiled for, and runs nothing."""

    def __init__(self, name: str, target: Target) -> None:
        super().__init__(name=name)
        self._target = target

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise TypeError(f"{self.name} only describes a sampler's gates. Give circuits to that sampler.")


def rehearsed_device(sampler: Any, evolution: Evolution) -> Any:
    """Return the device to compile for, if nothing else names one. None leaves the gates as they are."""
    backend, noise = samplers.backend_of(sampler), samplers.noise_model_of(sampler)
    if backend is None:  # A twin needs its device's gates, but takes delays as they are.
        of_gates = isinstance(evolution, (TrotterEvolution, LayerEvolution))
        return samplers.imitated(sampler) if of_gates else None
    if isinstance(backend, BasicSimulator):
        return None
    if not samplers.is_aer(backend):
        return backend
    if source := re.search(r"_from\((.+)\)$", backend.name):
        return StandIn(source[1], backend.target)
    coupling = backend.coupling_map
    if noise is None or not noisy_gates(noise):
        return None if coupling is None else StandIn(backend.name, backend.target)
    if _is_a_backends(noise):
        return StandIn("the noise model's device", _device_target(noise))
    if coupling is not None:
        return StandIn("the noise model", noisy_target(noise, coupling.size(), coupling.get_edges()))
    # Whoever writes both the gates and their noise may mean some gates to have none.
    if isinstance(evolution, TrotterEvolution):
        return StandIn("the noise model", noisy_target(noise, evolution.num_qubits))
    return None


def noisy_gates(noise: Any, num_qubits: int | None = None) -> set[str]:
    """Return the standard gates that have noise, or those of them on this many qubits."""
    gates = {name for name in noise.noise_instructions if isinstance(_STANDARD.get(name), Gate)}
    return {name for name in gates if num_qubits in (None, _STANDARD[name].num_qubits)}


def noisy_target(noise: Any, width: int, edges: Collection[Qubits] | None = None) -> Target:
    """Return a target whose gates are the noisy ones, with rz, sx and cx only as far as they are needed."""
    names = noisy_gates(noise, 1) | (noisy_gates(noise, 2) or {"cx", "rzz"}) | {"rz"}
    if not names & _PULSES:
        names.add("sx")
    target = Target(num_qubits=width)
    for name in [*sorted(names), "measure", "reset", "delay"]:
        gate = _STANDARD[name]
        pairs = _pairs(noise, name, width, edges) if gate.num_qubits == 2 else None
        target.add_instruction(gate, None if pairs is None else dict.fromkeys(pairs))
    return target


def noiseless_entanglers(circuit: QuantumCircuit, sampler: Any) -> tuple[set[str], set[str]]:
    """Return the circuit's two-qubit gates that get no noise though others would, and those that get some."""
    backend, noise = samplers.backend_of(sampler), samplers.noise_model_of(sampler)
    if noise is not None and noisy_gates(noise, 2):
        noisy = set(noise.noise_instructions)
    elif noise is None and backend is not None and not samplers.is_aer(backend):
        noisy = set(backend.operation_names)
    else:
        return set(), set()
    used = {
        item.label if item.label in noisy else item.name
        for item in circuit.data
        if len(item.qubits) == 2 and isinstance(item.operation, Gate)
    }
    return used - noisy, used & noisy


def _pairs(noise: Any, name: str, width: int, edges: Collection[Qubits] | None) -> list[Qubits] | None:
    """Aer tells a pair from its reverse, so a gate must be turned to the direction that has noise."""
    listed = _local_errors(noise).get(name, {})
    if edges is None and not listed:
        return None
    pairs: Iterable[Qubits] = permutations(range(width), 2) if edges is None else edges
    return [pair for pair in pairs if pair in listed or pair[::-1] not in listed]


def _is_a_backends(noise: Any) -> bool:
    """`NoiseModel.from_backend` lists measure in its basis, and gives live qubits errors of their own."""
    local = _local_errors(noise)
    qubits = {qubits[0] for name in noisy_gates(noise, 1) for qubits in local.get(name, ())}
    by_edge = all(name in local for name in noisy_gates(noise, 2))
    return (
        "measure" in noise.basis_gates
        and by_edge
        and bool(qubits)
        and 2 * len(qubits) > max(noise.noise_qubits) + 1
    )


def _device_target(noise: Any) -> Target:
    """Rebuild a backend's basis, edges and errors from the noise model that was made of it."""
    width = max(noise.noise_qubits) + 1
    target = Target(num_qubits=width)
    readout = {
        qubits: InstructionProperties(error=1 - error.probabilities.diagonal().mean())
        for qubits, error in noise._local_readout_errors.items()
    }
    for name in noise.basis_gates:
        if name not in _STANDARD:
            continue
        if _STANDARD[name].num_qubits == 1:
            known = readout if name == "measure" else {}
            target.add_instruction(_STANDARD[name], {(q,): known.get((q,)) for q in range(width)})
        elif errors := _local_errors(noise).get(name):
            target.add_instruction(_STANDARD[name], {pair: _rated(error) for pair, error in errors.items()})
    return target


def _rated(error: Any) -> InstructionProperties:
    infidelity = 1 - average_gate_fidelity(error.to_quantumchannel(), require_cp=False)
    return InstructionProperties(error=1.0 if infidelity > _DEAD_INFIDELITY else infidelity)


def _local_errors(noise: Any) -> dict[str, dict[Qubits, Any]]:
    # Aer's public view of them, to_dict, writes out every channel, and takes seconds on a large device.
    return dict(noise._local_quantum_errors)
