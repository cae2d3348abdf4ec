"""Tables of ions, atoms and transmons, simulated with SciPy. Each comes with its model and its truth."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import qutip
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import expm_multiply

from qiskit_hamlearn import Model, Record
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.settings import TILTED_BASIS, Settings


class Case(NamedTuple):
    record: Record
    model: Model
    coeffs: np.ndarray


def label(width, letters, *qubits):
    places = dict(zip(qubits, letters, strict=True))
    return "".join(places.get(qubit, "I") for qubit in reversed(range(width)))


def states_at(model, coeffs, bits, times):
    """Diagonalise H on the bit strings that it connects with the prepared one."""
    hamiltonian = SparsePauliOp(list(model.terms), coeffs).to_matrix(sparse=True).real
    start = sum(bit << qubit for qubit, bit in enumerate(bits))
    reached = breadth_first_order(abs(hamiltonian) > 1e-12, start, return_predecessors=False)
    energies, vectors = np.linalg.eigh(hamiltonian[reached][:, reached].toarray())
    states = np.zeros((len(times), 2 ** len(bits)), dtype=complex)
    states[:, reached] = (np.exp(-1j * np.outer(times, energies)) * vectors[0]) @ vectors.T
    return states


def counts(distributions, bits, times, rng, *, shots, angles=None):
    """Draw shots, with readout errors of 1 to 2% for |0⟩ and 2 to 5% for |1⟩."""
    width, shape = len(bits), (len(times), len(bits))
    errors = np.column_stack([rng.uniform(0.01, 0.02, width), rng.uniform(0.02, 0.05, width)])
    outcomes = np.concatenate([rng.choice(len(row), shots, p=row / row.sum()) for row in distributions])
    read = outcomes[:, None] >> np.arange(width) & 1
    read ^= rng.random(read.shape) < errors[np.arange(width), read]
    bases = np.full(shape, 3 if angles is None else TILTED_BASIS)
    signs = np.broadcast_to(1 - 2 * np.array(bits), shape)
    each = np.full(len(times), shots)
    settings = Settings(times, np.full(shape, 3), signs, bases, each, -each // shots, basis_angles=angles)
    packed = np.packbits(read.astype(bool), axis=1, bitorder="little")
    return Record(settings, bits=packed, process=Process("unknown"))


def populations(record):
    """Keep each qubit's mean alone."""
    width, old = record.num_qubits, record.settings
    means = record.parities([(qubit,) for qubit in range(width)])
    settings = old[np.repeat(np.arange(len(old)), width)]
    settings.bases[:] = np.tile(3 * np.eye(width, dtype=int), (len(old), 1))
    return Record(settings, means=means.ravel(), process=record.process)


def flip_flops(width, pairs, bounds, field_bound):
    shared = [(label(width, "XX", *pair), label(width, "YY", *pair)) for pair in pairs]
    fields = [label(width, "Z", qubit) for qubit in range(width)] if field_bound else []
    terms = [term for group in shared for term in group] + fields
    return Model(terms, bound=[*np.repeat(bounds, 2), *[field_bound] * len(fields)], shared=shared)


def ions(seed, width=10, bases=100, times=(0, 1, 2, 3, 4, 5)):
    """A long-range XY chain from the Néel state, read along random directions."""
    rng, pairs = np.random.default_rng(seed), list(combinations(range(width), 2))
    model = flip_flops(width, pairs, np.ones(len(pairs)), 1.0)
    couplings = [0.2 * rng.uniform(0.9, 1.1) / (j - i) ** 1.2 for i, j in pairs]
    coeffs = np.concatenate([np.repeat(couplings, 2), 0.3 + rng.uniform(-0.05, 0.05, width)])
    bits = np.arange(width) % 2
    states = np.repeat(states_at(model, coeffs, bits, times), bases, axis=0)
    theta = np.arccos(rng.uniform(-1, 1, (len(states), width)))
    phi = rng.uniform(-np.pi, np.pi, theta.shape)
    for qubit in range(width):
        cos, sin, turn = np.cos(theta[:, qubit] / 2), np.sin(theta[:, qubit] / 2), np.exp(-1j * phi[:, qubit])
        bras = np.array([[cos, turn * sin], [sin, -turn * cos]])
        shaped = states.reshape(len(states), -1, 2, 2**qubit)
        states = np.einsum("abs,sibj->siaj", bras, shaped).reshape(states.shape)
    angles = np.stack([theta, phi], axis=2)
    record = counts(np.abs(states) ** 2, bits, np.repeat(times, bases), rng, shots=150, angles=angles)
    return Case(record, model, coeffs)


