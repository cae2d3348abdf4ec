import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import (
    AerMPSSampler,
    HamiltonianLearner,
    LayerEvolution,
    Record,
    analyze,
    layer_pubs,
    models,
)
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.layer_oracle import (
    LayerDevice,
    gate_layer,
    learnable_decays,
    planted_noise,
    planted_run,
    true_decays,
    true_errors,
)

PAIRS = [(1, 0), (3, 4)]
CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]
CZ = gate_layer(5, PAIRS)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def cz_run():
    return planted_run(CZ, CHAIN, 11, pulse=2e-3)


def test_a_cz_layers_decay_rates_are_within_eight_percent_despite_noisy_pulses(cz_run):
    result, noise, _, _ = cz_run
    learned = learnable_decays(result.pauli_lindblad_map(coherent=False), CZ, PAIRS)
    assert rms(learned / learnable_decays(noise, CZ, PAIRS) - 1) < 0.08
    assert result.warnings == [] and result.record.shots <= 100_000
    np.testing.assert_allclose(result.data.pulse_errors, 2e-3, rtol=0.2)


def test_the_learnable_rates_are_named_and_their_error_bars_hold(cz_run):
    result, noise, _, _ = cz_run
    assert len(result.data.decay_paulis) == 9 + 9 + 3
    assert {"X0, X0 Z1", "X0 X1, Y0 Y1", "Z0 Z1", "X2"} <= set(result.data.decay_paulis)
    assert (
        0.5 < rms((result.data.decay_rates - true_decays(result, noise)) / result.data.decay_rate_stds) < 1.5
    )


def test_the_same_run_finds_the_coherent_errors(cz_run):
    result, _, angles, _ = cz_run
    misses = result.data.coeffs - result.model.nominal - true_errors(result.model, angles)
    assert result.data.stds.max() < 5e-4 and np.abs(misses / result.data.stds).max() < 3.5


def test_errors_of_one_class_share_their_rate_and_its_bar_allows_for_any_split():
    layer, rng = gate_layer(2, [(0, 1)]), np.random.default_rng(2)
    device = LayerDevice(layer, PauliLindbladMap.from_sparse_list([("X", [0], 4e-3)], 2), {}, rng)
    pub = LayerEvolution(layer), models.layer(layer, noise_weight=2)
    result = HamiltonianLearner(device, seed=2).run([pub]).result()[0]
    names = list(map(str, result.model.dissipators))
    both = [names.index("pauli X on qubit 0"), names.index("pauli ZX on qubits 0, 1")]
    rates, stds = result.data.rates, result.data.rate_stds
    assert rates[both[0]] == rates[both[1]] == pytest.approx(2e-3, rel=0.1)
    assert (np.abs(rates[both] - [4e-3, 0]) < 2 * stds[both]).all()
    assert rates.min() >= 0 and np.delete(rates, both).max() < 1.5e-4


@pytest.mark.parametrize("gate", [("rzz", 0.5), ("ecr",), ("cx",)], ids=lambda gate: gate[0])
def test_other_gates_are_learned_as_well(gate):
    result, noise, angles, _ = planted_run(gate_layer(3, [(1, 0)], *gate), CHAIN[:2], 5)
    true = true_decays(result, noise)
    assert len(true) == 3 + {"rzz": 15, "ecr": 11, "cx": 9}[gate[0]] and result.warnings == []
    assert rms(result.data.decay_rates - true) < 0.05 * rms(true)
    assert np.abs((result.data.decay_rates - true) / result.data.decay_rate_stds).max() < 3.5
    misses = result.data.coeffs - result.model.nominal - true_errors(result.model, angles)
    assert np.abs(misses / result.data.stds).max() < 3.5


def test_relaxation_counts_as_its_twirl_and_raises_no_alarm():
    result, noise, _, _ = planted_run(gate_layer(3, [(0, 1)]), CHAIN[:2], 3, damping=4e-3)
    twirled = [(letter, [qubit], 1e-3) for qubit in range(3) for letter in "XY"]
    true = true_decays(result, PauliLindbladMap.from_sparse_list(noise.to_sparse_list() + twirled, 3))
    assert np.abs((result.data.decay_rates - true) / result.data.decay_rate_stds).max() < 3.5
    np.testing.assert_allclose(result.data.polarisation, 4e-3, rtol=0.25)
    assert result.warnings == []


def test_noise_between_gates_is_learned_when_asked_for():
    result, noise, _, _ = planted_run(gate_layer(4, [(0, 1), (2, 3)]), CHAIN[:3], 4, edge_noise=True)
    assert "X1 X2, Z0 X1 X2 Z3" in result.data.decay_paulis and result.warnings == []
    assert rms(result.data.decay_rates / true_decays(result, noise) - 1) < 0.08


def test_a_coupling_that_the_model_lacks_is_named_and_a_refit_finds_it():
    layer, rng = gate_layer(3, [(0, 1)]), np.random.default_rng(6)
    device = LayerDevice(layer, planted_noise(3, [(0, 1)], rng), {(1, 2): 0.01}, rng)
    pub = LayerEvolution(layer), models.layer(layer, noise_weight=2)
    result = HamiltonianLearner(device, seed=6).run([pub], shots=40_000).result()[0]
    assert result.missing_terms == ["ZZI"] and "does not explain" in result.warnings[0]
    again = result.refit()
    assert again.data.coeffs[-1] == pytest.approx(0.01, abs=2e-3) and again.warnings == []


def test_a_result_survives_a_file_and_a_pickle_and_predicts(cz_run, tmp_path):
    result = cz_run[0]
    result.record.save(tmp_path / "run.npz")
    again = analyze(Record.load(tmp_path / "run.npz"))
    np.testing.assert_allclose(again.data.decay_rates, result.data.decay_rates)
    start, end = pickle.loads(pickle.dumps(result)).predict("IIIZZ", "00000", [0, 40])
    rate = result.data.decay_rates[list(result.data.decay_paulis).index("Z0 Z1")]
    assert end / start == pytest.approx(np.exp(-40 * rate), rel=0.05)


def test_few_shots_at_depth_one_do_not_lead_onto_another_branch():
    """Their scatter passes the bound, and the next depth is seven times larger."""
    backend, circuit = FakeManilaV2(), QuantumCircuit(5)
    circuit.cx(0, 1)
    pubs = layer_pubs(circuit, backend)
    for seed in range(5, 9):
        result = (
            HamiltonianLearner(NoisySampler(backend, seed=seed), seed=seed).run(pubs, shots=8000).result()[0]
        )
        assert (np.abs(result.data.coeffs - result.model.nominal) < 4.5 * result.data.stds).all()


def test_a_small_layer_with_echoes_is_scanned_for_missing_terms():
    """The echoes take a Y error beside a kick for a Z error, and χ² shows no misfit."""
    intended = QuantumCircuit(2)
    intended.rzz(0.6, 0, 1)
    intended.rx(0.5, [0, 1])
    real = intended.copy()
    real.ry(0.02, 0)
    pub = LayerEvolution(real), models.layer(intended, noise_weight=2)
    learner = HamiltonianLearner(AerMPSSampler(seed=1, readout_error=0.02), seed=1)
    result = learner.run([pub], shots=20_000).result()[0]
    errors = np.abs(result.data.coeffs - result.model.nominal)
    assert result.missing_terms and (errors > 5 * result.data.stds).any()
    assert (errors < 4 * np.hypot(result.data.stds, result.data.bias)).all()
