"""Settings as circuits: prepare, evolve, rotate, measure. One sweep serves all settings of a run.

Each evolution time, with its sequence of gates if it has one, becomes one circuit. That circuit has one-qubit
gates with free angles, a barrier, the evolution, another barrier, more such gates, and the measurements. The
settings are a parameter sweep of the free angles, so the circuit is compiled only once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector
from qiskit.primitives import BitArray

from ..experiment.settings import Settings

REGISTER = "meas"

# The Bloch angles (θ, φ) of each axis's +1 and −1 eigenstates. Axis 0 leaves the qubit in |0⟩.
_BLOCH = (np.pi / 2) * np.array([[(0, 0), (0, 0)], [(1, 0), (1, 2)], [(1, 1), (1, -1)], [(0, 0), (2, 0)]])


@dataclass(frozen=True, eq=False)
class Frame:
    """The one-qubit layers around an evolution.

    Attributes:
        num_qubits: The system's width. An evolution's further qubits are ancillas.
        prepared: The qubits that some setting takes out of |0⟩. The others get no gate.
        read: The qubits that some setting reads. Classical bit i holds `read[i]`.
        native: Whether the layers are written in rz and sx, so that they need no compiling.
    """

    num_qubits: int
    prepared: NDArray[np.intp]
    read: NDArray[np.intp]
    native: bool

    @classmethod
    def of(cls, settings: Settings, *, native: bool = False) -> Frame:
        moved = (settings.axes > 0) & ((settings.axes != 3) | (settings.signs < 0))
        prepared, read = np.flatnonzero(moved.any(axis=0)), np.flatnonzero(settings.bases.any(axis=0))
        return cls(settings.num_qubits, prepared, read, native)

    def around(self, body: QuantumCircuit) -> QuantumCircuit:
        """Return the whole circuit, with two free angles for each qubit of each layer."""
        circuit = QuantumCircuit(
            QuantumRegister(body.num_qubits, "q"), ClassicalRegister(len(self.read), REGISTER)
        )
        angles = iter(ParameterVector("angle", 2 * (len(self.prepared) + len(self.read))))
        for qubit in self.prepared.tolist():
            polar, azimuth = next(angles), next(angles)
            if self.native:
                circuit.sx(qubit)
                circuit.rz(polar, qubit)
                circuit.sx(qubit)
                circuit.rz(azimuth, qubit)
            else:
                circuit.u(polar, azimuth, 0, qubit)
        # Full barriers start and stop all qubits together, and keep the layers out of the evolution.
        circuit.barrier()
        circuit.compose(body, circuit.qubits, inplace=True)
        circuit.barrier()
        for qubit in self.read.tolist():
            polar, azimuth = next(angles), next(angles)
            if self.native:
                circuit.rz(azimuth, qubit)
                circuit.sx(qubit)
                circuit.rz(polar, qubit)
                circuit.sx(qubit)
            else:
                circuit.u(polar, 0, azimuth, qubit)
        circuit.measure(self.read.tolist(), circuit.clbits)
        return circuit

    def values(self, circuit: QuantumCircuit, settings: Settings) -> NDArray[np.float64]:
        """Return one row of parameter values for each setting, in the order of `circuit.parameters`."""
        prepare = _BLOCH[settings.axes, (settings.signs < 0).astype(int)][:, self.prepared]
        rotate = -_BLOCH[settings.bases, 0][:, self.read]
        if self.native:
            # U(θ, φ, λ) = rz(φ + π) sx rz(θ + π) sx rz(λ). No rz matters next to |0⟩ or a measurement.
            prepare += np.pi
            rotate[..., 0] += np.pi
        table = np.concatenate([prepare, rotate], axis=1).reshape(len(settings), -1)
        return table[:, [parameter.index for parameter in circuit.parameters]]

    def unpack(self, outcomes: BitArray, settings: Settings) -> NDArray[np.uint8]:
        """Return a sweep's outcomes as a record packs them, by setting, shot and byte."""
        if outcomes.shape != (len(settings),) or outcomes.num_bits != len(self.read):
            raise RuntimeError(
                f"The sampler was asked for {len(settings)} circuits of {len(self.read)} bits, and returned "
                f"shape {outcomes.shape} with {outcomes.num_bits} bits."
            )
        masks = np.packbits(settings.bases > 0, axis=1, bitorder="little")[:, None]
        packed = outcomes.array[..., ::-1]
        if len(self.read) < self.num_qubits:
            packed = np.stack([self._spread(shots) for shots in packed])
        return np.asarray(packed & masks, dtype=np.uint8)

    def _spread(self, shots: NDArray[np.uint8]) -> NDArray[np.uint8]:
        bits = np.zeros((len(shots), self.num_qubits), dtype=np.uint8)
        bits[:, self.read] = np.unpackbits(shots, axis=1, count=len(self.read), bitorder="little")
        return np.packbits(bits, axis=1, bitorder="little")
