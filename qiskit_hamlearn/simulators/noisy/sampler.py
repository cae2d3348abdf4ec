"""A Sampler under Aer's errors for a calibration snapshot, in which nothing happens while qubits wait.

Aer pays for such errors with one trajectory a shot, or with 4ⁿ numbers. Here one density operator serves all
shots of a circuit. `DeviceTwin` adds the waiting. This sampler goes on with runs that were begun without it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from ..gates import Step, flatten
from ..jobs import Block, LocalSampler, Seeded, pack, register_columns
from .channels import Floats, fuse, transfer_of
from .sweeps import Sweep, report_error


class SnapshotNoise:
    """The errors that Aer derives from a target: depolarising and thermal ones for gates, and readout's."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._gates: dict[tuple[str, tuple[int, ...]], Floats | None] = {}
        self._readout = {
            on[0]: error.probabilities.T for on, error in basic_device_readout_errors(target=target)
        }

    def __call__(self, step: Step) -> Floats | None:
        key = step.name, step.qubits
        if key not in self._gates:
            self._gates[key] = self._gate_error(*key)
        return self._gates[key]

    def _gate_error(self, name: str, qubits: tuple[int, ...]) -> Floats | None:
        """Ask Aer for one gate's error. Those of a whole device take it seconds."""
        device = self.target
        if not device.instruction_supported(name, qubits):
            raise ValueError(f"The device has no {name!r} on qubits {qubits}. Compile the circuit for it.")
        alone = Target(num_qubits=device.num_qubits, qubit_properties=device.qubit_properties)
        alone.add_instruction(device.operation_from_name(name), {qubits: device[name].get(qubits)})
        errors = basic_device_gate_errors(target=alone)
        return transfer_of(errors[0][2].to_quantumchannel()) if errors else None

    def readout(self, qubit: int) -> Floats:
        """Return the chance of each reading, by row, in each state."""
        return np.asarray(self._readout.get(qubit, np.eye(2)))


class NoisySampler(LocalSampler):
    """Runs a backend's ISA circuits with an error after each gate, and measures at their end."""

    def __init__(self, backend: Any, *, seed: int | None = None, noise: SnapshotNoise | None = None) -> None:
        super().__init__(seed)
        self.backend = backend
        self.noise = noise or SnapshotNoise(backend.target)

    def _check_operations(self, circuit: QuantumCircuit) -> None:
        steps = [step for step in flatten(circuit) if step.name != "barrier"]
        fuse(steps, self.noise, dict.fromkeys(circuit.parameters, np.ones(1)), 1)

    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        sweeps = [
            Sweep(pub, list(flatten(pub.circuit)), self.noise, readout=self.noise.readout) for pub, _ in pubs
        ]

        def blocks() -> Iterator[Block]:
            for index, ((pub, seed), sweep) in enumerate(zip(pubs, sweeps, strict=True)):
                for rows, bits in sweep.shots(np.random.default_rng(seed), None):
                    yield (
                        index,
                        rows,
                        pack(bits[..., sweep.sources] * (sweep.sources >= 0), register_columns(pub.circuit)),
                    )
            report_error(sweeps, metadata)

        return blocks()