def atoms(seed, width=7, blockade=300, times=None):
    """H = Σ Ω X/2 − Δ n + V n n, in Pauli terms. Each V is off by up to 10%, and so the Z terms are too."""
    rng, pairs = np.random.default_rng(seed), list(combinations(range(width), 2))
    times = np.linspace(0, 12, 41) if times is None else times
    incidence = np.array([[qubit in pair for pair in pairs] for qubit in range(width)])

    def paulis(drives, detunings, interactions):
        return np.concatenate([drives / 2, detunings / 2 - incidence @ interactions / 4, interactions / 4])

    stated = np.array([blockade / (j - i) ** 6 for i, j in pairs])
    ones = np.ones(width)
    terms = [label(width, letter, qubit) for letter in "XZ" for qubit in range(width)]
    terms += [label(width, "ZZ", *pair) for pair in pairs]
    bounds = np.concatenate([ones, 0.5 + 0.1 * incidence @ stated / 4, 0.1 * stated / 4])
    model = Model(terms, bound=bounds, nominal=paulis(0 * ones, 0 * ones, stated))
    true = stated * rng.uniform(0.9, 1.1, len(pairs))
    coeffs = paulis(rng.uniform(0.9, 1.1, width), rng.uniform(-0.3, 0.3, width), true)
    bits = np.zeros(width, dtype=int)
    record = counts(np.abs(states_at(model, coeffs, bits, times)) ** 2, bits, times, rng, shots=500)
    return Case(record, model, coeffs)


def lattice(seed, side=3, times=None, field_bound=0.2):
    """One excitation hops from a corner, with a period of about π. Only the populations are kept."""
    rng, width = np.random.default_rng(seed), side**2
    times = np.linspace(0, 15, 76) if times is None else times
    steps = {
        pair: np.subtract(*np.transpose(np.divmod(pair, side))) for pair in combinations(range(width), 2)
    }
    near = [pair for pair, step in steps.items() if step @ step == 1]
    diagonal = [pair for pair, step in steps.items() if step @ step == 2]
    model = flip_flops(width, near + diagonal, [1.0] * len(near) + [0.2] * len(diagonal), field_bound)
    couplings = np.append(rng.uniform(0.35, 0.65, len(near)), rng.uniform(0.02, 0.1, len(diagonal)))
    coeffs = np.append(np.repeat(couplings, 2), rng.uniform(-0.1, 0.1, width if field_bound else 0))
    bits = np.arange(width) == 0
    record = counts(np.abs(states_at(model, coeffs, bits * 1, times)) ** 2, bits * 1, times, rng, shots=1000)
    return Case(populations(record), model, coeffs)


def ising(seed, width=8, times=None):
    """Long-range XX couplings in a transverse field, which conserve no number. All qubits are read in Z."""
    rng, pairs = np.random.default_rng(seed), list(combinations(range(width), 2))
    times = np.linspace(0, 3, 13) if times is None else times
    terms = [label(width, "XX", *pair) for pair in pairs] + [label(width, "Z", q) for q in range(width)]
    couplings = [0.5 * rng.uniform(0.9, 1.1) / (j - i) for i, j in pairs]
    model, coeffs = Model(terms, bound=1.5), np.append(couplings, rng.uniform(0.3, 0.9, width))
    bits = np.arange(width) % 2
    start = np.eye(1, 2**width, bits @ 2 ** np.arange(width), dtype=complex)[0]
    generator = -1j * SparsePauliOp(terms, coeffs).to_matrix(sparse=True)
    states = expm_multiply(generator, start, times[0], times[-1], len(times))
    return Case(counts(np.abs(states) ** 2, bits, times, rng, shots=2000), model, coeffs)


def decohered(case, seed, *, relaxation, dephasing, populations_only=False):
    """Take the same table under the Lindblad equation, by QuTiP, with rates that scatter by 30%."""
    rng, width, old = np.random.default_rng(seed), case.model.num_qubits, case.record.settings
    times, bits = np.unique(old.times), (old.signs[0] < 0).astype(int)

    def operator(paulis):
        return qutip.Qobj(paulis.to_matrix(sparse=True))

    jumps = []
    for qubit in range(width):
        x, y, z = (operator(SparsePauliOp(label(width, letter, qubit))) for letter in "XYZ")
        rates = np.array([relaxation, dephasing]) * rng.uniform(0.7, 1.3, 2)
        jumps += [np.sqrt(rates[0]) * (x + 1j * y) / 2, np.sqrt(rates[1] / 2) * z]
    hamiltonian = operator(SparsePauliOp(list(case.model.terms), case.coeffs))
    start = qutip.basis(2**width, int(bits @ 2 ** np.arange(width)))
    states = qutip.mesolve(hamiltonian, start, times, jumps, options={"nsteps": 10**6}).states
    record = counts([state.diag().real.clip(0) for state in states], bits, times, rng, shots=old.shots[0])
    return case._replace(record=populations(record) if populations_only else record)
