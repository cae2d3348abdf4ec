"""A plan's circuits, run by somebody else, and their counts on the way back."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import BitArray
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits
from scipy.linalg import expm

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    Drive,
    GibbsStates,
    HamiltonianLearner,
    IdleEvolution,
    LayerEvolution,
    Model,
    PulseEvolution,
    Signal,
    TransmonSampler,
    TrotterEvolution,
    analyze,
    models,
    thermal_states,
    to_openqasm,
)
from qiskit_hamlearn.records.brought import read_brought
from tests.handover import write_counts

MODEL = Model(["IZY", "IIX", "XII", "ZZI"], bound=1)
TRUE = np.array([0.6, -0.8, 0.35, -0.5])
HAMILTONIAN = SparsePauliOp(list(MODEL.terms), TRUE)
COMMUTING = Model(["ZY", "ZI"], bound=1)


def as_a_matrix(time):
    circuit = QuantumCircuit(2)
    circuit.unitary(expm(-1j * time * SparsePauliOp(["ZY", "ZI"], [0.6, -0.3]).to_matrix()), [0, 1])
    return circuit


def as_a_gate():
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZY", "ZI"], [0.6, -0.3]), Parameter("t")), [0, 1])
    return circuit


def layer(angle):
    circuit = QuantumCircuit(2)
    circuit.rzz(angle, 0, 1)
    return circuit


SWEPT = Model(["Z"], bound=1, signals=[Signal("drive", Model(["X"], bound=1), values=[0.5, 1])])
KINDS = {
    "trotter": (TrotterEvolution(HAMILTONIAN), MODEL, TRUE, {}),
    "chebyshev": (TrotterEvolution(HAMILTONIAN), MODEL, TRUE, {"method": "chebyshev"}),
    "control": (TrotterEvolution(HAMILTONIAN), MODEL, TRUE, {"control": True, "max_time": 4}),
    "gibbs": (GibbsStates(thermal_states(HAMILTONIAN)), MODEL, TRUE, {}),
    "matrix": (as_a_matrix, COMMUTING, [0.6, -0.3], {}),
    "gate": (as_a_gate(), COMMUTING, [0.6, -0.3], {}),
    "layer": (
        LayerEvolution(layer(0.44), max_repeats=8),
        models.layer(layer(0.4), noise_weight=0),
        [0.22, 0, 0],
        {},
    ),
    "swept": (
        TrotterEvolution(SparsePauliOp("Z", 0.4), signals={"drive": SparsePauliOp("X", -0.7)}),
        SWEPT,
        [0.4],
        {},
    ),
}


@cache
def plan_of(kind):
    evolution, model, _, options = KINDS[kind]
    return HamiltonianLearner(AerMPSSampler(), seed=1, **options).plan((evolution, model), shots=12_000)


@cache
def counts_of(kind):
    simulator = AerSimulator()
    return [
        simulator.run(circuit, shots=shots, seed_simulator=10**6 * number).result().get_counts()
        for number, (circuit, shots) in enumerate(plan_of(kind).circuits)
    ]


def assert_right(result, true):
    assert (np.abs(result.data.coeffs - true) < 4.5 * np.hypot(result.data.stds, result.data.bias)).all()
    assert result.data.stds.max() < 0.2
    assert "counts_order" not in {finding.code for finding in result.findings}


@pytest.mark.parametrize("kind", KINDS)
def test_aer_runs_the_circuits_as_they_are_and_their_counts_give_the_truth(kind):
    plan = plan_of(kind)
    assert sum(shots for _, shots in plan.circuits) == plan.shots
    assert_right(analyze(plan.record(counts_of(kind))), KINDS[kind][2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_program_is_its_circuit_and_the_table_takes_the_same_counts(kind, tmp_path):
    plan = plan_of(kind)
    programs = to_openqasm(plan, tmp_path)
    for index in (0, len(programs) // 2):
        read, own = (
            each.remove_final_measurements(inplace=False)
            for each in (qasm3.loads(programs[index]), plan.circuits[index][0])
        )
        assert Operator(read).equiv(Operator(own))
    write_counts(tmp_path, counts_of(kind))
    table, record = analyze(tmp_path).record, plan.record(counts_of(kind))
    supports = [(qubit,) for qubit in range(record.num_qubits)]
    np.testing.assert_array_equal(table.parities(supports), record.parities(supports))


def test_with_no_sampler_a_devices_plan_allows_for_its_gates(tmp_path):
    backend, model = FakeManilaV2(), Model(["ZY", "IX"], bound=1)
    learner = HamiltonianLearner(backend=backend, layout=[3, 2], seed=1)
    pub = TrotterEvolution(SparsePauliOp(list(model.terms), [0.6, -0.8])), model
    plan = learner.plan(pub, shots=10_000)
    validate_isa_circuits([circuit for circuit, _ in plan.circuits], backend.target)
    assert "measure $3" in to_openqasm(plan, tmp_path)[0]
    pubs = [(circuit, None, shots) for circuit, shots in plan.circuits]
    write_counts(
        tmp_path, [each.data.meas.get_counts() for each in DeviceTwin(backend, seed=1).run(pubs).result()]
    )
    result = analyze(tmp_path / "counts.csv")
    assert_right(result, [0.6, -0.8])
    assert (result.record.layout, len(result.data.gate_errors)) == ((3, 2), 1)
    with pytest.raises(TypeError, match="only plan"):
        learner.run([pub])


def test_an_idle_devices_counts_lose_their_order_but_show_no_drift(tmp_path):
    backend, qubits = FakeManilaV2(), [1, 2]
    twin = DeviceTwin(backend, seed=3)
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    plan = HamiltonianLearner(seed=1).plan(pub, shots=10_000)
    arrays = [
        each.data.meas for each in twin.run([(circuit, None, n) for circuit, n in plan.circuits]).result()
    ]
    counts = [dict(sorted(array.get_counts().items())) for array in arrays]
    to_openqasm(plan, tmp_path)
    write_counts(tmp_path, counts)
    ordered, *others = (analyze(each) for each in (plan.record(arrays), plan.record(counts), tmp_path))
    for result in others:
        assert (np.abs(result.data.coeffs - ordered.data.coeffs) < 1.5 * ordered.data.stds).all()
        assert not {"drift_added", "unusual_drift"} & {finding.code for finding in result.findings}


def test_a_pulses_circuits_keep_their_gate():
    pub = PulseEvolution(Drive(0, 0.02), dt=0.5e-9), Model(["X", "Y", "Z"], bound=2e7)
    plan, sampler = HamiltonianLearner(seed=1).plan(pub, shots=5000), TransmonSampler([5e9], seed=1)
    arrays = [
        each.data.meas for each in sampler.run([(circuit, None, n) for circuit, n in plan.circuits]).result()
    ]
    direct = HamiltonianLearner(sampler, seed=2).run([pub], shots=5000).result()[0].data
    assert (np.abs(analyze(plan.record(arrays)).data.coeffs - direct.coeffs) < 7 * direct.stds).all()


def test_noise_can_be_run_but_not_written():
    noisy = layer(0.4)
    noisy.append(pauli_error([("I", 0.99), ("Z", 0.01)]).to_instruction(), [0])
    plan = HamiltonianLearner(seed=1).plan((LayerEvolution(noisy), models.layer(layer(0.4))), shots=5000)
    assert any("quantum_channel" in circuit.count_ops() for circuit, _ in plan.circuits)
    with pytest.raises(ValueError, match="OpenQASM cannot express"):
        to_openqasm(plan)


def test_a_pickled_plan_still_has_its_circuits():
    assert pickle.loads(pickle.dumps(plan_of("trotter"))).circuits[3] == plan_of("trotter").circuits[3]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda counts: counts[1:], "sets of counts were given"),
        (lambda counts: counts[0], "Give a list"),
        (lambda counts: [{"0" + bits: n for bits, n in own.items()} for own in counts], "width of 4"),
        (lambda counts: [{bits[1:]: n for bits, n in own.items()} for own in counts], "width of 2"),
        (lambda counts: [*counts[:-1], BitArray.from_counts({"11": 5})], "width of 2"),
        (lambda counts: [{bits: n / 7.1 for bits, n in own.items()} for own in counts], "not probabilities"),
        (lambda counts: [{"012": 1}] * len(counts), "circuit 0 have the outcome '012'"),
        (lambda counts: [{"000": 10**12}] * len(counts), "past the limit"),
        (lambda counts: [{}] * len(counts), "no shot"),
    ],
)
def test_wrong_counts_are_refused_by_their_cause(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        plan_of("trotter").record(change(counts_of("trotter")))


def test_counts_whose_shots_belong_to_other_circuits_are_refused():
    with pytest.raises(ValueError, match="circuit 0 has 5 shots where 3"):
        read_brought([{"0": 5}, {"1": 3}], np.array([3, 5]), 1)


@pytest.mark.parametrize("kind", ["trotter", "chebyshev", "gibbs"])
@pytest.mark.parametrize("mistake", ["bits", "circuits"])
def test_a_wrong_order_that_the_shots_do_not_show_is_named(kind, mistake):
    plan, counts = plan_of(kind), counts_of(kind)
    if mistake == "bits":
        counts = [{bits[::-1]: n for bits, n in own.items()} for own in counts]
    else:
        order = np.arange(len(counts))
        for shots in set(plan.settings.shots):
            order[plan.settings.shots == shots] = np.roll(order[plan.settings.shots == shots], 1)
        counts = [counts[index] for index in order]
    assert any("order" in warning for warning in analyze(plan.record(counts)).warnings)


def test_other_shots_are_taken_and_a_missing_circuit_is_named():
    counts = [{}, *counts_of("trotter")[1:]]
    result = analyze(plan_of("trotter").record(counts))
    assert_right(result, TRUE)
    assert any("1 have no counts" in warning for warning in result.warnings)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.integers(0, 2**11 - 1), st.integers(1, 5), min_size=1),
    st.sampled_from(["{:011b}", "{:#x}", "{:#b}", None]),
)
def test_each_spelling_of_outcomes_gives_the_same_shots(counts, form):
    spelled = {form.format(key) if form else key: count for key, count in counts.items()}
    assert read_brought([spelled], np.array([1]), 11)[0].get_int_counts() == counts


@pytest.mark.parametrize(("kind", "noted"), [("trotter", True), ("gate", True), ("gibbs", False)])
def test_a_plan_for_an_exact_simulator_says_that_it_does_not_allow_for_gate_noise(kind, noted):
    findings = analyze(plan_of(kind).record(counts_of(kind))).findings
    assert any("did not allow for gate noise" in finding.message for finding in findings) == noted


def test_noise_is_not_taken_for_reversed_bits_that_make_qubits_look_dead():
    noise, plan = NoiseModel(), plan_of("trotter")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.003, 2), ["cx", "rzz"])
    simulator = AerSimulator(noise_model=noise, method="density_matrix")
    counts = [
        simulator.run(circuit, shots=shots, seed_simulator=10**6 * number).result().get_counts()
        for number, (circuit, shots) in enumerate(plan.circuits)
    ]
    assert "table_convention" not in {finding.code for finding in analyze(plan.record(counts)).findings}
