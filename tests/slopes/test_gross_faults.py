"""The slope methods under a bound that is too small, ties, missing terms and constant rotations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, analyze, models
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.methods import CHEBYSHEV, GUARANTEED
from qiskit_hamlearn.slopes.dynamics.speed import _frequencies
from tests.fit.test_gross_faults import CHAIN, GIBBS, IONS, fitted, pulls, said, tied_hamiltonian
from tests.oracles import exact_record, random_hamiltonian
from tests.thermal_oracles import thermal_record

both = pytest.mark.parametrize("thermal", [False, True])


def slopes(model, hamiltonian, seed, *, thermal=False, shots=200_000):
    plan = CHEBYSHEV.plan(Request(model, shots=shots, process=GIBBS if thermal else Process(), seed=seed))
    readout = [(0.01, 0.03)] * model.num_qubits
    return analyze(
        (thermal_record if thermal else exact_record)(plan, hamiltonian, seed=seed, readout=readout)
    )


@given(
    st.dictionaries(
        st.text("IXYZ", min_size=3, max_size=3).filter("III".__ne__), st.floats(-1, 1), min_size=1
    ),
    st.floats(0, np.pi),
)
def test_no_pauli_decays_faster_than_its_frequency_allows(terms, angle):
    frequencies = _frequencies(Model(list(terms), bound=1), np.array(list(terms.values())))
    matrix = SparsePauliOp(list(terms), list(terms.values())).to_matrix()
    for letter in (1, 2, 3):
        pauli, frequency = Pauli(f"I{'IXYZ'[letter]}I").to_matrix(), frequencies[1, letter]
        unitary = expm(-1j * matrix * angle / max(frequency, 0.1))
        survival = np.trace(unitary.conj().T @ pauli @ unitary @ pauli).real / 8
        assert survival >= np.cos(angle * frequency / max(frequency, 0.1)) - 1e-9


@pytest.mark.parametrize("model", [Model(["Y"], bound=1), models.tfim(3), models.xyz(2)])
@pytest.mark.parametrize("factor", [3, 7, 30, 500])
def test_a_truth_far_outside_the_bound_gets_a_warning_from_few_shots(model, factor):
    for seed in range(3):
        hamiltonian = factor * random_hamiltonian(model, seed)
        result = slopes(model, hamiltonian, seed, shots=2500)
        assert result.warnings or pulls(result, hamiltonian.coeffs.real).max() < 5


def test_coefficients_on_their_bounds_do_not_turn_too_fast():
    model = models.xyz(3)
    for seed in range(10):
        signs = np.random.default_rng(seed).choice([-1, 1], model.num_terms)
        result = slopes(model, SparsePauliOp(model.terms, signs), seed, shots=int(4000 * 1.7**seed))
        assert not said(result, "faster")


def test_the_guaranteed_method_sees_a_signal_that_has_wrapped_around():
    model = Model(["X"], bound=1)
    plan = GUARANTEED.plan(Request(model, precision=0.9))
    result = analyze(exact_record(plan, SparsePauliOp("X", 11.0), seed=1))
    assert {"faster_than_learned", "beyond_bound"} & {finding.code for finding in result.findings}
    assert not said(analyze(exact_record(plan, SparsePauliOp("X", -1.0), seed=2)), "faster")


def test_shots_too_few_for_the_check_are_called_out():
    model = Model(["X"], bound=1)
    assert "too few shots to check" in CHEBYSHEV.plan(Request(model, shots=200)).notes[0]
    result = slopes(model, SparsePauliOp("X", 0.5), 1, shots=200)
    assert ("check_skipped", True) in {(finding.code, finding.warning) for finding in result.findings}


@both
def test_weighted_ties_hold_in_the_result_and_give_its_parameters(thermal):
    truths = [tied_hamiltonian(IONS, seed).coeffs.real for seed in range(12)]
    results = [slopes(IONS, tied_hamiltonian(IONS, seed), seed, thermal=thermal) for seed in range(12)]
    data, matrix = results[0].data, IONS.parameters.matrix
    np.testing.assert_allclose(matrix @ data.parameters, data.coeffs, atol=1e-6)
    covariance = matrix @ np.diag(data.parameter_stds**2) @ matrix.T
    np.testing.assert_allclose(data.covariance.toarray(), covariance, rtol=1e-4)
    scores = [
        (result.data.coeffs - true) / result.data.stds for result, true in zip(results, truths, strict=True)
    ]
    assert 0.65 < np.std(scores) < 1.35
    assert sum(bool(result.warnings) for result in results) <= 1


@both
@pytest.mark.parametrize(("model", "term"), [(CHAIN, "IXI"), (IONS, "XIX")])
def test_a_broken_tie_is_named(model, term, thermal):
    hamiltonian = (0.6 * tied_hamiltonian(model, 3) + SparsePauliOp(term, 0.2)).simplify()
    result = slopes(model, hamiltonian, 4, thermal=thermal)
    assert f"{term} is about" in {finding.code: finding.message for finding in result.findings}["broken_tie"]
    assert pulls(result, hamiltonian.coeffs.real).max() < 4


def test_gibbs_states_show_a_missing_term_that_shifts_the_others():
    model = Model(["XX", "YY", "IZ", "ZI"], bound=1)
    hamiltonian = SparsePauliOp(model.terms, [0.7, -0.4, 0.5, 0.8])
    assert not slopes(model, hamiltonian, 1, thermal=True).warnings
    result = slopes(model, hamiltonian + SparsePauliOp("ZZ", 0.6), 1, thermal=True)
    assert " ZZ" in {finding.code: finding.message for finding in result.findings}["misfit"]


def test_weak_constant_rotations_on_exact_gates_are_inside_the_error_bars():
    scores, model = [], Model(["ZZ", "IX"], bound=1)
    for seed in range(8):
        time, circuit = Parameter("t"), QuantumCircuit(2)
        strays = np.random.default_rng(seed).normal(0, 0.03, 2)
        circuit.rx(-0.7 * time + strays[0], 0)
        circuit.rzz(2 * 0.4 * time + strays[1], 0, 1)
        circuit.rx(-0.7 * time, 0)
        learner = HamiltonianLearner(AerMPSSampler(seed=seed), method="chebyshev", seed=seed)
        data = learner.run([(circuit, model)], shots=100_000).result()[0].data
        scores += ((data.coeffs - [0.4, -0.7]) / data.stds).tolist()
    assert np.sqrt(np.mean(np.square(scores))) < 1.6


@both
@pytest.mark.parametrize("learn", [slopes, fitted])
def test_a_weakly_tested_tie_says_how_large_a_gap_could_hide(learn, thermal):
    fields = ["IIIIX", "IIIXI", "IIXII", "IXIII", "XIIII"]
    model = Model(fields, bound=1, shared=[fields])

    def findings(gap, seed):
        result = learn(
            model, SparsePauliOp(fields, [0.3 + gap] + [0.3] * 4), seed, thermal=thermal, shots=20_000
        )
        return result, {finding.code: finding for finding in result.findings}

    healthy, found = findings(0, 1)
    assert not healthy.warnings and found["weak_tie"].qubits == (0, 1, 2, 3, 4)
    limit = float(found["weak_tie"].message.split("could be ")[1].split(",")[0])
    # One of five equal measurements lies √4 errors of their mean from that mean, and the test is at 3.54.
    assert limit == pytest.approx(3.54 * 2 * healthy.data.stds[0], rel=0.25)
    for factor, warns in [(0.3, False), (2, True)]:
        _, found = findings(factor * limit * 5 / 4, 2)
        assert ("broken_tie" in found, "weak_tie" in found) == (warns, not warns)


@both
@pytest.mark.parametrize("learn", [slopes, fitted])
def test_a_tie_of_two_terms_that_are_both_read_needs_no_note(learn, thermal):
    model = Model(["IX", "XI"], bound=1, shared=[("IX", "XI")])
    assert not learn(model, SparsePauliOp(model.terms, [0.3, 0.3]), 1, thermal=thermal).findings


@both
def test_a_gap_too_small_for_a_warning_lies_within_the_error_and_the_bias(thermal):
    fields = ["I" * (5 - qubit) + "X" + "I" * qubit for qubit in range(6)]
    model = Model(fields, bound=1, shared=[fields])
    std = slopes(model, SparsePauliOp(fields, [0.2] * 6), 0, thermal=thermal, shots=40_000).data.stds[0]
    true = np.array([0.2 + 6.5 * std] + [0.2] * 5)
    for seed in range(12):
        result = slopes(model, SparsePauliOp(fields, true), seed, thermal=thermal, shots=40_000)
        assert pulls(result, true).max() < 5
