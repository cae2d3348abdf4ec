"""Time-dependent Hamiltonians by SciPy's integrator, sharing no code with the package's slices."""

from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.oracles import product_state, rotate


def operator(**coefficients):
    return SparsePauliOp(list(coefficients), list(coefficients.values()))


def propagator(parts, time):
    """Return U(time) for a list of (operator, s), where s is a number, a function or (times, values)."""
    matrices = np.array([part.to_matrix() for part, _ in parts])
    if all(np.isscalar(level) for _, level in parts):
        return expm(-1j * time * np.tensordot([level for _, level in parts], matrices, 1))

    def value(level, t):
        return level if np.isscalar(level) else level(t) if callable(level) else np.interp(t, *level)

    def change(t, flat):
        return (
            -1j
            * np.tensordot([value(level, t) for _, level in parts], matrices, 1)
            @ flat.reshape(unitary.shape)
        ).ravel()

    corners = [t for _, level in parts if isinstance(level, tuple) for t in level[0] if 0 < t < time]
    unitary = np.eye(matrices.shape[1], dtype=complex)
    for span in pairwise(np.unique([0, *corners, time])):
        unitary = (
            solve_ivp(change, span, unitary.ravel(), "DOP853", rtol=1e-9, atol=1e-10)
            .y[:, -1]
            .reshape(unitary.shape)
        )
    left, _, right = np.linalg.svd(unitary)
    return left @ right


def black_box(constant, shaped=(), **driven):
    """Return f(t, **signals) for H = constant + Σ shaped parts + Σ signal · driven[signal]."""

    def evolution(time, **signals):
        parts = [(constant, 1.0), *shaped, *((part, signals[name]) for name, part in driven.items())]
        circuit = QuantumCircuit(constant.num_qubits)
        circuit.unitary(propagator(parts, time), circuit.qubits)
        return circuit

    return evolution


LETTERS = {"+": (1, 1), "-": (1, -1), "r": (2, 1), "l": (2, -1), "0": (3, 1), "1": (3, -1)}


def distribution(unitary, prep, basis):
    state = product_state(*zip(*(LETTERS[letter] for letter in prep[::-1]), strict=True))
    weights = np.abs(rotate(unitary @ state, ["IXYZ".index(letter) for letter in basis[::-1]])) ** 2
    return weights / weights.sum()


def mean(unitary, prep, observable):
    mask = int("".join("01"[letter != "I"] for letter in observable), 2)
    weights = distribution(unitary, prep, observable)
    return weights @ (-1.0) ** np.bitwise_count(np.arange(len(weights)) & mask)


def count_rows(unitary, settings, shots, rng, **columns):
    """Return a table's rows for pairs (prep, basis) after one unitary."""
    return [
        {**columns, "prep": prep, "basis": basis, "outcome": f"{outcome:0{len(prep)}b}", "count": int(count)}
        for prep, basis in settings
        for outcome, count in enumerate(rng.multinomial(shots, distribution(unitary, prep, basis)))
    ]


def pulls(result, true):
    """Return the errors in standard errors, for `true` = {signal or "": operator}."""
    parts = {"": (result.model, result.data)} | {
        name: (own.model, own) for name, own in result.signals.items()
    }
    found = []
    for name, (model, data) in parts.items():
        values = dict(true[name].to_list()) if model.terms else {}
        found += list(
            (data.coeffs - np.real([values.get(term, 0) for term in model.terms]))
            / np.hypot(data.stds, data.bias)
        )
    return np.array(found)
