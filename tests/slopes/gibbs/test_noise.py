"""Gibbs states from noisy gates, which Aer simulates."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import StatePreparation
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_hamlearn import GibbsStates, HamiltonianLearner, Model, analyze
from qiskit_hamlearn.evolutions.inverse import inverse
from qiskit_hamlearn.experiment.sequence import PLAIN
from tests.slopes.devices import DensitySampler, calibrated_backend, noise_model
from tests.thermal_oracles import gate_prepare

HIDDEN = SparsePauliOp(["ZZ", "IX", "YI"], [0.9, -0.8, 0.7])
MODEL = Model(HIDDEN, bound=1)
methods = pytest.mark.parametrize("method", ["fit", "chebyshev"])


def learn(method, noise, *, prepare=None, backend=None, shots=400_000):
    sampler = DensitySampler(noise_model(4, np.random.default_rng(0), **noise), seed=1, readout=0.02)
    learner = HamiltonianLearner(sampler, backend=backend, method=method, seed=2)
    return learner.run([(GibbsStates(prepare or gate_prepare(HIDDEN)), MODEL)], shots=shots).result()[0]


def plain_part(record):
    plain = np.asarray(record.settings.sequences == PLAIN)
    return replace(
        record, settings=record.settings[plain], bits=record.bits[np.repeat(plain, record.settings.shots)]
    )


def errors(result):
    return np.abs(result.data.coeffs - HIDDEN.coeffs.real)


@methods
def test_the_noise_is_extrapolated_away(method, tmp_path):
    result = learn(method, {"depolarizing": 0.02})
    assert (errors(result) < 3.5 * result.data.stds).all()
    assert (result.data.signal_loss > 0.04).all()
    record = result.record
    old = analyze(plain_part(record))
    assert (errors(old) / old.data.stds).max() > 4
    record.save(tmp_path / "run")
    np.testing.assert_array_equal(analyze(tmp_path / "run").data.coeffs, result.data.coeffs)
    record.to_table(tmp_path / "run.csv")
    np.testing.assert_allclose(analyze(tmp_path / "run.csv").data.coeffs, result.data.coeffs, atol=0.002)


@pytest.mark.parametrize("noise", [{"depolarizing": 0.005, "damping": 0.002}, {"damping": 0.01}])
def test_ordinary_noise_widens_the_error_bars_and_does_not_warn(noise):
    result = learn("fit", noise, shots=10**6)
    assert (errors(result) < 3.5 * result.data.stds).all()
    assert result.data.stds.max() < 0.03
    assert not any("Gate noise" in warning for warning in result.warnings)


@methods
def test_without_noise_the_folded_shots_count_as_plain_ones(method):
    learner = HamiltonianLearner(SamplerV2(seed=1), method=method, seed=2)
    result = learner.run([(GibbsStates(gate_prepare(HIDDEN)), MODEL)], shots=50_000).result()[0]
    assert (result.data.stds < analyze(plain_part(result.record)).data.stds).all()
    assert not result.data.signal_loss.any()
    assert result.warnings == []


@methods
def test_strays_too_weak_to_show_are_corrected_on_a_sampler_of_unknown_noise(method):
    result = learn(method, {"stray": 0.002}, shots=50_000)
    assert (result.data.stds > 1.3 * analyze(plain_part(result.record)).data.stds).all()
    assert (errors(result) < 3.5 * result.data.stds).all()


@methods
def test_a_state_that_noise_has_wiped_out_gets_a_warning(method):
    result = learn(method, {"depolarizing": 0.45}, shots=20_000)
    assert any("Gate noise in the preparation" in warning for warning in result.warnings)
    assert (errors(result) < result.data.bias + 3 * result.data.stds).all()


@methods
def test_a_circuit_without_an_inverse_is_bounded_by_the_backend(method):
    def prepare(beta):
        circuit = gate_prepare(HIDDEN)(beta)
        circuit.reset(3)
        return circuit

    result = learn(method, {"depolarizing": 0.01}, prepare=prepare, backend=calibrated_backend(4, "cx"))
    assert "gate_bias" in {finding.code for finding in result.findings}
    assert (errors(result) < result.data.bias + 2 * result.data.stds).all()
    assert result.data.bias.max() < 0.3


@pytest.mark.parametrize("seed", range(8))
def test_the_inverse_undoes_a_circuit(seed):
    circuit = random_circuit(3, 4, seed=seed)
    circuit.sx(0)
    circuit.sxdg(1)
    assert Operator(circuit.compose(inverse(circuit, compiled=True))).equiv(np.eye(8))


def test_the_inverse_keeps_names_and_labels_or_is_refused():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cx(0, 1, label="noisy")
    undone = inverse(circuit, compiled=False)
    assert set(undone.count_ops()) == {"cx", "sx", "rz"}
    assert undone.data[0].operation.label == "noisy"
    for gate, compiled in [(StatePreparation([0.6, 0.8]), False), (Gate("opaque", 1, []), True)]:
        other = circuit.copy()
        other.append(gate, [0])
        assert inverse(other, compiled=compiled) is None
