"""The slope estimator, on shots drawn from dense simulations."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

from qiskit_hamlearn import Dissipator, HamiltonianLearner, Model, ProtocolOptions, Record, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.slopes.dynamics.chebyshev import plan_chebyshev
from qiskit_hamlearn.slopes.dynamics.guaranteed import plan_guaranteed
from tests.oracles import exact_black_box, exact_record, probabilities, random_hamiltonian, sample_record

MIXED = Model(["IXYZ", "YIIY", "IIZI", "XXII", "IIIY", "ZIII"], bound=1)
CHAIN = models.tfim(3)
READOUT = [(0.01, 0.08), (0.06, 0.02), (0.0, 0.1), (0.05, 0.05)]


def random_model(width, count, rng):
    labels = set()
    while len(labels) < count:
        label = np.full(width, "I")
        qubits = rng.choice(width, min(1 + len(labels) % 3, width), replace=False)
        label[qubits] = rng.choice(list("XYZ"), len(qubits))
        labels.add("".join(label))
    return Model(sorted(labels), bound=1)


def scores(result, hamiltonian):
    return (result.data.coeffs - hamiltonian.coeffs.real) / result.data.stds


def run(model, *, shots=10**5, hamiltonian=None, readout=None, options=None):
    hamiltonian = random_hamiltonian(model, 1) if hamiltonian is None else hamiltonian
    plan = plan_chebyshev(Request(model, shots=shots), options)
    return exact_record(plan, hamiltonian, seed=2, readout=readout), hamiltonian


@pytest.mark.parametrize(
    ("sampler", "width", "count"),
    [
        (StatevectorSampler(seed=np.random.default_rng(1)), 1, 3),
        (StatevectorSampler(seed=np.random.default_rng(2)), 4, 6),
        (SamplerV2(seed=3), 8, 9),
    ],
)
def test_random_models_come_back_through_samplers(sampler, width, count):
    model = random_model(width, count, np.random.default_rng(width))
    hamiltonian = random_hamiltonian(model, width)
    learner = HamiltonianLearner(sampler, method="chebyshev", seed=4)
    result = learner.run([(exact_black_box(hamiltonian), model)], shots=40_000).result()[0]
    assert result.data.stds.max() < 0.07
    assert np.abs(scores(result, hamiltonian)).max() < 4
    assert result.warnings == []


def test_the_guaranteed_method_keeps_its_promise_through_aer():
    model, truth = Model(["IIY", "XZI"], bound=1), [-0.95, 0.8]
    learner = HamiltonianLearner(SamplerV2(seed=5), method="guaranteed", seed=6)
    pub = exact_black_box(SparsePauliOp(model.terms, truth)), model
    result = learner.run([pub], precision=0.7, failure_probability=0.3).result()[0]
    assert np.abs(result.data.coeffs - truth).max() < 0.7
    assert (np.abs(result.data.coeffs - truth) < 4 * result.data.stds + 1.5 * result.data.bias).all()


def test_the_median_of_means_shrugs_off_a_spoiled_group():
    model, hamiltonian = Model(["Y"], bound=1), SparsePauliOp("Y", 0.6)
    record = exact_record(plan_guaranteed(Request(model, precision=0.6)), hamiltonian, seed=0)
    clean = analyze(record).data
    first = record.packed(0)
    first[: len(first) // record.protocol["num_groups"]] = 1
    assert abs(analyze(record).data.coeffs - clean.coeffs) < clean.stds
    assert abs(analyze(record, method="chebyshev").data.coeffs - 0.6) > 2 * clean.stds


@pytest.mark.parametrize("planner", [plan_chebyshev, plan_fit])
def test_error_bars_cover_with_uneven_readout_errors(planner):
    plan, found, largest = planner(Request(MIXED, shots=30_000)), [], []
    for seed in range(60 if planner is plan_chebyshev else 16):
        hamiltonian = random_hamiltonian(MIXED, seed)
        result = analyze(
            exact_record(plan, hamiltonian, seed=1000 + seed, readout=READOUT), method="chebyshev"
        )
        assert result.warnings == []
        found.extend(scores(result, hamiltonian))
        largest.append(np.abs(result.data.coeffs - hamiltonian.coeffs.real).max())
    assert 0.9 < np.mean(np.abs(found) < 1.96) < 0.995
    assert np.std(found) == pytest.approx(1, abs=3 / np.sqrt(2 * len(found)))
    assert np.median(largest) < 0.2
    if planner is plan_chebyshev:
        assert 1 / 1.5 < np.median(largest) / plan.expected_error < 1.5


def test_a_requested_precision_is_met_on_the_bound():
    plan, truth = plan_chebyshev(Request(CHAIN, precision=0.15, failure_probability=0.1)), [1, 1, -1, 1, 1]
    records = (exact_record(plan, SparsePauliOp(CHAIN.terms, truth), seed=seed) for seed in range(30))
    largest = np.array([np.abs(analyze(record).data.coeffs - truth).max() for record in records])
    assert np.mean(largest > 0.15) <= 0.1
    assert np.median(largest) > 0.15 / 4


def test_readout_is_corrected_and_its_own_error_is_counted():
    hamiltonian = SparsePauliOp(["ZZ", "IZ", "ZI"], [0.1, 1, -1])
    model = Model(hamiltonian, bound=1)
    record, _ = run(model, shots=2 * 10**6, hamiltonian=hamiltonian, readout=[(0.0, 0.25), (0.02, 0.2)])
    result = analyze(record)
    assert np.abs(scores(result, hamiltonian)).max() < 4
    assert (np.abs(result.data.readout - [(0.0, 0.25), (0.02, 0.2)]) < 4 * result.data.readout_stds).all()
    calibrating = record.settings.times == 0
    shots = np.where(calibrating, 400 // calibrating.sum(), record.settings.shots)
    bits = np.concatenate([record.packed(row)[:count] for row, count in enumerate(shots)])
    brief = analyze(replace(record, settings=replace(record.settings, shots=shots), bits=bits))
    assert (brief.data.stds[1:] > 5 * result.data.stds[1:]).all()


def test_a_dead_readout_leaves_only_its_own_terms_undetermined():
    record, hamiltonian = run(CHAIN, readout=[(0, 0), (0, 0), (0.5, 0.5)])
    result = analyze(record)
    assert np.isinf(result.data.stds).tolist() == [term[0] != "I" for term in CHAIN.terms]
    assert np.abs(scores(result, hamiltonian)).max() < 4
    assert "qubits 2 shows no contrast" in result.warnings[0]


def test_the_bias_of_long_times_is_reported():
    options, hamiltonian = ProtocolOptions(num_nodes=1, max_time=0.25), SparsePauliOp(CHAIN.terms, 0.9)
    result = analyze(run(CHAIN, shots=2 * 10**6, hamiltonian=hamiltonian, options=options)[0])
    np.testing.assert_allclose(result.data.bias, np.abs(result.data.coeffs - 0.9), rtol=0.3, atol=0.01)
    assert any("likely bias" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [2.5, 4, 5.5, 9])
def test_a_bound_that_is_far_too_small_never_passes_in_silence(size):
    record, _ = run(Model(["IX", "ZI"], bound=1), hamiltonian=SparsePauliOp(["IX", "ZI"], [size, 0.3]))
    assert any("IX" in warning and "bound" in warning for warning in analyze(record).warnings)


def test_shared_parameters_nominal_values_and_uneven_bounds():
    terms, truth = ["IXX", "IYY", "ZII"], [2.05, 2.05, -0.4]
    model = Model(terms, bound=[0.1, 0.1, 0.5], nominal=[2, 2, 0], shared=[terms[:2]])
    record, hamiltonian = run(model, hamiltonian=SparsePauliOp(terms, truth))
    joint, apart = analyze(record), analyze(record, Model(terms, bound=2.1))
    assert joint.data.coeffs[0] == joint.data.coeffs[1]
    assert joint.data.stds[0] == pytest.approx(apart.data.stds[0] / np.sqrt(2), rel=0.1)
    assert joint.data.covariance[0, 1] == pytest.approx(joint.data.stds[0] ** 2)
    assert np.abs(scores(joint, hamiltonian)).max() < 4


def test_under_dissipation_the_one_sided_form_is_right_and_backward_time_is_not():
    hamiltonian, lower, eye = SparsePauliOp(["X", "Z"], [0.9, -0.7]), np.array([[0, 1], [0, 0]]), np.eye(2)
    dense, loss = hamiltonian.to_matrix(), lower.T @ lower
    generator = -1j * (np.kron(dense, eye) - np.kron(eye, dense.T))
    generator += 0.8 * (np.kron(lower, lower) - (np.kron(loss, eye) + np.kron(eye, loss)) / 2)
    model = Model(hamiltonian, bound=1, dissipators=[Dissipator.relaxation(0, bound=1)])

    def learn(options):
        plan = plan_chebyshev(Request(model, shots=10**6), options)
        chances = probabilities(
            plan.settings, channel=lambda t, rho: (expm(t * generator) @ rho.ravel()).reshape(2, 2)
        )
        protocol = {"method": "chebyshev", **plan.protocol}
        return analyze(sample_record(plan.settings, chances, seed=0, model=model, protocol=protocol))

    one_sided, two_sided = learn(None), learn(ProtocolOptions(backward_time=True, num_nodes=3, max_time=1))
    assert np.abs(scores(one_sided, hamiltonian)).max() < 4
    assert [finding.code for finding in one_sided.findings] == ["rates_not_learned"]
    assert np.abs(scores(two_sided, hamiltonian)).max() > 8
    assert any("likely bias" in warning for warning in two_sided.warnings)


def test_lost_settings_cost_only_their_own_shots():
    record, hamiltonian = run(MIXED)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(record.settings)) < 0.7)
    bits = np.concatenate([record.packed(row) for row in kept])
    result = analyze(replace(record, settings=record.settings[kept], bits=bits))
    assert result.data.stds.max() < 0.1
    assert np.abs(scores(result, hamiltonian)).max() < 4


def test_the_fit_runs_only_where_the_slopes_leave_a_doubt_and_the_result_says_so(monkeypatch):
    model = models.tfim(4)
    plan = plan_fit(Request(model, shots=10**6))
    strong = SparsePauliOp(model.terms, 0.97 * np.array([1, 1, -1, 1, -1, -1, 1]))
    result = analyze(exact_record(plan, strong, seed=1), method="chebyshev")
    assert np.abs(scores(result, strong)).max() < 4
    assert [finding.code for finding in result.findings if finding.warning] == ["slopes_ambiguous"]
    monkeypatch.setattr("qiskit_hamlearn.fit.pipeline.Pipeline.fit", None)
    result = analyze(exact_record(plan, strong / 2, seed=1), method="chebyshev")
    assert np.abs(scores(result, strong / 2)).max() < 4
    assert result.warnings == []


def table(times, terms, truth):
    """Means of Y on qubit 0 after |00⟩, and nothing else."""
    ones = np.ones((len(times), 2), dtype=int)
    settings = Settings(np.array(times), 3 * ones, ones, ones * [2, 0], 10**6 * ones[:, 0], -ones[:, 0])
    chances = probabilities(settings, lambda t: expm(-1j * t * SparsePauliOp(terms, truth).to_matrix()))
    means = np.array([chance @ [1, -1, 1, -1] for chance in chances])
    return Record(settings, means=means, process=Process("unknown"))


def test_terms_that_the_data_do_not_probe_or_do_not_separate_are_undetermined():
    times = [0.1, 0.2, 0.3, 0.4]
    result = analyze(table(times, ["IX", "XI"], [0.5, 0.2]), Model(["IX", "XI"], bound=1), method="chebyshev")
    assert result.data.coeffs[0] == pytest.approx(0.5, abs=0.01)
    assert np.isinf(result.data.stds).tolist() == [False, True]
    assert any("no readout calibration" in warning for warning in result.warnings)
    alike = analyze(table(times, ["IX", "ZX"], [0.5, 0.2]), Model(["IX", "ZX"], bound=1), method="chebyshev")
    assert np.isinf(alike.data.stds).all()


def test_records_that_a_method_cannot_read_are_refused():
    with pytest.raises(ValueError, match="no term's slope"):
        analyze(table([2, 3], ["IX"], [0.5]), Model(["IX"], bound=1), method="chebyshev")
    record, _ = run(CHAIN, shots=5000)
    with pytest.raises(ValueError, match="planned with method='guaranteed'"):
        analyze(record, method="guaranteed")
    with pytest.raises(ValueError, match="protocol does not match"):
        analyze(replace(record, protocol={**record.protocol, "probes": [99]}))
    with pytest.raises(ValueError, match="edges"):
        analyze(replace(record, process=Process("pulse", offset=0.1)))


def test_more_shots_need_a_small_part_of_their_packed_size():
    def peak(shots):
        plan = plan_chebyshev(Request(model, shots=shots), ProtocolOptions(num_nodes=1, max_time=0.1))
        bits = np.zeros((plan.shots, 2), dtype=np.uint8)
        record = Record(
            plan.settings, bits=bits, model=model, protocol={"method": "chebyshev", **plan.protocol}
        )
        tracemalloc.start()
        analyze(record)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    model = Model(["I" * 15 + "X"], bound=1)
    peak(1000)
    assert peak(3 * 10**7) - peak(10**7) < 0.2 * 2 * (2 * 10**7)
