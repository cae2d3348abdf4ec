"""Sequences on density matrices, with Qiskit's operators and SciPy's expm alone."""

from dataclasses import dataclass, field
from functools import cache, reduce

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn.records.record import Record
from tests.oracles import EIGENSTATES, rotate


def on(matrix, qubit, width):
    return np.kron(np.kron(np.eye(2 ** (width - 1 - qubit)), matrix), np.eye(2**qubit))


@dataclass(eq=False)
class System:
    """A Hamiltonian with flaws. `jumps` are (matrix, qubit, rate), and pulses miss by `over_rotation`."""

    hamiltonian: SparsePauliOp
    jumps: list = field(default_factory=list)
    over_rotation: float = 0.0
    preparation: float = 0.0

    def __post_init__(self):
        self.width = self.hamiltonian.num_qubits
        self.evolution = cache(self._evolution)
        self.slice = cache(self._slice)

    def _lifted(self, unitary):
        return np.kron(unitary, unitary.conj()) if self.jumps else unitary

    def _slice(self, time):
        energy, one = self.hamiltonian.to_matrix(), np.eye(2**self.width)
        if not self.jumps:
            return expm(-1j * time * energy)
        generator = -1j * (np.kron(energy, one) - np.kron(one, energy.T))
        for matrix, qubit, rate in self.jumps:
            jump = on(matrix, qubit, self.width)
            loss = jump.conj().T @ jump
            generator += rate * (np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)
        return expm(time * generator)

    def _evolution(self, sequence, time):
        cycle = self.slice(0.0)
        for segment in sequence.segments:
            gates = np.eye(2**self.width)
            for gate in segment.gates:
                angle = gate.angle * (1 + (gate.axis != 3) * self.over_rotation / np.pi)
                pauli = SparsePauliOp("IXYZ"[gate.axis]).to_matrix()
                gates = on(expm(-0.5j * angle * pauli), gate.qubit, self.width) @ gates
            cycle = self._lifted(gates) @ self.slice(time * segment.share / sequence.repeats) @ cycle
        return np.linalg.matrix_power(cycle, sequence.repeats)

    def probabilities(self, settings, row):
        states = []
        for axis, sign in zip(settings.axes[row], settings.signs[row], strict=True):
            vector = EIGENSTATES[axis][int(sign < 0)]
            pure = np.outer(vector, vector.conj())
            states.append((1 - 2 * self.preparation) * pure + self.preparation * np.eye(2))
        state = reduce(np.kron, states[::-1])
        matrix = self.evolution(settings.sequences[row], settings.times[row])
        state = (
            (matrix @ state.ravel()).reshape(state.shape) if self.jumps else matrix @ state @ matrix.conj().T
        )
        bases = settings.bases[row]
        return rotate(rotate(state, bases).conj().T, bases).diagonal().real.clip(0)

    def means(self, rows):
        """Return the expectations that a predictor is asked for."""
        signs = 1 - 2 * (np.arange(2**self.width)[:, None] >> np.arange(self.width) & 1)
        weights = [self.probabilities(rows.settings, row) for row in range(len(rows.settings))]
        pairs = zip(rows.support, rows.setting, strict=True)
        return np.array([weights[row] @ signs[:, rows.supports[site]].prod(axis=1) for site, row in pairs])


def sampled(plan, system, seed, *, readout=0.015):
    """Return a plan's record. `system` may be a function of the row, for a device that changes."""
    rng = np.random.default_rng(seed)
    settings = plan.settings
    shots = []
    for row, count in enumerate(settings.shots):
        weights = (system(row) if callable(system) else system).probabilities(settings, row)
        bits = rng.choice(len(weights), count, p=weights / weights.sum())[:, None] >> np.arange(
            settings.num_qubits
        )
        shots.append(((bits & 1) ^ (rng.random(bits.shape) < readout)) * (settings.bases[row] > 0))
    bits = np.packbits(np.concatenate(shots).astype(np.uint8), axis=1, bitorder="little")
    return Record(settings, bits=bits, model=plan.model, protocol={"method": "fit", **plan.protocol})
