from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeManilaV2

from qiskit_hamlearn import AerMPSSampler, DeviceTwin, GibbsStates, HamiltonianLearner, Model, thermal_states
from tests.thermal_oracles import chain, dense_prepare

HIDDEN = SparsePauliOp(["IIY", "IXZ", "ZZI", "XII", "YXZ"], [0.7, -0.5, 0.9, -0.8, 0.4])


def learn(sampler, prepare, hamiltonian, method, shots, backend=None):
    learner = HamiltonianLearner(sampler, backend=backend, method=method, seed=1)
    return learner.run([(GibbsStates(prepare), Model(hamiltonian, bound=1.0))], shots=shots).result()[0]


def assert_recovered(result, hamiltonian, largest_std):
    assert result.data.stds.max() < largest_std
    assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 4 * result.data.stds).all()
    assert not result.warnings


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
@pytest.mark.parametrize("sampler", [StatevectorSampler, SamplerV2, AerMPSSampler])
def test_any_sampler_learns_from_dense_states(sampler, method):
    seed = np.random.default_rng(2) if sampler is StatevectorSampler else 2
    assert_recovered(learn(sampler(seed=seed), dense_prepare(HIDDEN), HIDDEN, method, 30_000), HIDDEN, 0.06)


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_states_compiled_for_a_backend(method):
    hidden = SparsePauliOp(["ZX", "IY", "ZI"], [0.7, -0.5, 0.3])
    backend = GenericBackendV2(5, seed=1, noise_info=False)
    result = learn(SamplerV2(seed=2), dense_prepare(hidden), hidden, method, 30_000, backend)
    assert_recovered(result, hidden, 0.04)


def test_a_long_chain_with_readout_errors():
    hamiltonian = chain(24, ["X", "ZZ"], seed=3)
    sampler = AerMPSSampler(seed=4, readout_error=np.random.default_rng(5).uniform(0.01, 0.05, (24, 2)))
    assert_recovered(
        learn(sampler, thermal_states(hamiltonian), hamiltonian, "fit", 60_000), hamiltonian, 0.035
    )


def test_the_guaranteed_method_is_refused_as_too_dear():
    learner = HamiltonianLearner(StatevectorSampler(), method="guaranteed")
    with pytest.raises(ValueError, match="chebyshev"):
        learner.run([(GibbsStates(dense_prepare(HIDDEN)), Model(HIDDEN, bound=1.0))], precision=0.5)


def test_unused_classical_bits_do_no_harm():
    def prepare(beta):
        circuit = QuantumCircuit(2, 3)
        circuit.ry(np.arccos(-np.tanh(0.6 * beta)), 0)
        circuit.cx(0, 1)
        return circuit

    field = SparsePauliOp("Z", 0.6)
    assert_recovered(learn(AerMPSSampler(seed=6), prepare, field, "chebyshev", 10_000), field, 0.05)


def circuit_with(action):
    circuit = QuantumCircuit(3)
    action(circuit)
    return circuit


@pytest.mark.parametrize(
    ("returned", "error", "message"),
    [
        (np.eye(8), TypeError, "must return a QuantumCircuit"),
        (QuantumCircuit(2), ValueError, "has 2 qubits"),
        (circuit_with(lambda c: c.measure_all()), ValueError, "measurements"),
        (circuit_with(lambda c: c.rx(Parameter("a"), 0)), ValueError, "spare parameters"),
    ],
)
def test_bad_circuits_are_refused_before_any_shot(returned, error, message):
    learner = HamiltonianLearner(StatevectorSampler(), method="chebyshev")
    with pytest.raises(error, match=message):
        learner.run([(GibbsStates(lambda beta: returned), Model(HIDDEN, bound=1.0))], shots=10_000)


def test_a_hamiltonian_in_place_of_the_function_gets_a_hint():
    with pytest.raises(TypeError, match="thermal_states"):
        GibbsStates(HIDDEN)


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_terms_apart_and_a_qubit_with_none(method):
    hamiltonian = SparsePauliOp(["IIIY", "XZII"], [-0.7, 0.4])
    result = learn(AerMPSSampler(seed=7), thermal_states(hamiltonian), hamiltonian, method, 20_000)
    assert_recovered(result, hamiltonian, 0.04)


@pytest.mark.parametrize(
    "options", [{}, {"coupling_map": [[0, 1], [1, 2], [2, 3]], "initial_layout": [3, 0, 2]}]
)
def test_a_transpiler_that_moves_the_qubits_does_not_change_the_state(options):
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.ry(0.5 + qubit, qubit)
    circuit.cx(0, 1)
    circuit.swap(0, 1)
    moved = transpile(circuit, basis_gates=["cx", "u"], optimization_level=2, seed_transpiler=0, **options)
    assert moved.layout.final_index_layout() != [0, 1, 2]
    states = GibbsStates(lambda beta: moved).bind(num_qubits=2, scale=1.0, backend=None, smooth=False)
    found, wanted = (Statevector(each).probabilities([0, 1]) for each in (states.circuit(1.0), circuit))
    np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize("device", [FakeManilaV2, FakeBoston])
def test_a_preparation_that_was_transpiled_for_the_device_stays_on_its_qubits(device):
    backend, hamiltonian = device(), SparsePauliOp(["ZZ", "IX", "XI"], [0.6, -0.4, 0.3])
    exact = thermal_states(hamiltonian)

    @cache
    def prepare(beta):
        options = {"initial_layout": [4, 3, 2, 1], "optimization_level": 1, "seed_transpiler": 0}
        return transpile(exact(beta), backend, **options)

    learner = HamiltonianLearner(DeviceTwin(backend, seed=1), backend=backend, seed=1)
    pub = GibbsStates(prepare), Model(hamiltonian.paulis.to_labels(), bound=1)
    result = learner.run([pub], shots=20_000).result()[0]
    coldest = prepare(result.record.settings.times.max())
    assert list(result.record.layout) == coldest.layout.final_index_layout()[:2]
    assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 5 * result.data.stds).all()
