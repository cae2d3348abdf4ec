"""Learning through noisy gates, from the learner's door to the result."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

import qiskit_hamlearn as hl
from qiskit_hamlearn.execution.native import with_gates
from qiskit_hamlearn.simulators.gates import Step
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.gate_oracle import RoughDevice, Scaled
from tests.oracles import random_hamiltonian
from tests.recorded import recorded

MANILA = FakeManilaV2()
TERMS = ["ZZ", "IX", "YI"]
TRUE = np.array([-0.8, 0.5, 0.7])
MODEL = hl.Model(TERMS, bound=1)
PUB = hl.TrotterEvolution(SparsePauliOp(TERMS, TRUE)), MODEL


class Opaque:
    """A sampler that shows neither a backend nor its noise."""

    def __init__(self, sampler, most=None):
        self._run, self.most, self.jobs = sampler.run, most, 0

    def run(self, pubs, *, shots=None):
        if self.jobs == self.most:
            raise ConnectionError("The line went dead.")
        self.jobs += 1
        return self._run(pubs, shots=shots)


def aer_with(noise, seed=None):
    return SamplerV2(seed=seed, options={"backend_options": {"noise_model": noise}})


def noisy_rzz(seed):
    """An infidelity of 3%, and 20 mrad too much in each rzz."""
    noise = NoiseModel()
    stray = coherent_unitary_error(expm(-0.01j * Pauli("ZZ").to_matrix()))
    noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2).compose(stray), "rzz")
    return aer_with(noise, seed)


class Reseeding:
    """Gives each job a seed of its own, which the learner cannot do for a sampler that it does not know."""

    seed = 0

    def run(self, pubs, *, shots=None):
        self.seed += 10**9
        return noisy_rzz(self.seed).run(pubs, shots=shots)


def assert_right(result, true, largest_std):
    assert result.warnings == []
    assert result.data.stds.max() < largest_std
    assert (np.abs(result.data.coeffs - true) < 3.5 * result.data.stds).all()


def test_the_readmes_example_on_a_backend(tmp_path):
    terms, true = ["IZZ", "ZZI", "IIX", "IXI", "YII"], [0.8, -0.5, 0.3, -0.9, 0.6]
    pub = hl.TrotterEvolution(SparsePauliOp(terms, true)), hl.Model(terms, bound=1.0)
    learner = hl.HamiltonianLearner(Sampler(MANILA, options={"simulator": {"seed_simulator": 1}}), seed=2)
    result = learner.run([pub]).result()[0]
    assert_right(result, true, 0.008)
    data = result.data
    assert np.median(data.stds) < learner.plan(pub).expected_error < 4 * np.median(data.stds)
    assert (data.gate_errors > 3 * data.gate_error_stds).all()
    assert (np.abs(data.gate_errors - data.calibrated_gate_errors) < 4 * data.gate_error_stds).all()

    result.record.save(tmp_path / "run.npz")
    assert hl.Record.load(tmp_path / "run.npz").process.gates == result.record.process.gates


def test_the_data_overrule_the_calibration_and_name_a_missing_term():
    sampler = NoisySampler(MANILA, seed=3, noise=Scaled(MANILA.target, 3))
    hidden = hl.TrotterEvolution(SparsePauliOp([*TERMS, "IZ"], [*TRUE, 0.08]))
    result = hl.HamiltonianLearner(sampler, backend=MANILA, seed=3).run([(hidden, MODEL)]).result()[0]
    assert result.missing_terms == ["IZ"]
    refit = result.refit()
    assert_right(refit, [*TRUE, 0.08], 0.012)
    channel = sampler.noise(Step(CXGate(), tuple(result.record.layout)))
    true = 0.8 * (1 - np.trace(channel) / 16)
    assert refit.data.gate_errors[0] == pytest.approx(true, abs=3.5 * refit.data.gate_error_stds[0])
    assert refit.data.gate_errors[0] > 2 * refit.data.calibrated_gate_errors[0]


def test_coherent_flaws_and_static_terms_do_not_pass_for_coefficients():
    learner = hl.HamiltonianLearner(RoughDevice(MANILA, seed=4), backend=MANILA, seed=4)
    result = learner.run([PUB]).result()[0]
    assert_right(result, TRUE, 0.008)
    assert (np.abs(result.data.stray_angles) > 3 * result.data.stray_angle_stds).any()
    assert 0 < result.data.bias.max() < 0.002


def formula(time, steps=3):
    circuit = QuantumCircuit(2)
    for _ in range(steps):
        circuit.rzz(2 * TRUE[0] * time / steps, 0, 1)
        circuit.rx(2 * TRUE[1] * time / steps, 0)
        circuit.ry(2 * TRUE[2] * time / steps, 1)
    return circuit


@pytest.mark.parametrize(
    "box",
    [PUB[0], formula(Parameter("t")), lambda time: formula(time, int(np.ceil(time / 0.4)))],
    ids=["Trotter", "circuit", "function"],
)
def test_a_sampler_that_shows_no_backend(box):
    learner = hl.HamiltonianLearner(Reseeding(), seed=5)
    result = learner.run([(box, MODEL)], shots=40_000).result()[0]
    assert_right(result, TRUE, 0.015)
    assert result.data.gate_errors[0] == pytest.approx(0.03, abs=4 * result.data.gate_error_stds[0])
    assert result.data.gate_error_stds[0] < 0.01
    if box is PUB[0]:
        place = result.data.stray_names.tolist().index("Z0 Z1")
        assert result.data.stray_angle_stds[place] < 0.005
        assert result.data.stray_angles[place] == pytest.approx(0.02, abs=0.012)


def test_exact_samplers_and_boxes_that_are_no_gates_get_no_gate_noise():
    readout = NoiseModel()
    readout.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    for sampler in hl.AerMPSSampler(), StatevectorSampler(), SamplerV2(), aer_with(readout):
        assert with_gates(PUB[0], MODEL, sampler, None).gates is None
    assert with_gates(hl.IdleEvolution(MANILA, [0, 1]), MODEL, Opaque(SamplerV2()), None).gates is None


def test_the_description_holds_no_coefficient():
    boxes = (hl.TrotterEvolution(SparsePauliOp(TERMS, coeffs)) for coeffs in (TRUE, [0.1, -0.2, 0.9]))
    first, second = (with_gates(box, MODEL, noisy_rzz(1), None).gates for box in boxes)
    assert first == second and first.pairs == [(0, 1)]


def test_a_stopped_run_goes_on_with_its_own_gates(tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", lambda record, **_: record)

    def start(sampler):
        return hl.HamiltonianLearner(sampler, seed=6, store=tmp_path).run([PUB], shots=4000).result()[0]

    with pytest.raises(ConnectionError):
        start(Opaque(SamplerV2(), most=1))
    record = start(hl.AerMPSSampler(seed=1))
    assert record.process.stepped and record.process.gates.pairs == [(0, 1)]


def test_a_precision_is_reached_or_refused_with_the_best():
    learner = hl.HamiltonianLearner(NoisySampler(MANILA), backend=MANILA, seed=7)
    with pytest.raises(ValueError, match="allows no precision of 1e-05") as refusal:
        learner.plan(PUB, precision=1e-5)
    best = float(re.search(r"about ([\d.]+),", str(refusal.value))[1])
    plan = learner.plan(PUB, precision=best)
    assert 1e-5 < plan.expected_error < best < 0.005
    assert 10**6 < plan.shots <= 10**8


def test_a_noisy_layer_is_repeated_only_while_it_has_signal():
    layer = QuantumCircuit(2)
    layer.rzz(0.5, 0, 1)
    pub = hl.LayerEvolution(layer, max_repeats=1000), hl.Model(["ZZ"], bound=0.05, nominal=[0.25])
    learner = hl.HamiltonianLearner(NoisySampler(MANILA, seed=8), backend=MANILA, seed=8)
    result = learner.run([pub], shots=20_000).result()[0]
    assert 20 < result.record.settings.times.max() < 100
    assert_right(result, [0.25], 0.001)


def test_a_table_of_noisy_layers():
    layer, rng, rows = formula(0.3, 1), np.random.default_rng(9), []
    noise = depolarizing_error(0.04, 2).to_quantumchannel()
    for prep in "0+", "+r", "r1", "-0":
        state = DensityMatrix.from_label(prep)
        for time in range(9):
            for observable in "IX", "IY", "IZ", "XI", "YI", "ZI", "ZZ", "XY":
                ones = rng.binomial(
                    1000, np.clip((1 + state.expectation_value(Pauli(observable)).real) / 2, 0, 1)
                )
                mean = ones / 500 - 1
                rows.append(
                    {"time": time, "prep": prep, "observable": observable, "expectation": mean, "shots": 1000}
                )
            state = state.evolve(layer).evolve(noise)
    result = hl.analyze(rows, hl.Model(TERMS, bound=0.4), evolution=hl.LayerEvolution(layer))
    assert_right(result, 0.3 * TRUE, 0.003)
    assert result.data.gate_errors[0] == pytest.approx(0.03, abs=0.004)


def test_the_recorded_heisenberg_ring():
    path = recorded("heisenberg_layers.csv")
    layer, bonds = QuantumCircuit(4), []
    for pair in (0, 1), (2, 3), (1, 2), (3, 0):
        for gate in layer.rxx, layer.ryy, layer.rzz:
            gate(1.0, *pair)  # The angle tells the fit nothing.
        bonds.append(["".join(letter if q in pair else "I" for q in (3, 2, 1, 0)) for letter in "XYZ"])
    model = hl.Model([term for bond in bonds for term in bond], bound=0.5, shared=bonds)
    result = hl.analyze(path, model, evolution=hl.LayerEvolution(layer))
    np.testing.assert_allclose(np.abs(result.data.coeffs), 0.15, atol=0.015)
    assert any("does not explain the data: χ²/dof is" in warning for warning in result.warnings)


def test_the_recorded_ring_of_eight_gets_an_answer():
    path, layer, bonds = recorded("heisenberg_ring.csv.gz"), QuantumCircuit(8), []
    for pair in ((q, (q + 1) % 8) for q in (0, 2, 4, 6, 1, 3, 5, 7)):
        for gate in layer.rxx, layer.ryy, layer.rzz:
            gate(1.0, *pair)
        bonds.append(["".join(letter if q in pair else "I" for q in range(7, -1, -1)) for letter in "XYZ"])
    model = hl.Model([term for bond in bonds for term in bond], bound=0.5, shared=bonds)
    result = hl.analyze(path, model, evolution=hl.LayerEvolution(layer), max_time=2)
    assert np.median(np.abs(result.data.coeffs)) == pytest.approx(0.15, abs=0.04)
    assert "misfit" in [finding.code for finding in result.findings]


def test_a_plan_whose_short_times_say_little_is_searched():
    """Ten noisy steps hide the first times, and the continuation alone ends in a minimum that fits well."""
    model, true = (
        hl.models.hopping(3, bound=1),
        [-0.0605, -0.0605, -0.0303, -0.0303, 0.2491, -0.3676, -0.3338],
    )
    learner = hl.HamiltonianLearner(NoisySampler(MANILA, seed=50668), backend=MANILA, seed=50668)
    pub = hl.TrotterEvolution(SparsePauliOp(model.terms, true), steps=10), model
    result = learner.run([pub], shots=18_000).result()[0]
    assert (np.abs(result.data.coeffs - true) < 4.5 * result.data.stds).all()


def test_short_times_that_say_less_than_the_bound_do_not_mislead():
    """Many noisy steps at every time leave little signal, and their coherent errors pass for coefficients."""
    backend, model = FakeManilaV2(), hl.models.xyz(2)
    for seed in range(2):
        hamiltonian = random_hamiltonian(model, seed)
        learner = hl.HamiltonianLearner(NoisySampler(backend, seed=seed), backend=backend, seed=seed)
        result = learner.run([(hl.TrotterEvolution(hamiltonian, steps=16), model)], shots=10_000).result()[0]
        errors = np.hypot(result.data.stds, result.data.bias)
        assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 4.5 * errors).all()


def test_a_signal_that_the_gates_have_taken_is_not_trusted():
    model = hl.models.two_local(2)
    pub = hl.TrotterEvolution(random_hamiltonian(model, 0), steps=10), model
    learner = hl.HamiltonianLearner(NoisySampler(MANILA, seed=0), backend=MANILA, seed=0)
    result = learner.run([pub], shots=30_000).result()[0]
    assert "weak_signal" in [finding.code for finding in result.findings]
