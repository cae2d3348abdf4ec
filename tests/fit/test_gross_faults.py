"""Wrong gates and broken ties: the fit is right, or it says that it is not."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeBoston
from scipy.linalg import expm

from benchmarks.lattices import kicked_layer
from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    HamiltonianLearner,
    LayerEvolution,
    Model,
    TrotterEvolution,
    analyze,
    best_patch,
    models,
)
from qiskit_hamlearn.design.designs.control import design
from qiskit_hamlearn.design.designs.control.undoing import undoing_of
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.methods import FIT
from tests.oracles import exact_record, random_hamiltonian
from tests.thermal_oracles import thermal_record

GIBBS = Process("gibbs")


def said(result, words):
    return next((warning for warning in result.warnings if words in warning), "")


def pulls(result, true):
    return np.abs(result.data.coeffs - true) / np.hypot(result.data.stds, result.data.bias)


def cz_layer(fault=None):
    """Two CZ gates, of which the one on qubits 2 and 3 may be faulty."""
    layer = QuantumCircuit(4)
    layer.cz(0, 1)
    layer.cp({"dead": 1e-3, "half": np.pi / 2}.get(fault, np.pi), 2, 3)
    if fault == "pauli":
        layer.z(3)
    return layer


def learn_layer(fault, *, noise_weight, control=False):
    learner = HamiltonianLearner(AerMPSSampler(seed=5, readout_error=0.02), control=control, seed=6)
    intended = QuantumCircuit(4)
    intended.cz([0, 2], [1, 3])
    pub = LayerEvolution(cz_layer(fault), max_repeats=32), models.layer(intended, noise_weight=noise_weight)
    return learner.run([pub], shots=12_000).result()[0]


@pytest.mark.parametrize(("noise_weight", "control"), [(2, False), (0, False), (0, True)])
@pytest.mark.parametrize("fault", ["dead", "pauli"])
def test_a_gate_that_looks_perfect_at_even_depths_is_named(fault, noise_weight, control):
    result = learn_layer(fault, noise_weight=noise_weight, control=control)
    named = said(result, "One copy of the layer")
    if said(result, "fitted again"):  # A wider search has found the gate as it is.
        angle = result.data.coeffs[result.model.terms.index("ZZII")]
        assert fault == "dead" and abs(np.sin(2 * angle)) < 0.01
    else:
        assert named or said(result, "does not explain")
    assert "qubits 0" not in named


@pytest.mark.parametrize(("noise_weight", "control"), [(2, False), (0, False), (0, True)])
def test_sound_gates_pass_the_test_of_one_copy(noise_weight, control):
    result = learn_layer(None, noise_weight=noise_weight, control=control)
    assert 1 in result.record.settings.times
    assert not said(result, "One copy")
    assert pulls(result, result.model.nominal).max() < 4


def test_control_keeps_the_circuits_for_a_layers_noise_and_says_so():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    pub = LayerEvolution(layer), models.layer(layer, noise_weight=2)
    plain, controlled = (
        HamiltonianLearner(AerMPSSampler(), seed=1, control=c).plan(pub) for c in (False, True)
    )
    np.testing.assert_array_equal(plain.settings.times, controlled.settings.times)
    assert not plain.notes
    assert "No control cycles" in controlled.notes[0]


IONS = models.long_range_ising(3, bound=1, exponent=1)
CHAIN = Model(models.tfim(3).terms, bound=1, shared=[("IIX", "IXI", "XII")])


def tied_hamiltonian(model, seed):
    parameters = np.random.default_rng(seed).uniform(-0.9, 0.9, len(model.parameters))
    return SparsePauliOp(model.terms, model.parameters.matrix @ parameters)


def fitted(model, hamiltonian, seed, *, thermal=False, shots=50_000):
    plan = FIT.plan(Request(model, shots=shots, process=GIBBS if thermal else Process()))
    return analyze((thermal_record if thermal else exact_record)(plan, hamiltonian, seed=seed))


@pytest.mark.parametrize(("thermal", "gap"), [(False, 0.06), (True, 0.15)])
@pytest.mark.parametrize(("model", "term"), [(CHAIN, "IXI"), (IONS, "XIX")])
def test_a_broken_tie_is_named_with_the_terms_own_value(model, term, thermal, gap):
    hamiltonian = (tied_hamiltonian(model, 3) + SparsePauliOp(term, gap)).simplify()
    result = fitted(model, hamiltonian, 4, thermal=thermal)
    own = float(said(result, "ties").split(f"{term} is about ")[1].split()[0])
    assert own == pytest.approx(dict(hamiltonian.to_list())[term].real, abs=gap / 2)
    assert pulls(result, hamiltonian.coeffs.real).max() < 4


@pytest.mark.parametrize("thermal", [False, True])
def test_ties_that_hold_raise_no_alarm(thermal):
    results = [fitted(IONS, tied_hamiltonian(IONS, s), s, thermal=thermal, shots=10_000) for s in range(8)]
    assert sum(bool(said(result, "ties")) for result in results) <= 1


def test_ties_that_cannot_be_tested_are_not_passed_in_silence(monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.fit.scores.can_scan", lambda *_: False)
    result = fitted(IONS, tied_hamiltonian(IONS, 1), 1, shots=10_000)
    assert any(finding.code == "check_skipped" and "ties" in finding.message for finding in result.findings)


def test_what_a_missing_term_moves_counts_as_bias():
    model = models.tfim(3)
    hamiltonian = random_hamiltonian(model, 1)
    result = fitted(model, hamiltonian + SparsePauliOp("IZI", 0.3), 2, shots=200_000)
    assert result.missing_terms == ["IZI"]
    errors = np.abs(result.data.coeffs - hamiltonian.coeffs.real)
    assert errors.max() > 0.01
    np.testing.assert_allclose(result.data.bias, errors, atol=0.008)


def test_a_thermal_fit_names_a_missing_coupling_between_the_ends_of_a_chain():
    model = models.tfim(4)
    result = fitted(model, random_hamiltonian(model, 2) + SparsePauliOp("ZIIZ", 0.4), 3, thermal=True)
    assert result.missing_terms == ["ZIIZ"]


def test_a_saturated_thermal_mean_does_not_claim_to_know_its_coefficient():
    model, hamiltonian = Model(["XZ", "ZI"], bound=0.4), SparsePauliOp(["XZ", "ZI"], [-0.9, 0.9])
    results = [fitted(model, hamiltonian, seed, thermal=True, shots=3000) for seed in range(8)]
    assert all(result.warnings or pulls(result, [-0.9, 0.9]).max() < 4.5 for result in results)
    assert np.median([result.data.bias / result.data.stds for result in results]) > 0.3


def test_a_constant_rotation_in_the_black_box_is_learned_on_exact_gates_too():
    time, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.rx(2 * 0.6 * time + 0.03, 0)
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=2)
    result = learner.run([(circuit, Model(["X"], bound=1))], shots=400_000).result()[0]
    assert pulls(result, [0.6]).max() < 4


def test_a_constant_rotation_inside_a_matrix_gets_a_warning():
    def evolution(time):
        circuit = QuantumCircuit(2)
        circuit.unitary(
            expm(-1j * SparsePauliOp(["ZZ", "IX"], [0.5 * time + 0.02, time]).to_matrix()), [0, 1]
        )
        return circuit

    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=2)
    result = learner.run([(evolution, Model(["ZZ", "IX"], bound=1.2))], shots=5000).result()[0]
    assert said(result, "identity at time 0")


@pytest.mark.parametrize("term", ["IY", "XI", "YZ"])
def test_a_term_across_a_commuting_model_is_seen(term):
    """It tilts an axis by far less than it shifts a frequency, so only a crossed reading shows it."""
    model = Model(["ZZ", "IZ", "ZI"], bound=1)
    hamiltonian = random_hamiltonian(model, 3)
    result = fitted(model, hamiltonian + SparsePauliOp(term, 0.1), 3, shots=20_000)
    assert result.warnings


@pytest.mark.parametrize("qubit", [0, 2])
def test_a_term_across_a_commuting_layer_is_named(qubit):
    """Most shots are at depths where it has long stopped growing, but where it shifts the angles by 15σ."""
    intended = QuantumCircuit(4)
    intended.rzz(0.6, [0, 2], [1, 3])
    real, model = intended.copy(), models.layer(intended, noise_weight=1)
    real.rx(0.08, qubit)
    learner = HamiltonianLearner(AerMPSSampler(seed=8, readout_error=0.02), seed=8)
    result = learner.run([(LayerEvolution(real), model)], shots=25_000).result()[0]
    assert result.missing_terms == ["X".ljust(qubit + 1, "I").rjust(4, "I")]


@pytest.mark.parametrize("term", ["IY", "YI"])
def test_a_layers_missing_term_does_not_pass_for_another_under_control(term):
    """The gate that undoes `rx` turns Y partly into Z, which the cycles then add up."""
    intended = QuantumCircuit(2)
    intended.rzz(0.6, 0, 1)
    intended.rx(0.5, [0, 1])
    real, model = intended.copy(), models.layer(intended, noise_weight=0)
    real.ry(0.03, 1 - term.index("Y"))
    learner = HamiltonianLearner(AerMPSSampler(seed=7, readout_error=0.02), control=True, seed=7)
    result = learner.run([(LayerEvolution(real), model)], shots=20_000).result()[0]
    assert result.warnings or pulls(result, model.nominal).max() < 5


def test_half_a_gate_shows_in_few_shots():
    intended, real = QuantumCircuit(2), QuantumCircuit(2)
    intended.cz(0, 1)
    real.cp(np.pi / 2, 0, 1)
    pub = LayerEvolution(real, max_repeats=16), models.layer(intended, noise_weight=0)
    learner = HamiltonianLearner(AerMPSSampler(seed=0), seed=0)
    assert learner.run([pub], shots=2000).result()[0].warnings


def test_a_tie_that_only_odd_depths_can_test_is_named():
    """Two CX gates leave only the sum of the errors about Z1 and Z0 Z1."""
    intended = QuantumCircuit(3)
    intended.cx(0, 1)
    real = intended.copy()
    real.rz(0.05, 1)
    real.rzz(-0.05, 0, 1)
    real.rzz(0.05, 1, 2)
    free = models.layer(intended, edges=[(0, 1), (1, 2)], noise_weight=0)
    model = Model(free.terms, bound=free.bounds, nominal=free.nominal, shared=[["IZZ", "ZZI"]])
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
    result = learner.run([(LayerEvolution(real, max_repeats=16), model)], shots=30_000).result()[0]
    assert "broken_tie" in [finding.code for finding in result.findings]


def test_a_tie_that_the_circuits_cannot_test_is_noted():
    layer = QuantumCircuit(2)
    layer.cx(0, 1)
    free = models.layer(layer, noise_weight=0)
    model = Model(free.terms, bound=free.bounds, nominal=free.nominal, shared=[["ZI", "ZZ"]])
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
    result = learner.run([(LayerEvolution(layer, max_repeats=16), model)], shots=6000).result()[0]
    assert any(note.code == "weak_tie" and "ZZ" in note.message for note in result.findings)


@pytest.mark.parametrize("seed", range(6))
def test_a_missing_coupling_does_not_pass_for_its_neighbours_slope(seed):
    model = models.tfim(4)
    hamiltonian = random_hamiltonian(model, seed)
    learner = HamiltonianLearner(AerMPSSampler(seed=seed), method="chebyshev", seed=seed)
    pub = TrotterEvolution(hamiltonian + SparsePauliOp("ZIZI", 0.7)), model
    result = learner.run([pub], shots=80_000).result()[0]
    assert np.abs(result.data.coeffs - hamiltonian.coeffs.real)[:3].max() < 0.2


def test_a_precision_can_be_asked_of_a_layers_noise():
    layer = cz_layer()
    pub = LayerEvolution(layer), models.layer(layer, noise_weight=2)
    assert HamiltonianLearner(AerMPSSampler()).plan(pub, precision=0.01).expected_error < 0.01


@pytest.mark.parametrize("gap", [0.008, -0.015, 0.03])
def test_the_bias_allows_for_a_gap_that_the_circuits_cannot_see(gap):
    layer = QuantumCircuit(2)
    layer.cx(1, 0)
    free = models.layer(layer, noise_weight=0)
    model = Model(free.terms, bound=free.bounds, nominal=free.nominal, shared=[["IZ", "ZZ"]])
    layer.rz(2 * gap, 0)
    learner = HamiltonianLearner(AerMPSSampler(seed=2), seed=2)
    result = learner.run([(LayerEvolution(layer, max_repeats=32), model)], shots=10_000).result()[0]
    assert pulls(result, free.nominal + gap * (np.array(free.terms) == "IZ")).max() < 5


def test_errors_of_a_layer_that_its_cycles_show_only_as_squares_are_right_or_in_doubt(monkeypatch):
    """The frames ignore the gates here, as they must for some couplings of a graph with odd loops."""
    monkeypatch.setattr(design, "undoing_of", lambda *given: replace(undoing_of(*given), core=()))
    backend = FakeBoston()
    graph, layout = best_patch(backend, 5)
    model, doubts = models.layer(kicked_layer(graph, [0.6] * 5), noise_weight=1), 0
    for seed in range(3):
        real = kicked_layer(graph, 0.6 + np.random.default_rng(seed).choice([-0.02, 0.02], 5))
        learner = HamiltonianLearner(DeviceTwin(backend, seed=seed), control=True, layout=layout, seed=seed)
        result = learner.run([(LayerEvolution(real, max_repeats=16), model)], shots=30_000).result()[0]
        assert pulls(result, models.layer(real).nominal).max() < 5
        doubts += bool(said(result, "The sign of the error"))
    assert doubts


def test_a_free_term_that_stands_in_for_a_tied_one_shares_its_doubt():
    layer = QuantumCircuit(3)
    layer.cx(0, 1)
    free = models.layer(layer, edges=[(0, 1), (1, 2)], noise_weight=0)
    model = Model(free.terms, bound=free.bounds, nominal=free.nominal, shared=[["IZZ", "ZZI"]])
    layer.rzz(-0.02, 0, 1)
    learner = HamiltonianLearner(AerMPSSampler(seed=2), seed=2)
    result = learner.run([(LayerEvolution(layer, max_repeats=16), model)], shots=16_000).result()[0]
    assert pulls(result, free.nominal - 0.01 * (np.array(free.terms) == "IZZ")).max() < 5


def test_a_missing_term_as_large_as_the_others_is_mostly_named():
    """It leads the fit to a far minimum. Nearly all runs name it, and all of them warn."""
    model, named = Model(["ZZ", "IX"], bound=1), 0
    plan = FIT.plan(Request(model, shots=100_000))
    absent = [term for term in models.two_local(2).terms if term not in model.terms]
    for seed in range(30):
        rng = np.random.default_rng([11, seed])
        extra = SparsePauliOp(label := str(rng.choice(absent)), rng.choice([-1, 1]) * rng.uniform(0.4, 0.9))
        result = analyze(exact_record(plan, random_hamiltonian(model, seed) + extra, seed=seed))
        assert result.warnings
        named += result.missing_terms == [label]
    assert named >= 23
