"""Dense simulations that share no code with the package's dynamics."""

from functools import cache, reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn.records.record import Record

# Row 0 is the +1 eigenstate of X, Y or Z, and row 1 the −1 eigenstate.
EIGENSTATES = {
    1: np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    2: np.array([[1, 1j], [1, -1j]]) / np.sqrt(2),
    3: np.eye(2),
}


def random_hamiltonian(model, seed):
    """Draw coefficients uniformly within the model's bounds."""
    draws = np.random.default_rng(seed).uniform(-1, 1, model.num_terms)
    return SparsePauliOp(list(model.terms), model.nominal + model.bounds * draws)


def exact_unitary(hamiltonian):
    """Return the map from a time to exp(−iHt)."""
    matrix = hamiltonian.to_matrix()
    return cache(lambda time: expm(-1j * time * matrix))


def exact_black_box(hamiltonian):
    """Return a callable evolution whose circuit is one exact unitary."""
    unitary = exact_unitary(hamiltonian)

    def circuit(time):
        evolution = QuantumCircuit(hamiltonian.num_qubits)
        evolution.unitary(unitary(time), evolution.qubits)
        return evolution

    return circuit


def product_state(axes, signs):
    vectors = [EIGENSTATES[axis][int(sign < 0)] for axis, sign in zip(axes, signs, strict=True)]
    return reduce(np.kron, vectors[::-1])


def rotate(state, bases):
    """Return the amplitudes in the measured bases. Extra columns of `state` are carried along."""
    for qubit, basis in enumerate(bases):
        shaped = state.reshape(2 ** (len(bases) - 1 - qubit), 2, -1)
        state = (EIGENSTATES[basis or 3].conj() @ shaped).reshape(state.shape)
    return state


def probabilities(settings, unitary=None, *, channel=None):
    """Yield each setting's outcome distribution under `unitary(t)`, or `channel(t, density matrix)`."""
    for time, axes, signs, bases in zip(
        settings.times, settings.axes, settings.signs, settings.bases, strict=True
    ):
        state = product_state(axes, signs)
        if time == 0 or channel is None:
            yield np.abs(rotate(unitary(time) @ state if time else state, bases)) ** 2
        else:
            density = channel(time, np.outer(state, state.conj()))
            yield np.diag(rotate(rotate(density, bases).conj().T, bases)).real.clip(0)


def sample_record(settings, distributions, *, seed, readout=None, **fields):
    """Draw a record's shots. `readout[q]` is (P(1|0), P(0|1))."""
    rng, width, rows = np.random.default_rng(seed), settings.num_qubits, []
    for shots, bases, weights in zip(settings.shots, settings.bases, distributions, strict=True):
        bits = (rng.choice(len(weights), shots, p=weights / weights.sum())[:, None] >> np.arange(width)) & 1
        if readout is not None:
            bits ^= rng.random(bits.shape) < np.asarray(readout)[np.arange(width), bits]
        rows.append(np.packbits(bits.astype(bool) & (bases > 0), axis=1, bitorder="little"))
    return Record(settings, bits=np.concatenate(rows), **fields)


def relaxing_channel(hamiltonian, rates):
    """Return the map from a time and a density matrix to the later one, under each qubit's relaxation."""
    width, matrix = hamiltonian.num_qubits, hamiltonian.to_matrix()
    one = np.eye(2**width)
    generator = -1j * (np.kron(matrix, one) - np.kron(one, matrix.T))
    for qubit, rate in enumerate(rates):
        jump = SparsePauliOp(["X", "Y"], [0.5, 0.5j]).apply_layout([qubit], width).to_matrix().real
        loss = np.kron(jump.T @ jump, one) + np.kron(one, jump.T @ jump)
        generator += rate * (np.kron(jump, jump) - loss / 2)
    maps = cache(lambda time: expm(generator * time))
    return lambda time, state: (maps(time) @ state.ravel()).reshape(state.shape)


def exact_record(plan, hamiltonian, *, seed, readout=None, relaxation=None):
    """Run a plan on exp(−iHt), or on the Lindblad equation, with no circuits."""
    channel = None if relaxation is None else relaxing_channel(hamiltonian, relaxation)
    distributions = probabilities(plan.settings, exact_unitary(hamiltonian), channel=channel)
    protocol = {"method": plan.method, **plan.protocol}
    return sample_record(
        plan.settings, distributions, seed=seed, readout=readout, model=plan.model, protocol=protocol
    )
