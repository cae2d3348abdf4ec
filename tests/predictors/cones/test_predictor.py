"""Predictions against dense matrices and QuTiP, and derivatives against finite differences."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import RXGate, RYGate, RZGate
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors import choice
from qiskit_hamlearn.predictors.base import Effort
from qiskit_hamlearn.predictors.cones.predictor import ConePredictor
from qiskit_hamlearn.predictors.dynamics import Dynamics
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.readings import Readings, supports_of
from qiskit_hamlearn.theory.theory import Theory
from qiskit_hamlearn.theory.whitening import plain_whitening
from tests.oracles import exact_unitary, probabilities, random_hamiltonian

TERMS = ["IXY", "ZIZ", "YZX", "IIX", "YII", "IZI"]
NOISE = [
    Dissipator.relaxation(0, bound=1),
    Dissipator.dephasing(2, bound=1),
    Dissipator.pauli("XY", [2, 1], bound=1),
    Dissipator(SparsePauliOp(["XZ", "YI"], [1, 0.5j]), [2, 0], bound=1),
]
PRODUCT = Process("product", [{"IIX": 0.3, "YII": 1}, {"IXY": 1, "ZIZ": 1}, {"IIX": 0.7}], step=0.4)

ECHO = Sequence((Segment(0.5, (Rotation(0, 1), Rotation(2, 2))),), repeats=2)
CYCLE = Sequence(
    (
        Segment(0.25, (Rotation(1, 3), Rotation(1, 2, 0.4), Rotation(0, 1, -1.1))),
        Segment(0.75, (Rotation(2, 1),)),
    ),
    repeats=3,
)


@pytest.fixture(autouse=True, scope="module")
def only_cones():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "PREDICTORS", [ConePredictor])
        yield


def random_readings(model, times, count=40, supports=None, sequences=(PLAIN,)):
    rng, shape = np.random.default_rng(0), (count, model.num_qubits)
    axes, bases = rng.integers(1, 4, (2, *shape))
    ones = np.ones(count)
    settings = Settings(np.resize(times, count), axes, rng.choice([-1, 1], shape), bases, ones, ones)
    settings = replace(settings, sequences=[sequences[row % len(sequences)] for row in range(count)])
    return Readings.of(settings, supports or supports_of(model))


def parities(readings, distributions):
    table = np.array(list(distributions))
    masks = np.array([sum(1 << qubit for qubit in support) for support in readings.rows.supports])
    signs = 1 - 2.0 * (np.bitwise_count(masks[:, None] & np.arange(table.shape[1])) & 1)
    return (signs @ table.T)[readings.rows.support, readings.rows.setting]


def predicted(model, process, values, readings, tolerance=1e-7):
    theory = Theory(Scene(model, process, readings.rows.settings, 1.0))
    values = np.pad(values, (0, theory.layout.size - len(values)))
    return theory.forecast(values, readings, tolerance=tolerance, jacobian=False).means


@given(
    st.dictionaries(
        st.text("IXYZ", min_size=4, max_size=4).filter(lambda label: label != "IIII"),
        st.floats(-1, 1),
        min_size=1,
        max_size=7,
    )
)
def test_any_hamiltonian_agrees_with_expm(terms):
    model, hamiltonian = Model(list(terms), bound=1), SparsePauliOp.from_list(terms.items())
    readings = random_readings(model, [0, 0.3, 1.7], count=12)
    exact = parities(readings, probabilities(readings.rows.settings, exact_unitary(hamiltonian)))
    np.testing.assert_allclose(predicted(model, Process(), list(terms.values()), readings), exact, atol=1e-6)


def test_truncation_error_follows_the_tolerance():
    model = models.xyz(7)
    hamiltonian, readings = random_hamiltonian(model, 1), random_readings(model, [0.8])
    exact = parities(readings, probabilities(readings.rows.settings, exact_unitary(hamiltonian)))
    assert np.ptp(exact) > 1
    for tolerance in (3e-2, 1e-3):
        error = np.std(predicted(model, Process(), hamiltonian.coeffs.real, readings, tolerance) - exact)
        assert tolerance / 20 < error < 2 * tolerance


def test_a_weak_coupling_beside_a_fast_rotation_is_kept():
    hamiltonian = SparsePauliOp(["IZ", "ZZ"], [5.0, 0.005])
    model = Model(hamiltonian, bound=5)
    readings = random_readings(model, [100.0])
    exact = parities(readings, probabilities(readings.rows.settings, exact_unitary(hamiltonian)))
    np.testing.assert_allclose(predicted(model, Process(), [5.0, 0.005], readings, 0.02), exact, atol=0.03)


def test_dissipators_agree_with_qutip():
    model, rates = Model(TERMS, bound=1, dissipators=NOISE), [0.3, 0.2, 0.1, 0.15]
    hamiltonian, readings = random_hamiltonian(model, 2), random_readings(model, [0.5, 1.5])
    jumps = [
        qutip.Qobj(np.sqrt(rate) * Operator(np.eye(8)).compose(d.jump, list(d.qubits)).data)
        for d, rate in zip(NOISE, rates, strict=True)
    ]
    liouvillian = qutip.liouvillian(qutip.Qobj(hamiltonian.to_matrix()), jumps)
    maps = {time: (time * liouvillian).expm() for time in (0.5, 1.5)}
    states = probabilities(readings.rows.settings, channel=lambda t, rho: maps[t](qutip.Qobj(rho)).full())
    values = [*hamiltonian.coeffs.real, *rates]
    np.testing.assert_allclose(
        predicted(model, Process(), values, readings), parities(readings, states), atol=1e-6
    )


def test_a_product_formula_agrees_with_its_gates():
    model = Model(TERMS, bound=1)
    hamiltonian, readings = random_hamiltonian(model, 3), random_readings(model, [0.3, 0.4, 0.8, 1.0])

    def unitary(time):
        steps, step = int(np.ceil(time / 0.4)), np.eye(8)
        for stage in [*PRODUCT.stages, {"YZX": 1, "IZI": 1}]:
            part = SparsePauliOp(TERMS, hamiltonian.coeffs * [stage.get(term, 0) for term in TERMS])
            step = expm(-1j * time / steps * part.to_matrix()) @ step
        return np.linalg.matrix_power(step, steps)

    exact = parities(readings, probabilities(readings.rows.settings, unitary))
    np.testing.assert_allclose(predicted(model, PRODUCT, hamiltonian.coeffs.real, readings), exact, atol=1e-6)
    assert np.abs(predicted(model, Process(), hamiltonian.coeffs.real, readings) - exact).max() > 0.05


@pytest.mark.parametrize("process", [Process(), PRODUCT], ids=["continuous", "product"])
def test_sequences_agree_with_their_gates(process):
    model = Model(TERMS, bound=1)
    hamiltonian = random_hamiltonian(model, 11)
    readings = random_readings(model, [0, 0.6, 1.2, 1.9], sequences=[ECHO, PLAIN, CYCLE])
    stages = [*PRODUCT.stages, {"YZX": 1, "IZI": 1}] if process.stepped else [dict.fromkeys(TERMS, 1)]

    def unitary(sequence, time):
        cycle = Operator(np.eye(8))
        for segment in sequence.segments:
            length = time * segment.share / sequence.repeats
            steps = int(np.ceil(length / 0.4 - 1e-9))
            for stage in stages * steps:
                part = SparsePauliOp(TERMS, hamiltonian.coeffs * [stage.get(term, 0) for term in TERMS])
                cycle = cycle.compose(expm(-1j * length / steps * part.to_matrix()))
            for gate in segment.gates:
                cycle = cycle.compose((RXGate, RYGate, RZGate)[gate.axis - 1](gate.angle), [gate.qubit])
        return cycle.power(sequence.repeats).data

    settings = readings.rows.settings
    # The oracle leaves a state alone at time 0, where a sequence's gates still act.
    states = [
        next(probabilities(replace(settings[[row]], times=[1.0]), lambda _, r=run: unitary(*r)))
        for row, run in enumerate(zip(settings.sequences, settings.times, strict=True))
    ]
    means = predicted(model, process, hamiltonian.coeffs.real, readings)
    np.testing.assert_allclose(means, parities(readings, states), atol=1e-6)


def test_a_pulse_has_an_offset_and_edges():
    model = Model(TERMS, bound=1)
    hamiltonian, edges = random_hamiltonian(model, 4), 0.2 * random_hamiltonian(model, 5)
    readings, edge = random_readings(model, [0, 0.3, 0.9]), exact_unitary(edges)(1)
    states = probabilities(
        readings.rows.settings, lambda t: edge @ exact_unitary(hamiltonian)(t + 0.25) @ edge
    )
    values = [*hamiltonian.coeffs.real, 0, 0, 0, 0.25, *edges.coeffs.real]
    means = predicted(model, Process("pulse", offset=0.2), values, readings)
    np.testing.assert_allclose(means, parities(readings, states), atol=1e-6)


def test_errors_of_preparation_and_readout_agree_with_their_channels():
    model = Model(TERMS, bound=1)
    hamiltonian = random_hamiltonian(model, 6)
    readings = random_readings(model, [0, 0.7], supports=[(0, 1, 2), (0, 2), (1,)])
    settings, readout = readings.rows.settings, np.array([[0.02, 0.1], [0.07, 0.01], [0.2, 0.05]])
    flipped = Settings(**settings.arrays() | {"signs": settings.signs * [1, -1, 1]})
    right, wrong = (np.array(list(probabilities(s, exact_unitary(hamiltonian)))) for s in (settings, flipped))
    first, second, third = (np.array([[1 - up, down], [up, 1 - down]]) for up, down in readout)
    exact = parities(readings, (0.9 * right + 0.1 * wrong) @ np.kron(third, np.kron(second, first)).T)
    parameters = np.concatenate([hamiltonian.coeffs.real, [0, 0.1, 0], readout.ravel()])
    forecast = Theory(Scene(model, Process(), settings, 1.0)).forecast(parameters, readings, tolerance=1e-7)
    np.testing.assert_allclose(forecast.means, exact, atol=1e-6)


@pytest.mark.parametrize(
    "process", [Process(), PRODUCT, Process("pulse", offset=0.2), Process("unknown")], ids=lambda p: p.kind
)
def test_derivatives_agree_with_finite_differences(process):
    model = Model(TERMS, bound=1, shared=[("IIX", "ZIZ")], dissipators=NOISE)
    readings = random_readings(model, [0, 0.4, 1.1], sequences=[PLAIN, CYCLE])
    theory = Theory(
        Scene(model, process, readings.rows.settings, 1.0), effort=Effort(derivative_threshold=1e-8)
    )
    parameters = np.random.default_rng(7).uniform(0.01, 0.15, theory.layout.size)
    parameters[theory.coeffs] = [0.8, -0.5, 0.0, 0.7, -0.9]
    jacobian = theory.forecast(parameters, readings, tolerance=1e-9).jacobian(plain_whitening(readings))
    for column, step in zip(jacobian.toarray().T, 1e-4 * np.eye(theory.layout.size), strict=True):
        ahead, behind = (
            theory.forecast(parameters + sign * step, readings, tolerance=1e-9, jacobian=False).means
            for sign in (1, -1)
        )
        assert np.abs(column).max() > 0.05
        np.testing.assert_allclose(column, (ahead - behind) / 2e-4, atol=2e-4)


def test_a_chain_wider_than_a_machine_word_agrees_with_its_own_end():
    wide, short = models.tfim(100), models.tfim(9)
    fields = np.random.default_rng(8).uniform(-1, 1, 199)
    readings = random_readings(wide, [0.6], supports=[(98, 99)])
    end = Settings(**{k: v[:, 91:] if v.ndim == 2 else v for k, v in readings.rows.settings.arrays().items()})
    hamiltonian = SparsePauliOp(list(short.terms), np.concatenate([fields[91:99], fields[190:]]))
    exact = parities(Readings.of(end, [(7, 8)]), probabilities(end, exact_unitary(hamiltonian)))
    np.testing.assert_allclose(predicted(wide, Process(), fields, readings), exact, atol=1e-5)


def test_cones_past_their_limit_say_so():
    model = models.two_local(8)
    values, rows = (
        np.pad(random_hamiltonian(model, 9).coeffs.real, (0, 9)),
        random_readings(model, [2.0]).rows,
    )
    prediction = ConePredictor(Dynamics.of(model, Process()), Effort(max_strings=512)).predict(
        values, rows, tolerance=1e-3
    )
    assert prediction.saturated
    assert np.isnan(prediction.means).all()


def test_the_number_of_workers_changes_nothing():
    model = models.tfim(20)
    values, rows = (
        np.pad(random_hamiltonian(model, 10).coeffs.real, (0, 21)),
        random_readings(model, [1]).rows,
    )
    predictions = []
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as pool:
            predictions.append(
                ConePredictor(Dynamics.of(model, Process())).predict(
                    values, rows, tolerance=1e-3, executor=pool
                )
            )
    np.testing.assert_array_equal(predictions[0].means, predictions[1].means)
    assert (predictions[0].jacobian != predictions[1].jacobian).nnz == 0
