from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp, SuperOp
from scipy.linalg import expm

from qiskit_hamlearn import Dissipator, LayerEvolution, Model, models
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors.base import Effort
from qiskit_hamlearn.predictors.dynamics import Dynamics
from qiskit_hamlearn.predictors.strings.predictor import StringPredictor
from qiskit_hamlearn.theory.readings import Readings

ECHO = Segment(0.5, (Rotation(0, 1), Rotation(2, 2))), Segment(0.5, (Rotation(1, 2, -np.pi),))
SUPPORTS = [(0,), (1,), (2,), (0, 2), (1, 2)]


def problem(gate, *angle):
    layer = QuantumCircuit(3)
    getattr(layer, gate)(*angle, 2, 0)
    base = models.layer(layer, edges=[(1, 2)], noise_weight=2)
    jumps = [*base.dissipators, Dissipator.relaxation(2, bound=0.01)]
    model = Model(base.terms, bound=0.05, nominal=base.nominal, dissipators=jumps)
    dynamics = Dynamics.of(model, LayerEvolution(layer).described())
    rng = np.random.default_rng(3)
    coeffs = model.nominal + rng.uniform(-0.03, 0.03, model.num_terms)
    values = np.concatenate([coeffs, rng.uniform(0, 2e-3, len(jumps)), [0.01, 0.03, 0.02], [0]])
    runs = [(PLAIN, 0), (PLAIN, 1), (PLAIN, 6), (Sequence(ECHO, 1), 4), (Sequence(ECHO, 3), 12)] * 6
    sequences, times = zip(*runs, strict=True)
    axes, bases = rng.integers(1, 4, (2, len(runs), 3))
    bases[::2] = axes[::2]
    ones = np.ones(len(runs))
    settings = Settings(times, axes, rng.choice([-1, 1], axes.shape), bases, ones, -ones, sequences)
    return dynamics, values, Readings.of(settings, SUPPORTS).rows


def dense_means(dynamics, values, rows):
    """Exponentiate each stage's Lindbladian, on density matrices stacked by columns."""
    model, one = dynamics.model, np.eye(8)
    terms = {
        label: value * Pauli(label).to_matrix() for label, value in zip(model.terms, values, strict=False)
    }
    listed = {label for stage in dynamics.process.stages for label in stage}
    generators = []
    for stage in [*dynamics.process.stages, dict.fromkeys(terms.keys() - listed, 1.0)]:
        hamiltonian = sum(weight * terms[label] for label, weight in stage.items())
        generators.append(-1j * (np.kron(one, hamiltonian) - np.kron(hamiltonian.T, one)))
    for dissipator, rate in zip(model.dissipators, values[model.num_terms :], strict=False):
        jump = Operator(one).compose(Operator(dissipator.jump), list(dissipator.qubits)).data
        square = jump.conj().T @ jump
        generators[-1] += rate * (
            np.kron(jump.conj(), jump) - (np.kron(one, square) + np.kron(square.T, one)) / 2
        )
    layer = SuperOp(np.linalg.multi_dot([expm(generator) for generator in generators[::-1]]))
    states = []
    for row in range(len(rows.settings)):
        setting, state = rows.settings[[row]], DensityMatrix([[1]])
        for axis, sign, error in zip(setting.axes[0], setting.signs[0], values[-4:-1], strict=True):
            state = state.expand(SparsePauliOp(["I", "IXYZ"[axis]], [0.5, sign * (0.5 - error)]).to_matrix())
        state, sequence = DensityMatrix(state.data, (2, 2, 2)), setting.sequences[0]
        for _, segment in product(range(sequence.repeats), sequence.segments):
            for _ in range(round(sequence.duration(segment, setting.times[0]))):
                state = state.evolve(layer)
            for gate in segment.gates:
                state = state.evolve(Operator(Pauli("IXYZ"[gate.axis])), [gate.qubit])
        states.append(state)
    means = []
    for support, row in zip(rows.support, rows.setting, strict=True):
        label = "".join(
            "IXYZ"[rows.settings.bases[row, q] * (q in rows.supports[support])] for q in (2, 1, 0)
        )
        means.append(states[row].expectation_value(Pauli(label)).real)
    return np.array(means)


@pytest.mark.parametrize("gate", [("cz",), ("ecr",), ("ryy", -0.6)], ids=lambda gate: gate[0])
def test_means_match_the_lindblad_equation_and_derivatives_their_differences(gate):
    dynamics, values, rows = problem(*gate)
    predictor = StringPredictor(dynamics)
    prediction = predictor.predict(values, rows, tolerance=1e-7)
    exact = dense_means(dynamics, values, rows)
    assert np.ptp(exact) > 1.5
    np.testing.assert_allclose(prediction.means, exact, atol=2e-4)  # the splitting of noise and strays

    steps = 1e-6 * np.eye(len(values))
    moved = [predictor.predict(values + step, rows, tolerance=1e-7, jacobian=False).means for step in steps]
    differences = (np.transpose(moved) - prediction.means[:, None]) / 1e-6
    np.testing.assert_allclose(prediction.jacobian.toarray(), differences, atol=2e-3)


def test_a_loose_tolerance_holds_and_a_size_limit_is_reported():
    dynamics, values, rows = problem("ecr")
    exact = StringPredictor(dynamics).predict(values, rows, tolerance=1e-7, jacobian=False).means
    np.testing.assert_allclose(
        StringPredictor(dynamics).predict(values, rows, tolerance=0.05).means, exact, atol=0.05
    )
    small = StringPredictor(dynamics, Effort(max_strings=4)).predict(values, rows, tolerance=1e-7)
    assert small.saturated and np.isnan(small.means).all()


def test_it_suits_neither_clashing_strays_nor_jumps_that_mix_paulis():
    dynamics = problem("cz")[0]
    model, process = dynamics.model, dynamics.process
    assert StringPredictor.suits(dynamics)
    assert not StringPredictor.suits(Dynamics.of(model.with_terms(["IXI"]), process))
    tilted = Dissipator([[1, 1], [1, -1]], [0], bound=0.01)
    assert not StringPredictor.suits(Dynamics.of(Model(model.terms, bound=1, dissipators=[tilted]), process))
