"""The closed form against a dense master equation, and its derivatives against finite differences."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import Dissipator, Model
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors.diagonal.predictor import DiagonalPredictor
from qiskit_hamlearn.predictors.dynamics import Dynamics
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.effects.drift import SweptDrift
from qiskit_hamlearn.theory.effects.excitation import ThermalExcitation
from qiskit_hamlearn.theory.effects.parity import ChargeParity
from qiskit_hamlearn.theory.effects.preparation import Preparation
from qiskit_hamlearn.theory.effects.readout import Readout
from qiskit_hamlearn.theory.effects.slow_noise import SlowNoise
from qiskit_hamlearn.theory.effects.table import EFFECTS, with_effects
from qiskit_hamlearn.theory.effects.time_offset import TimeOffset
from qiskit_hamlearn.theory.readings import Readings
from qiskit_hamlearn.theory.theory import Theory
from qiskit_hamlearn.theory.whitening import plain_whitening

TERMS = ["IIZ", "IZI", "ZII", "IZZ", "ZZI", "ZIZ"]
NOISE = [
    Dissipator.relaxation(0, bound=1),
    Dissipator.relaxation(1, bound=1),
    Dissipator([[0, 0], [1, 0]], [1], bound=1),
    Dissipator.dephasing(2, bound=1),
]
MODEL = Model(TERMS, bound=1, dissipators=NOISE)
SUPPORTS = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
ECHO = Sequence((Segment(0.5, tuple(Rotation(qubit, 1) for qubit in range(3))),), repeats=2)
UNEVEN = Sequence((Segment(0.3, (Rotation(0, 2), Rotation(1, 3))), Segment(0.7, (Rotation(1, 1),))))
PAULIS = [Pauli(letter).to_matrix() for letter in "IXYZ"]


def random_readings(seed, count=24):
    rng, ones = np.random.default_rng(seed), np.ones(count)
    axes, bases = rng.integers(1, 4, (2, count, 3))
    plain = Settings(np.resize([0.4, 1.7], count), axes, rng.choice([-1, 1], axes.shape), bases, ones, ones)
    return Readings.of(
        replace(plain, sequences=[(PLAIN, ECHO, UNEVEN)[k % 3] for k in range(count)]), SUPPORTS
    )


def on(qubit, matrix):
    return reduce(np.kron, [matrix if q == qubit else np.eye(2) for q in (2, 1, 0)])


def master_equation(values, rows):
    hamiltonian, one = SparsePauliOp(TERMS, values[:6]).to_matrix(), np.eye(8)
    liouvillian = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T))
    for rate, dissipator in zip(values[6:], NOISE, strict=False):
        jump = on(dissipator.qubits[0], dissipator.jump)
        loss = jump.conj().T @ jump
        liouvillian += rate * (np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)
    own, states, steps = rows.settings, [], {}
    for time, axes, signs, sequence in zip(own.times, own.axes, own.signs, own.sequences, strict=True):
        state = reduce(np.matmul, [on(q, PAULIS[0] + signs[q] * PAULIS[axes[q]]) / 2 for q in range(3)])
        for segment in sequence.segments * sequence.repeats:
            if (duration := time * segment.share / sequence.repeats) not in steps:
                steps[duration] = expm(liouvillian * duration)
            state = (steps[duration] @ state.ravel()).reshape(8, 8)
            for gate in segment.gates:
                state = on(gate.qubit, PAULIS[gate.axis]) @ state @ on(gate.qubit, PAULIS[gate.axis])
        states.append(state)
    return [
        np.trace(
            reduce(np.matmul, [on(q, PAULIS[own.bases[k, q]]) for q in rows.supports[support]], states[k])
        ).real
        for support, k in zip(rows.support, rows.setting, strict=True)
    ]


@settings(max_examples=12)
@given(
    st.lists(st.floats(-3, 3), min_size=6, max_size=6),
    st.lists(st.floats(0, 2), min_size=4, max_size=4),
    st.integers(0, 99),
)
def test_agrees_with_the_master_equation(coeffs, rates, seed):
    rows, values = random_readings(seed).rows, np.array([*coeffs, *rates, 0, 0, 0, 0])
    means = DiagonalPredictor(Dynamics.of(MODEL, Process())).predict(values, rows, tolerance=1).means
    np.testing.assert_allclose(means, master_equation(values, rows), atol=1e-8)


@pytest.mark.parametrize("size", [1.0, 1e-4])
def test_derivatives_with_all_effects_of_a_device(size):
    readings, process = random_readings(1, 60), Process("unknown")
    scene = Scene(MODEL, process, readings.rows.settings, 1.7)
    more = TimeOffset, ThermalExcitation, ChargeParity, SlowNoise, SweptDrift
    theory = Theory(scene, with_effects((Preparation, Readout), more, EFFECTS))
    assert theory.predictor is DiagonalPredictor
    point = size * np.random.default_rng(2).uniform(0.1, 0.4, theory.layout.size)
    jacobian = theory.forecast(point, readings, tolerance=1).jacobian(plain_whitening(readings)).toarray()
    for column, step in zip(jacobian.T, 1e-6 * np.eye(len(point)), strict=True):
        up, down = (theory.forecast(point + s, readings, tolerance=1, jacobian=False) for s in (step, -step))
        np.testing.assert_allclose(column, (up.means - down.means) / 2e-6, atol=1e-6)
    assert np.abs(jacobian).max(axis=0).min() > 1e-3 * size


@pytest.mark.parametrize(
    "model",
    [
        Model(["IIX", "IZZ"], bound=1),
        Model(["ZZZ"], bound=1),
        Model(TERMS, bound=1, dissipators=[Dissipator.pauli("X", [0], bound=1)]),
        Model(TERMS, bound=1, dissipators=[Dissipator.pauli("ZZ", [0, 1], bound=1)]),
    ],
)
def test_declines_what_it_cannot_predict(model):
    own = random_readings(0).rows.settings
    assert DiagonalPredictor.seconds(Dynamics.of(model, Process()), own, None) == np.inf
    assert 0 < DiagonalPredictor.seconds(Dynamics.of(MODEL, Process()), own, None) < 1
